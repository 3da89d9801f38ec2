"""Spaces out a study's partial results, so that making them never costs much of its time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from time import monotonic

from ztui.results import Result, Waiting

INTERVAL = 0.1


class Metronome:
    def __init__(self) -> None:
        self.next_beat = self.next_snapshot = monotonic() + INTERVAL

    def beat(self, progress: float, snapshot: Callable[[float], Result | None]) -> Iterator[Result]:
        """Yield a snapshot if one is due, bare progress if only that is, and else nothing."""
        now = monotonic()
        if now < self.next_beat:
            return
        result = None
        if now >= self.next_snapshot:
            result = snapshot(progress)
            self.next_snapshot = now + 8 * (monotonic() - now)
        yield result or Waiting(progress=progress)
        self.next_beat = monotonic() + INTERVAL
