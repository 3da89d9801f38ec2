"""Starts the engine that a scenario names.

This is the one module of `engines` and `compiler` that knows a `Scenario`. The others get a `RunSpec`, or less.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from ztui import debug
from ztui.compiler.lowering import System, program_of
from ztui.engines.batch import Batch, StartingValues, evaluate_start, starting_counts
from ztui.engines.checks import check_capabilities
from ztui.engines.diagnosis import describe_failure
from ztui.engines.spec import NetworkSpec, RunSpec
from ztui.model.checks import check_waits, conditions_on_individuals
from ztui.model.errors import InputError
from ztui.model.expressions import Expression
from ztui.model.text import counted, rounded
from ztui.results import Array
from ztui.scenario.notations.graph import argument_named
from ztui.scenario.scenario import Scenario

if TYPE_CHECKING:
    from ztui.engines.base import Engine
    from ztui.io.contacts import ListedContacts
    from ztui.io.edge_lists import Edges


def spec_of(scenario: Scenario, varied: Collection[str] = ()) -> RunSpec:
    """Return the part of a scenario that an engine needs. The `varied` names will have a value for each run."""
    run = scenario.run
    until = run.until
    return RunSpec(
        model=scenario.model,
        engine=scenario.engine,
        values=scenario.values,
        added_events=scenario.events,
        until=until.expression if until else None,
        inflows=scenario.inflows,
        t_end=run.t_end,
        step_length=run.step_length,
        tolerance=scenario.sweep.tolerance,
        seed=run.seed,
        lattice_side=run.size,
        draws_pairs=run.pairing == "draw",
        steps_by_generation=run.step == "generation",
        network=_network_spec_of(scenario),
        has_exact_waits=scenario.has_exact_waits,
        varied=varied,
    )


def _network_spec_of(scenario: Scenario) -> NetworkSpec:
    run = scenario.run
    degrees = [axis.high for axis in scenario.sweep.axes if argument_named(axis.name, scenario.model) == "degree"]
    return NetworkSpec(
        graph=run.graph,
        read_edges=partial(_read_edges, scenario),
        read_contacts=partial(_read_contacts, scenario),
        mean_degree=run.mean_degree,
        targets_best_connected=run.targeting != "random",
        logs_infections=run.transmissions and scenario.study == "simulate",
        checks_graph_per_run=scenario.study == "sweep",
        highest_varied_degree=max([0, *degrees]),
    )


def _read_edges(scenario: Scenario) -> Edges:
    from ztui.io.edge_lists import edges_of  # only a network needs the reader's libraries

    return edges_of(scenario)


def _read_contacts(scenario: Scenario) -> ListedContacts:
    from ztui.io.contacts import listed_contacts

    return listed_contacts(scenario)


def has_histories(scenario: Scenario) -> bool:
    """Whether its runs follow each individual, as waits, layers, individuals who differ and tracing need."""
    if scenario.model.waits and scenario.has_exact_waits:
        return True
    if not scenario.engine.follows_agents:
        return False
    run = scenario.run
    return bool(scenario.model.agents or run.nodes or (run.graph.path and len(_read_edges(scenario).layers) > 1))


def engine_of(scenario: Scenario) -> type[Engine]:
    """Return the class that runs a scenario. Its module is imported when first asked for."""
    if scenario.is_second_route:
        return _implementation(scenario.engine.second_implementation)
    engine = scenario.engine
    return _implementation(engine.with_histories if has_histories(scenario) else engine.implementation)


@cache
def _implementation(path: str) -> type[Engine]:
    module, name = path.rsplit(".", 1)
    return getattr(import_module(f"ztui.engines.{module}"), name)


def system_of(scenario: Scenario, tracked: tuple[Expression, ...] = ()) -> System:
    """Return the scenario's model, events and end condition, lowered for its engine."""
    return spec_of(scenario).system(tracked)


def starting_values(scenario: Scenario, varied: Mapping[str, Array], count: int) -> StartingValues:
    """Return the states and parameters of `count` runs at t = 0. `varied` gives names a value for each run."""
    scenario = scenario.for_varying(varied)
    return evaluate_start(scenario.model, {**scenario.values, **varied}, count)


def failure_of(scenario: Scenario, batch: Batch) -> str:
    """Return a sentence on the first run that failed, or "" if none did."""
    if not batch.failure:
        return ""
    return describe_failure(batch, scenario.clock)


def bytes_per_run_of(scenario: Scenario, engine: type[Engine]) -> int:
    """Return roughly how much memory the engine needs for each run of a batch, not counting its rows."""
    return engine.bytes_per_run(spec_of(scenario))


def check_scenario(scenario: Scenario) -> None:
    """Raise InputError if the scenario asks for what its engine has not declared that it can do."""
    check_capabilities(spec_of(scenario))


def check_engine_limits(scenario: Scenario, engine: type[Engine]) -> None:
    """Raise InputError if the scenario is past a limit of this engine that no declared capability covers."""
    engine.check(spec_of(scenario))


def check_launch(scenario: Scenario, engine: type[Engine]) -> None:
    """Raise InputError for whatever cannot run."""
    spec = spec_of(scenario)
    check_capabilities(spec)
    engine.check(spec)


def launch(
    scenario: Scenario,
    engine: type[Engine],
    times: Array,
    numbers: Array,
    varied: Mapping[str, Array] | None = None,
    is_displayed: bool = False,
    tracked: tuple[Expression, ...] = (),
    integrated: tuple[Expression, ...] = (),
) -> Engine:
    """Return an engine with a batch of runs at t = 0.

    Args:
        scenario: What to run.
        engine: The class to run it by, usually `engine_of(scenario)`.
        times: When each run records a row.
        numbers: An integer for each run, which picks its random stream.
        varied: Parameters or states that have a value for each run.
        is_displayed: The batch is one run that will be drawn, so it is also traced between its rows.
        tracked: The expressions whose peaks `Engine.peaks` will return. Only the ode engine tracks any.
        integrated: The expressions that each get a hidden state, which integrates them. Likewise.
    """
    varied = varied or {}
    y, p = starting_values(scenario, varied, len(numbers))
    spec = spec_of(scenario, tuple(varied))
    system = spec.system(tracked, integrated)
    if len(system.model.states) > len(y):
        y = _with_hidden_states(system, y, p)
    is_stochastic = spec.engine.is_stochastic
    batch = Batch(
        system,
        y,
        p,
        times,
        spec.t_end,
        given={*spec.values, *varied},
        counts_individuals=is_stochastic,
        trace_rows=engine.trace_rows if is_displayed else 0,
    )
    batch.is_displayed = is_displayed
    batch.varied = varied
    batch.tracked = tracked
    _fail_undefined_starts(batch, y, p)
    _fail_impossible_values(batch, spec)
    if is_stochastic:
        batch.y[:] = starting_counts(y)
        if not spec.engine.has_own_rules and not varied:
            _warn_of_rounded_starts(batch, y)
    if debug.is_on():
        debug.log(f"engine {spec.engine.name} ({engine.__name__}): {counted(len(batch), 'run')} to t = {spec.t_end:g}")
    started = engine(batch, spec, numbers)
    if is_stochastic:
        batch.first_y = batch.y.copy()  # in whole individuals, as the engine has placed them
    return started


def _with_hidden_states(system: System, y: Array, p: Array) -> Array:
    """Append the hidden states to `y`. A delayed value starts at its present one, and the others at zero."""
    starts = program_of(system.model, *(state.value for state in system.model.states[len(y) :]))
    hidden = np.zeros((len(starts.outputs), y.shape[1]))
    for _ in system.delays:  # a delayed value may depend on others, so each pass settles one more level
        previous = hidden
        hidden = starts(0.0, np.vstack([y, previous]), p)
        if np.array_equal(previous, hidden, equal_nan=True):
            break
    return np.vstack([y, hidden])


def _fail_undefined_starts(batch: Batch, y: Array, p: Array) -> None:
    if not (np.isfinite(y).all() and np.isfinite(p).all()):
        is_defined = np.isfinite(np.vstack([y, p])).all(axis=0)
        batch.fail(np.flatnonzero(~is_defined), "a starting value is undefined")
    if batch.system.delays:
        has_valid_lags = (batch.system.lags(0.0, y, p) >= 0).all(axis=0)
        batch.fail(np.flatnonzero(~has_valid_lags), "a lag is negative or undefined")


def _fail_impossible_values(batch: Batch, spec: RunSpec) -> None:
    """Fail each run whose own values make a wait, a layer or tracing impossible."""
    model = spec.model
    if not batch.varied or not (model.waits or model.agents):
        return
    conditions = program_of(model, *conditions_on_individuals(model))
    runs = np.flatnonzero(~conditions(0.0, batch.y, batch.parameters).all(axis=0))
    if not runs.size:
        return
    try:
        start = model.start({**spec.values, **{name: float(values[runs[0]]) for name, values in batch.varied.items()}})
        check_waits(model, start)
        model.agents.check(start)
    except InputError as error:
        batch.fail(runs, str(error).removesuffix("."))


def _warn_of_rounded_starts(batch: Batch, unrounded: Array) -> None:
    for name, value, count in zip(batch.system.source.state_names, unrounded[:, 0], batch.y[:, 0]):
        if abs(value - count) > 1e-9 * count:
            batch.warn(f"Individuals are whole, so {name} starts at {count:.0f} and not at {rounded(value, 8)}.")
