"""Records a fault of ztui's own in a file, so that the user gets one line and a report can have the traceback."""

from __future__ import annotations

import hashlib
import os
import platform
import traceback
from contextlib import suppress
from pathlib import Path

from ztui.io.folders import user_folder
from ztui.model.text import shorten
from ztui.version import __version__

_MOST_FILES = 20


def faults_folder() -> Path:
    """Return the folder in which tracebacks are recorded."""
    return user_folder("state") / "faults"


def record_fault(error: BaseException) -> str:
    """Write the traceback to a file, and return a sentence that names it. The same fault has the same file."""
    report = f"ztui {__version__}, Python {platform.python_version()}\n{''.join(traceback.format_exception(error))}"
    content = report.encode("utf-8", "replace")
    path = faults_folder() / f"{hashlib.sha256(content).hexdigest()[:8]}.txt"
    sentence = f"ztui failed on this ({type(error).__name__}: {shorten(str(error), 80)})."
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError:
        return f"{sentence} Please report it. Its traceback could not be written to {path.parent}."
    with suppress(OSError):
        for old in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()
    return f"{sentence} Please report it, with the traceback in {path}"
