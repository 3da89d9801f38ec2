"""A user's file as it was at one moment."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field

FILE_SETTINGS = ("data", "graph", "nodes", "layer", "lag", "generation", "values", "truth", "uncertain")
MAX_FILES = 50  # that one setting names


def file_key(setting: str, index: int) -> str:
    """Return the key of one of the files that a setting names: "data" for the first, then "data2"."""
    return f"{setting}{index + 1}" if index else setting


@dataclass(frozen=True)
class FileContent:
    """Two are equal if their bytes are, whatever their names and dates."""

    digest: str  # SHA-256, as `sha256sum` prints it
    content: bytes = field(compare=False, repr=False)

    @classmethod
    def of(cls, content: bytes) -> FileContent:
        return cls(hashlib.sha256(content).hexdigest(), content)
