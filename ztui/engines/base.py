"""What an engine must do, and the one loop that advances any of them."""

from __future__ import annotations

import weakref
from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ztui.engines.batch import Batch
from ztui.engines.events import EventSchedule
from ztui.engines.spec import RunSpec
from ztui.engines.tally import Tally
from ztui.model.errors import InputError
from ztui.model.events import Event
from ztui.results import Array, Table

NO_STATE = "a run whose individuals wait or are traced cannot go on from their counts alone. Use the binomial engine."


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
    pending: Array  # [field, place, run]: the events that have been triggered and have yet to act
    individuals: Array  # [individual, run]: the index of its state, where the engine tells individuals apart

    def take(self, runs: Array) -> State:
        """Return the state of the runs with these indices, which may repeat, as in resampling."""
        return State(**{name: array.take(runs, axis=-1) for name, array in vars(self).items()})


class Contacts(NamedTuple):
    """What runs on a network know beyond their counts."""

    secondary_cases: Array  # [count]: how many cases infected so many others
    infections: Table | None  # run, t, source, target and state, if infections are logged
    edges: Array  # [2, edge], of a network that is drawn
    infectors: Array  # [node], of a network that is drawn: the node that last infected each, or -1
    tally: Tally | None = None  # of runs that follow each individual


class Engine(ABC):
    """Advances a batch of runs. `numbers` has one integer for each run, which picks its random stream."""

    batch: Batch
    # A displayed run gets at least this many rows, to show its peaks. It is 0 for an engine that traces its own steps.
    trace_rows: ClassVar[int] = 501
    has_histories: ClassVar[bool] = False  # its individuals remember their past, so no `State` describes a run
    follows_events: ClassVar[bool] = False  # whether `after_event` is to be called

    @abstractmethod
    def __init__(self, batch: Batch, spec: RunSpec, numbers: Array) -> None: ...

    @abstractmethod
    def time_slice(self) -> None:
        """Work on the running runs for some hundredths of a second, as `Batch` describes."""

    @classmethod  # noqa: B027
    def check(cls, spec: RunSpec) -> None:
        """Raise InputError for a limit of this method that no declared capability covers."""

    @classmethod
    def bytes_per_run(cls, spec: RunSpec) -> int:
        """Return roughly how much memory each run of a batch needs, not counting its rows."""
        return 8 * (len(spec.model.states) + len(spec.model.parameters))

    @cached_property
    def schedule(self) -> EventSchedule:
        if not self.follows_events:
            return EventSchedule(self.batch, None)
        engine = weakref.proxy(self)  # or its graphs would stay in memory until Python next looked for cycles
        return EventSchedule(self.batch, lambda event, runs: engine.after_event(event, runs))

    def advance_to(self, t: float | Array = np.inf) -> Generator[None, None, None]:
        """Take every run to time `t`, or to its end if that is sooner, and fire the events due by then.

        `t` may have a time for each run. It yields after each time slice, so that the caller can draw the runs or
        stop. A later call goes on from there.
        """
        batch = self.batch
        np.minimum(t, batch.end, out=batch.horizon)
        while True:
            self.schedule.update()
            if not batch.running.size:
                break
            with np.errstate(all="ignore"):
                self.time_slice()
            yield
        batch.pad_rows()

    def run_to(self, t: float = np.inf) -> None:
        """Do all of `advance_to(t)` without yielding, for work that is too short to need stopping."""
        for _ in self.advance_to(t):
            pass

    def state(self) -> State:
        """Return a copy of where the runs stand."""
        batch = self.batch
        schedule = self.schedule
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
        if self.has_histories:
            raise InputError(NO_STATE)
        if self.batch.system.delays:
            raise InputError("a run with a delay needs its whole past, so it cannot go on from a state alone.")
        self.schedule.restart(state.timing, state.firings, state.was_true, state.pending)
        self.batch.restart(state.t, state.y, state.parameters, state.status)

    def individuals(self) -> Array:
        """Return a copy of each individual's state, as [individual, run]. It is empty if the engine has only counts."""
        return np.empty((0, len(self.batch)), np.uint8)

    def peaks(self) -> Array:
        """Return the greatest value of each tracked expression and its time, as [2, expression, run]."""
        return np.empty((2, 0, len(self.batch)))

    def picture(self) -> Array | None:
        """Return the index of the state on each site [row, column] or node [node], if the run can be drawn."""
        return None

    def contacts(self) -> Contacts | None:
        """Return who infected whom, if the runs are on a network."""
        return None

    def after_event(self, event: Event, runs: Array) -> None:  # noqa: B027
        """Respond to an event that has just acted on the runs with these indices."""
