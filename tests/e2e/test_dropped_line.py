"""A dropped line loses nothing."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from driving import ENTER, LEFT, terminal

from ztui.app.autosave import Autosave
from ztui.io.folders import user_folder

LONG_SWEEP = ("miranda-fig11", "--set", "x=delta=0:1:2000", "--set", "y=alpha=0:1:2000")


def has_ended(process):
    """An orphan stays a zombie where nothing reaps it, as in a container."""
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def drop(screen):
    """The app and its worker must both end within two seconds."""
    app = psutil.Process(screen.process.pid)
    (worker,) = app.children()
    screen.vanish()
    deadline = time.monotonic() + 2
    app.wait(2)
    while not has_ended(worker):
        assert time.monotonic() < deadline
        psutil.wait_procs([worker], 0.05)


@pytest.mark.parametrize("with_sighup", [True, False])
def test_the_form_and_the_pins_come_back(with_sighup):
    with terminal(controlling=with_sighup) as screen:
        screen.sees("The zombies win")
        screen.type("p" + LEFT * 12)
        screen.sees("The living win", "0.0044")
        drop(screen)
    with terminal("sir") as screen:
        screen.sees("Restore", "basic outbreak")
        screen.type("y")
        screen.sees("*Bite rate", "0.0044", "┄ munz-fig3", "The living win")
        screen.type("q")
        assert screen.exit_status() == 0
    assert not list(user_folder("state").iterdir())


def test_what_a_long_job_had_finished_comes_back_and_saves():
    with terminal(*LONG_SWEEP) as screen:
        screen.sees("Esc stop", "the living's lead")
        screen.sees("0.5┤")
        drop(screen)
    with terminal() as screen:
        screen.sees("Restore")
        screen.type("y")
        screen.sees("stopped", "0.5┤")
        screen.type("s" + ENTER)
        screen.sees("Saved")
    assert 0 < len(Path("miranda-fig11-sweep.csv").read_text().splitlines()) - 1 < 2000**2


def test_a_terminated_app_tidies_the_terminal_and_a_killed_one_has_kept_its_work():
    with terminal() as screen:
        screen.sees("done")
        screen.type(LEFT)
        screen.sees("*Bite rate")
        screen.process.terminate()
        assert screen.exit_status() == 128 + signal.SIGTERM
        assert screen.received.rindex(b"\x1b[?1049l") > screen.received.rindex(b"\x1b[?1049h")
    with terminal("sir") as screen:
        screen.sees("Restore")
        screen.type("n")
        screen.wait_until(lambda: not list(user_folder("state").glob("*.npz")))
        screen.type(LEFT)
        screen.wait_until(lambda: list(user_folder("state").glob("*.npz")))
    assert Autosave.left_behind().read().workspace.scenario.name == "sir"


def test_killed_in_the_middle_of_a_save_it_leaves_the_old_file():
    Path("out.csv").write_text("old")
    script = "import os, pathlib; from ztui.io.atomic import write_files; "
    script += "write_files({pathlib.Path('out.csv'): (b'x' * 99999 if n else os.kill(os.getpid(), 9) for n in (1, 0))})"
    assert subprocess.run([sys.executable, "-c", script], env=os.environ).returncode == -9
    assert Path("out.csv").read_text() == "old"
