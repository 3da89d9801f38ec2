"""Euler's method with a fixed step, as Munz et al. used it. Rows between steps lie on the straight lines it draws."""

from __future__ import annotations

import numpy as np

from ztui.compiler.calling import at_many_points
from ztui.compiler.lowering import system_of
from ztui.engines.base import Engine
from ztui.engines.batch import Batch
from ztui.engines.checks import check_steps
from ztui.model.errors import InputError
from ztui.results import Array
from ztui.scenario.scenario import Scenario

STEPS_PER_SLICE = 200
MAX_REMEMBERED = 50_000_000  # numbers, for the delays of a batch


class Euler(Engine):
    trace_rows = 0

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        check_steps(scenario)
        if cls.bytes_per_run(scenario) > 8 * MAX_REMEMBERED:
            raise InputError(f"at dt = {scenario.run.dt:g}, the delays have too many steps to remember. Raise dt.")

    @classmethod
    def bytes_per_run(cls, scenario: Scenario) -> int:
        remembered = len(system_of(scenario).delays) * int(scenario.run.t_end / scenario.run.dt + 2)
        return super().bytes_per_run(scenario) + 8 * remembered

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch, self.dt = batch, scenario.run.dt
        self.times = np.append(batch.times, np.inf)
        self.past = _Past(batch, self.dt) if batch.system.delays else None

    def time_slice(self) -> None:
        batch, system = self.batch, self.batch.system
        which = batch.running
        t = batch.t[which]
        y = batch.y[:, which]
        p = batch.p[:, which]
        stop = batch.stop[which]
        filled, watched = batch.filled[which], batch.watched[:, which]
        finite, rates = np.ones(y.shape, bool), at_many_points(system.rates, p)
        for _ in range(STEPS_PER_SLICE):
            # An event shortens one step; the next goes on to the following multiple of dt.
            after = (np.floor(t / self.dt + 1e-6) + 1) * self.dt
            after = np.where(after > stop - 1e-6 * self.dt, stop, after)
            slopes = rates(t, y)
            stepped = y + (after - t) * slopes
            if self.past:
                self.past.remember(which, t, system.delayed(t, y, p))
                stepped[-len(system.delays) :] = self.past.values(which, after)
            finite = np.isfinite(stepped)
            if not finite.all():
                break
            self._write_rows(which, filled, t, after, y, slopes)
            t, y = after, stepped
            if batch.is_displayed:
                batch.add_to_trace(t[0], y[:, 0])
            if (t >= stop).any() or (len(watched) and (system.watched(t, y, p) != watched).any()):
                break
        batch.t[which], batch.y[:, which], batch.filled[which] = t, y, filled
        if not finite.all():
            name = system.source.state_names[int(np.argmin(finite[: len(system.source.states)].all(axis=1)))]
            reason = f"{name} has no finite value. Check its rates, lower dt, or use the ode engine"
            batch.fail(which[~finite.all(axis=0)], reason)

    def _write_rows(self, which: Array, filled: Array, t: Array, after: Array, y: Array, slopes: Array) -> None:
        if not (self.times[filled] < after).any():
            return
        counts = self.times.searchsorted(after) - filled
        run = np.repeat(np.arange(len(which)), counts)
        row = filled[run] + np.arange(len(run)) - (counts.cumsum() - counts)[run]
        self.batch.rows[which[run], row] = (y[:, run] + (self.times[row] - t[run]) * slopes[:, run]).T
        filled += counts


class _Past:
    """What each delay is of, at the latest multiples of dt. Between those it is taken on a straight line."""

    def __init__(self, batch: Batch, dt: float) -> None:
        self.dt = dt
        self.lags = np.nan_to_num(batch.system.lags(0.0, batch.y, batch.parameters)).clip(0)
        self.first = batch.y[-len(self.lags) :].copy()
        self.steps = np.zeros((int(min(self.lags.max(), batch.end) / dt) + 3, *self.lags.shape))  # a ring
        self.latest = np.zeros(len(batch), np.int64)

    def remember(self, which: Array, t: Array, values: Array) -> None:
        step = np.rint(t / self.dt).astype(np.int64)
        is_whole = np.abs(t / self.dt - step) < 1e-6
        self.steps[step[is_whole] % len(self.steps), :, which[is_whole]] = values.T[is_whole]
        self.latest[which[is_whole]] = step[is_whole]

    def values(self, which: Array, t: Array) -> Array:
        """As [delay, run]."""
        place = np.minimum((t - self.lags[:, which]) / self.dt, self.latest[which])
        step = np.floor(place.clip(-1) + 1e-6).astype(np.int64)
        low, high = (self.steps[(step + i) % len(self.steps), np.arange(len(step))[:, None], which] for i in (0, 1))
        return np.where(step < 0, self.first[:, which], low + (place - step).clip(0) * (high - low))
