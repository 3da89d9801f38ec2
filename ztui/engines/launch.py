"""The table of engines, and the checks that a scenario must pass before one starts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from importlib import import_module

import numpy as np

from ztui.compiler.lowering import system_of
from ztui.engines.base import Engine
from ztui.engines.batch import Batch, starting_values, whole
from ztui.engines.events import MAX_FIRINGS
from ztui.model.errors import InputError
from ztui.model.expressions import evaluate
from ztui.model.model import check_event_time
from ztui.model.text import rounded
from ztui.results import Array, Waiting
from ztui.scenario.scenario import Scenario

MAX_COUNT = 1e15  # a double counts exactly only a little past this

# Each is imported when first used, since all but the first two need Numba.
ENGINES = {
    "ode": "ode.lsoda.Lsoda",
    "euler": "ode.euler.Euler",
    "gillespie": "stochastic.gillespie.Gillespie",
    "agents": "individual.miranda.Miranda",
    "lattice": "individual.lattice.Lattice",
}
# One trajectory goes through SciPy, with no wait for a compiler; many go through the kernel. Each tests the other.
BATCH_ENGINES = {"ode": "ode.lanes.Lanes"}


def engine_of(scenario: Scenario, batch: bool = False) -> type[Engine]:
    module, name = ((ENGINES | BATCH_ENGINES) if batch else ENGINES)[scenario["engine"]].rsplit(".", 1)
    return getattr(import_module(f"ztui.engines.{module}"), name)


def prepare(scenario: Scenario, engine: type[Engine]) -> Iterator[Waiting]:
    """Refuse what cannot run, and say so if there will be a wait for the compiler."""
    start = scenario.start()
    for event in scenario.all_events:
        if event.kind != "when":
            check_event_time(event.kind, time := evaluate(event.trigger, start))
            if event.kind == "every" and time * MAX_FIRINGS < scenario["t_end"]:
                raise InputError(f"an event every {time:g} would fire over {MAX_FIRINGS:,} times. Make it rarer.")
    if dict(scenario.model.settings).get("engine") == "agents" != scenario["engine"]:
        raise InputError("this model's rules are those of the agents engine, and no other engine can run it.")
    engine.check(scenario)
    for name in scenario.model.state_names if scenario.is_random else ():
        if not 0 <= start[name] <= MAX_COUNT:
            raise InputError(f"{name} counts individuals here, so it must start from 0 to 1e15, not {start[name]:g}.")
    if kernels := engine.kernels():
        from ztui.compiler.jit import needs_compiling

        if any(map(needs_compiling, kernels)):
            yield Waiting(reason="Compiling this engine for your processor. It takes some seconds, and only once.")


def launch(
    scenario: Scenario, engine: type[Engine], times: Array, numbers: Array, varied: Mapping[str, Array] | None = None
) -> Engine:
    """An engine with a run for each of the `numbers`, which pick the runs' random streams."""
    system = system_of(scenario.model, scenario.all_events, scenario["until"], scenario["engine"] == "ode")
    y, p = starting_values(scenario, varied or {}, len(numbers))
    runs = Batch(system, y, p, times, scenario["t_end"], {*scenario.values, *(varied or ())}, scenario.is_random)
    runs.fail(np.flatnonzero(~np.isfinite(np.vstack([y, p])).all(axis=0)), "a starting value is undefined")
    if scenario.is_random:
        runs.y[:] = np.where(y > 0, np.maximum(whole(y), 1), 0)  # a trace of infection stays one individual
        for name, given, count in zip(scenario.model.state_names, y[:, 0], runs.y[:, 0]):
            if abs(given - count) > 1e-9 * count and scenario["engine"] != "agents" and not varied:
                runs.warn(f"Individuals are whole, so {name} starts at {count:.0f} and not at {rounded(given, 8)}.")
    return engine(runs, scenario, numbers)
