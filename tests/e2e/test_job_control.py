"""The app under a shell: redirected, suspended and stopped."""

import os
import signal
import sys
from pathlib import Path

import psutil
from driving import terminal

ZTUI = f"'{sys.executable}' -m ztui sir"
SHELL = ("bash", "--norc", "--noprofile", "-i")
DRAWN = "beta", "done"


def test_the_app_is_drawn_when_errors_go_to_a_log():
    with terminal("-c", f"exec {ZTUI} 2>err.log", program=("sh",)) as screen:
        screen.sees(*DRAWN)
        screen.type("q")
        assert screen.exit_status() == 0 and not Path("err.log").read_text()


def test_ctrl_z_suspends_the_whole_job_and_fg_redraws():
    with terminal(program=SHELL, HISTFILE="") as screen:
        screen.type(f'sh -c "{ZTUI}; echo status $?"\r')
        screen.sees(*DRAWN)
        screen.type("\x1a")
        screen.sees("Stopped")
        screen.type("printf '\\033[2J\\033[H'; echo $((6 * 7))\r")
        screen.wait_until(lambda: screen.screen.startswith("42"))
        screen.type("fg\r")
        screen.sees(*DRAWN)
        screen.type("q")
        screen.sees("status 0")


def comes_back_and_quits(screen):
    screen.wait_until(lambda: screen.received.count(b"\x1b[?1049h") >= 2)
    screen.wait_until(lambda: b"beta" in screen.received.rpartition(b"\x1b[?1049h")[2])
    screen.type("q")
    return screen.exit_status() == 0


def test_ctrl_z_does_not_hang_where_no_shell_could_resume():
    with terminal("sir") as screen:
        screen.sees(*DRAWN)
        screen.type("\x1a")
        assert comes_back_and_quits(screen)


def test_the_app_redraws_and_quits_after_sigstop():
    with terminal("sir") as screen:
        screen.sees(*DRAWN)
        os.kill(screen.process.pid, signal.SIGSTOP)
        screen.wait_until(lambda: psutil.Process(screen.process.pid).status() == psutil.STATUS_STOPPED)
        os.kill(screen.process.pid, signal.SIGCONT)
        assert comes_back_and_quits(screen)


def test_the_linux_console_gets_blocks():
    with terminal("sir", TERM="linux") as screen:
        screen.sees(*DRAWN, "▄")
        assert not any("⠁" <= glyph <= "⣿" for glyph in screen.screen)
