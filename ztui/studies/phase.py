"""A run in the plane of two states, with the equilibria and nullclines there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from ztui.analysis.vector_field import MAX_STATES, delays_in_rates, vector_field_of
from ztui.compiler.autodiff import with_zeros
from ztui.engines.launch import starting_values
from ztui.model.errors import InputError
from ztui.model.expressions import reach
from ztui.model.groups import base_names
from ztui.results import Array, Equilibrium, Plane, Portrait, Result, Trajectory
from ztui.scenario.scenario import Scenario
from ztui.scenario.staging import staged
from ztui.studies.analyse import equilibria_of
from ztui.studies.trajectory import trajectory

MAX_PLANES = 15
_GRID_POINTS = 80


def phase(scenario: Scenario) -> Iterator[Result]:
    """Yield the `Portrait` as its run goes on, and last with its equilibria and vector fields."""
    model = scenario.model
    if len(model.states) < 2:
        raise InputError("a phase portrait needs two states, and this model has one.")
    pairs = [(plane.x, plane.y) for plane in scenario.phase.planes]
    if not pairs:
        leading = model.state_names
        if len(model.compartments) > 1:
            leading = (model.compartments[0], *base_names(model.infected)[::-1], *model.compartments)
        pairs = list(islice(combinations(dict.fromkeys(leading), 2), MAX_PLANES))
    is_small = len(staged(scenario).model.states) <= MAX_STATES
    has_field = bool(model.flows or model.equations) and is_small and not delays_in_rates(model)
    for run in trajectory(scenario.seeded()):
        if not isinstance(run, Trajectory):
            yield run
            continue
        portrait = Portrait(**vars(run), planes=tuple(Plane(*pair) for pair in pairs))
        if run.progress >= 1 and has_field:
            equilibria = equilibria_of(scenario)
            planes = tuple(_plane(scenario, run, pair, equilibria) for pair in pairs)
            portrait = replace(portrait, planes=planes, equilibria=tuple(equilibria))
        yield portrait


def _plane(scenario: Scenario, run: Trajectory, pair: tuple[str, str], equilibria: list[Equilibrium]) -> Plane:
    """Return the plane of two states, with their rates on a grid if those depend on no other state."""
    if scenario.model.waits or not set(pair) <= set(scenario.model.state_names):  # totals have no vector field
        return Plane(*pair)
    field = vector_field_of(scenario.model)
    start, p = starting_values(scenario, {}, 1)
    indices = [scenario.model.state_names.index(name) for name in pair]
    off = [name for name, value in zip(scenario.model.parameter_names, p[:, 0]) if not value]
    rates = with_zeros(field.rates.computing(field.rates.outputs[index] for index in indices), off)
    if reach(rates.definitions, *rates.outputs).intersection(scenario.model.state_names).difference(pair):
        return Plane(*pair)  # these rates depend on other states, so the plane has no vector field
    x, y = (_grid_around(run.trace[name], [point.state[name] for point in equilibria]) for name in pair)
    points = np.repeat(start, _GRID_POINTS**2, axis=1)
    points[indices] = np.reshape(np.meshgrid(x, y), (2, -1))
    return Plane(*pair, (x, y), field.rates(0.0, points, p)[indices].reshape(2, _GRID_POINTS, _GRID_POINTS))


def _grid_around(values: Array, equilibria: list[float]) -> Array:
    """Return a grid over the run and the equilibria near it. It keeps off zero, where most rates vanish trivially."""
    low, high = values.min(), values.max()
    width = high - low or abs(high) or 1.0
    near = [value for value in equilibria if low - width <= value <= high + width]
    high = max([high, *near, low + width])
    low = min([low, *near])
    return np.linspace(low + 1e-6 * width, high + 0.02 * width, _GRID_POINTS)
