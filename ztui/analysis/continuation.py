"""Finds where stability changes along a parameter: it follows each equilibrium, and bisects where its verdict turns."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ztui.analysis.equilibria import Point, deciding, find_equilibria, verdict
from ztui.analysis.vector_field import VectorField, given_state
from ztui.engines.batch import starting_values
from ztui.results import Array, Threshold, Waiting
from ztui.scenario.notations import ParameterRange
from ztui.scenario.scenario import Scenario

_STATIONS = 49
_SEARCHES = 5


@dataclass(frozen=True)
class _Station:
    value: float
    y: Array
    leading: complex
    verdict: str  # "gone" where the equilibrium does not exist


# From a parameter value and a nearby state, to the branch's station at that value.
_Branch = Callable[[float, Array], _Station]


def find_thresholds(
    scenario: Scenario, field: VectorField, span: ParameterRange
) -> Generator[Waiting, None, list[Threshold]]:
    values = np.linspace(span.low, span.high, _STATIONS)
    if span.low >= 0 and span.high > 50 * span.low:  # a wide range hides its small end
        values = np.union1d(values, np.geomspace(max(span.low, 1e-6 * span.high), values[1], _STATIONS // 2))
    crossings: list[tuple[bool, Threshold]] = []
    followed: list[list[_Station]] = []
    for index in [0] if scenario.analyse.at else np.linspace(1, len(values) - 1, _SEARCHES).astype(int):
        y, p = starting_values(scenario, {span.name: values[index : index + 1]}, 1)
        for point in [None] if scenario.analyse.at else find_equilibria(field, y[:, 0], p[:, 0]):
            yield Waiting()
            if point and any(np.allclose(stations[index].y, point.y, rtol=1e-5, atol=0) for stations in followed):
                continue
            branch = _branch(scenario, field, span.name, point, len(field.conserved(y[:, 0], p[:, 0])))
            first = branch(float(values[index]), point.y if point else y[:, 0])
            stations = [
                *_follow(branch, first, values[:index][::-1])[:0:-1],
                *_follow(branch, first, values[index + 1 :]),
            ]
            followed.append(stations)
            crossings += _crossings(branch, stations, field.model.state_names)
    # Where one branch ends on another, both report it. The one that goes on locates it best.
    kept: list[Threshold] = []
    margin = 1e-9 * (span.high - span.low)
    for _, found in sorted(crossings, key=lambda crossing: crossing[0]):
        is_new = all(abs(found.value - other.value) > 1e-4 * abs(other.value) + margin for other in kept)
        if is_new and span.low + margin < found.value < span.high - margin:
            kept.append(found)
    return sorted(kept, key=lambda threshold: threshold.value)


def _branch(scenario: Scenario, field: VectorField, name: str, point: Point | None, conserved: int) -> _Branch:
    def station(value: float, near: Array) -> _Station:
        y, p = given_state(scenario, {name: np.array([value])}, 1)
        if point:
            y = field.settle(near[:, None], p, point.laws, point.laws @ y)
        eigenvalues = field.eigenvalues(y, p)[0]
        if not (np.isfinite(y).all() and np.isfinite(eigenvalues).all()):
            return _Station(value, y[:, 0], 0j, "gone")
        # At a given state there is no family to account for zeros, so all of them are left out.
        decisive = deciding(eigenvalues, max(point.dimension, conserved)) if point else eigenvalues[eigenvalues != 0]
        return _Station(value, y[:, 0], decisive[0] if len(decisive) else 0j, verdict(decisive))

    return station


def _follow(branch: _Branch, first: _Station, values: Array) -> list[_Station]:
    stations = [first]
    for value in values:
        is_lost = stations[-1].verdict == "gone" and np.isnan(stations[-1].y).any()
        stations.append(stations[-1] if is_lost else branch(value, stations[-1].y))
    return stations


def _crossings(branch: _Branch, stations: list[_Station], names: tuple[str, ...]) -> list[tuple[bool, Threshold]]:
    """Each with whether the branch ends there."""
    crossings = []
    largest = max(abs(station.leading) for station in stations)
    for before, after in pairwise(stations):
        if before.verdict == after.verdict or {before.verdict, after.verdict} == {"neutral", "gone"}:
            continue
        near, far = (after, before) if before.verdict == "gone" else (before, after)
        ends = far.verdict == "gone"
        for _ in range(30 if ends else 46):
            middle = branch((near.value + far.value) / 2, near.y)
            near, far = (middle, far) if middle.verdict == near.verdict else (near, middle)
        near, far = (far, near) if not ends and abs(far.leading.real) < abs(near.leading.real) else (near, far)
        if abs(near.leading.real) <= 1e-3 * largest:  # else it left by the edge, or by a jump in the rates
            kind = "fold" if ends else "hopf" if abs(near.leading.imag) > 1e-6 * largest else "real"
            state = dict(zip(names, near.y.tolist()))
            period = 2 * np.pi / abs(near.leading.imag) if kind == "hopf" else None
            found = Threshold(float(near.value + far.value) / 2, kind, before.verdict, after.verdict, state, period)
            crossings.append((ends, found))
    return crossings
