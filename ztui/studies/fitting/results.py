"""Makes a fit's result from its best values and its draws: the curves, the bands, the residuals and R0."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ztui.analysis import mistakes
from ztui.analysis.reproduction.number import basic_numbers
from ztui.analysis.vector_field import delays_in_rates
from ztui.engines.launch import engine_of, launch
from ztui.inference import predictive
from ztui.inference.drift.walk import CommonDrift
from ztui.inference.filtering.posterior import ParticlePosterior
from ztui.inference.growth import early_growth
from ztui.inference.posterior import Posterior
from ztui.inference.sampling.diagnostics import Mixing
from ztui.results import Array, Estimate, Fit, FittedSeries, Note, NoteKind, Rank, Result, Waiting, warnings_from
from ztui.studies.fitting.curves import curves_of, has_reproduction_number, loo_from, now_of
from ztui.studies.fitting.filter_results import FittedCurves, filtered_curves, with_blanks
from ztui.studies.summaries import fit as summaries
from ztui.studies.summaries import misfit
from ztui.studies.summaries.drift import of_drift, of_weekdays
from ztui.studies.summaries.individuals import of_stages
from ztui.studies.summaries.reproduction import of_basic_number, state_of

_CURVES_IN_BAND = 300
_NOISE_DRAWS_WITH_DRIFT = 500
_CURVE_POINTS = 161
_R0_DRAWS = 2000
_LEAST_GIVEN = 0.9  # the share of the draws at which R0 must have a meaning


@dataclass(frozen=True, eq=False)
class Fitted:
    """A finished fit, with what a forecast needs to go on from it. With drift, a point is followed by its path."""

    result: Fit
    best: Array  # [value]
    points: Array  # [draw, value]: equally weighted draws of the free values and noise scales
    posterior: Posterior  # with the solver and the step that the fit was made with
    is_rough: bool = False  # the draws are from standard errors, and the likelihood has another shape
    common: CommonDrift | None = None  # the part of the paths that other places share

    @property
    def best_and_draws(self) -> Array:
        return np.vstack([self.best, self.points])


FitTask = Generator[Result, None, Fitted | None]  # it yields partial results, or why it failed


def noise_draws(posterior: Posterior) -> int:
    """Return how many draws give the bands of the fitted rows. Fewer do with drift, whose rows and places are many."""
    return _NOISE_DRAWS_WITH_DRIFT if posterior.walk else predictive.NOISE_DRAWS


def estimates_of(posterior: Posterior, best: Array, points: Array, mixing: Mixing | None) -> dict[str, Estimate]:
    """Summarise each value's draws in `points` [draw, value], with how well its chains have mixed if that is known."""
    estimates = {}
    for index, name in enumerate(posterior.space.labels):
        estimates[name] = Estimate.of(best[index], points[:, index])
        if mixing:
            ess, ess_tail, rhat = (float(figures[index]) for figures in mixing)
            estimates[name] = replace(estimates[name], ess=ess, ess_tail=ess_tail, rhat=rhat)
    return estimates


def completed(fitted: Fitted, of_method: Iterable[Note]) -> Generator[Waiting, None, Fitted]:
    """Return the fit with what only its last draws are worth: the present trend, the score and all the notes."""
    posterior, result, points = fitted.posterior, fitted.result, fitted.points
    if not posterior.is_estimated:
        now = yield from now_of(posterior, points)
        loo = (yield from loo_from(posterior, points)) if result.draws else None
        result = replace(result, now=now, loo=loo)
    notes = (
        *summaries.of_collapse(posterior, result),
        *summaries.of_now(posterior, result),
        *of_method,
        *misfit.of_confounding(posterior, points),
        *misfit.of_residuals(posterior, result),
        *of_drift(posterior, points),
        *of_weekdays(posterior, points),
        *summaries.of_any_fit(posterior, result),
        *_findings(posterior, result, fitted.best),
    )
    return replace(fitted, result=replace(result, notes=notes))


def fit_from(
    posterior: Posterior, best: Array, points: Array, estimates: dict[str, Estimate], converged: bool
) -> Generator[Waiting, None, Fit]:
    """Return the fit at the `best` point [value], with 95% intervals over the draws `points` [draw, value]."""
    scenario = posterior.scenario
    data = posterior.data
    if isinstance(posterior, ParticlePosterior):
        curves = yield from filtered_curves(posterior, best, points)
    else:
        curves = yield from _deterministic_curves(posterior, best, points)
    r0, r0_state = _r0_and_its_state(posterior, best, points)
    observed = posterior.likelihood.observed
    return Fit(
        estimates=estimates,
        R0=r0,
        R0_state=r0_state,
        series=curves.series,
        observations=len(observed),
        rmse=float(np.sqrt(np.mean((data.expected(curves.predicted) - observed) ** 2))),
        converged=converged and curves.log_likelihood is not None,
        rejected=posterior.failures,
        seed=scenario.seed,
        growth=early_growth(data),
        season=data.label,
        offset=data.offset,
        time_column=data.time_column,
        log_likelihood=curves.log_likelihood,
        filtering=curves.filtering,
        curves=curves.others,
        now=curves.now,
        calendar=(data.calendar.start, data.calendar.unit) if data.calendar else None,
    )


def _r0_and_its_state(posterior: Posterior, best: Array, points: Array) -> tuple[Estimate | None, dict[str, float]]:
    scenario = posterior.scenario
    if not has_reproduction_number(scenario):
        return None, {}
    is_costly = scenario.run.period or len(scenario.model.states) > 50
    subset = np.vstack([best, predictive.thinned(points, _R0_DRAWS // 10 if is_costly else _R0_DRAWS, 1)])
    r0 = basic_numbers(scenario, posterior.model_values(subset), len(subset))
    is_given = np.isfinite(r0.numbers)
    if not is_given[0] or is_given.mean() <= _LEAST_GIVEN:
        return None, {}
    return Estimate.of(r0.numbers[0], r0.numbers[is_given]), state_of(scenario.model, r0.at(0))


def _deterministic_curves(posterior: Posterior, best: Array, points: Array) -> Generator[Waiting, None, FittedCurves]:
    predicted = yield from posterior.predictions(best[None])
    series = yield from _fitted_series(posterior, best, points, predicted)
    noise_scales = posterior.space.split(best[None]).noise_scales
    with np.errstate(all="ignore"):
        log_likelihood = float(posterior.likelihood.log_likelihood(predicted, noise_scales)[0])
    others = yield from curves_of(posterior, posterior.data, points)
    return FittedCurves(series, predicted[0], log_likelihood, others)


def _fitted_series(
    posterior: Posterior, best: Array, points: Array, predicted: Array
) -> Generator[Waiting, None, tuple[FittedSeries, ...]]:
    """Return each series with its best curve and its bands. `predicted` [1, observation] is of the best fit."""
    data = posterior.data
    rng = np.random.default_rng(posterior.scenario.seed)
    is_only_at_rows = data.has_intervals or data.lags or data.weekdays
    chart_times = data.times if is_only_at_rows else np.linspace(0, 1, _CURVE_POINTS) * data.t[-1]
    times = np.union1d(chart_times, data.times)
    subset = np.vstack([best, predictive.thinned(points, _CURVES_IN_BAND, len(times))])
    curves = yield from predictive.curves_at(posterior, data, subset, times)
    solved = np.append(0, np.flatnonzero(np.isfinite(curves).all(axis=(1, 2))))
    noise_scales = posterior.space.split(subset[solved]).noise_scales
    residuals = posterior.likelihood.residuals(predicted, noise_scales[0])[0]
    all_series = []
    for index, (asked, observed) in enumerate(zip(data.series, posterior.likelihood.series)):
        is_known = data.is_known[index]
        per_trial = 1 / np.where(data.trials[index] > 0, data.trials[index], 1.0)
        curve_t = data.t[data.drawn_rows(index)] if data.are_intervals[index] else chart_times
        lines = curves[solved, index][:, np.searchsorted(times, curve_t)]
        low, high = np.quantile(lines, [0.025, 0.975], axis=0)
        at_rows = curves[solved, index][:, np.searchsorted(times, data.t[is_known])]
        with_noise = predictive.quantiles(
            predictive.with_noise(observed.noise, at_rows, observed.scale(noise_scales), rng, noise_draws(posterior))
        )
        all_series.append(
            FittedSeries(
                name=asked.curve or asked.label,
                label=asked.label,
                t=data.t,
                observed=data.values[index] * per_trial,
                curve_t=curve_t,
                best=lines[0],
                low=low,
                high=high,
                residuals=with_blanks(residuals[observed.part], is_known),
                noise_low=with_blanks(with_noise[0], is_known) * per_trial,
                noise_high=with_blanks(with_noise[-1], is_known) * per_trial,
            )
        )
    return tuple(all_series)


def _findings(posterior: Posterior, fit: Fit, best_point: Array) -> Iterator[Note]:
    """Yield what a run of the best fit would warn of, and how its R0 was taken."""
    scenario = posterior.deterministic.scenario
    best = posterior.model_values(best_point[None])
    deficits = tuple(mistakes.deficits(scenario))
    engine = launch(scenario, engine_of(scenario), posterior.data.times, np.arange(1), best, tracked=deficits)
    engine.run_to()
    peaks = engine.peaks()[0]
    warnings = mistakes.before_running(scenario, best) | mistakes.after_running(scenario, engine.batch, best, peaks)
    yield from warnings_from(NoteKind.MODEL_DOUBT, warnings.values())
    yield from of_stages(scenario)
    if scenario.model.infected and delays_in_rates(scenario.model):
        yield Note.detail(NoteKind.REPRODUCTION_NUMBER, "R0 is not given, since its method cannot treat a delay.")
    if not has_reproduction_number(scenario):
        return
    point = basic_numbers(scenario, best, 1)
    if fit.R0 is None and np.isfinite(point.numbers[0]):
        message = "R0 is not given, since it has no meaning for many of the likely values."
        yield Note.warning(NoteKind.REPRODUCTION_NUMBER, message)
    elif posterior.walk:  # whose answer is Rt, so that doubts about R0 are no cause for a warning
        yield from (replace(note, rank=Rank.DETAIL) for note in of_basic_number(scenario, point))
    else:
        yield from of_basic_number(scenario, point)
