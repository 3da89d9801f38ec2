"""Tells whether files still hold what they held."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Mapping
from pathlib import Path

from ztui.io.files import read_once
from ztui.model.errors import InputError

_CLOCK_TICK_NS = 50_000_000  # a file that is written twice within one tick may keep its dates


class FileWatch:
    """A file is known by its digest. Its dates only tell when to read it again."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[tuple[int, ...], str]] = {}

    def digest(self, path: str | Path) -> str:
        """It is "" while the file cannot be read, as when an editor removes it for a moment."""
        try:
            status = os.stat(path)
            stamp = (status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino)
            known_stamp, digest = self._known.get(str(path), ((), ""))
            if stamp == known_stamp:
                return digest
            is_settled = abs(time.time_ns() - status.st_ctime_ns) > _CLOCK_TICK_NS
            digest = read_once(Path(path), None).digest
        except (OSError, ValueError, InputError):
            return ""
        self._known[str(path)] = (stamp if is_settled else ()), digest
        return digest

    def digests(self, paths: Iterable[str | Path]) -> dict[str, str]:
        return {str(path): self.digest(path) for path in paths}

    def revised(self, digests: Mapping[str, str]) -> list[str]:
        """Those of the paths that can be read, and no longer have these digests."""
        return [path for path, digest in digests.items() if self.digest(path) not in ("", digest)]
