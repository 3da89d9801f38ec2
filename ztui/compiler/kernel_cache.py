"""Finds the folder in which Numba's kernels are cached, without importing Numba."""

from __future__ import annotations

import hashlib
import os
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

from ztui.compiler.machine_code import processor
from ztui.io.cache import cache_root

KERNEL_FOLDERS = ("compiler", "engines")  # every kernel, and all that it inlines, lives in these
_HARMLESS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER")


def source_digest(package: Path) -> bytes:
    """A hash of all the code in KERNEL_FOLDERS, at any depth.

    Numba notices a change in a kernel's own file only, and not in the helpers, constants and types that it inlines.
    """
    sources = sorted(source for folder in KERNEL_FOLDERS for source in (package / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


def _numba_settings() -> object:
    """All that may change the code which Numba makes, such as NUMBA_CPU_NAME, NUMBA_OPT and NUMBA_BOUNDSCHECK."""
    names = sorted(name for name in os.environ if name.startswith("NUMBA_") and name not in _HARMLESS)
    variables = [(name, os.environ[name]) for name in names]
    config_file = Path(".numba_config.yaml")
    config = config_file.read_bytes() if os.path.isfile(config_file) else None
    return variables, config


@cache
def cache_folder() -> Path:
    """Return the folder for this processor and this version of the engines. Machines may share a home, but not code."""
    digest = hashlib.sha256(" ".join(processor()).encode())
    digest.update(f"{version('numba')} {version('llvmlite')} {sys.version} {_numba_settings()}".encode())
    digest.update(source_digest(Path(__file__).parents[1]))
    return cache_root() / f"kernels-{digest.hexdigest()[:16]}"
