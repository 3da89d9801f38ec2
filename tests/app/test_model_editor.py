import asyncio
import hashlib
import os
from pathlib import Path

import pytest
from driving import terminal, using
from textual import events

from ztui.app.screens.model_editing import ModelEditing
from ztui.scenario.presets import locate

MODEL = 'flows = ["X -> : k * X"]\nt_end = 1\nstates.X = 100\nparameters.k = 1'


@pytest.fixture(autouse=True)
def model():
    Path("m.toml").write_text(MODEL)


async def append(user, text):
    await user.press("e", "pagedown", "end", *text)


async def test_the_curve_follows_the_text_and_outlasts_a_mistake():
    async with using("m.toml") as user:
        await append(user, ".5")
        await user.sees("X 22.31", "(unsaved)")
        await user.press("x")
        await user.sees("4✗", "Line 4: not valid TOML", "X 22.31")
        await user.press("backspace", "backspace", "2", "ctrl+s")
        await user.sees("X 30.12", "Saved the model")
    assert Path("m.toml").read_text() == MODEL + ".2"


async def test_the_text_wins_over_a_value_that_was_turned():
    async with using("m.toml") as user:
        await user.set("k", "3")
        await append(user, ".5")
        await user.sees("X 22.31")


async def test_one_undo_takes_back_a_whole_edit():
    async with using("m.toml") as user:
        await append(user, ".5")
        await user.sees("X 22.31")
        await user.press("5", "escape", "u")
        await user.sees("X 36.79")
        assert "unsaved" not in user.screen


async def test_a_preset_is_edited_as_a_copy():
    original = locate("sir").read_text()
    async with using("sir") as user:
        await user.press("e", "number_sign", "enter", "ctrl+s", "enter")
        await user.sees("Saved the model", "SIR (copy)")
    assert Path("sir-copy.toml").read_text().startswith("#\nformat = 1") and locate("sir").read_text() == original


@pytest.mark.parametrize("keys", [["q"], ["N"], ["slash", "s", "i", "r", "enter"]])
async def test_unsaved_text_is_not_left_without_asking(keys):
    async with using("m.toml") as user:
        await append(user, ".5")
        await user.press("escape", *keys)
        await user.sees("Save it first?")
        await user.press("escape")
        await user.sees("(unsaved)", "X 22.31")


async def test_a_file_that_changed_meanwhile_is_not_replaced_without_asking():
    async with using("m.toml") as user:
        await append(user, ".5")
        await user.sees("X 22.31")
        Path("m.toml").write_text(MODEL + "0")
        await user.sees("changed on disk", "X 22.31")
        await user.press("ctrl+s", "enter")
        await user.sees("Replace")


def test_broken_text_survives_a_dropped_line():
    with terminal("m.toml") as screen:
        screen.sees("done")
        screen.type("eoops")
        screen.sees("Line 1")
        screen.vanish()
        screen.process.wait()
    with terminal("sir") as screen:
        screen.sees("Restore")
        screen.type("ye")
        screen.sees("oopsflows", "Line 1", "X 36.79")


def test_the_users_own_editor_changes_the_file():
    with terminal("m.toml", VISUAL="", EDITOR="sed -i.old 's/k = 1/k = 2/'") as screen:
        screen.sees("done")
        screen.type("E")
        screen.sees("X 13.53", "Saved the model")
    assert Path("m.toml").read_text().endswith("k = 2")


@pytest.mark.parametrize(
    ("editor", "words"),
    [("", "$EDITOR is not set"), ("no-such", "was not found"), ("false", "status 1"), ("rm", "as it was")],
)
def test_an_editor_that_fails_loses_nothing(editor, words):
    with terminal("m.toml", VISUAL="", EDITOR=editor, TMPDIR=os.getcwd()) as screen:
        screen.sees("done")
        screen.type("E")
        screen.sees(words, "X 36.79")
    assert Path("m.toml").read_text() == MODEL


async def test_a_slip_in_the_text_drops_no_intervention_for_good():
    async with using("m.toml") as user:
        await user.press("w", "enter", "e")
        await user.sees("The chart also has", "k_time 0.2")
        await user.press("f7")
        user.app.post_message(events.Paste(MODEL.replace("k", "q") + "\n#" * 60))
        await user.sees("no longer fits")
        await user.press("ctrl+z")
        await user.sees("X 54.88")
        await user.press("ctrl+s")
        await user.sees("without k_time 0.2")


async def test_keys_typed_ahead_wait_for_an_editor_that_is_slow_to_open(monkeypatch):
    async def slowly(self, is_dark, opening=ModelEditing.open):
        await asyncio.to_thread(hashlib.pbkdf2_hmac, "sha256", b"", b"", 2_000_000)  # as a first import does
        await opening(self, is_dark)

    monkeypatch.setattr(ModelEditing, "open", slowly)
    async with using("m.toml") as user:
        await append(user, ".5")
        await user.sees("X 22.31")


def test_what_the_flags_set_outlasts_an_edit_of_the_text():
    with terminal("m.toml", "--set", "k=2", "--set", "t_end=0.5") as screen:
        screen.sees("*k", "X 36.79")
        screen.type("e")
        screen.sees("parameters.k")
        screen.type("\x1b[B\x1b[B\x1b[F0")
        screen.sees("states.X = 1000", "X 367.9")


async def test_the_editor_opens_again_where_it_was_left():
    async with using("m.toml") as user:
        await append(user, ".")
        await user.press("escape", "e", "5")
        await user.sees("parameters.k = 1.5", "X 22.31")


async def test_a_result_that_comes_between_a_key_and_its_message_leaves_the_text_alone():
    async with using("m.toml") as user:
        await user.press("e")
        area = user.app.main.editing.editor.area
        area.insert("# kept\n")
        user.app.session.say(None)
        assert area.text.startswith("# kept")
