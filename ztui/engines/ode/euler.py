"""Euler's method with a fixed step, as Munz et al. used it. Rows between steps lie on the straight lines it draws."""

from __future__ import annotations

import numpy as np

from ztui.engines.base import Engine
from ztui.engines.batch import Batch
from ztui.model.errors import InputError
from ztui.results import Array
from ztui.scenario.scenario import Scenario

STEPS_PER_SLICE = 200
MAX_STEPS = 10**9


class Euler(Engine):
    @classmethod
    def check(cls, scenario: Scenario) -> None:
        if scenario.run.t_end / scenario.run.dt > MAX_STEPS:
            raise InputError(f"dt = {scenario.run.dt:g} makes more than {MAX_STEPS:,} steps. Raise dt.")

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch, self.dt = batch, scenario.run.dt
        self.times = np.append(batch.times, np.inf)

    def time_slice(self) -> None:
        batch, system = self.batch, self.batch.system
        which = batch.running
        t, y, p, stop = batch.t[which], batch.y[:, which], batch.p[:, which], batch.stop[which]
        filled, watched = batch.filled[which], batch.watched[:, which]
        finite = np.ones(y.shape, bool)
        for _ in range(STEPS_PER_SLICE):
            # An event shortens one step; the next goes on to the following multiple of dt.
            after = (np.floor(t / self.dt + 1e-6) + 1) * self.dt
            after = np.where(after > stop - 1e-6 * self.dt, stop, after)
            slopes = system.rates(t, y, p)
            stepped = y + (after - t) * slopes
            finite = np.isfinite(stepped)
            if not finite.all():
                break
            self._write_rows(which, filled, t, after, y, slopes)
            t, y = after, stepped
            if batch.is_displayed:
                batch.trace.append((t[0], y[:, 0]))
            if (t >= stop).any() or (len(watched) and (system.watched(t, y, p) != watched).any()):
                break
        batch.t[which], batch.y[:, which], batch.filled[which] = t, y, filled
        if not finite.all():
            name = system.model.state_names[int(np.argmin(finite.all(axis=1)))]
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
