"""How an infection passed between individuals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ztui.results.base import Table


@dataclass(frozen=True, eq=False)
class Contagion:
    """What a run on a network, or an ensemble of them, shows of who infected whom.

    The *first cases* of a run are the first 1% of its population to be infected, or at least 10. An ensemble's are
    pooled. A figure that there are too few cases for is NaN.

    Attributes:
        layers: The share of the infections between individuals that each layer had, by name.
        by_layer: A table of `t` and each layer's infections in a unit of time, as the mean over the runs.
        first_cases: How many the next five figures are from.
        R: The mean number that one of them infected.
        R_interval: Its 95% confidence interval.
        dispersion: The k of the negative binomial that fits those numbers best. It is infinite for a Poisson.
        share_causing_80: The share of them who caused 80% of their infections.
        generation_interval: The mean time from the infection of one of them to one that they caused.
        generation_sd: The sd of that time.
        unfinished: The share of them who are still infected at the end, so that R and the interval come out too low.
        mean_degree: Of the graph, over all layers.
        traced: The cases whose contacts were traced, as the mean over the runs.
        untraced: Likewise, the cases that were past the capacity.
        found: Likewise, the contacts who were found and moved.
        tree: Of a single run's first 120 cases, a table of `t`, the row of the `parent`, and the index of the `layer`.
            A case that nobody caused has -1 for both.

    Example:
        >>> contagion = ztui.simulate("town", compare=(), runs=1, seed=1).contagion
        >>> list(contagion.layers), round(sum(contagion.layers.values()))
        (['home', 'school', 'work', 'community'], 1)
    """

    layers: dict[str, float]
    by_layer: Table
    first_cases: int
    R: float
    R_interval: tuple[float, float]
    dispersion: float
    share_causing_80: float
    generation_interval: float
    generation_sd: float
    unfinished: float
    mean_degree: float
    traced: float
    untraced: float
    found: float
    tree: Table | None = None

    def summary(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "tree"}
