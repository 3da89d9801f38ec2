"""Keeps the worker on the newest scenario, and hands its results to the session."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from time import monotonic

from ztui.app.workspace import Run, gives_same_result
from ztui.execution.time_left import TimeLeft
from ztui.model.text import duration
from ztui.results import Result, Waiting
from ztui.scenario.scenario import Scenario
from ztui.scenario.studies import STUDIES
from ztui.worker.client import Worker
from ztui.worker.messages import Pace, Reply

_SECONDS_BEFORE_ESTIMATE = 2.0
PACES = (120.0, 60.0, 30.0, 15.0, 8.0, 4.0, 2.0, 0.0)  # seconds for a whole run of a picture
_MOST_RESTARTS = 3  # with no job finished between them


class Runner:
    """Submits scenarios to the worker, and tracks the state of the newest.

    Args:
        on_run: Called with each result.
        on_status: Called when only the status has changed, with a warning or "".
        on_check: Called with a run that was checked after it was shown. Without it, a single run is not checked.
    """

    def __init__(
        self,
        worker: Worker,
        on_run: Callable[[Run], None],
        on_status: Callable[[str], None],
        on_check: Callable[[Run], None] | None = None,
    ) -> None:
        self.worker = worker
        self.on_run = on_run
        self.on_status = on_status
        self.on_check = on_check
        self.scenario: Scenario | None = None  # the one being computed
        self.state = ""  # running, done, stopped, failed, or why nothing is run
        self.error = ""
        self.waiting_for = ""  # a sentence on why no result has come yet
        self.progress = 0.0  # from 0 to 1
        self._working_since = 0.0
        self._time_left = TimeLeft()
        self._checking: Scenario | None = None
        self._deaths = 0
        self.pace = 15.0  # one of PACES
        self.is_paused = False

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
        """The words for the title bar, such as "done", "compiling" or "40%, 3 s left"."""
        if not self.is_running:
            return self.state
        if self.is_paused:
            return "paused"
        if not self.progress:
            return "compiling" if self.waiting_for else self.state
        percent = f"{int(self.progress * 100)}%"
        seconds_left = self._time_left.seconds()
        if seconds_left is None or monotonic() - self._working_since <= _SECONDS_BEFORE_ESTIMATE:
            return percent
        return f"{percent}, {duration(seconds_left)} left"

    def start(self, scenario: Scenario) -> None:
        """Compute the scenario, in place of any job in hand."""
        self.scenario = scenario
        self.state = "running"
        self.error = ""
        self.waiting_for = ""
        self.progress = 0.0
        self._working_since = monotonic()
        self._time_left = TimeLeft()
        self._checking = None
        self.play(self.pace)
        if _checks_when_idle(scenario):
            scenario = scenario.with_settings(check="off")
        self.worker.submit(scenario)

    def check(self, run: Run) -> None:
        """Have a finished run checked once the keys are idle, if it still needs a check."""
        needs_check = _checks_when_idle(run.scenario) and run.result.progress >= 1 and not run.is_checked
        if self.on_check and needs_check and run.scenario is not self._checking:
            self._checking = run.scenario
            self.worker.submit_check(run.scenario)

    def play(self, pace: float, paused: bool = False) -> None:
        """Set how many seconds a picture takes to play its whole run, where 0 is full speed; or pause it."""
        self.pace = pace
        self.is_paused = paused
        self.worker.post(Pace(math.inf if paused else pace))

    def stop(self, state: str) -> None:
        """Drop the job, if there is one, and take this state."""
        if self.is_running:
            self.worker.submit(None)
            self._checking = None
        self.state = state
        self.error = ""
        self.waiting_for = ""

    def _receive(self, reply: Reply) -> None:
        if reply.number != self.worker.number:
            return
        result = reply.result
        if reply.checked and result:
            self._receive_check(reply.checked, result)
            return
        self.error = reply.error
        self.waiting_for = result.reason if isinstance(result, Waiting) else ""
        if result and not self.progress:
            self._working_since = monotonic() - 0.1  # compiling is no guide to the pace of the work
        self.progress = result.progress if result else 0.0
        self._time_left.record(self.progress)
        if reply.done:
            self.state = "done" if result and not result.failure else "failed"
            self._deaths = 0
        if self.scenario and result and not isinstance(result, Waiting):
            run = Run(self.scenario, result, monotonic() - self._working_since)
            self.on_run(run)
            self.check(run)
        else:
            self.on_status("")

    def _receive_check(self, checked: Scenario, result: Result) -> None:
        """The run that was checked may since have left the view, and another taken its place there."""
        if self.on_check and self._checking and gives_same_result(checked, self._checking):
            scenario = self._checking
            self._checking = None
            self.on_check(Run(scenario, result, is_checked=True))

    def _restart_worker(self) -> None:
        self._deaths += 1
        if self._deaths > _MOST_RESTARTS:  # it cannot even start
            self.state = "failed"
            self.error = "The background worker keeps dying. Try 'ztui run' to see why."
            self.on_status("")
            return
        self.worker.restart()
        self._checking = None
        if self.is_running and self.scenario and self._deaths == 1:
            self.start(self.scenario)
        elif self.is_running:
            self.state = "failed"
            self.error = "This run stopped the worker twice. It may need too much memory."
        self.on_status("The background worker died, and a new one has been started.")


def _checks_when_idle(scenario: Scenario) -> bool:
    return STUDIES[scenario.study].checks_when_idle and scenario.engine.uses("check") and scenario.run.check != "off"
