"""Where Numba's kernels are kept. It is known without importing Numba."""

from __future__ import annotations

import hashlib
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

from ztui.compiler.machine_code import processor
from ztui.io.cache import cache_root

KERNEL_FOLDERS = ("compiler", "engines")  # every kernel, and all that it inlines, lives in these


def source_digest(package: Path) -> bytes:
    """A hash of all the code in KERNEL_FOLDERS, at any depth.

    Numba notices a change in a kernel's own file only, and not in the helpers, constants and types that it inlines.
    """
    sources = sorted(source for folder in KERNEL_FOLDERS for source in (package / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


@cache
def cache_folder() -> Path:
    """One for each processor and each version of the engines, so that machines sharing a home never share code."""
    digest = hashlib.sha256(" ".join(processor()).encode())
    digest.update(f"{version('numba')} {sys.version}".encode())
    digest.update(source_digest(Path(__file__).parents[1]))
    return cache_root() / f"kernels-{digest.hexdigest()[:16]}"
