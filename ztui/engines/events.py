"""Fires events, sets modes, and tells each run where to stop next. Every engine shares it, for one run or thousands."""

from __future__ import annotations

import numpy as np

from ztui.engines.batch import FINISHED, MET_CONDITION, RUNNING, Batch, round_counts
from ztui.results import Array

MAX_FIRINGS = 100_000
MAX_CASCADE = 100
# Times this close, as a share of the span, are one time: 3 * 0.1 and 0.3 differ only by rounding.
SAME_TIME = 1e-14
# A switch that its own effect flips straight back would do so without end. After a few such flips it is
# left unchecked for HOLD of the span.
CHATTER_GAP, CHATTER_FLIPS, HOLD = 1e-9, 20, 5e-4


class EventSchedule:
    def __init__(self, batch: Batch) -> None:
        self.batch, self.system = batch, batch.system
        events = self.system.events
        self.kinds = np.array([event.kind for event in events], dtype=str)[:, None]
        self.timing = self.system.event_times(0.0, batch.y, batch.parameters)
        self.firings = np.zeros((len(events), len(batch)))
        # A condition that holds from the start has not turned true.
        self.was_true = np.array([not event.at_start for event in events], bool)[:, None].repeat(len(batch), axis=1)
        self.last_stop = np.full(len(batch), -np.inf)
        self.quick_flips = np.zeros(len(batch), int)
        self.is_idle = not (events or self.system.modes.outputs or self.system.watched.outputs or self.system.until)
        too_often = (self.kinds == "every") & ~(self.timing * MAX_FIRINGS >= batch.end)
        undefined = (self.kinds == "at") & np.isnan(self.timing)
        batch.fail(np.flatnonzero((too_often | undefined).any(axis=0)), "an event's time or interval is out of range")

    def restart(self, timing: Array, firings: Array, was_true: Array) -> None:
        self.timing[:], self.firings[:], self.was_true[:] = timing, firings, was_true
        self.last_stop[:], self.quick_flips[:] = -np.inf, 0

    def update(self, which: Array) -> None:
        """Do what is due now for these runs, and set their next stop."""
        batch = self.batch
        if self.is_idle:
            batch.stop[which] = batch.horizon
        else:
            flipped = self._changed(which)
            arrived = flipped | (batch.t[which] >= batch.stop[which])
            self._arrive(which[arrived], flipped[arrived] & ~batch.is_chattering[which[arrived]])
        ended = (batch.t[which] >= batch.end) & (batch.status[which] == RUNNING)
        batch.status[which[ended]] = FINISHED

    def _changed(self, which: Array) -> Array:
        now = self.system.watched(*self._state(which))
        with np.errstate(invalid="ignore"):
            return (np.abs(now - self.batch.watched[:, which]) > 0).any(axis=0) & ~self.batch.is_chattering[which]

    def _arrive(self, which: Array, flipped: Array) -> None:
        batch = self.batch
        if not which.size:
            return
        for _ in range(MAX_CASCADE):
            conditions = self._conditions(which)
            due = conditions[:-1] & ~self.was_true[:, which]
            due |= self._due_times(which) <= batch.t[which] + SAME_TIME * batch.end
            self.was_true[:, which] = conditions[:-1]
            if not due.any():
                break
            self._fire(which, due)
        else:
            batch.fail(which[due.any(axis=0)], "events keep setting each other off")
        batch.fail(which[(self.firings[:, which] > MAX_FIRINGS).any(axis=0)], f"an event fired {MAX_FIRINGS:,} times")
        batch.status[which[conditions[-1] & (batch.status[which] == RUNNING)]] = MET_CONDITION
        batch.watched[:, which] = self.system.watched(*self._state(which))
        batch.stop[which] = self._next_stop(which, flipped)

    def _conditions(self, which: Array) -> Array:
        batch, first = self.batch, len(self.batch.parameters)
        # Twice, since the other modes may be written in terms of the breaks.
        for _ in range(1 + (0 < self.system.break_count < len(self.system.modes.outputs))):
            batch.p[first:, which] = self.system.modes(*self._state(which))
        return self.system.conditions(*self._state(which)) != 0

    def _due_times(self, which: Array) -> Array:
        timing, firings = self.timing[:, which], self.firings[:, which]
        once = np.where((self.kinds == "at") & (firings == 0) & (timing >= 0), timing, np.inf)
        return np.where(self.kinds == "every", (firings + 1) * timing, once)

    def _fire(self, which: Array, due: Array) -> None:
        batch, model = self.batch, self.system.model
        before = batch.y[:, which], batch.parameters[:, which]
        for index in np.flatnonzero(due.any(axis=1)):
            event, chosen = self.system.events[index], due[index]
            if event.recheck and event.kind == "when":
                chosen = chosen & self._conditions(which)[index]
            firing = which[chosen]
            self.firings[index, firing] += 1
            y, p = before if event.simultaneous else (batch.y[:, which], batch.parameters[:, which])
            inputs = np.vstack([p[:, chosen], self.firings[index, firing]])
            values = self.system.assignments[index](batch.t[firing], y[:, chosen], inputs)
            self._trace()
            for (name, _), value in zip(event.assignments, values):
                finite = np.isfinite(value)
                batch.fail(firing[~finite], f"an event gives {name} no finite value")
                if name in model.state_names:
                    if batch.counts_individuals and (round_counts(value) != value).any():
                        batch.warn(f"Individuals are whole, so what an event sets {name} to is rounded.")
                        value = round_counts(value)
                    batch.y[model.state_names.index(name), firing[finite]] = value[finite]
                else:
                    batch.set_parameter(model.parameter_names.index(name), firing[finite], value[finite])
            self._trace()
            if batch.is_displayed and firing.size:
                batch.fired.append((float(batch.t[0]), int(index)))
            # A condition that this event made false may turn true again through the next one.
            self.was_true[:, which] &= self._conditions(which)[:-1]

    def _next_stop(self, which: Array, flipped: Array) -> Array:
        batch = self.batch
        t = batch.t[which]
        stop = self._due_times(which).min(axis=0, initial=np.inf)
        if len(batch.times):
            row = batch.times[np.searchsorted(batch.times, stop - SAME_TIME * batch.end).clip(max=len(batch.times) - 1)]
            stop = np.where(np.abs(row - stop) <= SAME_TIME * batch.end, row, stop)
        breaks = self.system.breaks(t, batch.y[:, which], batch.parameters[:, which])
        # `t >= c` changes at c, and `t > c` at the next number after it.
        breaks = np.concatenate([breaks, np.nextafter(breaks, np.inf)])
        stop = np.minimum(stop, np.where(breaks > t, breaks, np.inf).min(axis=0, initial=batch.horizon))

        is_quick = flipped & (t - self.last_stop[which] < CHATTER_GAP * batch.end) & self.system.is_smooth
        self.last_stop[which] = t
        self.quick_flips[which] += is_quick
        batch.is_chattering[which] = is_chattering = is_quick & (self.quick_flips[which] > CHATTER_FLIPS)
        if is_chattering.any():
            batch.warn(
                "A condition flips back and forth without end. It is now checked only "
                f"{1 / HOLD:,.0f} times over the span, so the curves ripple around the threshold."
            )
        return np.where(is_chattering, np.minimum(stop, t + HOLD * batch.end), stop)

    def _state(self, which: Array) -> tuple[Array, Array, Array]:
        return self.batch.t[which], self.batch.y[:, which], self.batch.p[:, which]

    def _trace(self) -> None:
        if self.batch.is_displayed:
            self.batch.trace.append((float(self.batch.t[0]), self.batch.y[:, 0].copy()))
