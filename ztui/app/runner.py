"""Keeps the worker on the newest scenario, and hands its results to the session."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from time import monotonic

from ztui.app.workspace import Run
from ztui.model.text import duration
from ztui.results import Waiting
from ztui.scenario.scenario import Scenario
from ztui.worker.client import Worker
from ztui.worker.messages import Pace, Reply

_SECONDS_BEFORE_ESTIMATE = 2.0
PACES = (120.0, 60.0, 30.0, 15.0, 8.0, 4.0, 2.0, 0.0)  # seconds for a whole run of a picture


class Runner:
    """Calls `on_run` with each result, and `on_status` when only its status has changed, with a warning or ""."""

    def __init__(self, worker: Worker, on_run: Callable[[Run], None], on_status: Callable[[str], None]) -> None:
        self.worker, self.on_run, self.on_status = worker, on_run, on_status
        self.scenario: Scenario | None = None  # the one being computed
        self.state = ""  # running, done, stopped, failed, or why nothing is run
        self.error = ""
        self.waiting_for = ""
        self.progress = 0.0
        self._working_since = 0.0
        self._deaths = 0
        self.pace, self.is_paused = 15.0, False

    def connect(self) -> None:
        """Have the worker's replies arrive on the running event loop."""
        loop, context = asyncio.get_running_loop(), copy_context()  # Textual finds its app in the context

        def from_thread(function: Callable[..., None], *arguments: object) -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(function, *arguments, context=context)

        self.worker.on_reply = lambda reply: from_thread(self._receive, reply)
        self.worker.on_death = lambda: from_thread(self._restart_worker)
        if self.worker.process.poll() is not None:
            self.worker.restart()

    @property
    def is_running(self) -> bool:
        return self.state == "running"

    @property
    def status(self) -> str:
        if self.is_running and self.is_paused:
            return "paused"
        if not self.is_running or not self.progress:
            return "compiling" if self.is_running and self.waiting_for else self.state
        elapsed = monotonic() - self._working_since
        left = f", {duration(elapsed * (1 / self.progress - 1))} left" if elapsed > _SECONDS_BEFORE_ESTIMATE else ""
        return f"{int(self.progress * 100)}%{left}"

    def start(self, scenario: Scenario) -> None:
        self.scenario, self.state, self.error, self.waiting_for, self.progress = scenario, "running", "", "", 0.0
        self._working_since = monotonic()
        self.play(self.pace)
        self.worker.submit(scenario)

    def play(self, pace: float, paused: bool = False) -> None:
        self.pace, self.is_paused = pace, paused
        self.worker.post(Pace(math.inf if paused else pace))

    def stop(self, state: str) -> None:
        """Drop the job, if there is one, and take this state."""
        if self.is_running:
            self.worker.submit(None)
        self.state, self.error, self.waiting_for = state, "", ""

    def _receive(self, reply: Reply) -> None:
        if reply.number != self.worker.number or self.scenario is None:
            return
        result = reply.result
        self.error = reply.error
        self.waiting_for = result.reason if isinstance(result, Waiting) else ""
        if result and not self.progress:
            self._working_since = monotonic() - 0.1  # compiling is no guide to the pace of the work
        self.progress = result.progress if result else 0.0
        if reply.done:
            self.state, self._deaths = "done" if result and not result.failure else "failed", 0
        if result and not isinstance(result, Waiting):
            self.on_run(Run(self.scenario, result, monotonic() - self._working_since))
        else:
            self.on_status("")

    def _restart_worker(self) -> None:
        self._deaths += 1
        if self._deaths > 3:  # it cannot even start
            self.state, self.error = "failed", "The background worker keeps dying. Try 'ztui run' to see why."
            self.on_status("")
            return
        self.worker.restart()
        if self.is_running and self.scenario and self._deaths == 1:
            self.start(self.scenario)
        elif self.is_running:
            self.state, self.error = "failed", "This run stopped the worker twice. It may need too much memory."
        self.on_status("The background worker died, and a new one has been started.")
