"""Hands a text to the user's own editor."""

from __future__ import annotations

import os
import shlex
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from ztui.io.toml.document import read_text
from ztui.model.errors import InputError


class EditedText(NamedTuple):
    text: str
    fault: str  # a sentence on what went wrong, or ""


def editor_command() -> list[str]:
    """Return the command in $VISUAL or $EDITOR, as words. Raises InputError if there is none to run."""
    setting = os.environ.get("VISUAL") or os.environ.get("EDITOR") or ""
    try:
        words = shlex.split(setting)
    except ValueError:
        words = [setting]
    if not words or not shutil.which(words[0]):
        fault = f"The editor '{setting}' was not found" if words else "$EDITOR is not set"
        raise InputError(f"{fault}. Start ztui with one, as in EDITOR=nano ztui, or press e for the built-in one.")
    return words


def edited(command: list[str], text: str, name: str) -> EditedText:
    """Run the editor on the text in a temporary file, and return what it left. The terminal must be free for it."""
    folder = tempfile.mkdtemp(prefix="ztui-")  # it stays if the line drops meanwhile, with what was saved
    path = Path(folder, f"{name}.toml")
    fault = ""
    handler = signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl+C is the editor's
    try:
        path.write_text(text, "utf-8", "replace")
        status = subprocess.call([*command, str(path)])
        if status:
            fault = f"The editor ended with status {status}. What it had saved is kept."
        text = read_text(path)
    except (OSError, InputError) as error:
        return EditedText(text, f"The editor's text could not be taken, so the text is as it was: {error}")
    finally:
        signal.signal(signal.SIGINT, handler)
    shutil.rmtree(folder, ignore_errors=True)
    return EditedText(text, fault)
