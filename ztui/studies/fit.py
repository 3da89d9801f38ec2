"""Fits a model to data, whole or season by season."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ztui.analysis.checking import is_checked
from ztui.analysis.step_length import choose_step
from ztui.engines.launch import engine_of, prepare
from ztui.execution.progress import ProgressTimer
from ztui.inference import least_squares
from ztui.inference.particle_posterior import MOST_PARTICLES, ParticlePosterior
from ztui.inference.posterior import Posterior
from ztui.inference.predictive import CURVE_TOLERANCE
from ztui.inference.sampling.diagnostics import Mixing
from ztui.inference.sampling.smc import Sample, Sampler, mixing_of, most_central
from ztui.inference.selection import seasons_of
from ztui.inference.standard_errors import strays, uncertainty
from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.results import Array, Check, Estimate, Fit, Note, Rank, Result, Seasons, Waiting
from ztui.scenario.interventions import without_events_after
from ztui.scenario.scenario import Scenario
from ztui.studies.checks import CheckedCurves, check_curves
from ztui.studies.fit_results import best_point, findings, fit_from
from ztui.studies.simulate import simulate
from ztui.studies.summaries import fit as summaries
from ztui.studies.summaries import misfit

_NORMAL_DRAWS = 2000
_SCORE_VARIANCE = 0.02  # of one filter's log likelihood
_UNSOLVABLE = "The model could not be solved anywhere in the priors. Narrow them to values that it can run with."


@dataclass(frozen=True, eq=False)
class Fitted:
    """A finished fit, with equally weighted draws [draw, value] of its free values and noise scales."""

    result: Fit
    points: Array
    posterior: Posterior  # with the route and the step that it was made with
    is_rough: bool = False  # the draws are from standard errors, and the likelihood has another shape


FitTask = Generator[Result, None, Fitted | None]  # it yields partial results, or why it failed

_latest: list[tuple[object, Fitted]] = []  # so that a forecast can be changed, or follow a fit, without fitting again


def fit(scenario: Scenario) -> Iterator[Result]:
    if scenario.fit.stand_in and not scenario.fit.data:
        notice = Note(f"No data file is given, so this is {scenario.fit.stand_in}. {scenario.note}", Rank.WARNING)
        yield from (replace(each, notes=(notice, *each.notes)) for each in simulate(load(scenario.fit.stand_in)))
        return
    posteriors = posteriors_of(scenario)
    if not scenario.fit.seasons:
        if found := (yield from fitted(posteriors[0])):
            yield found.result
        return
    yield from prepare(posteriors[0].scenario, engine_of(posteriors[0].scenario))
    fits: list[Fit] = []
    for posterior, rng in zip(posteriors, np.random.default_rng(posteriors[0].scenario.seed).spawn(len(posteriors))):
        task = _checked_fit(posterior, rng)
        try:
            while True:
                last = next(task)
                yield Waiting(progress=min((len(fits) + last.progress) / len(posteriors), 0.999))
        except StopIteration as end:
            found = end.value
        if found is None:
            yield Seasons(fits=tuple(fits), failure=f"Season {posterior.data.label}: {last.failure}")
            return
        fits.append(found.result)
        yield Seasons(
            fits=tuple(fits),
            progress=len(fits) / len(posteriors),
            notes=summaries.of_seasons(fits, posterior),
            checked=sum((each.checked for each in fits), Check()),
        )


def posteriors_of(scenario: Scenario) -> list[Posterior]:
    """One for each season."""
    if scenario.engine.has_own_rules:
        raise InputError("a fit needs a model with flows or equations, as the ode engine runs.")
    is_filtered = scenario.engine.uses("particles") and (scenario.fit.method == "mcmc" or not scenario.fit.free)
    notices: tuple[Note, ...] = ()
    if scenario.is_random and not is_filtered:
        reason = "Least squares cannot follow chance; the method mcmc does"
        if not scenario.engine.uses("particles"):
            reason = f"The {scenario.run.engine} engine cannot be fitted; gillespie and binomial can"
        scenario = scenario.with_settings(engine="ode")
        notices = (Note(f"This is the ODE's fit. {reason}.", Rank.WARNING),)
    kind, scenario = ParticlePosterior if is_filtered else Posterior, scenario.seeded()
    return [kind(scenario, replace(data, notes=(*data.notes, *notices))) for data in seasons_of(scenario)]


def fitted(posterior: Posterior, may_reuse: bool = False) -> FitTask:
    """With `may_reuse`, one of the latest two fits is given again if all that it depends on is the same."""
    scenario, inputs = posterior.scenario, _inputs(posterior)
    for known_inputs, known in _latest if may_reuse else []:
        if known_inputs == inputs:
            return known
    yield from prepare(scenario, engine_of(scenario))
    if found := (yield from _checked_fit(posterior, np.random.default_rng(scenario.seed).spawn(1)[0])):
        _latest[:] = [*_latest[-1:], (inputs, found)]
    return found


def _inputs(posterior: Posterior) -> object:
    data = posterior.data
    scenario = without_events_after(posterior.scenario, data.t[-1])
    settings = {name: value for name, value in scenario.settings.items() if name not in ("horizon", "log", "decades")}
    arrays = [each.tobytes() for each in (data.times, data.t, data.values, data.trials, data.starts)]
    return scenario.model, scenario.values, scenario.events, settings, arrays, data.notes, data.calendar


def _checked_fit(posterior: Posterior, rng: np.random.Generator) -> FitTask:
    """The fit, made again if its best values need a shorter step or a safer route than it began with."""
    scenario = posterior.scenario
    if scenario.engine.uses("dt"):
        return (yield from _fit_in_steps(posterior, rng))
    found = yield from _by_its_method(posterior, rng)
    if found is None or not is_checked(scenario):
        return found
    curves = yield from _check(found)
    notes = curves.notes
    if curves.correction:
        told = f"The first method {curves.correction}, so the fit was made again by a safer one."
        found = yield from _by_its_method(posterior.running(replace(scenario, is_second_route=True)), rng)
        if found is None:
            return None
        curves = yield from _check(found)
        notes = (Note(told, Rank.WARNING), *curves.notes)
    result = replace(
        found.result, checked=curves.checked, notes=(*found.result.notes[:1], *notes, *found.result.notes[1:])
    )
    return replace(found, result=result)


def _check(found: Fitted) -> Generator[Waiting, None, CheckedCurves]:
    posterior, best = found.posterior, best_point(found.result)
    tolerance = posterior.tolerance if found.result.draws else CURVE_TOLERANCE
    return check_curves(posterior, posterior.data, np.vstack([best, found.points]), tolerance)


def _fit_in_steps(posterior: Posterior, rng: np.random.Generator) -> FitTask:
    """The step is chosen for the scenario's own values, and then tried at the best ones."""
    scenario = posterior.scenario
    step = yield from choose_step(scenario, {})
    found = yield from _by_its_method(posterior.running(step.scenario), rng)
    if found is None:
        return None
    best = posterior.varied(best_point(found.result))
    if best:
        tried = yield from choose_step(step.scenario, best)
        shorter = None if tried.checked.is_trusted or scenario.run.dt else (yield from choose_step(scenario, best))
        if shorter and shorter.checked.is_trusted:
            step = shorter
            found = yield from _by_its_method(posterior.running(step.scenario), rng)
        elif scenario.run.dt or tried.notes or not step.checked.is_trusted:
            step = tried
    return found and replace(found, result=step.stated_in(found.result))


def _by_its_method(posterior: Posterior, rng: np.random.Generator) -> FitTask:
    """It yields `Waiting` only at intervals, and with the last known progress."""
    is_sampled = posterior.names and posterior.scenario.fit.method == "mcmc"
    if isinstance(posterior, ParticlePosterior):
        task = _by_sampling(posterior, rng) if posterior.priors else _by_filtering(posterior)
    else:
        task = (_by_sampling if is_sampled else _by_least_squares)(posterior, rng)
    timer, progress = ProgressTimer(), 0.0
    try:
        while True:
            result = next(task)
            progress = result.progress or progress
            yield from timer.report(progress, lambda _: None) if isinstance(result, Waiting) else [result]
    except StopIteration as end:
        return end.value


def _by_sampling(posterior: Posterior, rng: np.random.Generator) -> FitTask:
    """Sample the posterior by SMC, and climb from the best draw to its mode."""
    sample = None
    timer = ProgressTimer()
    sampler = Sampler(posterior, posterior.scenario.fit.draws, rng)
    for step in sampler.run():
        if isinstance(step, Waiting):
            yield step
            continue
        sample = step
        if timer.wants_snapshot():
            with timer.snapshot():
                partial = yield from _fit_from_sample(posterior, sample, is_last=False)
            notes = summaries.under_way(sample.inverse_temperature)
            yield replace(partial.result, progress=sample.progress, notes=notes)
    if sample is None:
        yield Result(failure=_UNSOLVABLE)
        return None
    found = yield from _fit_from_sample(posterior, sample, True, sampler.mixing)
    return _with_notes(posterior, found, summaries.of_sampling(posterior, found.result, sample.inverse_temperature))


def _fit_from_sample(
    posterior: Posterior, sample: Sample, is_last: bool, mixed: Mixing | None = None
) -> Generator[Waiting, None, Fitted]:
    points = posterior.to_points(sample.draws)
    if posterior.is_estimated:
        best = points[most_central(points)]
    else:
        best = points[np.argmax(sample.log_likelihoods - (posterior.prior_residuals(points) ** 2).sum(axis=1) / 2)]
        best = (yield from least_squares.posterior_mode(posterior, best)) if is_last else best
    mixed = mixed or mixing_of(points)
    estimates = {
        name: replace(Estimate.of(value, draws), ess=ess, ess_tail=ess_tail, rhat=rhat)
        for name, value, draws, (ess, ess_tail, rhat) in zip(
            posterior.labels, best, points.T, np.transpose(mixed).tolist()
        )
    }
    converged = sample.inverse_temperature == 1 and len(sample.coordinates) > 1 and mixed.is_enough
    result = yield from fit_from(posterior, best, points, estimates, converged)
    return Fitted(replace(result, draws=dict(zip(posterior.labels, points.T))), points, posterior)


def _by_filtering(posterior: ParticlePosterior) -> FitTask:
    """With nothing free, it scores the values as they are."""
    points = np.empty((_NORMAL_DRAWS, 0))
    posterior.particles = yield from posterior.particles_for(points[:1], _SCORE_VARIANCE, 2 * MOST_PARTICLES)
    result = yield from fit_from(posterior, points[0], points, {}, True)
    return _with_notes(posterior, Fitted(result, points, posterior), iter([summaries.NOTHING_FREE]))


def _by_least_squares(posterior: Posterior, rng: np.random.Generator) -> FitTask:
    """Find the best fit, with intervals from the information there. With nothing free, it only scores."""
    optimum = yield from least_squares.maximum_likelihood(posterior, rng)
    if optimum is None:
        yield Result(failure=_UNSOLVABLE if posterior.names else "The model could not be solved over the data's span.")
        return None
    best = optimum.point
    spread = yield from uncertainty(posterior, best, _NORMAL_DRAWS, rng)
    estimates = {
        name: Estimate(value, value, error, low, value, high)
        for name, (value, error, low, high) in zip(
            posterior.labels, np.transpose([best, spread.errors, spread.lows, spread.highs]).tolist()
        )
    }
    converged = optimum.has_converged and bool(np.isfinite(spread.errors).all())
    result = yield from fit_from(posterior, best, spread.points, estimates, converged)
    result = replace(result, aic=2 * len(best) - 2 * (result.log_likelihood or 0))
    is_rough = converged and (yield from strays(posterior, best, spread.points))
    notes = summaries.of_least_squares(posterior, result, optimum, spread.confounded, is_rough)
    return _with_notes(posterior, Fitted(result, spread.points, posterior, is_rough), notes)


def _with_notes(posterior: Posterior, found: Fitted, of_method: Iterator[Note]) -> Fitted:
    result = found.result
    notes = (
        *summaries.of_collapse(posterior, result),
        *of_method,
        *misfit.of_confounding(posterior, found.points),
        *misfit.of_residuals(posterior, result),
        *summaries.of_any_fit(posterior, result),
        *findings(posterior, result),
    )
    return replace(found, result=replace(result, notes=notes))
