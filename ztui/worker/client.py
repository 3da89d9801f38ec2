"""The app's handle on the worker process."""

from __future__ import annotations

import fcntl
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, TYPE_CHECKING

from ztui import debug
from ztui.io.folders import user_folder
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
        self.number = 0  # of the latest request
        self._start()

    def submit(self, scenario: Scenario | None) -> None:
        """Replace the current job, or with None only stop it. Replies to earlier jobs carry an older number."""
        self.number += 1
        self.post(Request(self.number, scenario))

    def submit_check(self, scenario: Scenario) -> None:
        """Have a finished job run again with its check, once no other request has come for a moment."""
        self.post(Request(self.number, scenario, is_check=True))

    def post(self, message: object) -> None:
        """Queue a `Request` or a `Pace` for the worker, without blocking."""
        # Here and not in the writer's thread: a model caches values as it is used, and must not change while pickled.
        self._outbox.put(encoded(message))

    def restart(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        """Kill the process and wait for it to end. `on_death` is not called."""
        self._closed.set()
        self._outbox.put(None)
        self.process.kill()
        self.process.wait()

    def _start(self) -> None:
        # -P keeps the user's folder off the import path. Its own session keeps the terminal's signals from it.
        with _standard_error() as stderr:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "ztui.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=stderr,
                start_new_session=True,
            )
        _widen(self.process.stdout)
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


def _widen(pipe: IO[bytes] | None) -> None:
    """Let a large result through in a few pieces, where the system allows that."""
    assert pipe
    with suppress(OSError, AttributeError):
        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 2**20)


@contextmanager
def _standard_error() -> Iterator[int]:
    """Yield the file descriptor for a worker's standard error: `debug.log` with ZTUI_DEBUG=1, and else DEVNULL."""
    descriptor = None
    if debug.is_on():
        folder = user_folder("state")
        with suppress(OSError):  # the app must start even where nothing can be written
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Appended to, since several workers may run at once, and a new one must not erase why the last one died.
            descriptor = os.open(folder / "debug.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
    if descriptor is None:
        yield subprocess.DEVNULL
        return
    try:
        yield descriptor
    finally:
        os.close(descriptor)
