"""Notices when the contents of files change."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ztui.io.files import read_once
from ztui.model.errors import InputError

_CLOCK_TICK_NS = 50_000_000  # a file that is written twice within one tick may keep its dates


class _CachedDigest(NamedTuple):
    stamp: tuple[int, ...]  # the file's dates, size and inode
    digest: str


class FileWatch:
    """Compares files by the digests of their contents. A file's dates only say when to read it again."""

    def __init__(self) -> None:
        self._digest_cache: dict[str, _CachedDigest] = {}

    def digest(self, path: str | Path) -> str:
        """Return the file's digest, or "" while it cannot be read, as when an editor removes it for a moment."""
        try:
            status = os.stat(path)
            stamp = (status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino)
            cached = self._digest_cache.get(str(path))
            if cached and cached.stamp == stamp:
                return cached.digest
            is_settled = abs(time.time_ns() - status.st_ctime_ns) > _CLOCK_TICK_NS
            digest = read_once(Path(path), None).digest
        except (OSError, ValueError, InputError):
            return ""
        if is_settled:
            self._digest_cache[str(path)] = _CachedDigest(stamp, digest)
        else:
            self._digest_cache.pop(str(path), None)
        return digest

    def digests(self, paths: Iterable[str | Path]) -> dict[str, str]:
        return {str(path): self.digest(path) for path in paths}

    def revised(self, digests: Mapping[str, str]) -> list[str]:
        """Return the paths that can be read, and no longer have the given digests."""
        return [path for path, digest in digests.items() if self.digest(path) not in ("", digest)]
