"""The line on standard error that shows that a long command is at work."""

from __future__ import annotations

import sys
import threading
from time import monotonic
from typing import TYPE_CHECKING

from ztui.model.text import duration, plain

if TYPE_CHECKING:
    from ztui.results import Result

_QUIET_SECONDS, _SECONDS_BETWEEN_UPDATES = 1.0, 0.2  # on a terminal
_QUIET_SECONDS_IN_LOG, _SECONDS_BETWEEN_LOG_LINES = 3.0, 10.0


class Status:
    """For the span of a `with`, it tells of the `activity` and its time so far, or of a study's progress."""

    def __init__(self, activity: str) -> None:
        self._activity, self._is_terminal = plain(activity), sys.stderr.isatty()
        self._started = monotonic()
        self._first: tuple[float, float] | None = None  # time and progress, after any wait for a compiler
        self._progress, self._has_drawn = 0.0, False
        self._ended, self._thread = threading.Event(), threading.Thread(target=self._tell, daemon=True)

    def __enter__(self) -> Status:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()
        if self._has_drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def watch(self, result: Result) -> None:
        if reason := getattr(result, "reason", ""):
            print(("\r\x1b[K" if self._has_drawn else "") + reason, file=sys.stderr)
        self._progress = result.progress
        self._first = (self._first or (monotonic(), result.progress)) if result.progress else None

    def line(self) -> str:
        now, first, progress = monotonic(), self._first, self._progress
        if not first or not first[1] < progress < 1:
            return f"{self._activity}, {duration(now - self._started)} so far"
        return f"{progress:.0%}, about {duration((now - first[0]) * (1 - progress) / (progress - first[1]))} left"

    def _tell(self) -> None:
        pause = _QUIET_SECONDS if self._is_terminal else _QUIET_SECONDS_IN_LOG
        while not self._ended.wait(pause):
            self._has_drawn = self._is_terminal
            text = f"\r{self.line()}. Ctrl+C stops.\x1b[K" if self._is_terminal else f"{self.line()}\n"
            print(text, end="", file=sys.stderr, flush=True)
            pause = _SECONDS_BETWEEN_UPDATES if self._is_terminal else _SECONDS_BETWEEN_LOG_LINES
