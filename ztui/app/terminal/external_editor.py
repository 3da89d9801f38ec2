"""Hands a text to the user's own editor."""

from __future__ import annotations

import os
import shlex
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from ztui.io.toml.document import read_text
from ztui.model.errors import InputError


def editor_command() -> list[str]:
    """From $VISUAL or $EDITOR. Raises InputError if there is none to run."""
    setting = os.environ.get("VISUAL") or os.environ.get("EDITOR") or ""
    try:
        words = shlex.split(setting)
    except ValueError:
        words = [setting]
    if not words or not shutil.which(words[0]):
        fault = f"The editor '{setting}' was not found" if words else "$EDITOR is not set"
        raise InputError(f"{fault}. Start ztui with one, as in EDITOR=nano ztui, or press e for the built-in one.")
    return words


def edited(command: list[str], text: str, name: str) -> tuple[str, str]:
    """The text as the editor left it, and what went wrong, if anything. The terminal must be free for it."""
    folder = tempfile.mkdtemp(prefix="ztui-")  # it stays if the line drops meanwhile, with what was saved
    path, fault = Path(folder, f"{name}.toml"), ""
    handler = signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl+C is the editor's
    try:
        path.write_text(text, "utf-8", "replace")
        if status := subprocess.call([*command, str(path)]):
            fault = f"The editor ended with status {status}. What it had saved is kept."
        text = read_text(path)
    except (OSError, InputError) as error:
        return text, f"The editor's text could not be taken, so the text is as it was: {error}"
    finally:
        signal.signal(signal.SIGINT, handler)
    shutil.rmtree(folder, ignore_errors=True)
    return text, fault
