"""The line on standard error that shows that a long command is at work."""

from __future__ import annotations

import sys
import threading
from time import monotonic
from typing import TYPE_CHECKING

from ztui.execution.time_left import TimeLeft
from ztui.model.text import duration, plain

if TYPE_CHECKING:
    from ztui.results import Result

_QUIET_SECONDS = 1.0  # on a terminal
_SECONDS_BETWEEN_UPDATES = 0.2
_QUIET_SECONDS_IN_LOG = 3.0
_SECONDS_BETWEEN_LOG_LINES = 10.0
_ERASE_LINE = "\r\x1b[K"


class Status:
    """A context manager that shows the `activity` and its time so far, or a study's progress and the time left."""

    def __init__(self, activity: str) -> None:
        self._activity = plain(activity)
        self._is_terminal = sys.stderr.isatty()
        self._started = monotonic()
        self._time_left = TimeLeft()
        self._reason = ""
        self._has_drawn = False
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._show_until_ended, daemon=True)

    def __enter__(self) -> Status:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()
        if self._has_drawn:
            print(_ERASE_LINE, end="", file=sys.stderr, flush=True)

    def watch(self, result: Result) -> None:
        """Record a partial result's progress, and print its reason for waiting if that is new."""
        reason = getattr(result, "reason", "")
        if reason and reason != self._reason:
            self._reason = reason
            print(_ERASE_LINE + reason if self._has_drawn else reason, file=sys.stderr)
        self._time_left.record(result.progress)

    def line(self) -> str:
        seconds_left = self._time_left.seconds()
        if seconds_left is None:
            return f"{self._activity}, {duration(monotonic() - self._started)} so far"
        return f"{self._time_left.progress:.0%}, about {duration(seconds_left)} left"

    def _show_until_ended(self) -> None:
        pause = _QUIET_SECONDS if self._is_terminal else _QUIET_SECONDS_IN_LOG
        while not self._ended.wait(pause):
            self._has_drawn = self._is_terminal
            text = f"\r{self.line()}. Ctrl+C stops.\x1b[K" if self._is_terminal else f"{self.line()}\n"
            print(text, end="", file=sys.stderr, flush=True)
            pause = _SECONDS_BETWEEN_UPDATES if self._is_terminal else _SECONDS_BETWEEN_LOG_LINES
