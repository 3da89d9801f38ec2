"""Where R0 over a period crosses 1 along one value. No equilibrium shows that, since the rates never rest."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ztui.analysis.reproduction.number import basic_numbers
from ztui.results import Array, Threshold, Waiting
from ztui.scenario.notations.basic import ParameterRange
from ztui.scenario.scenario import Scenario

SAMPLES = 64  # even steps over the range, and as many in its logarithm if it is wide
_ROUNDS = 4
_PARTS = 16  # that each round cuts a bracket into
_MOST_CROSSINGS = 8


@dataclass(frozen=True)
class PeriodicThresholds:
    """The crossings that a search found, and how much of its range it could not judge."""

    thresholds: tuple[Threshold, ...]
    undefined_share: float  # of the values tried, at which R0 is not given


def periodic_thresholds(scenario: Scenario, span: ParameterRange) -> Generator[Waiting, None, PeriodicThresholds]:
    """Return the values in `span` at which R0 over a period crosses 1.

    Two crossings that lie between the same two of the first samples are missed.
    """

    def excess(values: Array) -> Array:
        return basic_numbers(scenario, {span.name: values.ravel()}, values.size).numbers.reshape(values.shape) - 1

    values = np.linspace(span.low, span.high, SAMPLES + 1)
    if span.low >= 0 and span.high > 10 * span.low:
        values = np.union1d(values, np.geomspace(span.low or 1e-6 * span.high, span.high, SAMPLES + 1))
    excesses = excess(values)
    is_defined = np.isfinite(excesses)
    changes = np.flatnonzero(((excesses[:-1] > 0) != (excesses[1:] > 0)) & is_defined[:-1] & is_defined[1:])
    thresholds = []
    for index in changes[:_MOST_CROSSINGS]:
        bracket = values[index : index + 2]
        ends = excesses[index : index + 2]  # R0 - 1 at the ends of the bracket
        starts_above = bool(ends[0] > 0)
        for _ in range(_ROUNDS):
            yield Waiting(progress=0.3)
            points = np.linspace(bracket[0], bracket[1], _PARTS + 1)
            sampled = np.concatenate([ends[:1], excess(points[1:-1]), ends[1:]])
            after = int((np.isfinite(sampled) & ((sampled > 0) != starts_above)).argmax())
            before = int(np.flatnonzero(np.isfinite(sampled[:after]))[-1])
            bracket = points[[before, after]]
            ends = sampled[[before, after]]
        value = float(bracket[0] - ends[0] * (bracket[1] - bracket[0]) / (ends[1] - ends[0]))
        state = basic_numbers(scenario, {span.name: np.array([value])}, 1).y[:, 0]
        below, above = ("unstable", "stable") if starts_above else ("stable", "unstable")
        thresholds.append(Threshold(value, "real", below, above, dict(zip(scenario.model.state_names, state.tolist()))))
    return PeriodicThresholds(tuple(thresholds), float(1 - is_defined.mean()))
