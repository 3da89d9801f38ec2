"""Spaces out a study's partial results, so that making them never costs much of its time."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import monotonic
from typing import Any, TypeVar

from ztui.results import Result, Waiting

INTERVAL = 0.1  # seconds


T = TypeVar("T")


class ProgressTimer:
    """Decides when to report progress, and when to make a snapshot (a partial result)."""

    def __init__(self) -> None:
        self.next_report = self.next_snapshot = monotonic() + INTERVAL

    def wants_snapshot(self) -> bool:
        """Whether it is time for another partial result."""
        return monotonic() >= self.next_snapshot

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Time the making of a snapshot, and put off the next for eight times as long."""
        started = monotonic()
        yield
        self.next_snapshot = monotonic() + max(8 * (monotonic() - started), INTERVAL)

    def report(self, progress: float, make_snapshot: Callable[[float], Result | None]) -> Iterator[Result]:
        """Yield a snapshot if one is due, or else `Waiting` with the progress if that is due, or else nothing."""
        if monotonic() < self.next_report:
            return
        result = None
        if self.wants_snapshot():
            with self.snapshot():
                result = make_snapshot(progress)
        yield result or Waiting(progress=progress)
        self.next_report = monotonic() + INTERVAL


def as_chunk_task(work: Generator[Any, None, T]) -> Generator[float, None, T]:
    """Run a generator to its end and return its result, yielding a progress of 0 wherever it yields."""
    try:
        while True:
            next(work)
            yield 0.0
    except StopIteration as end:
        return end.value


def waiting_on(work: Generator[Any, None, T], progress: float = 0.0) -> Generator[Waiting, None, T]:
    """Run a generator to its end and return its result, yielding `Waiting` wherever it yields."""
    try:
        while True:
            next(work)
            yield Waiting(progress=progress)
    except StopIteration as end:
        return end.value


def as_part(work: Generator[Waiting, None, T], first: float, last: float) -> Generator[Waiting, None, T]:
    """Run one part of a job and return its result. Its own progress is rescaled to run from `first` to `last`."""
    try:
        while True:
            waiting = next(work)
            yield replace(waiting, progress=first + waiting.progress * (last - first))
    except StopIteration as end:
        yield Waiting(progress=last)
        return end.value
