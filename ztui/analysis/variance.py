"""Sobol's indices from running sums, and partial rank correlations.

The design and the first-order estimator are those of Saltelli et al. (Comput. Phys. Commun. 181, 2010), and the total
is Jansen's (1999). The intervals are by the delta method, as if the draws were independent. Quasi-random ones err less,
so the intervals are on the safe side. PRCC is as in Marino et al. (J. Theor. Biol. 254, 2008).
"""

from __future__ import annotations

import numpy as np
from scipy.stats import rankdata

from ztui.analysis.confidence import Z_95
from ztui.results import Array, SobolIndices


def design(points: Array) -> Array:
    """Return the runs' points [factor, run], from draws [2 × factor, draw] whose two halves are A and B.

    The runs are A, then B, and then for each factor A with B's coordinate for that factor.
    """
    a, b = np.split(points, 2)
    is_swapped = np.eye(len(a), dtype=bool)[:, :, None]
    return np.hstack([a, b, *np.where(is_swapped, b, a)])


class VarianceSums:
    """Adds up blocks of a `design`'s values in a fixed amount of memory."""

    def __init__(self, factors: int) -> None:
        self.count = 0
        self._centre = 0.0
        self._scale = 1.0
        self._total = 0.0
        self._variance = np.zeros(2)  # the sums of each draw's term v, and of v²
        self._parts = np.zeros((3, 2, factors))  # the sums of u, u² and u v, for [first or total, factor]

    def add(self, values: Array) -> None:
        """Take in the values [A, B and then each factor, draw]."""
        if not self.count:  # so that no digits are lost to a large mean, and no square overflows
            self._centre = float(values[:2].mean())
            self._scale = float(np.abs(values - self._centre).max()) or 1.0
        a, b, *swapped = (values - self._centre) / self._scale
        changes = swapped - a
        u = np.array([b * changes, changes**2 / 2])
        v = (a**2 + b**2) / 2
        self.count += len(a)
        self._total += float((a + b).sum()) / 2
        self._variance += [v.sum(), v @ v]
        self._parts += [u.sum(axis=2), (u**2).sum(axis=2), u @ v]

    @property
    def mean(self) -> float:
        return self._centre + self._scale * self._total / self.count

    @property
    def _scaled_variance(self) -> float:
        return max(float(self._variance[0] / self.count - (self._total / self.count) ** 2), 0.0)

    @property
    def sd(self) -> float:
        return self._scale * self._scaled_variance**0.5

    def indices(self) -> list[SobolIndices]:
        """Return each factor's indices. The variance must be above zero."""
        u, uu, uv = self._parts / self.count
        v, vv = self._variance / self.count
        shares = u / self._scaled_variance
        spread = uu - u**2 - 2 * shares * (uv - u * v) + shares**2 * (vv - v**2)
        half_widths = Z_95 * np.sqrt(np.maximum(spread, 0) / self.count) / self._scaled_variance
        ends = np.clip([shares - half_widths, shares + half_widths], 0, 1).T.tolist()  # [factor, kind, end]
        return [
            SobolIndices(first, total, tuple(first_ends), tuple(total_ends))
            for (first, total), (first_ends, total_ends) in zip(shares.clip(0, 1).T.tolist(), ends)
        ]


def partial_rank_correlations(inputs: Array, output: Array) -> tuple[Array, Array]:
    """Return the PRCC of each of the `inputs` [input, draw] with the `output` [draw], and its interval [input, end].

    It is NaN where the other inputs' ranks leave nothing of the input's or of the output's to explain.
    """
    ranks = rankdata(np.vstack([inputs, output]), axis=1)
    ranks -= ranks.mean(axis=1, keepdims=True)
    products = ranks @ ranks.T
    correlations = np.full(len(inputs), np.nan)
    for index in range(len(inputs)):
        pair = [index, len(inputs)]
        others = [other for other in range(len(inputs)) if other != index]
        slopes = np.linalg.lstsq(products[np.ix_(others, others)], products[np.ix_(others, pair)], rcond=None)[0]
        left = products[np.ix_(pair, pair)] - products[np.ix_(pair, others)] @ slopes
        if (np.diag(left) > 1e-10 * products[pair, pair]).all():
            correlations[index] = np.clip(left[0, 1] / np.sqrt(left[0, 0] * left[1, 1]), -1, 1)
    half_width = Z_95 / np.sqrt(max(len(output) - len(inputs) - 2, 1))  # in Fisher's z
    with np.errstate(divide="ignore"):
        return correlations, np.tanh(np.arctanh(correlations)[:, None] + [-half_width, half_width])
