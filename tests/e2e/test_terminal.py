"""The real program in a real pseudo-terminal."""

import termios
from pathlib import Path

import psutil
from driving import ENTER, LEFT, terminal, ztui


def test_a_newcomer_saves_the_living_and_gets_the_same_csv_again():
    with terminal() as screen:
        screen.sees("q quit")
        screen.type("/munz fig 5" + ENTER)
        screen.sees("Fig. 5: latent infection", "done")
        screen.type("/munz fig 3" + ENTER)
        screen.sees("The zombies win")
        screen.type(LEFT * 12 + "s" + ENTER)  # in one burst, as a slow line delivers them
        screen.sees("The living win", "0.0044", "Saved")
        screen.type("q")
        assert screen.exit_status() == 0
    assert "beta = 0.0044" in Path("munz-fig3.ztui.toml").read_text()
    assert ztui("run", "munz-fig3.ztui.toml").stdout == Path("munz-fig3.csv").read_text()


def test_stop_and_quit_leave_no_process_and_a_sane_terminal():
    with terminal("sir", "--set", "engine=euler", "--set", "dt=1e-6") as screen:
        screen.sees("Esc stop")
        children = psutil.Process(screen.process.pid).children()
        screen.type("\x03\x03")
        assert screen.exit_status() == 0
        assert children and not psutil.wait_procs(children, 5)[1]
        assert termios.tcgetattr(screen.slave)[3] & termios.ECHO
        assert screen.received.rindex(b"\x1b[?1049l") > screen.received.rindex(b"\x1b[?1049h")


def test_a_command_on_a_terminal_draws_and_asks_before_replacing():
    with terminal("run", "munz-fig3") as screen:
        screen.sees("400┤", "Zombies overtake")
    Path("out.csv").write_text("mine")
    with terminal("run", "munz-fig3", "-o", "out.csv") as screen:
        screen.sees("Replace out.csv?")
        screen.type(ENTER)
        assert screen.exit_status() == 2
    assert Path("out.csv").read_text() == "mine"
