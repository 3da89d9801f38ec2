"""One trajectory that is stiff or not smooth, by SciPy's LSODA, which moves between Adams and BDF steps.

Petzold, "Automatic selection of methods for solving stiff and nonstiff systems of ordinary differential equations",
SIAM J. Sci. Stat. Comput. 4 (1983).
"""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.integrate import LSODA

from ztui.compiler.calling import at_one_point
from ztui.engines.base import Engine, State
from ztui.engines.batch import FLOOR, LONGEST_TIMED_STEP, SINGLE_RTOL, Batch
from ztui.engines.diagnosis import explain_ode_failure
from ztui.model.expressions import ZERO
from ztui.results import Array
from ztui.scenario.scenario import Scenario

STEPS_PER_SLICE = 64
# Fewer than STALL of the span in STALL_STEPS steps would take hours.
STALL, STALL_STEPS = 1e-5, 40_000
# With less than LABOUR of the span done after LABOUR_STEPS, states that are still faint get an absolute tolerance.
LABOUR, LABOUR_STEPS = 0.01, 1000
_SEARCH_GRID = np.linspace(0, 1, 33)[1:]


class Lsoda(Engine):
    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch, self.system = batch, batch.system
        self.solver: LSODA | None = None
        self._frees: list[Callable[[], object]] = []
        self.origin = 0.0  # the solver counts time from its last start, so that its first steps can be tiny
        self.atol = np.zeros(len(batch.y))
        self.largest = np.abs(batch.y[:, 0])
        # Relative error means nothing for a state that crosses zero, or that is only the rounding noise of others.
        self.is_signed = np.zeros(len(batch.y), bool)
        self.is_constant = np.array([rate == ZERO for rate in self.system.rates.outputs])
        self.steps, self.checkpoint = 0, 0.0
        # A state that has never been above this has only just left zero, or is the rounding noise of a linear solve.
        self.faint = 1e-10 * self.largest.min(where=self.largest > 1e-100, initial=1.0)
        self.is_labouring = False

    def restart(self, state: State) -> None:
        super().restart(state)
        self.solver, self.checkpoint = None, float(state.t[0])

    def time_slice(self) -> None:
        batch = self.batch
        if batch.stop[0] - batch.t[0] <= 4 * np.spacing(batch.stop[0]):
            due = np.searchsorted(batch.times, batch.stop[0])
            batch.rows[0, batch.filled[0] : due], batch.filled[0], batch.t[0] = batch.y[:, 0], due, batch.stop[0]
            self.solver = None
            return
        with warnings.catch_warnings(action="ignore"):  # SciPy warns of what its status also tells
            for _ in range(STEPS_PER_SLICE):
                if not self._step():
                    self.solver = None
                    break
        self._check_progress()

    def _start(self) -> LSODA | None:
        batch = self.batch
        origin = self.origin = batch.t[0]
        y, p, span = batch.y[:, 0].copy(), batch.p[:, 0].copy(), batch.stop[0] - origin
        rates = at_one_point(self.system.rates, p)
        slopes = np.abs(rates(origin, y))
        if not np.isfinite(slopes).all():
            batch.fail(0, explain_ode_failure(batch, 0))
            return None
        size = np.abs(y)
        self.largest, self.is_signed = np.maximum(self.largest, size), self.is_signed | (y < 0)
        # A state at zero has no size to be relative to until it has left zero.
        atol_at_zero = 1e-20 * size.min(where=size > 1e-100, initial=1.0)
        self.atol = np.where(
            self.is_signed, np.maximum(1e-13 * self.largest, atol_at_zero), np.where(y, FLOOR, atol_at_zero)
        )
        if self.is_labouring:
            self.atol[self.largest < self.faint] = SINGLE_RTOL * self.faint
        first_step = 1e-5 * np.min((size + self.atol / SINGLE_RTOL) / slopes, where=slopes > 0, initial=span)
        for free in self._frees:  # now, since the garbage collector could let many solvers of 200 MB pile up
            free()
        solver = LSODA(
            lambda s, y: rates(origin + s, y),
            0.0,
            y,
            span,
            first_step=max(first_step, 1e-290),
            max_step=LONGEST_TIMED_STEP * batch.end if self.system.is_timed else np.inf,
            rtol=SINGLE_RTOL,
            atol=self.atol,
            jac=lambda s, y: self._jacobian(origin + s, y, p),
        )
        self._frees = _free_after(solver)
        return solver

    def _jacobian(self, t: float, y: Array, p: Array) -> Array:
        jacobian = self.system.jacobian
        matrix = np.zeros(jacobian.shape)
        matrix[jacobian.rows, jacobian.columns] = at_one_point(jacobian.entries, p)(np.float64(t), y)
        matrix[:, self.is_constant] = 0  # or pivoting would leave rounding noise in them
        return np.nan_to_num(matrix, copy=False, posinf=0, neginf=0)

    def _step(self) -> bool:
        """Take one step, and say whether the same solver can go on."""
        batch = self.batch
        solver = self.solver = self.solver or self._start()
        if solver is None:
            return False
        before = solver.t
        solver.step()
        self.steps += 1
        if solver.status == "failed" or solver.t == before or not np.abs(solver.y).max() < 1e300:
            self._relax_or_fail()
            return False
        t = batch.stop[0] if solver.status == "finished" else min(self.origin + solver.t, batch.stop[0])
        y = solver.y
        switch = self._first_switch(solver, t) if len(batch.watched) and not batch.is_chattering[0] else None
        if switch:
            t, y = switch
        filled = batch.filled[0]
        if filled < len(batch.times) and batch.times[filled] < t:
            due = batch.filled[0] = batch.times.searchsorted(t)
            batch.rows[0, filled:due] = solver.dense_output()(batch.times[filled:due] - self.origin).T
            if batch.times[filled] == batch.t[0]:
                batch.rows[0, filled] = batch.y[:, 0]  # known exactly
        batch.t[0], batch.y[:, 0] = t, y
        batch.add_to_trace(t, y)
        return not switch and t < batch.stop[0]

    def _first_switch(self, solver: LSODA, t: float) -> tuple[float, Array] | None:
        """The first time in this step at which a watched value differs, to the last bit, and the state then."""
        batch, curve = self.batch, solver.dense_output()
        low, high, found = batch.t[0], t, None
        while not found or high - low > np.spacing(max(high, 1e-9 * batch.end)):
            times = np.append(low + (high - low) * _SEARCH_GRID[:-1], high)
            states = curve(times - self.origin)
            differs = (np.abs(self.system.watched(times, states, batch.p) - batch.watched) > 0).any(axis=0)
            if not differs.any():
                break
            first = differs.argmax()
            low, high = times[first - 1] if first else low, times[first]
            found = high, states[:, first]
        return found

    def _check_progress(self) -> None:
        """Start again if a state has outgrown its tolerance, and give up on a run that gets nowhere."""
        y = self.batch.y[:, 0]
        self.largest = np.maximum(self.largest, np.abs(y))
        underflowed = (y < 0) & (y > -1e10 * FLOOR)
        y[underflowed] = 0
        is_coarse = (y > 0) & (self.atol > np.maximum(SINGLE_RTOL * y, FLOOR))
        is_relative = ~self.is_signed & ~(self.is_labouring & (self.largest < self.faint))
        if (underflowed | (is_relative & (is_coarse | (y < 0)))).any():
            self.solver = None
        if self.steps >= LABOUR_STEPS and not self.is_labouring and self.batch.t[0] < LABOUR * self.batch.end:
            self.is_labouring = True
            self.solver = None if (self.largest < self.faint).any() else self.solver
        if self.steps >= STALL_STEPS:
            if self.batch.t[0] - self.checkpoint < STALL * self.batch.end:
                self._relax_or_fail()
            self.steps, self.checkpoint = 0, self.batch.t[0]

    def _relax_or_fail(self) -> None:
        """Try again with an absolute tolerance on the states that have all but vanished, or fail if there are none."""
        negligible = ~self.is_signed & (np.abs(self.batch.y[:, 0]) <= 1e-6 * self.largest)
        self.is_signed |= negligible
        self.solver = None
        if not negligible.any():
            self.batch.fail(0, explain_ode_failure(self.batch, 0))


def _free_after(solver: LSODA) -> list[Callable[[], object]]:
    """SciPy 1.17 never lets go of a solver's work arrays. They are emptied once it is gone, or by these calls."""
    frees: list[Callable[[], object]] = []
    with suppress(AttributeError):
        integrator = solver._lsoda_solver._integrator
        for array in (integrator.rwork, integrator.iwork):
            frees.append(free := weakref.finalize(solver, array.resize, 0, refcheck=False))
            free.atexit = False
    return frees
