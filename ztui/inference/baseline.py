"""The flat baseline of the forecast hubs: Cramer et al., PNAS 119 (2022).

Its median is the last value. Its spread is a random walk, whose steps are the past changes and their negatives.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ztui.results import Array

_WALKS = 4000


def baseline_quantiles(changes: Array, last: float, steps: Array, levels: Sequence[float]) -> Array:
    """Return the quantiles [level, row] of rows that are so many `steps` [row] after the last value.

    Each step takes evenly spaced quantiles of the changes in another order, so that little is left to chance.
    """
    both_ways = np.append(changes, -changes) if changes.size else np.zeros(1)
    spread = np.quantile(both_ways, np.linspace(0, 1, _WALKS))
    rng = np.random.default_rng(0)
    walks = np.cumsum([rng.permutation(spread) for _ in range(steps.max())], axis=0)[steps - 1]
    quantiles = last + np.quantile(np.hstack([walks, -walks]), levels, axis=1)
    return quantiles.clip(0) if last >= 0 else quantiles
