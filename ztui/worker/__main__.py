"""The worker's own loop."""

from __future__ import annotations

import os
import queue
import sys
import threading
from contextlib import closing, suppress
from importlib import import_module
from typing import IO

from ztui.model.errors import InputError
from ztui.studies import conduct
from ztui.worker.messages import Reply, Request, receive, send


def listen(inbox: queue.SimpleQueue[Request]) -> None:
    try:
        while (message := receive(sys.stdin.buffer)) is not None:
            inbox.put(message)
    finally:
        os._exit(0)  # the app has gone; do not wait for a kernel to finish


def serve(request: Request, inbox: queue.SimpleQueue[Request], outbox: IO[bytes]) -> None:
    assert request.scenario is not None
    try:
        with closing(conduct(request.scenario)) as results:
            for result in results:
                send(outbox, Reply(request.number, result, done=result.progress >= 1))
                if not inbox.empty():
                    return
    except InputError as error:
        send(outbox, Reply(request.number, error=str(error), done=True))
    except Exception as error:  # a fault of ours must not cost the user the app
        fault = f"ztui failed on this ({type(error).__name__}: {error}). Please report it, with the scenario."
        send(outbox, Reply(request.number, error=fault, done=True))


def main() -> None:
    # Keep the pipe for ourselves, so that a library's stray print cannot corrupt it.
    outbox = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    import_module("ztui.studies.simulate")
    inbox: queue.SimpleQueue[Request] = queue.SimpleQueue()
    threading.Thread(target=listen, args=(inbox,), daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            request = inbox.get()
            if request.scenario is not None and inbox.empty():
                serve(request, inbox, outbox)
    os._exit(0)


main()
