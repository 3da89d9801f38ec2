"""Fires events, sets modes, and tells each run where to stop next. Every engine shares it, for one run or thousands."""

from __future__ import annotations

import numpy as np

from ztui.engines.batch import FINISHED, MET_CONDITION, RUNNING, Batch, whole
from ztui.results import Array

MAX_FIRINGS = 100_000
MAX_CASCADE = 100
# Times this close, as a share of the span, are one time: 3 * 0.1 and 0.3 differ only by rounding.
SAME_TIME = 1e-14
# A switch that its own effect flips straight back would do so without end. After a few such flips it is held a while.
CHATTER_GAP, CHATTER_FLIPS, HOLD = 1e-9, 20, 5e-4


class EventSchedule:
    def __init__(self, runs: Batch) -> None:
        self.runs, self.system = runs, runs.system
        events = self.system.events
        self.kinds = np.array([event.kind for event in events], dtype=str)[:, None]
        self.timing = self.system.event_times(0.0, runs.y, runs.parameters)
        self.firings = np.zeros((len(events), len(runs)))
        # A condition that holds from the start has not turned true.
        self.was_true = np.array([not event.at_start for event in events], bool)[:, None].repeat(len(runs), axis=1)
        self.last_stop = np.full(len(runs), -np.inf)
        self.quick_flips = np.zeros(len(runs), int)
        self.is_idle = not (events or self.system.modes.outputs or self.system.watched.outputs or self.system.until)
        too_often = (self.kinds == "every") & ~(self.timing * MAX_FIRINGS >= runs.end)
        undefined = (self.kinds == "at") & np.isnan(self.timing)
        runs.fail(np.flatnonzero((too_often | undefined).any(axis=0)), "an event's time or interval is out of range")

    def settle(self, which: Array) -> None:
        """Do what is due now for these runs, and set their next stop."""
        runs = self.runs
        if self.is_idle:
            runs.stop[which] = runs.end
        else:
            flipped = self._changed(which)
            arrived = flipped | (runs.t[which] >= runs.stop[which])
            self._arrive(which[arrived], flipped[arrived] & ~runs.held[which[arrived]])
        ended = (runs.t[which] >= runs.end) & (runs.status[which] == RUNNING)
        runs.status[which[ended]] = FINISHED

    def _changed(self, which: Array) -> Array:
        now = self.system.watched(*self._state(which))
        with np.errstate(invalid="ignore"):
            return (np.abs(now - self.runs.watched[:, which]) > 0).any(axis=0) & ~self.runs.held[which]

    def _arrive(self, which: Array, flipped: Array) -> None:
        runs = self.runs
        if not which.size:
            return
        for _ in range(MAX_CASCADE):
            conditions = self._conditions(which)
            due = conditions[:-1] & ~self.was_true[:, which]
            due |= self._due_times(which) <= runs.t[which] + SAME_TIME * runs.end
            self.was_true[:, which] = conditions[:-1]
            if not due.any():
                break
            self._fire(which, due)
        else:
            runs.fail(which[due.any(axis=0)], "events keep setting each other off")
        runs.fail(which[(self.firings[:, which] > MAX_FIRINGS).any(axis=0)], f"an event fired {MAX_FIRINGS:,} times")
        runs.status[which[conditions[-1] & (runs.status[which] == RUNNING)]] = MET_CONDITION
        runs.watched[:, which] = self.system.watched(*self._state(which))
        runs.stop[which] = self._next_stop(which, flipped)

    def _conditions(self, which: Array) -> Array:
        runs, first = self.runs, len(self.runs.parameters)
        # Twice, since the other modes may be written in terms of the breaks.
        for _ in range(1 + (0 < self.system.break_count < len(self.system.modes.outputs))):
            runs.p[first:, which] = self.system.modes(*self._state(which))
        return self.system.conditions(*self._state(which)) != 0

    def _due_times(self, which: Array) -> Array:
        timing, firings = self.timing[:, which], self.firings[:, which]
        once = np.where((self.kinds == "at") & (firings == 0) & (timing >= 0), timing, np.inf)
        return np.where(self.kinds == "every", (firings + 1) * timing, once)

    def _fire(self, which: Array, due: Array) -> None:
        runs, model = self.runs, self.system.model
        before = runs.y[:, which], runs.parameters[:, which]
        for index in np.flatnonzero(due.any(axis=1)):
            event, chosen = self.system.events[index], due[index]
            if event.recheck and event.kind == "when":
                chosen = chosen & self._conditions(which)[index]
            firing = which[chosen]
            self.firings[index, firing] += 1
            y, p = before if event.simultaneous else (runs.y[:, which], runs.parameters[:, which])
            inputs = np.vstack([p[:, chosen], self.firings[index, firing]])
            values = self.system.assignments[index](runs.t[firing], y[:, chosen], inputs)
            self._trace()
            for (name, _), value in zip(event.assignments, values):
                finite = np.isfinite(value)
                runs.fail(firing[~finite], f"an event gives {name} no finite value")
                if name in model.state_names:
                    if runs.counts_individuals and (whole(value) != value).any():
                        runs.warn(f"Individuals are whole, so what an event sets {name} to is rounded.")
                        value = whole(value)
                    runs.y[model.state_names.index(name), firing[finite]] = value[finite]
                else:
                    runs.set_parameter(model.parameter_names.index(name), firing[finite], value[finite])
            self._trace()
            if runs.is_on_show and firing.size:
                runs.fired.append((float(runs.t[0]), int(index)))
            # A condition that this event made false may turn true again through the next one.
            self.was_true[:, which] &= self._conditions(which)[:-1]

    def _next_stop(self, which: Array, flipped: Array) -> Array:
        runs = self.runs
        t = runs.t[which]
        stop = self._due_times(which).min(axis=0, initial=np.inf)
        if len(runs.times):
            row = runs.times[np.searchsorted(runs.times, stop - SAME_TIME * runs.end).clip(max=len(runs.times) - 1)]
            stop = np.where(np.abs(row - stop) <= SAME_TIME * runs.end, row, stop)
        breaks = self.system.breaks(t, runs.y[:, which], runs.parameters[:, which])
        # `t >= c` changes at c, and `t > c` at the next number after it.
        breaks = np.concatenate([breaks, np.nextafter(breaks, np.inf)])
        stop = np.minimum(stop, np.where(breaks > t, breaks, np.inf).min(axis=0, initial=runs.end))

        is_quick = flipped & (t - self.last_stop[which] < CHATTER_GAP * runs.end) & self.system.is_smooth
        self.last_stop[which] = t
        self.quick_flips[which] += is_quick
        runs.held[which] = held = is_quick & (self.quick_flips[which] > CHATTER_FLIPS)
        if held.any():
            runs.warn(
                "A condition flips back and forth without end. It is now checked only "
                f"{1 / HOLD:,.0f} times over the span, so the curves ripple around the threshold."
            )
        return np.where(held, np.minimum(stop, t + HOLD * runs.end), stop)

    def _state(self, which: Array) -> tuple[Array, Array, Array]:
        return self.runs.t[which], self.runs.y[:, which], self.runs.p[:, which]

    def _trace(self) -> None:
        if self.runs.is_on_show:
            self.runs.trace.append((float(self.runs.t[0]), self.runs.y[:, 0].copy()))
