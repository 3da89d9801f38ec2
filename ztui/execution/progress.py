"""Spaces out a study's partial results, so that making them never costs much of its time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from ztui.results import Result, Waiting

INTERVAL = 0.1


class ProgressTimer:
    def __init__(self) -> None:
        self.next_beat = self.next_snapshot = monotonic() + INTERVAL

    def wants_snapshot(self) -> bool:
        return monotonic() >= self.next_snapshot

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Around the making of one. The more it costs, the longer until the next."""
        started = monotonic()
        yield
        self.next_snapshot = monotonic() + max(8 * (monotonic() - started), INTERVAL)

    def beat(self, progress: float, make: Callable[[float], Result | None]) -> Iterator[Result]:
        """Yield a snapshot if one is due, bare progress if only that is, and else nothing."""
        if monotonic() < self.next_beat:
            return
        result = None
        if self.wants_snapshot():
            with self.snapshot():
                result = make(progress)
        yield result or Waiting(progress=progress)
        self.next_beat = monotonic() + INTERVAL
