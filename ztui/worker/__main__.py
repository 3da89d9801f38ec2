"""The worker process's main loop."""

from __future__ import annotations

import os
import sys
import threading
from contextlib import closing, suppress
from importlib import import_module
from time import monotonic
from typing import IO

from ztui.execution.collector import collect_seldom
from ztui.io.faults import record_fault
from ztui.model.errors import InputError
from ztui.studies.running import run_study
from ztui.worker.messages import Pace, Reply, Request, encoded, receive, send
from ztui.worker.wide_tables import packed

_SECONDS_BETWEEN_RESULTS = 0.05
_SECONDS_UNTIL_IDLE = 0.4
_MAX_WAIT_SECONDS = 3600.0


class Inbox:
    """The newest request and pace, which a thread reads from standard input."""

    def __init__(self) -> None:
        self.request = Request(0)
        self.pace = 0.0  # seconds for a whole run of a picture
        self.changed = threading.Condition()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        try:
            while (message := receive(sys.stdin.buffer)) is not None:
                with self.changed:
                    if isinstance(message, Pace):
                        self.pace = message.seconds
                    else:
                        self.request = message
                    self.changed.notify()
        finally:
            os._exit(0)  # the app has gone; do not wait for a kernel to finish

    def next_request(self, request: Request) -> Request:
        """Block until a request other than this one arrives."""
        with self.changed:
            self.changed.wait_for(lambda: self.request is not request)
            return self.request

    def stays_newest(self, request: Request, seconds: float) -> bool:
        """Block for so long, or until another request arrives, and return whether none did."""
        with self.changed:
            return not self.changed.wait_for(lambda: self.request is not request, seconds)

    def wait_for_pace(self, request: Request, since: float, fraction: float) -> None:
        """Block until `fraction` of the pace's seconds have passed since `since`, or a new request arrives."""
        with self.changed:
            while self.request is request:
                seconds_left = since + fraction * self.pace - monotonic()
                if not seconds_left > 0:  # or NaN, for no progress during a pause
                    break
                self.changed.wait(min(seconds_left, _MAX_WAIT_SECONDS))


def serve(request: Request, inbox: Inbox, outbox: IO[bytes]) -> None:
    """Answer a request, until that is done or a newer one replaces it."""
    try:
        if request.is_check:
            _check(request, inbox, outbox)
        else:
            _stream(request, inbox, outbox)
    except InputError as error:
        send(outbox, encoded(Reply(request.number, error=str(error), done=True)))
    except Exception as error:  # a fault of ours must not cost the user the app
        send(outbox, encoded(Reply(request.number, error=record_fault(error), done=True)))


def _stream(request: Request, inbox: Inbox, outbox: IO[bytes]) -> None:
    """Send the study's results as they come. A picture's are paced, and skipped if they come too fast to draw."""
    assert request.scenario is not None
    sent_at = 0.0
    shown_at = monotonic()
    shown_progress = 0.0
    with closing(run_study(request.scenario)) as results:
        for result in results:
            is_done = result.progress >= 1
            is_picture = getattr(result, "picture", None) is not None
            if not is_picture or is_done or monotonic() - sent_at >= _SECONDS_BETWEEN_RESULTS:
                send(outbox, encoded(Reply(request.number, packed(result), done=is_done)))
                sent_at = monotonic()
            if is_picture and not is_done:
                inbox.wait_for_pace(request, shown_at, result.progress - shown_progress)
                shown_at = monotonic()
                shown_progress = result.progress
            if inbox.request is not request:
                return


def _check(request: Request, inbox: Inbox, outbox: IO[bytes]) -> None:
    """Wait until the keys are idle, run the study with its check, and send only the final result."""
    assert request.scenario is not None
    if not inbox.stays_newest(request, _SECONDS_UNTIL_IDLE):
        return
    with closing(run_study(request.scenario)) as results:
        for result in results:
            if inbox.request is not request:
                return
            if result.progress >= 1:
                send(outbox, encoded(Reply(request.number, packed(result), done=True, checked=request.scenario)))


def main() -> None:
    # Keep the pipe for ourselves, so that a library's stray print cannot corrupt it.
    outbox = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    import_module("ztui.studies.simulate")
    import_module("ztui.engines.ode.lanes")
    collect_seldom()
    inbox = Inbox()
    request = Request(0)
    with suppress(BrokenPipeError):
        while True:
            request = inbox.next_request(request)
            if request.scenario is not None:
                serve(request, inbox, outbox)
    os._exit(0)


main()
