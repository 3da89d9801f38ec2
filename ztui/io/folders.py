"""The user's own folders, by the XDG base directory specification."""

from __future__ import annotations

import os
from pathlib import Path

_DEFAULTS = {"cache": "~/.cache", "config": "~/.config", "data": "~/.local/share", "state": "~/.local/state"}


def user_folder(kind: str) -> Path:
    """Return ztui's "cache", "config", "data" or "state" folder, which may not exist yet."""
    root = os.environ.get(f"XDG_{kind.upper()}_HOME", "")
    return Path(root if os.path.isabs(root) else os.path.expanduser(_DEFAULTS[kind])) / "ztui"
