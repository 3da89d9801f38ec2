"""A user's file as it was at one moment."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field

FILE_SETTINGS = ("data", "graph")


@dataclass(frozen=True)
class FileContent:
    """Two are equal if their bytes are, whatever their names and dates."""

    digest: str  # SHA-256, as `sha256sum` prints it
    content: bytes = field(compare=False, repr=False)

    @classmethod
    def of(cls, content: bytes) -> FileContent:
        return cls(hashlib.sha256(content).hexdigest(), content)
