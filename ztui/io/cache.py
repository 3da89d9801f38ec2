"""Files that only save time. One that is missing, damaged or cannot be written is never a reason to fail."""

from __future__ import annotations

import hashlib
import os
import secrets
from contextlib import suppress
from pathlib import Path

from ztui.io.folders import user_folder

_CHECKSUM_BYTES = 32  # SHA-256


def cache_root() -> Path:
    """Return the folder of all caches: ZTUI_CACHE_DIR if that is set, or else the user's cache folder."""
    given = os.environ.get("ZTUI_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")  # as 0.2.0 named it
    return Path(given or user_folder("cache"))


def read_cached(path: Path) -> bytes | None:
    """Return what `write_cached` stored, or None if the file is missing or fails its checksum."""
    with suppress(OSError), path.open("rb") as stream:
        digest = stream.read(_CHECKSUM_BYTES)
        content = stream.read()
        if hashlib.sha256(content).digest() == digest:
            return content
    return None


def write_cached(path: Path, content: bytes, most_files: int = 4000) -> None:
    """Write a checksum and then `content`, atomically.

    A folder with over `most_files` files first loses the half that was least recently used.
    """
    draft = path.with_name(f".{secrets.token_hex(6)}")
    with suppress(OSError):
        if len(os.listdir(path.parent)) > most_files:
            for stale in sorted(path.parent.iterdir(), key=os.path.getatime)[: most_files // 2]:
                stale.unlink()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as stream:
            stream.writelines([hashlib.sha256(content).digest(), content])
        draft.replace(path)
    with suppress(OSError):
        draft.unlink()
