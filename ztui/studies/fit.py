"""Fits a model to data, whole or season by season."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from ztui.analysis import mistakes
from ztui.analysis.reproduction.number import basic_numbers
from ztui.analysis.vector_field import delays_in_rates
from ztui.engines.launch import engine_of, launch, prepare
from ztui.execution.progress import ProgressTimer
from ztui.inference import least_squares
from ztui.inference.diagnostics import MAX_RHAT, MIN_ESS, agreement
from ztui.inference.observations import seasons_of
from ztui.inference.posterior import Posterior
from ztui.inference.smc import Sample, Sampler
from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.results import Array, Estimate, Fit, FittedSeries, Note, Result, Seasons, Waiting
from ztui.scenario.scenario import Scenario
from ztui.studies.simulate import simulate
from ztui.studies.summaries import fit as summaries
from ztui.studies.summaries.reproduction import of_basic_number, state_of

_CURVES_IN_BAND, _CURVE_POINTS = 300, 161
_R0_DRAWS = 2000
_LEAST_GIVEN = 0.9  # the share of the draws at which R0 must have a meaning
_UNSOLVABLE = "The model could not be solved anywhere in the priors. Narrow them to values that it can run with."


def fit(scenario: Scenario) -> Iterator[Result]:
    if scenario.fit.stand_in and not scenario.fit.data:
        notice = Note(f"No data file is given, so this is {scenario.fit.stand_in}. {scenario.note}", "warning")
        yield from (replace(each, notes=(notice, *each.notes)) for each in simulate(load(scenario.fit.stand_in)))
        return
    if scenario.engine.has_own_rules:
        raise InputError("a fit needs a model with flows or equations.")
    if scenario.is_random:
        notice = Note(f"This is the ODE's fit. The {scenario.run.engine} engine cannot be fitted.", "warning")
        yield from (replace(each, notes=(*each.notes, notice)) for each in fit(scenario.with_settings(engine="ode")))
        return
    scenario = scenario.seeded()
    posteriors = [Posterior(scenario, data) for data in seasons_of(scenario)]
    yield from prepare(posteriors[0].scenario, engine_of(scenario, batch=True))
    method = _by_sampling if scenario.fit.method == "mcmc" else _by_least_squares
    rngs = np.random.default_rng(scenario.seed).spawn(len(posteriors))
    if not scenario.fit.seasons:
        yield from _throttled(method(posteriors[0], rngs[0]))
        return
    fits: list[Fit] = []
    for posterior, rng in zip(posteriors, rngs):
        for result in _throttled(method(posterior, rng)):
            yield Waiting(progress=min((len(fits) + result.progress) / len(posteriors), 0.999))
        if not isinstance(result, Fit):
            yield Seasons(fits=tuple(fits), failure=f"Season {posterior.data.label}: {result.failure}")
            return
        fits.append(result)
        yield Seasons(
            fits=tuple(fits), progress=len(fits) / len(posteriors), notes=summaries.of_seasons(fits, posterior)
        )


def _throttled(results: Iterator[Result]) -> Iterator[Result]:
    """Pass results on, but `Waiting` only at intervals and with the last known progress."""
    timer, progress = ProgressTimer(), 0.0
    for result in results:
        progress = result.progress or progress
        yield from timer.report(progress, lambda _: None) if isinstance(result, Waiting) else [result]


def _by_sampling(posterior: Posterior, rng: np.random.Generator) -> Iterator[Result]:
    """Sample the posterior by SMC, and refine the best draw by least squares."""
    sample, timer = None, ProgressTimer()
    for step in Sampler(posterior, posterior.scenario.fit.draws, rng).run():
        if isinstance(step, Waiting):
            yield step
            continue
        sample = step
        if timer.wants_snapshot():
            with timer.snapshot():
                partial = yield from _fit_from_sample(posterior, sample)
            yield replace(partial, progress=sample.progress, notes=summaries.under_way(sample.inverse_temperature))
    if sample is None:
        yield Result(failure=_UNSOLVABLE)
        return
    count, flat = len(posterior.names), sample.coordinates.reshape(-1, len(posterior.priors))
    best_draw = flat[sample.log_likelihood.argmax()][None]
    optimum = yield from least_squares.minimise(
        posterior, best_draw[:, :count], posterior.to_points(best_draw)[0, count:], 15
    )
    result = yield from _fit_from_sample(posterior, sample, optimum.point if optimum else None)
    yield replace(
        result,
        notes=(*summaries.of_sampling(posterior, result, sample.inverse_temperature), *_findings(posterior, result)),
    )


def _fit_from_sample(posterior: Posterior, sample: Sample, best: Array | None = None) -> Generator[Waiting, None, Fit]:
    points = posterior.to_points(sample.coordinates.reshape(-1, len(posterior.priors)))
    best = points[sample.log_likelihood.argmax()] if best is None else best
    ess, rhat = agreement(sample.coordinates)
    estimates = {name: _estimate(*parts) for name, *parts in zip(posterior.labels, best, points.T, ess, rhat)}
    converged = (
        sample.inverse_temperature == 1
        and len(sample.coordinates) > 1
        and ess.min() >= MIN_ESS
        and rhat.max() <= MAX_RHAT
    )
    result = yield from _build_fit(posterior, best, points, estimates, bool(converged))
    return replace(result, draws=dict(zip(posterior.labels, points.T)))


def _estimate(best: float, draws: Array, ess: float | None = None, rhat: float | None = None) -> Estimate:
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975]).tolist()
    with np.errstate(over="ignore"):
        return Estimate(float(best), float(draws.mean()), float(draws.std(ddof=1)), low, median, high, ess, rhat)


def _by_least_squares(posterior: Posterior, rng: np.random.Generator) -> Iterator[Result]:
    """Find the best fit, with Wald intervals from the covariance there."""
    starts = yield from least_squares.starting_points(posterior, rng)
    yield Waiting(progress=0.2)
    optimum = yield from least_squares.minimise(posterior, starts)
    if optimum is None:
        yield Result(failure=_UNSOLVABLE)
        return
    count, best = len(posterior.names), optimum.point
    covariance = yield from least_squares.covariance(posterior, optimum)
    degrees_of_freedom = max(len(posterior.observed) - count, 1)
    errors = np.append(np.sqrt(np.diag(covariance)), best[count:] / np.sqrt(2 * degrees_of_freedom))
    half_width = errors * stdtrit(degrees_of_freedom if len(best) > count else 1e9, 0.975)
    lows, highs = np.transpose([(prior.low, prior.high) for prior in posterior.priors])
    estimates = {
        name: Estimate(value, value, error, low, value, high)
        for name, value, error, low, high in zip(
            posterior.labels,
            best.tolist(),
            errors.tolist(),
            np.maximum(best - half_width, lows).tolist(),
            np.minimum(best + half_width, highs).tolist(),
        )
    }
    # The band and R0's interval come from the normal distribution that the standard errors describe.
    points = np.tile(best, (_R0_DRAWS, 1))
    if np.isfinite(covariance).all() and errors[:count].all():
        correlations = covariance / errors[:count] / errors[:count, None]
        scatter = rng.multivariate_normal(np.zeros(count), correlations, _R0_DRAWS, check_valid="ignore")
        points[:, :count] += scatter * errors[:count]
    converged = optimum.has_converged and bool(np.isfinite(errors).all())
    result = yield from _build_fit(posterior, best, points.clip(lows, highs), estimates, converged)
    yield replace(
        result, notes=(*summaries.of_least_squares(posterior, result, optimum), *_findings(posterior, result))
    )


def _has_r0(scenario: Scenario) -> bool:
    model = scenario.model
    return bool(model.infected and (model.flows or model.equations) and not delays_in_rates(model))


def _findings(posterior: Posterior, fit: Fit) -> Iterator[Note]:
    """What a run of the best fit would warn of, and how its R0 was taken."""
    scenario, best = posterior.scenario, {name: np.array([fit.estimates[name].best]) for name in posterior.names}
    engine = launch(scenario, engine_of(scenario, batch=True), posterior.data.times, np.arange(1), best)
    engine.track(deficits := mistakes.deficits(scenario))
    for _ in engine.advance_to():
        pass
    peaks = engine.peaks(deficits)[0] if deficits else np.empty((0, 1))
    warnings = mistakes.before_running(scenario, best) | mistakes.after_running(scenario, engine.batch, best, peaks)
    yield from (Note(text, "warning") for text in warnings.values())
    if scenario.model.infected and delays_in_rates(scenario.model):
        yield Note("R0 is not given, since its method cannot treat a delay.")
    if _has_r0(scenario):
        point = basic_numbers(scenario, best, 1)
        if fit.R0 is None and np.isfinite(point.numbers[0]):
            yield Note("R0 is not given, since it has no meaning for many of the likely values.", "warning")
        else:
            yield from of_basic_number(scenario, point)


def _build_fit(
    posterior: Posterior, best: Array, points: Array, estimates: dict[str, Estimate], converged: bool
) -> Generator[Waiting, None, Fit]:
    """Add the fitted curves and R0 to the estimates, with 95% intervals over `points` [draw, value]."""
    scenario, data, model = posterior.scenario, posterior.data, posterior.scenario.model
    predicted = yield from posterior.predictions(best[None])
    times = data.times if data.has_intervals else np.linspace(0, 1, _CURVE_POINTS) * data.t[-1]
    subset = np.vstack([best, points[:: -(-len(points) // max(min(_CURVES_IN_BAND, 5_000_000 // len(times)), 2))]])
    curves = yield from posterior.solve(subset, lambda batch, _: data.curves(batch).swapaxes(0, 1), times, 1e-6)
    curves = np.vstack([curves[:1], curves[np.isfinite(curves).all(axis=(1, 2))]])
    series = []
    for each, is_interval, values, lines in zip(data.series, data.are_intervals, data.values, curves.swapaxes(0, 1)):
        t, lines = times[is_interval:], np.diff(lines) if each.is_change else lines[:, is_interval:]
        low, high = np.quantile(lines, [0.025, 0.975], axis=0)
        series.append(FittedSeries(each.name, each.label, data.t, values, t, lines[0], low, high))
    r0, r0_state = None, {}
    if _has_r0(scenario):
        most = _R0_DRAWS // (10 if scenario.run.period or len(model.states) > 50 else 1)
        subset = np.vstack([best, points[:: -(-len(points) // most)]])
        found = basic_numbers(scenario, dict(zip(posterior.names, subset.T)), len(subset))
        if (is_given := np.isfinite(found.numbers))[0] and is_given.mean() > _LEAST_GIVEN:
            r0, r0_state = _estimate(found.numbers[0], found.numbers[is_given]), state_of(model, found.at(0))
    return Fit(
        estimates=estimates,
        R0=r0,
        R0_state=r0_state,
        series=tuple(series),
        observations=len(posterior.observed),
        rmse=float(np.sqrt(np.mean((predicted[0] - posterior.observed) ** 2))),
        converged=converged,
        rejected=posterior.failures,
        seed=scenario.seed,
        growth=summaries.early_growth(data.t, data.values[0]),
        season=data.label,
        offset=data.offset,
    )
