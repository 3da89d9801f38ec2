"""How well a fit predicts each value when that value is left out, by which rival models are compared."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ztui.results.base import Array

WORST_SOUND_SHAPE = 0.7


class Difference(NamedTuple):
    """Of one model's score from another's."""

    elpd: float
    se: float

    @property
    def in_words(self) -> str:
        """How far it lies below the best."""
        return f"{-self.elpd:.1f} ± {self.se:.1f}" if self.elpd else "best"


@dataclass(frozen=True, eq=False)
class Loo:
    """A fit's leave-one-out score, by Pareto-smoothed importance sampling. Higher is better.

    Attributes:
        pointwise: The log predictive density of each value, given all the others [observation].
        pareto_k: The shape of the tail of each value's weights [observation]. Above 0.7, its score is rough.
        p_loo: The effective number of parameters.
        observed: The values [observation]. Only scores of the same values can be compared.

    Example:
        >>> loo = ztui.fit("witkowski-fig2", free="zeta=uniform(1,8)", draws=1000, seed=1).loo
        >>> loo.elpd_loo < 0 < loo.se
        True
    """

    pointwise: Array
    pareto_k: Array
    p_loo: float
    observed: Array

    @property
    def elpd_loo(self) -> float:
        """The expected log predictive density, summed over the values."""
        return float(self.pointwise.sum())

    @property
    def se(self) -> float:
        """The standard error of `elpd_loo`."""
        return _error_of_sum(self.pointwise)

    @property
    def rough_values(self) -> int:
        """How many values have a `pareto_k` above 0.7."""
        return int((self.pareto_k > WORST_SOUND_SHAPE).sum())

    def difference_from(self, other: Loo) -> Difference | None:
        """Return this score less the other's, with its standard error, or None if they are of different data."""
        if not np.array_equal(self.observed, other.observed):
            return None
        return Difference(self.elpd_loo - other.elpd_loo, _error_of_sum(self.pointwise - other.pointwise))

    def summary(self) -> dict[str, Any]:
        totals = {"elpd_loo": self.elpd_loo, "se": self.se, "p_loo": self.p_loo}
        return {**totals, "pointwise": self.pointwise, "pareto_k": self.pareto_k}


def _error_of_sum(terms: Array) -> float:
    return math.sqrt(len(terms) * terms.var())


class Ranked(NamedTuple):
    name: str
    difference: Difference | None  # from the best; None if it has no score, or one of other data


def ranked_by_loo(scores: Mapping[str, Loo | None]) -> list[Ranked]:
    """Return the names from the best to the worst, and last those whose scores cannot be compared with the first's."""
    given = {name: loo for name, loo in scores.items() if loo}
    first = next(iter(given.values()), None)
    comparable = {name: loo for name, loo in given.items() if first and loo.difference_from(first)}
    names = sorted(comparable, key=lambda name: -comparable[name].elpd_loo)
    ranked = [Ranked(name, comparable[name].difference_from(comparable[names[0]])) for name in names]
    return ranked + [Ranked(name, None) for name in scores if name not in comparable]
