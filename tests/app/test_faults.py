"""A fault of ztui's own becomes a line in the log, and the app goes on."""

import asyncio
import os
import re
from dataclasses import replace
from pathlib import Path

import pytest
from driving import using

from ztui.app import edits
from ztui.app.screens import dialogs
from ztui.charts.pages import portrait
from ztui.io.faults import faults_folder


def fail(*_, **__):
    raise KeyError("planted")


def take_traceback(user):
    """The text of the file that the log names. It is removed, since no test may leave one."""
    path = Path(re.search(r"traceback in (\S+)", " ".join(note.text for note in user.app.session.notes))[1])
    text = path.read_text()
    for other in faults_folder().iterdir():
        other.unlink()
    return text


async def test_a_page_that_fails_leaves_the_last_one_and_does_so_again_when_restored(monkeypatch):
    monkeypatch.setattr(portrait, "pages", fail)
    async with using("sir") as user:
        await user.sees("▲ Recovered 9")
        await user.press("right", "2")
        await user.sees("ztui failed on this (KeyError: 'planted')")
        assert "in fail" in take_traceback(user)
        user.app.autosave.write(user.app.session.snapshot(), is_last=True)
        user.app.autosave.release()
    async with using("seir") as user:
        await user.sees("Restore")
        await user.press("y")
        await user.sees("ztui failed on this", "┤")
        await user.press("1")
        await user.sees("▲ Recovered 9")
        for path in faults_folder().iterdir():
            path.unlink()


@pytest.mark.parametrize(
    ("owner", "name", "keys"),
    [
        (edits, "pin", "p"),
        (dialogs.Reader, "__init__", "?"),
        (dialogs.Dialog, "compose", "?"),
        (dialogs.Chooser, "__init__", "y"),
        (dialogs.Chooser, "is_named", ":"),
        (dialogs.Chooser, "on_input_changed", ":a"),
        (dialogs.Choices, "render_line", "y"),
    ],
)
async def test_an_action_or_a_dialog_that_fails_is_closed_and_the_keys_still_work(monkeypatch, owner, name, keys):
    async with using("sir") as user:
        await user.sees("done")
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, fail)
            await user.send(*keys)  # the pilot would paint the screen itself, outside the app's guard
            while not user.app.last_fault or user.app.screen is not user.app.main:
                await asyncio.sleep(0)
        await user.sees("ztui failed on this", "┤")
        assert "planted" in take_traceback(user) and user.app.screen is user.app.main
        await user.press("right")
        await user.sees("*Infection rate", "done")


async def test_a_study_that_fails_names_its_traceback():
    async with using("sir") as user:
        await user.sees("done")
        session = user.app.session
        session.runner.start(replace(session.scenario, study="fit", data={"I": (1.0,)}))
        await user.sees("ztui failed on this (KeyError: 't')", "┤")
        assert "records.py" in take_traceback(user)


async def test_a_pipe_that_nothing_reads_is_refused():
    os.mkfifo("pipe.csv")
    async with using("sir") as user:
        await user.press("s", "ctrl+u")
        await user.enter("pipe.csv")
        await user.sees("nothing reads this pipe")


async def test_a_terminal_that_cannot_copy_is_not_said_to_have(monkeypatch):
    monkeypatch.setenv("TERM_PROGRAM", "Apple_Terminal")
    monkeypatch.delenv("TMUX", raising=False)
    async with using("sir") as user:
        await user.press("y", "enter")
        await user.sees("macOS Terminal does not let a program set the clipboard")
