"""The log's sentences on a fit: whether it converged, and how far it can be trusted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ztui.inference.least_squares import Optimum
from ztui.inference.posterior import Posterior
from ztui.inference.priors import TruncatedPrior
from ztui.inference.sampling.diagnostics import MAX_RHAT, MIN_ESS
from ztui.inference.sampling.smc import ISLANDS
from ztui.inference.space import Role
from ztui.model.clock import Clock
from ztui.model.expressions import evaluate, written
from ztui.model.text import listed, rounded
from ztui.results import Array, Filtering, Fit, Loo, Note, NoteKind, Rank, Worded
from ztui.scenario.names import R0, is_rt
from ztui.scenario.wording import clock_of, value_in_words
from ztui.studies.summaries.misfit import confounding
from ztui.studies.summaries.trend import of_generation_time, of_trend

_MIN_KS_DISTANCE = 0.1  # Kolmogorov-Smirnov, from the prior; a posterior any closer is taken to be the prior
_WIDEST_SPREAD = 2.0  # of a filter's log likelihood

NOTHING_FREE = Note.answer(
    NoteKind.METHOD, "Nothing is free, so the values are scored as they are. --free names some to fit."
)


def under_way(inverse_temperature: float) -> Note:
    """Say how far a sampler has come."""
    if inverse_temperature < 1:
        message = "Not converged: the draws are still on their way from the priors to the posterior."
        return Note.warning(NoteKind.NOT_CONVERGED, message)
    return Note.detail(NoteKind.METHOD, "Sampling the posterior, until independent runs agree.")


def of_now(posterior: Posterior, fit: Fit) -> Iterator[Note]:
    """Say whether the outbreak is growing. That is the answer if something drifts, or if Rt was asked for."""
    scenario = posterior.scenario
    is_asked = scenario.fit.drift or any(is_rt(name, scenario.model) for name in scenario.run.columns)
    clock = clock_of(scenario, posterior.data.calendar)
    if fit.now and is_asked and not posterior.likelihood.observed.any():
        yield Note.answer(NoteKind.TREND, "There are no cases, so the data cannot tell a trend.")
        yield of_trend(fit.now, clock, Rank.DETAIL).about("Mostly from the priors")
    elif fit.now and is_asked:
        yield of_trend(fit.now, clock, Rank.ANSWER if fit.converged else Rank.DETAIL)
        yield from of_generation_time(fit.now, clock)
    elif scenario.fit.drift and not scenario.model.infected:
        yield Note.detail(NoteKind.TREND, "There is no Rt, since no state of the model is marked infected = true.")


def of_sampling(posterior: Posterior, fit: Fit, inverse_temperature: float) -> Iterator[Note]:
    """Say whether the sampler converged, and name the values that the data leave to their priors or bounds."""
    yield from _of_convergence(posterior, fit, inverse_temperature)
    for block in posterior.space.scalars:
        if block.role is Role.DRIFT:  # the data need not fix these, and a drift may well be none
            continue
        prior = block.prior
        draws = fit.draws[block.name]
        prior_quantiles = np.sort(prior.cdf(draws))
        if np.abs(prior_quantiles - np.linspace(0, 1, len(prior_quantiles))).max() < _MIN_KS_DISTANCE:
            template = "The data say almost nothing about {name}: its posterior is its prior."
            yield Note.warning(NoteKind.IDENTIFIABILITY, template, name=block.name)
            continue
        may_be_zero = block.role is Role.NOISE and prior.low == 0  # to have no noise is no fault
        bounds = [prior.high] if may_be_zero else [prior.low, prior.high]
        yield from (_bound_warning(block.name, bound) for bound in bounds if _is_against_bound(prior, draws, bound))


def _of_converged(posterior: Posterior, fit: Fit) -> Note:
    """Give the estimate that sums a fit up: R0 if what is fitted moves it, and otherwise the first free value."""
    if posterior.walk and fit.now:  # whose trend is the answer
        return Note.detail(NoteKind.CONVERGED, "Converged.")
    name, estimate = next(iter(fit.estimates.items()))
    if fit.R0 and fit.R0.q025 < fit.R0.q975:
        name, estimate = R0.name, fit.R0
    scenario = posterior.scenario
    median, low, high = (
        Worded(value, value_in_words(scenario, name, value, 3, posterior.data.calendar))
        for value in (estimate.median, estimate.q025, estimate.q975)
    )
    label = Worded(name, scenario.model.label(name).removesuffix("()"))
    template = "Converged. {name} is {median} (95%: {low} to {high})."
    return Note.answer(NoteKind.CONVERGED, template, name=label, median=median, low=low, high=high)


def _of_convergence(posterior: Posterior, fit: Fit, inverse_temperature: float) -> Iterator[Note]:
    estimates = fit.estimates.values()
    ess = min(min(estimate.ess or 0, estimate.ess_tail or 0) for estimate in estimates)
    rhat = max(estimate.rhat or 1 for estimate in estimates)
    diagnostics = "R-hat {rhat:.3f} among {runs} independent runs, and {ess:,.0f} effective draws"
    remedy = "Narrow the priors, free fewer values, or raise draws."
    if fit.converged:
        yield _of_converged(posterior, fit)
        yield Note.detail(NoteKind.CONVERGED, diagnostics + ".", rhat=rhat, runs=ISLANDS, ess=ess)
    elif fit.log_likelihood is None:
        yield Note.warning(NoteKind.NOT_CONVERGED, "Not converged, since the filter collapses.")
    elif inverse_temperature < 1:
        yield Note.warning(NoteKind.NOT_CONVERGED, f"Not converged: the posterior was not reached. {remedy}")
    else:
        template = f"Not converged: {diagnostics}; it takes {MAX_RHAT} and {MIN_ESS}. {remedy}"
        yield Note.warning(NoteKind.NOT_CONVERGED, template, rhat=rhat, runs=ISLANDS, ess=ess)


def _is_against_bound(prior: TruncatedPrior, draws: Array, bound: float) -> bool:
    """Whether the posterior is still about as dense at the bound as it is in its bulk."""
    edge = prior.to_base_scale(bound)
    if not np.isfinite(edge):
        return False
    closest, close, far = np.quantile(np.abs(prior.to_base_scale(draws) - edge), [0.005, 0.05, 0.95])
    return bool(closest < 0.2 * close and close < 0.15 * (far - close))


def _bound_warning(name: str, bound: float) -> Note:
    template = "{name} presses on its bound, {bound}, so the bound shapes the estimate."
    return Note.warning(NoteKind.IDENTIFIABILITY, template, name=name, bound=float(bound))


def of_least_squares(
    posterior: Posterior, fit: Fit, optimum: Optimum, confounded: list[list[int]], is_rough: bool
) -> Iterator[Note]:
    """Say whether the search converged, and how far its standard errors can be trusted."""
    curve = posterior.space.curve
    if not curve.size:
        yield NOTHING_FREE
        return
    if fit.converged:
        yield _of_converged(posterior, fit)
    if not optimum.has_converged:
        message = "Not converged: the fit was still improving. Narrow the ranges, or free fewer values."
        yield Note.warning(NoteKind.NOT_CONVERGED, message)
    unidentified = [name for name, estimate in fit.estimates.items() if not np.isfinite(estimate.sd)]
    if unidentified:
        template = "Not converged: the data do not fix {names}. Free fewer values."
        yield Note.warning(NoteKind.NOT_CONVERGED, template, names=unidentified)
    if is_rough:
        yield Note.warning(
            NoteKind.METHOD,
            "The likelihood is far from normal, so the standard errors and the bands are rough. Use --method mcmc.",
        )
    for members in confounded:
        yield confounding([curve.labels[index] for index in members])
    template = "{reached} of {starts} starts reached this fit."
    yield Note.detail(NoteKind.METHOD, template, reached=optimum.starts_at_optimum, starts=optimum.starts)
    for block in curve.scalars:
        prior = block.prior
        estimate = fit.estimates[block.name]
        bound = prior.low if prior.cdf(np.array(estimate.best)) < 0.5 else prior.high
        if abs(prior.coordinate(np.array(estimate.best))) > 4 and abs(estimate.best - bound) < 0.1 * estimate.sd:
            yield _bound_warning(block.name, bound)


def of_seasons(fits: list[Fit], posterior: Posterior) -> tuple[Note, ...]:
    """Gather the seasons' notes, so that each is given once, with the seasons that it holds for."""
    data_notes = posterior.data.notes
    notes = [Note.answer(NoteKind.OUTCOME, "Fitted {seasons:#season}.", seasons=len(fits))]
    unconverged = [fit.season for fit in fits if not fit.converged]
    if unconverged:
        notes.append(Note.warning(NoteKind.NOT_CONVERGED, "Not converged: {seasons}.", seasons=unconverged))
    seasons_with: dict[Note, list[str]] = {}
    for fit in fits:
        for note in fit.notes:
            if note.is_warning and note.kind is not NoteKind.NOT_CONVERGED and note not in data_notes:
                seasons_with.setdefault(note, []).append(fit.season)
    notes += [note.about(f"In {listed(seasons)}") for note, seasons in seasons_with.items()]
    notes += [note for note in data_notes if note.is_warning or all(note in fit.notes for fit in fits)]
    return tuple(notes)


def of_collapse(posterior: Posterior, fit: Fit) -> Iterator[Note]:
    """Name the row at which a particle filter collapses, if one does."""
    if not fit.filtering or fit.filtering.collapsed_at is None:
        return
    data = posterior.data
    t = fit.filtering.collapsed_at
    row = int(((data.t == t) & data.is_known.any(axis=0)).argmax())
    cells = zip(data.series, data.values[:, row])
    yield Note.warning(
        NoteKind.PARTICLE_FILTER,
        "The filter collapses at row {row:d}, {t}, where {cells}: hardly any of its {particles} particles "
        "can give that, so there is no log likelihood. Check that row and the values, widen the noise, or raise "
        "--particles.",
        row=row + 1,
        t=Worded(t, Clock(calendar=data.calendar).moment(t)),
        cells=[f"'{series.column}' is {rounded(value)}" for series, value in cells if not np.isnan(value)],
        particles=fit.filtering.particles,
    )


def _of_filter(posterior: Posterior, filtering: Filtering) -> Iterator[Note]:
    scenario = posterior.scenario
    values: dict[str, object] = {"engine": scenario.run.engine, "particles": filtering.particles}
    template = "On the {engine} engine"
    if scenario.engine.uses("dt"):
        template += ", in steps of {step} that also end at each row"
        values["step"] = float(scenario.run.step_length)
    template += ", the filter has {particles} particles"
    if not scenario.fit.particles:
        template += ", a number chosen from the variance of its estimate"
    yield Note.detail(NoteKind.PARTICLE_FILTER, template + ". Its curves are given the data up to each row.", **values)
    if filtering.collapsed_at is not None:
        return
    template = "One filter's log likelihood has a standard deviation of {spread:~2}."
    if filtering.spread < _WIDEST_SPREAD:
        yield Note.detail(NoteKind.PARTICLE_FILTER, template, spread=filtering.spread)
    else:
        template += " That is too wide to trust. Raise --particles."
        yield Note.warning(NoteKind.PARTICLE_FILTER, template, spread=filtering.spread)


def of_any_fit(posterior: Posterior, fit: Fit) -> Iterator[Note]:
    """Say how close the fit is, and what was chosen for it, whatever its method."""
    data = posterior.data
    printed = {published.name: published.value for published in posterior.scenario.fit.printed}
    if printed:
        words = listed(f"{name} {value}" for name, value in printed.items())
        rank = Rank.ANSWER if fit.converged else Rank.DETAIL
        yield Note.of(rank, NoteKind.PUBLISHED, "The paper has {values}.", values=Worded(printed, words))
    yield Note(fit.told_misfit, kind=NoteKind.MISFIT, values={"rmse": fit.rmse, "log_likelihood": fit.log_likelihood})
    if fit.loo:
        yield _of_loo(fit.loo)
    if fit.filtering:
        yield from _of_filter(posterior, fit.filtering)
    if fit.rejected:
        template = "The solver failed at {failed} of {points} points, which were rejected."
        yield Note.detail(NoteKind.FAILED_RUNS, template, failed=fit.rejected, points=posterior.solves)
    for name in posterior.free.unasked_shares:
        template = "The reported share {name} is fitted between 0 and 1. If you know it, give --known."
        yield Note.detail(NoteKind.METHOD, template, name=name)
    yield from data.notes
    noises = [f"{kind} for '{series.column}'" for series, kind in zip(data.series, data.noises)]
    yield Note.detail(NoteKind.NOISE, "The noise is {noises}.", noises=noises)
    if fit.growth > 0 and not posterior.walk:
        yield from _of_growth(posterior, fit)


def _of_loo(loo: Loo) -> Note:
    template = "Its leave-one-out score, by which rival models compare, is {elpd:.1f} ± {se:.1f}."
    if loo.rough_values:
        template += " That is rough, since the fit leans heavily on {rough:#value}."
    return Note.detail(NoteKind.SCORE, template, elpd=loo.elpd_loo, se=loo.se, rough=loo.rough_values)


def _of_growth(posterior: Posterior, fit: Fit) -> Iterator[Note]:
    scenario = posterior.scenario
    unit = scenario.model.time_unit.removesuffix("s") or "unit of time"
    template = "Up to their peak the data grow at {rate:~3} per {unit}."
    yield Note.detail(NoteKind.GROWTH, template, rate=fit.growth, unit=unit)
    rule = scenario.fit.from_growth
    if rule:
        best = scenario.with_values({name: fit.estimates[name].best for name in posterior.space.curve.labels}).start()
        value = evaluate(rule.expression, {"growth": fit.growth} | best)
        template = "With the best fit, that gives {name} = {formula} = {value:~3}."
        yield Note.detail(NoteKind.GROWTH, template, name=rule.name, formula=written(rule.expression), value=value)
