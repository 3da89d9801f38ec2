"""Estimates how long a job has left, from the pace of its progress."""

from __future__ import annotations

from time import monotonic
from typing import NamedTuple


class _Reading(NamedTuple):
    time: float
    progress: float


class TimeLeft:
    """The pace counts from the first progress, which comes after any wait for a compiler. Zero starts it anew."""

    def __init__(self) -> None:
        self.progress = 0.0
        self._first: _Reading | None = None

    def record(self, progress: float) -> None:
        self.progress = progress
        if not progress:
            self._first = None
        elif self._first is None:
            self._first = _Reading(monotonic(), progress)

    def seconds(self) -> float | None:
        """Return the estimate, or None until there is a pace."""
        first = self._first  # read once, since another thread may set these
        progress = self.progress
        if first is None or not first.progress < progress < 1:
            return None
        return (monotonic() - first.time) * (1 - progress) / (progress - first.progress)
