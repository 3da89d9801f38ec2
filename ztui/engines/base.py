"""What an engine must do, and the one loop that advances any of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ztui.compiler.lowering import program_of
from ztui.engines.batch import Batch
from ztui.engines.events import EventSchedule
from ztui.model.errors import InputError
from ztui.model.model import Event
from ztui.results import Array, Table
from ztui.scenario.scenario import Scenario


@dataclass(frozen=True, eq=False)
class State:
    """All that is needed to go on with a batch's runs. The last axis of each array counts the runs."""

    t: Array
    y: Array  # [state, run]
    parameters: Array  # [parameter, run], as events have left them
    status: Array
    timing: Array  # [event, run]: its `at` or `every`
    firings: Array  # [event, run]: how often it has fired
    was_true: Array  # [event, run]: whether its condition held
    pending: Array  # [field, place, run]: the events that have been set off and have yet to act
    individuals: Array  # [individual, run]: the index of its state, where the engine tells individuals apart

    def take(self, runs: Array) -> State:
        """The runs with these indices, which may repeat, as in resampling."""
        return State(**{name: array.take(runs, axis=-1) for name, array in vars(self).items()})


class Contacts(NamedTuple):
    """What runs on a network know beyond their counts."""

    secondary_cases: Array  # [count]: how many cases infected so many others
    infections: Table | None  # run, t, source, target and state, if the scenario asks for its transmissions
    edges: Array  # [2, edge], of a network that is drawn


class Engine(ABC):
    """Advances a batch of runs. `numbers` has one integer for each run, which picks its random stream."""

    batch: Batch
    # One that keeps no trace of its own steps writes at least so many rows of a displayed run, to show its peaks.
    trace_rows: ClassVar[int] = 501
    follows_events: ClassVar[bool] = False  # it has an `after_event`

    @abstractmethod
    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None: ...

    @abstractmethod
    def time_slice(self) -> None:
        """Work on the running runs for some hundredths of a second, as `Batch` describes."""

    @classmethod  # noqa: B027
    def check(cls, scenario: Scenario) -> None:
        """Raise InputError for a limit of this method that no declared capability covers."""

    @classmethod
    def kernels(cls) -> tuple[Callable[..., object], ...]:
        """The Numba functions that it calls, so that a wait for the compiler can be announced."""
        return ()

    @classmethod
    def bytes_per_run(cls, scenario: Scenario) -> int:
        return 8 * (len(scenario.model.states) + len(scenario.model.parameters))

    @cached_property
    def schedule(self) -> EventSchedule:
        return EventSchedule(self.batch, self.after_event if self.follows_events else None)

    def advance_to(self, t: float = np.inf) -> Generator[None, None, None]:
        """Take every run to time `t`, or to its end if that is sooner, and fire the events due by then.

        It yields after each time slice, so that the caller can draw the runs or stop. A later call goes on from there.
        """
        batch = self.batch
        batch.horizon = min(t, batch.end)
        while True:
            self.schedule.update()
            if not batch.running.size:
                break
            with np.errstate(all="ignore"):
                self.time_slice()
            yield
        batch.pad_rows()

    def run_to(self, t: float = np.inf) -> None:
        """The same in one go, for work that is too short to need stopping."""
        for _ in self.advance_to(t):
            pass

    def state(self) -> State:
        """A copy of where the runs stand."""
        batch, schedule = self.batch, self.schedule
        return State(
            t=batch.t.copy(),
            y=batch.y.copy(),
            parameters=batch.parameters.copy(),
            status=batch.status.copy(),
            timing=schedule.timing.copy(),
            firings=schedule.firings.copy(),
            was_true=schedule.was_true.copy(),
            pending=schedule.pending.copy(),
            individuals=self.individuals(),
        )

    def restart(self, state: State) -> None:
        """Put the runs at a state from this engine or another of its kind. Each run keeps its own random stream."""
        if self.batch.system.delays:
            raise InputError("a run with a delay needs its whole past, so it cannot go on from a state alone.")
        self.schedule.restart(state.timing, state.firings, state.was_true, state.pending)
        self.batch.restart(state.t, state.y, state.parameters, state.status)

    def individuals(self) -> Array:
        """A copy of each individual's state, as [individual, run]. It is empty where only their counts are kept."""
        return np.empty((0, len(self.batch)), np.uint8)

    def peaks(self) -> Array:
        """The greatest value of each tracked expression and its time, as [2, expression, run], here off the rows."""
        batch = self.batch
        if not batch.tracked:
            return np.empty((2, 0, len(batch)))
        values = batch.evaluate_rows(program_of(batch.system.model, *batch.tracked))
        return np.array([values.max(axis=2), np.minimum(batch.output_times[values.argmax(axis=2)], batch.t)])

    def picture(self) -> Array | None:
        """The index of the state on each site [row, column] or each node [node] of a run that can be drawn."""
        return None

    def contacts(self) -> Contacts | None:
        return None

    def after_event(self, event: Event, runs: Array) -> None:  # noqa: B027
        """Be told that an event has acted on these runs."""
