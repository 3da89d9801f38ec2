"""The ODE engine for a model with delays, for one run or many. Its kernel is in `stepping`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System, system_of
from ztui.engines.batch import FAILED, LONGEST_TIMED_STEP, SINGLE_RTOL, Batch
from ztui.engines.diagnosis import explain_ode_failure
from ztui.engines.ode.delay.history import SAMPLES, doubled, empty_history
from ztui.engines.ode.delay.stepping import MAX_STEPS, Controller, Problem, advance_delays, empty_step
from ztui.engines.ode.peaks import PeakTracking
from ztui.model.expressions import Expression, Name, reach, substitute
from ztui.results import Array
from ztui.scenario.scenario import Scenario

_FIRST_PIECES = 64
_MOST_BYTES = 500_000_000  # of a batch's history


class Delays(PeakTracking):
    @classmethod
    def kernels(cls) -> tuple[Callable[..., object], ...]:
        return (advance_delays,)

    @classmethod
    def bytes_per_run(cls, scenario: Scenario) -> int:
        return super().bytes_per_run(scenario) + 8 * 4 * _FIRST_PIECES * (SAMPLES * len(system_of(scenario).delays) + 3)

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch, self.rtol, system = batch, scenario.sweep.tolerance, batch.system
        lags = system.lags(0.0, batch.y, batch.parameters)
        size = np.abs(batch.y[: len(system.source.states)])
        self.history = empty_history(lags.T, batch.y[-len(lags) :].T, _FIRST_PIECES)
        self.controller = Controller(
            next_step=np.full(len(batch), 1e-4 * batch.end),
            steps=np.zeros(len(batch)),
            jump=np.zeros(len(batch)),
            least_size=1e-3 * np.where(size > 1e-100, size, np.inf).min(axis=0).clip(max=1),
        )
        self.track(())

    def time_slice(self) -> None:
        batch, system, running = self.batch, self.batch.system, self.batch.running
        rates, outputs, smoothing = _compiled(system, self.tracked)
        problem = Problem(
            rates_code=rates.address,
            outputs_code=outputs.address,
            smoothing=smoothing,
            rtol=SINGLE_RTOL if batch.is_displayed else self.rtol,
            longest_step=batch.end * (LONGEST_TIMED_STEP if system.is_timed else 1.0),
            end=float(batch.end),
            is_chattering=batch.is_chattering,
        )
        step = empty_step(len(batch.y), len(batch.p), len(system.delays) + len(batch.watched) + len(self.tracked))
        full = advance_delays(batch.arrays, running, problem, self.controller, self.history, self.tracked_peaks, step)
        if full >= 0 and self.history.samples.nbytes > _MOST_BYTES / 2:
            batch.fail(full, "one lag spans more steps than can be remembered. Shorten it, or slow the fastest rate")
        elif full >= 0:
            self.history = doubled(self.history)
        if not batch.failure and (failed := running[batch.status[running] == FAILED]).size:
            is_stiff = self.controller.steps[failed[0]] > MAX_STEPS
            reason = "the model is too stiff for the solver of delays, which is explicit. Slow its fastest rate"
            batch.fail(failed, reason if is_stiff else explain_ode_failure(batch, failed[0]))


@lru_cache(maxsize=16)
def _compiled(system: System, tracked: tuple[Expression, ...]) -> tuple[Native, Native, int]:
    """Code for the rates; code for what the delays are of, the watched values and the tracked; and the `smoothing`."""
    # The delays read the modes, and the watched values must not, so the two sets of derived values are kept apart.
    delayed = system.delayed
    own = {name: Name(f"#locked {name}") for name, _ in delayed.steps}
    definitions = (
        *((own[name].name, substitute(each, own)) for name, each in delayed.steps),
        *system.model.definitions,
    )
    outputs = (*(substitute(each, own) for each in delayed.outputs), *system.watched.outputs, *tracked)
    program = replace(system.watched, definitions=definitions, outputs=outputs)
    # A delay of a delayed value passes a jump on unsmoothed. With many lags, only the roughest jumps are followed.
    is_nested = reach(delayed.steps, *delayed.outputs) & {*system.model.state_names[-len(system.delays) :]}
    lags = len(set(system.lags.outputs))
    return native(system.rates, 1), native(program, 1), 0 if is_nested and lags < 4 else 1 if lags < 4 else 2
