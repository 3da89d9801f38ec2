"""The connection to the terminal, which may be slow, have only ASCII, or vanish.

SSH buffers far more than a slow line carries in a second, so a write that returns says nothing. After a frame the
terminal is asked where its cursor is; its answer shows that the frame has arrived.
"""

from __future__ import annotations

import errno
import os
import signal
import sys
import termios
import threading
from collections.abc import Callable
from contextlib import suppress
from time import monotonic, sleep

from textual import events
from textual.message import Message

from ztui.app.terminal.textual_private import BaseDriver
from ztui.charts.terminal.ascii import to_ascii

_BYTES_PER_SECOND_AND_CELL = 18  # while streaming: 35 kB a second at 80 x 24
_FEWEST_CELLS = 80 * 24  # a smaller terminal gets the same rate
_MOST_QUEUED_WRITES = 3
_CURSOR_QUERY = "\x1b[6n"
_SMALLEST_FRAME = 600  # bytes; less is not worth a question
_LONGEST_PAUSE = 2.0  # seconds; what keys have drawn must not hold a stream up for longer
_SECONDS_FOR_AN_ANSWER = 8.0
_SECONDS_BETWEEN_CHECKS = 0.25  # for a hang-up


class TerminalDriver(BaseDriver):
    """Textual's driver, with frames held to what the connection carries, plain ASCII, and job control."""

    is_ascii = False
    _bytes_since_query = 0
    _queries = 0  # for the cursor's position, so far
    _answers = 0
    _queried_at = 0.0
    _next_frame_at = 0.0

    def start_application_mode(self) -> None:
        self.draw_on(sys.__stdout__)  # Textual draws on standard error, which may be a log
        super().start_application_mode()

    def write(self, data: str) -> None:
        if self.is_ascii:
            data = to_ascii(data)
        size = len(data.encode("utf-8", "replace"))
        width, height = self.app.size
        bytes_per_second = _BYTES_PER_SECOND_AND_CELL * max(width * height, _FEWEST_CELLS)
        sent_by = max(self._next_frame_at, monotonic()) + size / bytes_per_second
        self._next_frame_at = min(sent_by, monotonic() + _LONGEST_PAUSE)
        self._bytes_since_query += size
        super().write(data)

    def end_frame(self) -> None:
        """Ask where the cursor is, so that the answer shows when the frame has arrived."""
        has_never_answered = self._queries and not self._answers
        if self._bytes_since_query < _SMALLEST_FRAME or has_never_answered or self.exit_event.is_set():
            return
        self._queries += 1
        self._queried_at = monotonic()
        self.write(_CURSOR_QUERY)
        self._bytes_since_query = 0

    def process_message(self, message: Message) -> None:
        if isinstance(message, events.CursorPosition):
            self._answers = min(self._answers + 1, self._queries)
        else:
            super().process_message(message)

    def can_send_frame(self, is_streaming: bool) -> bool:
        """Whether a new chart should be sent now. A stream of them is also held to a rate of bytes."""
        if self._answers and monotonic() - self._queried_at > _SECONDS_FOR_AN_ANSWER:
            self._answers = self._queries  # an answer was lost
        most_unconfirmed_frames = 0 if is_streaming and self._answers else 1
        is_behind = self._queries - self._answers > most_unconfirmed_frames
        is_blocked = self.queued_writes > _MOST_QUEUED_WRITES
        is_too_soon = is_streaming and monotonic() < self._next_frame_at
        return not (is_behind or is_blocked or is_too_soon)

    def disable_input(self) -> None:
        """Wait for the answers that are on their way, or they would land in the user's shell."""
        seconds_for_an_answer = 3.0 if self._answers else 0.5
        deadline = min(self._queried_at + seconds_for_an_answer, monotonic() + 1.0)
        while self._answers < self._queries and monotonic() < deadline and not has_hung_up():
            sleep(0.005)
        super().disable_input()

    def suspend_job(self) -> None:
        """Give the terminal back and stop, as Ctrl+Z stops other programs. It returns when the job goes on."""
        self.suspend_application_mode()
        # The whole job stops, or a shell would go on waiting for make. Where no shell could resume it, as under
        # `ssh -t HOST ztui`, the system ignores this signal, which it would not do for SIGSTOP.
        handlers = {number: signal.signal(number, signal.SIG_DFL) for number in (signal.SIGTSTP, signal.SIGCONT)}
        os.killpg(0, signal.SIGTSTP)
        self._take_terminal_back()
        for number, handler in handlers.items():
            signal.signal(number, handler)

    def _take_terminal_back(self) -> None:
        while _is_in_background():
            os.kill(os.getpid(), signal.SIGSTOP)
        self.resume_application_mode()
        self.app.refresh(layout=True)

    def on_stop_signal(self) -> None:
        self.suspend_job()

    def on_continue_signal(self) -> None:
        """Resume after a SIGSTOP, which gives no warning. Textual would start new threads beside the running ones."""
        if not (self.exit_event.is_set() or has_hung_up()):
            self.suspend_application_mode()
            self._take_terminal_back()


def has_hung_up() -> bool:
    """Whether the terminal has gone. It needs no SIGHUP, which not every loss brings, nor poll(), which macOS lacks."""
    try:
        termios.tcgetattr(0)
    except termios.error as error:
        return error.args[0] != errno.EINTR
    return False


def on_hang_up(callback: Callable[[], None]) -> None:
    """Call back when the terminal has gone, from a new thread: Textual's loop may be spinning or stuck by then."""

    def watch() -> None:
        while not has_hung_up():
            sleep(_SECONDS_BETWEEN_CHECKS)
        callback()

    threading.Thread(target=watch, daemon=True).start()


def _is_in_background() -> bool:
    with suppress(OSError):  # it is not the controlling terminal
        return os.tcgetpgrp(0) != os.getpgrp()
    return False
