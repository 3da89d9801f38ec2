"""The app's handle on the worker process."""

from __future__ import annotations

import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from ztui.worker.messages import Reply, Request, encoded, receive, send

if TYPE_CHECKING:
    from ztui.scenario.scenario import Scenario


class Worker:
    """The worker process, started at once so that it imports its libraries while the screen paints.

    `on_reply` and `on_death` are called from another thread.
    """

    def __init__(self) -> None:
        self.on_reply: Callable[[Reply], object] = lambda reply: None
        self.on_death: Callable[[], object] = lambda: None
        self.number = 0
        self._start()

    def submit(self, scenario: Scenario | None) -> None:
        """Replace the current job. Replies to earlier ones carry an older number."""
        self.number += 1
        self.post(Request(self.number, scenario))

    def submit_check(self, scenario: Scenario) -> None:
        """Have a finished job done again with its check, once no other has come for a moment."""
        self.post(Request(self.number, scenario, is_check=True))

    def post(self, message: object) -> None:
        # Here and not in the writer's thread: a model caches values as it is used, and must not change while pickled.
        self._outbox.put(encoded(message))

    def restart(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        self._closed.set()
        self._outbox.put(None)
        self.process.kill()
        self.process.wait()

    def _start(self) -> None:
        # -P keeps the user's folder off the import path. Its own session keeps the terminal's signals from it.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "ztui.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._closed = threading.Event()
        threading.Thread(target=self._write, args=(self.process, self._outbox), daemon=True).start()
        threading.Thread(target=self._read, args=(self.process, self._closed), daemon=True).start()

    @staticmethod
    def _write(process: subprocess.Popen[bytes], outbox: queue.SimpleQueue[bytes | None]) -> None:
        """Send queued messages. It has a thread, since a large model can fill the pipe and block."""
        assert process.stdin
        with suppress(OSError), process.stdin:  # _read reports a dead worker
            while (message := outbox.get()) is not None:
                send(process.stdin, message)

    def _read(self, process: subprocess.Popen[bytes], closed: threading.Event) -> None:
        assert process.stdout
        with process.stdout:
            while (reply := receive(process.stdout)) is not None:
                self.on_reply(reply)
        if not closed.is_set():
            self.on_death()
