"""Runs work that cannot yield, such as one of SciPy's optimisers, so that a study can still report and be stopped."""

from __future__ import annotations

from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event
from typing import TypeVar

T = TypeVar("T")

_POLL_SECONDS = 0.05


class _Stopped(BaseException):
    """Not an Exception, so that no library takes it for a fault in the function that it was given."""


def in_background(work: Callable[[Callable[[], None]], T]) -> Generator[None, None, T]:
    """Run `work` on a thread, yield now and then, and return its result.

    `work` is given a function that it must call often, and which raises once this generator has been closed.
    """
    is_stopped = Event()

    def check() -> None:
        if is_stopped.is_set():
            raise _Stopped

    with ThreadPoolExecutor(1) as pool:
        try:
            future = pool.submit(work, check)
            while not wait([future], _POLL_SECONDS).done:
                yield
            return future.result()
        finally:
            is_stopped.set()
