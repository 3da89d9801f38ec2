"""Works out the peak, its time and the final count of each run of an ensemble, and then summarises those.

The peak of the mean curve is no run's peak: it is lowered by the outbreaks that die out, and by those that peak apart.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ztui.model.model import Model
from ztui.results import Array, Spread

MOST_PEAKS = 2
MOST_FINALS = 8
_DIGITS = 4
_LARGEST_POWER = 308  # of ten, in a double


def peak_names(model: Model) -> list[str]:
    return [f"{function}({name})" for name in model.cases[:MOST_PEAKS] for function in ("peak", "peak_time")]


def figure_names(model: Model) -> list[str]:
    """Return the names of the figures, spelt as measures are: peak(I), peak_time(I), and then the compartments."""
    return [*peak_names(model), *model.compartments[:MOST_FINALS]]


def figures_in(model: Model, rows: Array, t: Array, columns: Sequence[str]) -> Array:
    """Return the `figure_names` as [figure, run], from `rows` [run, time, column] at the times `t`."""
    figures = []
    for name in model.cases[:MOST_PEAKS]:
        curves = rows[:, :, columns.index(name)]
        tops = curves.argmax(axis=1)
        figures += [curves[np.arange(len(curves)), tops], t[tops]]
    figures += [rows[:, -1, columns.index(name)] for name in model.compartments[:MOST_FINALS]]
    return np.array(figures)


class FigureCounter:
    """Counts the runs that have each value of each figure, to four digits, so its memory does not grow with them."""

    def __init__(self, model: Model) -> None:
        self._counts: dict[str, Counter[float]] = {name: Counter() for name in figure_names(model)}

    def add(self, figures: Array) -> None:
        """Count more runs, as `figures_in` gives them."""
        for counts, values in zip(self._counts.values(), _rounded(figures).tolist()):
            counts.update(values)

    def spreads(self) -> dict[str, Spread]:
        """Return each figure's median and its 5% and 95% quantiles, by name."""
        return {name: _spread(counts) for name, counts in self._counts.items() if counts}


def _rounded(figures: Array) -> Array:
    """Round to four significant digits, or to fewer below 1e-305."""
    exponents = np.floor(np.log10(np.where(figures == 0, 1, np.abs(figures))))
    decimals = np.minimum(_DIGITS - 1 - exponents, _LARGEST_POWER)
    # By whole powers of ten, since 0.001 is not exact and 1000 is.
    up = 10.0 ** np.maximum(decimals, 0)
    down = 10.0 ** np.maximum(-decimals, 0)
    return np.rint(figures * up / down) * down / up


def _spread(counts: Counter[float]) -> Spread:
    values, runs = np.transpose(sorted(counts.items()))
    total = runs.sum()
    low, median, high = values[np.searchsorted(runs.cumsum(), np.array([0.05, 0.5, 0.95]) * total)].tolist()
    return Spread(int(total), low, median, high)
