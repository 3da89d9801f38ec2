"""Tells whether unfinished work was left by code that gives the same numbers."""

from __future__ import annotations

import hashlib
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

from ztui.compiler.machine_code import processor

_SOLVER_FOLDERS = ("compiler", "engines")


def source_digest(package: Path) -> bytes:
    """Return a hash of all the solvers' code, at any depth."""
    sources = sorted(source for folder in _SOLVER_FOLDERS for source in (package / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


@cache
def code_version() -> str:
    """Return a digest of this processor, compiler and version of the solvers. Machines may share a home."""
    digest = hashlib.sha256(f"{processor()} {version('llvmlite')} {sys.version}".encode())
    digest.update(source_digest(Path(__file__).parents[1]))
    return digest.hexdigest()[:16]
