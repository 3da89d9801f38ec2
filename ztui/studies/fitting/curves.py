"""Works out what a fit's draws say besides the observed series: other curves, the present trend, and the score."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from ztui.analysis.columns import columns_in_rows, trend_in_rows
from ztui.analysis.vector_field import delays_in_rates
from ztui.engines.batch import Batch
from ztui.execution.limits import check_size
from ztui.inference import predictive
from ztui.inference.data.observations import Observations
from ztui.inference.loo import loo_of
from ztui.inference.posterior import Posterior
from ztui.results import Array, Curves, Interval, Loo, Now, Waiting
from ztui.results.curves import BAND_LEVELS
from ztui.scenario.names import RT, is_rt, spelled_out
from ztui.scenario.scenario import Scenario

_DRAWS = 4000
_BAND_DRAWS = 20_000
_LEAST_GIVEN = 0.9  # the share of the draws at which a value must have a meaning
_MOST_COMPARTMENTS = 12  # that have a curve without being asked for
_EIGENVALUE_WORK = 2e9  # draws times the cube of the infected states


def has_reproduction_number(scenario: Scenario) -> bool:
    model = scenario.model
    return bool(model.infected and (model.flows or model.equations) and not delays_in_rates(model))


def curve_names(scenario: Scenario) -> tuple[str, ...]:
    """Return the curves that get a band: the setting `columns`, or else with drift Rt, what drifts and the states."""
    model = scenario.model
    if scenario.run.columns:
        return tuple(name for name in spelled_out(scenario.run.columns, model) if name != "t")
    if not scenario.fit.drift:
        return ()
    names = (*scenario.fit.drift, *model.compartments[:_MOST_COMPARTMENTS])
    if not has_reproduction_number(scenario):
        return names
    return ("Rt" if is_rt("Rt", model) else RT.name, *names)


def curves_of(posterior: Posterior, rows: Observations, points: Array) -> Generator[Waiting, None, Curves | None]:
    """Return the bands of the `curve_names` at these rows, over the draws `points` [draw, value]."""
    names = curve_names(posterior.scenario)
    if not names:
        return None
    times = rows.times
    subset = predictive.thinned(points, _BAND_DRAWS, len(times) * len(names))
    check_size(len(subset) * len(times) * len(names), "columns")
    t = np.unique(rows.t)
    places = np.searchsorted(times, t)

    def read(batch: Batch, _: Array) -> Array:
        return columns_in_rows(batch, names, since=times[rows.previous[0]])[:, :, places].swapaxes(0, 1)

    draws = yield from posterior.solve(subset, read, times, predictive.CURVE_TOLERANCE)
    return bands_of(t, names, draws)


def bands_of(t: Array, names: tuple[str, ...], draws: Array) -> Curves:
    """Return the bands of `draws` [draw, curve, row]. A row at which many draws have no value has none."""
    ordered = np.sort(draws, axis=0)  # with NaN last
    counts = np.isfinite(draws).sum(axis=0)
    places = np.multiply.outer(BAND_LEVELS, (counts - 1).clip(0))
    below, above = (np.take_along_axis(ordered, rounded(places).astype(int), axis=0) for rounded in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        bands = np.where(counts > _LEAST_GIVEN * len(draws), below + (above - below) * (places % 1), np.nan)
    return Curves(t, dict(zip(names, bands.swapaxes(0, 1))))


def now_of(posterior: Posterior, points: Array) -> Generator[Waiting, None, Now | None]:
    """Return where the outbreak stands at the last row that has a value, or None if the model gives no Rt there."""
    scenario = posterior.scenario
    if not has_reproduction_number(scenario):
        return None
    t = last_known_time(posterior.data)
    most = int(np.clip(_EIGENVALUE_WORK / len(scenario.model.infected) ** 3, 20, _DRAWS))

    def read(batch: Batch, _: Array) -> Array:
        return trend_in_rows(batch)[:, :, 0].T

    draws = yield from posterior.solve(
        predictive.thinned(points, most, 1), read, np.array([t]), predictive.CURVE_TOLERANCE
    )
    return now_from(t, draws)


def last_known_time(data: Observations) -> float:
    return float(data.t[data.is_known.any(axis=0)][-1])


def now_from(t: float, draws: Array) -> Now | None:
    """Summarise `draws` [draw, 2] of Rt and the growth rate at the time `t`."""
    is_given = np.isfinite(draws).all(axis=1)
    if is_given.mean() <= _LEAST_GIVEN:
        return None
    rt, growth = draws[is_given].T
    return Now(t, Interval.of(rt), Interval.of(growth), float((rt > 1).mean()))


def loo_from(posterior: Posterior, points: Array) -> Generator[Waiting, None, Loo | None]:
    """Return the leave-one-out score of the posterior draws `points` [draw, value]."""
    likelihood = posterior.likelihood
    subset = predictive.thinned(points, _DRAWS, len(likelihood.observed))
    predicted = yield from posterior.predictions(subset, predictive.CURVE_TOLERANCE)
    with np.errstate(all="ignore"):
        log_densities = likelihood.log_densities(predicted, posterior.space.split(subset).noise_scales)
    is_solved = np.isfinite(log_densities).all(axis=1)
    return loo_of(log_densities[is_solved], likelihood.observed) if is_solved.mean() > _LEAST_GIVEN else None
