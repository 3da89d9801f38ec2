"""Fires events, sets modes, and tells each run where to stop next. Every engine shares it, for one run or thousands."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from ztui.compiler.kernel import Argument, Kernel, KernelCall
from ztui.compiler.llvm_backend import native
from ztui.compiler.lowering import Switch, System
from ztui.engines.batch import FINISHED, RUNNING, Batch
from ztui.engines.event_kernel import EventCode
from ztui.engines.event_tables import (
    HOLD,
    MAX_CASCADE,
    MAX_FIRINGS,
    ORDER,
    TIME,
    VALUES,
    Notice,
    Pause,
    Tally,
    Trait,
)
from ztui.model.events import Event
from ztui.model.expressions import dependents, names_in, written
from ztui.model.groups import base_name
from ztui.model.text import shorten
from ztui.results import Array

AfterEvent = Callable[[Event, Array], None]  # called with each event, and the runs that it has acted on

_FAILURES = {
    Pause.ENDLESS_CASCADE: "events keep setting each other off",
    Pause.TOO_MANY_FIRINGS: f"an event fired {MAX_FIRINGS:,} times",
    Pause.BAD_WAIT: "an event's 'after' is negative or undefined",
}


class EventSchedule:
    """Drives the event kernel for a batch, and holds the state of its events. An array's last axis is the run."""

    def __init__(self, batch: Batch, after_event: AfterEvent | None) -> None:
        system = batch.system
        events = system.events
        runs = len(batch)
        self.batch = batch
        self.system = system
        self._after_event = after_event
        # [event, run]: its `at` or `every`
        self.timing = system.event_times(0.0, batch.y, batch.parameters) if events else np.empty((0, runs))
        self.firings = np.zeros((len(events), runs))
        # A condition that holds from the start has not turned true.
        self.was_true = np.array([not event.at_start for event in events], float)[:, None].repeat(runs, axis=1)
        most_values = max((len(event.assignments) for event in events if event.simultaneous), default=0)
        self.pending = _free_places(VALUES + most_values, 2 * len(events), runs)  # [field, place, run]
        has_modes = len(batch.p) > len(batch.parameters)
        self.is_idle = not (events or has_modes or system.watched.outputs or system.until)
        if self.is_idle:
            return
        self._tally = np.zeros((len(Tally), runs))
        self._last_flips = np.full(batch.watched.shape, -np.inf)
        self._pauses = np.zeros(runs, np.int64)
        self._details = np.zeros(runs, np.int64)
        self._targets = [name for event in events for name, _ in event.assignments]
        self._notices = np.zeros(len(Notice) + len(events) + len(self._targets), np.int64)
        self._call = KernelCall(_kernel(), _model_arguments(system) | self._run_arguments())
        self._set_pending(self.pending)
        self._refuse_bad_timing()

    def _refuse_bad_timing(self) -> None:
        kinds = np.array([event.kind for event in self.system.events], dtype=str)[:, None]
        too_often = (kinds == "every") & ~(self.timing * MAX_FIRINGS >= self.batch.end)
        is_wrong = too_often | ((kinds == "at") & np.isnan(self.timing))
        self.batch.fail(np.flatnonzero(is_wrong.any(axis=0)), "an event's time or interval is out of range")

    def _run_arguments(self) -> dict[str, Argument]:
        batch, system = self.batch, self.system
        return {
            **batch.kernel_arguments(),
            "horizon": batch.horizon,
            "counts_individuals": batch.counts_individuals,
            "reports_firings": batch.is_displayed or self._after_event is not None,
            "parameter_rows": batch.parameter_rows,
            "parameter_rows_filled": batch.parameter_rows_filled,
            "has_chattered": batch.has_chattered,
            "timing": self.timing,
            "firings": self.firings,
            "was_true": self.was_true,
            "tally": self._tally,
            "last_flips": self._last_flips,
            "pauses": self._pauses,
            "details": self._details,
            "notices": self._notices,
            "point": np.zeros(len(batch.y) + len(batch.parameters) + 1),
            "signals": np.zeros(len(system.signals.outputs)),
            "values": np.zeros(len(self._targets)),
        }

    def _set_pending(self, pending: Array) -> None:
        self.pending = pending
        self._call["pending"] = pending
        self._call["place_count"] = pending.shape[1]

    def restart(self, timing: Array, firings: Array, was_true: Array, pending: Array) -> None:
        """Put the events at a saved state. `State` describes the arrays."""
        if self.is_idle:
            return
        self.timing[:] = timing
        self.firings[:] = firings
        self.was_true[:] = was_true
        self._set_pending(pending.copy())
        self._tally[:] = 0
        self._tally[Tally.SET_OFF] = pending[ORDER].max(axis=0, initial=0)
        self._last_flips[:] = -np.inf
        self._pauses[:] = Pause.NONE

    def update(self) -> None:
        """Do what is due now for the running runs, and set their next stop."""
        batch = self.batch
        if self.is_idle:
            batch.stop[:] = batch.horizon
            batch.status[(batch.t >= batch.end) & (batch.status == RUNNING)] = FINISHED
            return
        goes_on = True
        while goes_on:
            before = batch.y[:, 0].copy() if batch.is_displayed else None
            self._call()
            if not self._notices[Notice.ANY]:
                return
            self._warn()
            goes_on = self._handle_pauses(before)

    def _warn(self) -> None:
        for notice in self._notices.nonzero()[0].tolist():
            if notice != Notice.ANY:
                self.batch.warn(self._warning(notice))
        self._notices.fill(0)

    def _warning(self, notice: int) -> str:
        """Return the message for a place in the table of notices, whose layout `Notice` describes."""
        if notice == Notice.DRAWN_BY_LOT:
            return "Events of equal priority were due together, so their order was drawn by lot."
        if notice == Notice.CHATTER:
            return (
                "A condition flips back and forth without end. It is now checked only "
                f"{1 / HOLD:,.0f} times over the span, so the curves ripple around the threshold."
            )
        events = self.system.events
        index = notice - len(Notice)
        if index < len(events):
            condition = shorten(written(events[index].trigger), 60)
            return (
                f"'{condition}' turned true more than once in a run, as it can in a stochastic one, and its event "
                "acted each time. once = true lets it act only the first."
            )
        name = base_name(self._targets[index - len(events)])
        return f"Individuals are whole, so what an event sets {name} to is rounded."

    def _handle_pauses(self, before: Array | None) -> bool:
        """Deal with the runs that the kernel left halfway, and return whether there were any.

        `before` [state] is where a displayed run stood before the kernel was called.
        """
        batch = self.batch
        runs_by_cause: dict[tuple[int, int], list[int]] = {}
        for run in self._pauses.nonzero()[0].tolist():
            cause = (self._pauses.item(run), self._details.item(run))
            runs_by_cause.setdefault(cause, []).append(run)
        for (pause, detail), runs in sorted(runs_by_cause.items()):
            if pause == Pause.FIRED:
                self._report_firing(detail, runs, before)
            elif pause == Pause.NEEDS_ROOM:
                self._set_pending(np.concatenate([self.pending, _free_places(*self.pending.shape)], axis=1))
            elif pause == Pause.BAD_VALUE:
                batch.fail(np.array(runs), f"an event gives {self._targets[detail]} no finite value")
            else:
                batch.fail(np.array(runs), _FAILURES[Pause(pause)])
        if runs_by_cause and batch.failure:
            self._pauses[batch.status != RUNNING] = Pause.NONE
        return bool(runs_by_cause)

    def _report_firing(self, event: int, runs: list[int], before: Array | None) -> None:
        batch = self.batch
        if self._after_event:
            self._after_event(self.system.events[event], np.array(runs))
        if before is not None:
            batch.trace_event(event, before)


def _free_places(fields: int, places: int, runs: int) -> Array:
    """Return an empty table of pending events, as [field, place, run]."""
    table = np.zeros((fields, places, runs))
    table[TIME] = np.inf
    return table


@cache
def _kernel() -> Kernel:
    return Kernel(EventCode().generate(), "the event kernel")


@lru_cache(maxsize=16)
def _model_arguments(system: System) -> dict[str, Argument]:
    """Return the event kernel's arguments that depend on the model alone."""
    model = system.model
    events = system.events
    watched = system.watched
    has_priorities = any(event.priority for event in events)
    most_rounds = MAX_CASCADE * len(events) if has_priorities else MAX_CASCADE
    places = {name: place for place, name in enumerate(model.quantities)} if events else {}
    state_dependent = dependents(watched.definitions, model.state_names)
    kinds = [system.rate_switches.get(value) for value in watched.outputs]
    is_feedback = [
        kind is Switch.JUMP and not names_in(value).isdisjoint(state_dependent)
        for kind, value in zip(kinds, watched.outputs)
    ]
    arguments: dict[str, Argument] = {
        "signals_code": native(system.signals, 1),
        "event_count": len(events),
        "state_count": len(model.states),
        "parameter_count": len(model.parameters),
        "mode_count": len(system.parameters) - len(model.parameters),
        "watched_count": len(watched.outputs),
        "switch_count": len(watched.outputs) if system.is_smooth else 0,  # only a solver that locates them can chatter
        "break_count": len(system.breaks),
        "corner_count": len(system.corners),
        "corners": np.append(system.corners, np.inf),
        "has_priorities": has_priorities,
        "most_rounds": most_rounds,
        "traits": _traits(events),
        "targets": np.array([places[name] for event in events for name, _ in event.assignments], np.int64),
        "assigned": np.array(system.assigned_parameters, np.int64),
        "assigned_count": len(system.assigned_parameters),
        "is_corner": np.array([kind is Switch.CORNER for kind in kinds], float),
        "is_feedback": np.array(is_feedback, float),
    }
    if events:
        arguments["assignments_code"] = native(system.assignments, 1)
    return arguments


def _traits(events: tuple[Event, ...]) -> Array:
    """Return the table that describes the events to the kernel, as [event, Trait]."""
    table = np.zeros((len(events), len(Trait)), np.int64)
    first_value = 0
    for row, event in zip(table, events):
        row[Trait.FIRST_VALUE] = first_value
        first_value += len(event.assignments)
        row[Trait.VALUES_END] = first_value
        row[Trait.IS_AT] = event.kind == "at"
        row[Trait.IS_EVERY] = event.kind == "every"
        row[Trait.IS_ONCE] = event.once
        row[Trait.RECHECKS] = event.recheck and event.kind == "when"
        row[Trait.IS_SIMULTANEOUS] = event.simultaneous
    return table
