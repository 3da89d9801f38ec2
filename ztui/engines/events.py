"""Fires events, sets modes, and tells each run where to stop next. Every engine shares it, for one run or thousands."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ztui.engines.batch import FINISHED, MET_CONDITION, RUNNING, SAME_TIME, Batch, round_counts
from ztui.engines.pending import EVENT, NTH, ORDER, VALUES, Pending
from ztui.model.expressions import written
from ztui.model.groups import base_name
from ztui.model.model import Event
from ztui.model.text import shorten
from ztui.results import Array

MAX_FIRINGS = 100_000
MAX_CASCADE = 100
# A switch that its own effect flips straight back would do so without end. After a few such flips it is
# left unchecked for HOLD of the span.
CHATTER_GAP, CHATTER_FLIPS, HOLD = 1e-9, 20, 5e-4

AfterEvent = Callable[[Event, Array], None]  # told of each event, and of the runs that it has acted on


class EventSchedule:
    def __init__(self, batch: Batch) -> None:
        self.batch, self.system = batch, batch.system
        events = self.system.events
        self.kinds = np.array([event.kind for event in events], dtype=str)[:, None]
        self.timing = self.system.event_times(0.0, batch.y, batch.parameters)
        self.firings = np.zeros((len(events), len(batch)))
        # A condition that holds from the start has not turned true.
        self.was_true = np.array([not event.at_start for event in events], bool)[:, None].repeat(len(batch), axis=1)
        self.rechecks = np.array([event.recheck and event.kind == "when" for event in events], bool)[:, None]
        self.is_once = np.array([event.once for event in events], bool)[:, None]
        self.pending = Pending(len(batch), max((len(e.assignments) for e in events if e.simultaneous), default=0))
        self.corners = np.append(self.system.corners, np.inf)
        self.set_off_count = np.zeros(len(batch))
        self.places = {name: place for place, name in enumerate(self.system.model.quantities)} if events else {}
        self.last_stop = np.full(len(batch), -np.inf)
        self.quick_flips = np.zeros(len(batch), int)
        self.is_idle = not (events or self.system.modes.outputs or self.system.watched.outputs or self.system.until)
        if events:
            too_often = (self.kinds == "every") & ~(self.timing * MAX_FIRINGS >= batch.end)
            is_wrong = too_often | ((self.kinds == "at") & np.isnan(self.timing))
            batch.fail(np.flatnonzero(is_wrong.any(axis=0)), "an event's time or interval is out of range")

    def restart(self, timing: Array, firings: Array, was_true: Array, pending: Array) -> None:
        self.timing[:], self.firings[:], self.was_true[:] = timing, firings, was_true
        self.pending.table = pending.copy()
        self.set_off_count[:] = pending[ORDER].max(axis=0, initial=0)
        self.last_stop[:], self.quick_flips[:] = -np.inf, 0

    def update(self, which: Array, after_event: AfterEvent) -> None:
        """Do what is due now for these runs, and set their next stop."""
        batch = self.batch
        if self.is_idle:
            batch.stop[which] = batch.horizon
        else:
            flipped = self._changed(which)
            arrived = flipped | (batch.t[which] >= batch.stop[which])
            self._arrive(which[arrived], flipped[arrived] & ~batch.is_chattering[which[arrived]], after_event)
        ended = (batch.t[which] >= batch.end) & (batch.status[which] == RUNNING)
        batch.status[which[ended]] = FINISHED

    def _changed(self, which: Array) -> Array:
        if not len(self.batch.watched):
            return np.zeros(len(which), bool)
        own = self._index(which)
        now = self.system.watched(*self._state(which))
        with np.errstate(invalid="ignore"):
            return (np.abs(now - self.batch.watched[:, own]) > 0).any(axis=0) & ~self.batch.is_chattering[own]

    def _arrive(self, which: Array, flipped: Array, after_event: AfterEvent) -> None:
        """Events that are due together all act before any that they set off, unless priorities say otherwise."""
        batch, own = self.batch, self._index(which)
        if not which.size:
            return
        now = batch.t[own] + SAME_TIME * batch.end
        has_priorities = self.system.priorities is not None
        rounds = np.zeros(len(which))
        while True:
            conditions, is_busy = self._conditions(which), self.pending.next_times(which) <= now
            holds, looks = conditions[:-1], has_priorities | ~is_busy
            due = ((holds & ~self.was_true[:, own]) | (self._due_times(which) <= now)) & looks
            due &= ~(self.is_once & (self.firings[:, own] > 0))
            # A condition that one event made false may turn true again through the next.
            self.was_true[:, own] = holds & (looks | self.was_true[:, own])
            if self.rechecks.any():
                self.firings[:, own] -= self.pending.cancel(which, self.rechecks & ~holds)
            for index in np.flatnonzero(due.any(axis=1)):
                self._set_off(int(index), which[due[index]])
            rounds += due.any(axis=0)
            is_endless = rounds >= MAX_CASCADE * (len(holds) if has_priorities else 1)
            batch.fail(which[is_endless], "events keep setting each other off")
            was_busy, is_busy = is_busy, self.pending.next_times(which) <= now
            if is_endless.any() or not (is_busy | was_busy | due.any(axis=0)).any():
                break
            if is_busy.any():
                self._fire_next(which[is_busy], now[is_busy], after_event)
        batch.fail(which[(self.firings[:, own] > MAX_FIRINGS).any(axis=0)], f"an event fired {MAX_FIRINGS:,} times")
        batch.status[which[conditions[-1] & (batch.status[own] == RUNNING)]] = MET_CONDITION
        batch.watched[:, own] = self.system.watched(*self._state(which))
        batch.stop[own] = self._next_stop(which, flipped)

    def _conditions(self, which: Array) -> Array:
        batch, first, own = self.batch, len(self.batch.parameters), self._index(which)
        # Twice, since the other modes may be written in terms of the breaks.
        for _ in range(1 + (0 < self.system.break_count < len(self.system.modes.outputs))):
            batch.p[first:, own] = self.system.modes(*self._state(which))
        return self.system.conditions(*self._state(which)) != 0

    def _due_times(self, which: Array) -> Array:
        own = self._index(which)
        timing, firings = self.timing[:, own], self.firings[:, own]
        once = np.where((self.kinds != "when") & (firings == 0) & (timing >= 0), timing, np.inf)
        return np.where((self.kinds == "every") & ~self.is_once, (firings + 1) * timing, once)

    def _set_off(self, index: int, runs: Array) -> None:
        batch, event = self.batch, self.system.events[index]
        self.firings[index, runs] += 1
        self.set_off_count[runs] += 1
        times, nth = batch.t[runs], self.firings[index, runs]
        if batch.counts_individuals and event.kind == "when" and (nth > 1).any():
            batch.warn(
                f"'{shorten(written(event.trigger), 60)}' turned true more than once in a run, as chance can make it, "
                "and its event acted each time. once = true lets it act only the first."
            )
        if event.after:
            (wait,) = self.system.waits[index](times, batch.y[:, runs], batch.parameters[:, runs])
            batch.fail(runs[~(wait >= 0)], "an event's 'after' is negative or undefined")
            times = times + np.where(wait >= 0, np.minimum(wait, 1e300), 1e300)
        values = self._new_values(index, runs, nth) if event.simultaneous else None
        self.pending.add(runs, index, times, self.set_off_count[runs], nth, values)

    def _new_values(self, index: int, runs: Array, nth: Array) -> Array:
        batch, own = self.batch, self._index(runs)
        return self.system.assignments[index](batch.t[own], batch.y[:, own], np.vstack([batch.parameters[:, own], nth]))

    def _fire_next(self, which: Array, now: Array, after_event: AfterEvent) -> None:
        batch, ranking = self.batch, self.system.priorities
        priorities = ranking(batch.t[which], batch.y[:, which], batch.parameters[:, which]) if ranking else None
        taken, is_drawn = self.pending.take_first(which, now, priorities)
        if is_drawn:
            batch.warn("Events of equal priority were due together, so their order was drawn by lot.")
        for index in np.unique(taken[EVENT]).astype(int).tolist():
            event, is_own = self.system.events[index], taken[EVENT] == index
            runs = which[is_own]
            values = taken[VALUES:, is_own] if event.simultaneous else self._new_values(index, runs, taken[NTH, is_own])
            self._trace()
            for (name, _), value in zip(event.assignments, values):
                self._assign(name, runs, value)
            after_event(event, runs)
            self._trace()
            if batch.is_displayed:
                batch.fired.append((float(batch.t[0]), index))

    def _assign(self, name: str, runs: Array, value: Array) -> None:
        batch, finite, place = self.batch, np.isfinite(value), self.places[name]
        batch.fail(runs[~finite], f"an event gives {name} no finite value")
        if place >= len(batch.y):
            batch.set_parameter(place - len(batch.y), runs[finite], value[finite])
            return
        if batch.counts_individuals and (round_counts(value) != value).any():
            batch.warn(f"Individuals are whole, so what an event sets {base_name(name)} to is rounded.")
            value = round_counts(value)
        batch.y[place, runs[finite]] = value[finite]

    def _next_stop(self, which: Array, flipped: Array) -> Array:
        batch, own = self.batch, self._index(which)
        t = batch.t[own]
        stop = np.minimum(self._due_times(which).min(axis=0, initial=np.inf), self.pending.next_times(which))
        if len(batch.times):
            row = batch.times[np.searchsorted(batch.times, stop - SAME_TIME * batch.end).clip(max=len(batch.times) - 1)]
            stop = np.where(np.abs(row - stop) <= SAME_TIME * batch.end, row, stop)
        breaks = self.system.breaks(t, batch.y[:, own], batch.parameters[:, own])
        # `t >= c` changes at c, and `t > c` at the next number after it.
        breaks = np.concatenate([breaks, np.nextafter(breaks, np.inf)])
        stop = np.minimum(stop, np.where(breaks > t, breaks, np.inf).min(axis=0, initial=batch.horizon))
        stop = np.minimum(stop, self.corners[self.corners.searchsorted(t, "right")])

        is_quick = flipped & (t - self.last_stop[own] < CHATTER_GAP * batch.end) & self.system.is_smooth
        self.last_stop[own] = t
        self.quick_flips[own] += is_quick
        batch.is_chattering[own] = is_chattering = is_quick & (self.quick_flips[own] > CHATTER_FLIPS)
        if is_chattering.any():
            batch.warn(
                "A condition flips back and forth without end. It is now checked only "
                f"{1 / HOLD:,.0f} times over the span, so the curves ripple around the threshold."
            )
        return np.where(is_chattering, np.minimum(stop, t + HOLD * batch.end), stop)

    def _index(self, which: Array) -> Array | slice:
        """Where all the runs stop together, as at a fixed time, a slice spares the copying."""
        return slice(None) if len(which) == len(self.batch) else which

    def _state(self, which: Array) -> tuple[Array, Array, Array]:
        own = self._index(which)
        return self.batch.t[own], self.batch.y[:, own], self.batch.p[:, own]

    def _trace(self) -> None:
        if self.batch.is_displayed:
            self.batch.add_to_trace(self.batch.t[0], self.batch.y[:, 0])
