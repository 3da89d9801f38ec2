"""Copies to the clipboard of the machine that the user sits at, by the terminal's OSC 52 sequence."""

from __future__ import annotations

import os
from collections.abc import Iterable

from textual.app import App

from ztui.app.command_line import command_of
from ztui.app.screens.dialogs import Chooser, Confirm
from ztui.app.session import Session
from ztui.app.workspace import Workspace
from ztui.io.export import csv_chunks
from ztui.io.targets import model_bytes
from ztui.model.errors import InputError
from ztui.results import Note, Rank

# Base64 makes these 100,000 bytes, which is hterm's limit, and a million, which is about tmux's.
SAFE_BYTES = 74_994
MOST_BYTES = 750_000
_CHOICES = ("The CSV of this view", "The model", "The command that makes this view again")
_CSV, _MODEL, _COMMAND = range(len(_CHOICES))
_SAVE_INSTEAD, _COPY_ANYWAY = range(2)


async def ask_and_copy(app: App[int], session: Session) -> bool:
    """Ask what to copy, and copy it. Return whether the user would rather save it, since it cannot be copied."""
    choice = await app.push_screen_wait(Chooser("Copy", _CHOICES))
    try:
        if choice == _CSV:
            await session.idle.wait()
            if session.result is None or not session.result.table():
                session.say(Note("There is no result to copy.", Rank.ERROR))
                return False
            return await copy(app, session, "the CSV", csv_chunks(session.result.table()))
        if choice == _MODEL:
            return await copy(app, session, "the model", [_model_text(session.workspace)])
        if choice == _COMMAND:
            return await copy(app, session, "the command", [command_of(session.workspace).encode("utf-8", "replace")])
    except InputError as error:
        return bool(await app.push_screen_wait(Confirm("Copy", f"{error}\nSave it instead?")))
    return False


def _model_text(workspace: Workspace) -> bytes:
    """Return the user's own text, with its comments, unless the form has changed the model since."""
    if workspace.draft and not (workspace.has_changed_model or workspace.changes().values):
        return workspace.draft.text.encode("utf-8", "replace")
    return model_bytes(workspace.scenario, ".toml")


def _terminal_without_clipboard() -> str:
    """The terminal's name, if it is known to ignore OSC 52. tmux takes it into a buffer of its own."""
    if "TMUX" in os.environ:
        return ""
    kind = os.environ.get("TERM", "")
    known = {
        "GNU Screen": "STY" in os.environ,
        "macOS Terminal": os.environ.get("TERM_PROGRAM") == "Apple_Terminal",
        "This terminal, like others built on VTE,": "VTE_VERSION" in os.environ or kind.startswith(("vte", "gnome")),
        "PuTTY": kind.startswith("putty"),
        "The Linux console": kind == "linux",
    }
    return next((name for name, is_in_use in known.items() if is_in_use), "")


async def copy(app: App[int], session: Session, what: str, chunks: Iterable[bytes]) -> bool:
    """Copy the chunks, which messages call `what`.

    Return whether the user would rather save them, since they are too long or the terminal cannot copy.
    """
    terminal = _terminal_without_clipboard()
    if terminal:
        question = f"{terminal} does not let a program set the clipboard.\nSave {what} instead?"
        return bool(await app.push_screen_wait(Confirm("Copy", question)))
    content = b""
    for chunk in chunks:
        content += chunk
        if len(content) > MOST_BYTES:
            break
    if len(content) > SAFE_BYTES:
        choice = await app.push_screen_wait(_too_long_dialog(what, len(content)))
        if choice != _COPY_ANYWAY:
            return choice == _SAVE_INSTEAD
    app.copy_to_clipboard(content.decode())
    advice = "If nothing arrives, let the terminal set the clipboard (in tmux: set -g set-clipboard on)."
    session.say(Note(f"Copied {what}, {len(content):,} bytes. {advice}"))
    return False


def _too_long_dialog(what: str, byte_count: int) -> Chooser:
    options = ["Save it instead"]
    if byte_count > MOST_BYTES:
        size = f"over {MOST_BYTES // 1000}"
    else:
        size = str(byte_count // 1000)
        options.append("Copy it anyway: many terminals take this much")
    return Chooser(f"Some terminals take only {SAFE_BYTES // 1000} kB, and {what} is {size} kB", options)
