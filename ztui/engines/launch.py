"""Starts the engine that a scenario names."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module

import numpy as np

from ztui.compiler.lowering import System, program_of, system_of
from ztui.engines.base import Engine
from ztui.engines.batch import Batch, starting_counts, starting_values
from ztui.engines.checks import check_scenario
from ztui.model.expressions import Expression
from ztui.model.text import rounded
from ztui.results import Array, Waiting
from ztui.scenario.scenario import Scenario


def engine_of(scenario: Scenario) -> type[Engine]:
    spec = scenario.engine
    return _implementation(spec.second_implementation if scenario.is_second_route else spec.implementation)


@cache
def _implementation(path: str) -> type[Engine]:
    module, name = path.rsplit(".", 1)
    return getattr(import_module(f"ztui.engines.{module}"), name)


def prepare(scenario: Scenario, engine: type[Engine]) -> Iterator[Waiting]:
    """Refuse what cannot run, and say so if there will be a wait for the compiler."""
    check_scenario(scenario)
    engine.check(scenario)
    if kernels := engine.kernels():
        from ztui.compiler.jit import needs_compiling

        if any(map(needs_compiling, kernels)):
            yield Waiting(reason="Compiling this engine for your processor. It takes some seconds, and only once.")


def launch(
    scenario: Scenario,
    engine: type[Engine],
    times: Array,
    numbers: Array,
    varied: Mapping[str, Array] | None = None,
    is_displayed: bool = False,
    tracked: tuple[Expression, ...] = (),
) -> Engine:
    """An engine at t = 0, with a run for each of the `numbers`, which pick the runs' random streams.

    The runs record a row at each of the `times`. `varied` gives parameters or states a value for each run.
    The engine's `peaks` will be those of the `tracked` expressions.
    """
    y, p = starting_values(scenario, varied or {}, len(numbers))
    given = {*scenario.values, *(varied or ())}
    system = system_of(scenario, tracked)
    y = _with_hidden_states(system, y, p) if len(system.model.states) > len(y) else y
    batch = Batch(system, y, p, times, scenario.run.t_end, given, scenario.is_random, engine.trace_rows * is_displayed)
    batch.is_displayed, batch.varied, batch.tracked = is_displayed, varied or {}, tracked
    if not (np.isfinite(y).all() and np.isfinite(p).all()):
        batch.fail(np.flatnonzero(~np.isfinite(np.vstack([y, p])).all(axis=0)), "a starting value is undefined")
    if system.delays:
        batch.fail(np.flatnonzero(~(system.lags(0.0, y, p) >= 0).all(axis=0)), "a lag is negative or undefined")
    if scenario.is_random:
        batch.y[:] = starting_counts(y)
        for name, value, count in zip(scenario.model.state_names, y[:, 0], batch.y[:, 0]):
            if abs(value - count) > 1e-9 * count and not scenario.engine.has_own_rules and not varied:
                batch.warn(f"Individuals are whole, so {name} starts at {count:.0f} and not at {rounded(value, 8)}.")
    started = engine(batch, scenario, numbers)
    if scenario.is_random:
        batch.first_y = batch.y.copy()  # in whole individuals, as the engine has placed them
    return started


def _with_hidden_states(system: System, y: Array, p: Array) -> Array:
    """A counter starts at zero, and a delayed value at its present one, which may be of other delayed values."""
    starts = program_of(system.model, *(state.value for state in system.model.states[len(y) :]))
    hidden = np.zeros((len(starts.outputs), y.shape[1]))
    for _ in system.delays:
        before, hidden = hidden, starts(0.0, np.vstack([y, hidden]), p)
        if np.array_equal(before, hidden, equal_nan=True):
            break
    return np.vstack([y, hidden])
