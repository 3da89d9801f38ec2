"""Files that only save time. One that is missing, damaged or cannot be written is never a reason to fail."""

from __future__ import annotations

import hashlib
import os
import secrets
from contextlib import suppress
from pathlib import Path

from ztui.io.folders import user_folder


def cache_root() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_folder("cache"))


def read_cached(path: Path) -> bytes | None:
    """None unless the file is there and whole."""
    with suppress(OSError), path.open("rb") as stream:
        digest, content = stream.read(32), stream.read()
        if hashlib.sha256(content).digest() == digest:
            return content
    return None


def write_cached(path: Path, content: bytes, most_files: int = 2000) -> None:
    """Write it behind its checksum, in one rename. A full folder first loses the half that was least recently used."""
    draft = path.with_name(f".{secrets.token_hex(6)}")
    with suppress(OSError):
        if len(files := [*path.parent.iterdir()]) > most_files:
            for each in sorted(files, key=os.path.getatime)[: most_files // 2]:
                each.unlink()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as stream:
            stream.writelines([hashlib.sha256(content).digest(), content])
        draft.replace(path)
    with suppress(OSError):
        draft.unlink()
