"""What the draws of a fit predict for each row, with the noise, and how well that matched later data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ztui.engines.batch import Batch
from ztui.inference.data.observations import Observations
from ztui.inference.observing.noise import Noise, Scale
from ztui.inference.posterior import Posterior
from ztui.inference.target import ArrayTask
from ztui.results import Array

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
CURVE_TOLERANCE = 1e-7
NOISE_DRAWS = 4000
_MAX_CELLS = 5_000_000


def thinned(points: Array, most: int, rows: int) -> Array:
    """Up to `most` of the draws, evenly picked; fewer if there are very many `rows` to predict."""
    count = min(len(points), most, max(_MAX_CELLS // rows, 20))
    return points[np.linspace(0, len(points) - 1, count).astype(int)]


def curves_at(posterior: Posterior, data: Observations, points: Array, times: Array) -> ArrayTask:
    """The observed quantities without their noise, as [point, series, time]."""

    def read(batch: Batch, chunk: Array) -> Array:
        return data.curves(batch, posterior.reported_shares(chunk)).swapaxes(0, 1)

    return posterior.solve(points, read, times, CURVE_TOLERANCE)


def with_noise(
    noise: Noise, predicted: Array, scale: Scale, rng: np.random.Generator, draws: int = NOISE_DRAWS
) -> Array:
    """Return about so many draws of new data [draw, row], and at least one about each of `predicted` [draw, row]."""
    repeats = max(min(draws, _MAX_CELLS // predicted.shape[1]) // len(predicted), 1)
    with np.errstate(all="ignore"):
        drawn = noise.draw(np.broadcast_to(predicted, (repeats, *predicted.shape)), scale, rng)
    return drawn.reshape(-1, predicted.shape[1])


def quantiles(drawn: Array, levels: Sequence[float] = LEVELS) -> Array:
    """Return the quantiles [level, row] of draws [draw, row]. Each is one of the draws, so counts stay whole."""
    ordered = np.sort(drawn.T)
    return ordered[:, np.ceil(np.multiply(levels, len(drawn))).astype(int) - 1].T


def is_covered(observed: Array, forecast: Array) -> Array:
    """Whether each value lies in the 95% interval of its quantiles [level, value]."""
    return (forecast[0] <= observed) & (observed <= forecast[-1])


def weighted_interval_score(observed: Array, forecast: Array, levels: Sequence[float] = LEVELS) -> Array:
    """Return each value's score against its quantiles [level, value] at the `levels`. Lower is better.

    Bracher, Ray, Gneiting and Reich, PLoS Comput. Biol. 17 (2021), equation 4: twice the mean pinball loss.
    """
    return 2 * (((observed <= forecast) - np.array(levels)[:, None]) * (forecast - observed)).mean(axis=0)
