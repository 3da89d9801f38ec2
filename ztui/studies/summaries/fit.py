"""The log's sentences on a fit: whether it converged, and how far it can be trusted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ztui.inference.least_squares import Optimum
from ztui.inference.posterior import Posterior
from ztui.inference.priors import TruncatedPrior
from ztui.inference.sampling.diagnostics import MAX_RHAT, MIN_ESS
from ztui.inference.sampling.smc import ISLANDS
from ztui.model.expressions import evaluate, written
from ztui.model.text import counted, listed, rounded
from ztui.results import Array, Filtering, Fit, Note, Rank
from ztui.studies.summaries.misfit import confounding

_MIN_KS_DISTANCE = 0.1  # Kolmogorov-Smirnov, from the prior; a posterior any closer is taken to be the prior
_WIDEST_SPREAD = 2.0  # of a filter's log likelihood

NOTHING_FREE = Note("Nothing is free, so the values are scored as they are. --free names some to fit.", Rank.ANSWER)


def under_way(inverse_temperature: float) -> tuple[Note, ...]:
    if inverse_temperature < 1:
        return (
            Note("Not converged: the draws are still on their way from the priors to the posterior.", Rank.WARNING),
        )
    return (Note("Sampling the posterior, until independent runs agree."),)


def of_sampling(posterior: Posterior, fit: Fit, inverse_temperature: float) -> Iterator[Note]:
    ess = min(min(each.ess or 0, each.ess_tail or 0) for each in fit.estimates.values())
    rhat = max(each.rhat or 1 for each in fit.estimates.values())
    diagnostics = f"R-hat {rhat:.3f} among {ISLANDS} independent runs, and {ess:,.0f} effective draws"
    if fit.converged:
        yield from (Note("Converged.", Rank.ANSWER), Note(f"{diagnostics}."))
    elif fit.log_likelihood is None:
        yield Note("Not converged, since the filter collapses.", Rank.WARNING)
    else:
        reason = (
            f"{diagnostics}; it takes {MAX_RHAT} and {MIN_ESS}"
            if inverse_temperature == 1
            else "the posterior was not reached"
        )
        yield Note(f"Not converged: {reason}. Narrow the priors, free fewer values, or raise draws.", Rank.WARNING)
    for prior, (name, draws) in zip(posterior.priors, fit.draws.items()):
        prior_quantiles = np.sort(prior.cdf(draws))
        if np.abs(prior_quantiles - np.linspace(0, 1, len(prior_quantiles))).max() < _MIN_KS_DISTANCE:
            yield Note(f"The data say almost nothing about {name}: its posterior is its prior.", Rank.WARNING)
        else:
            bounds = (prior.low, prior.high)[name not in posterior.names and not prior.low :]  # no noise is no fault
            yield from (_bound_warning(name, bound) for bound in bounds if _is_against_bound(prior, draws, bound))


def _is_against_bound(prior: TruncatedPrior, draws: Array, bound: float) -> bool:
    """Whether the posterior is still about as dense at the bound as it is in its bulk."""
    if not np.isfinite(edge := prior.to_base_scale(bound)):
        return False
    closest, close, far = np.quantile(np.abs(prior.to_base_scale(draws) - edge), [0.005, 0.05, 0.95])
    return bool(closest < 0.2 * close and close < 0.15 * (far - close))


def _bound_warning(name: str, bound: float) -> Note:
    return Note(f"{name} presses on its bound, {rounded(bound)}, so the bound shapes the estimate.", Rank.WARNING)


def of_least_squares(
    posterior: Posterior, fit: Fit, optimum: Optimum, confounded: list[list[int]], is_rough: bool
) -> Iterator[Note]:
    if not posterior.names:
        yield NOTHING_FREE
        return
    if fit.converged:
        yield Note("Converged.", Rank.ANSWER)
    if not optimum.has_converged:
        yield Note("Not converged: the fit was still improving. Narrow the ranges, or free fewer values.", Rank.WARNING)
    if unidentified := [name for name, each in fit.estimates.items() if not np.isfinite(each.sd)]:
        yield Note(f"Not converged: the data do not fix {listed(unidentified)}. Free fewer values.", Rank.WARNING)
    if is_rough:
        told = "The likelihood is far from normal, so the standard errors and the bands are rough. Use --method mcmc."
        yield Note(told, Rank.WARNING)
    yield from (confounding([posterior.names[index] for index in each]) for each in confounded)
    yield Note(f"{optimum.starts_at_optimum} of {optimum.starts} starts reached this fit.")
    for prior, value in zip(posterior.priors[: len(posterior.names)], optimum.point):
        bound = prior.low if prior.cdf(value) < 0.5 else prior.high
        sd = fit.estimates[prior.free.name].sd
        if abs(prior.coordinate(value)) > 4 and abs(value - bound) < 0.1 * sd:
            yield _bound_warning(prior.free.name, bound)


def of_seasons(fits: list[Fit], posterior: Posterior) -> tuple[Note, ...]:
    notes = [Note(f"Fitted {counted(len(fits), 'season')}.", Rank.ANSWER)]
    if unconverged := [fit.season for fit in fits if not fit.converged]:
        notes.append(Note(f"Not converged: {listed(unconverged)}.", Rank.WARNING))
    warnings: dict[str, list[str]] = {}
    for fit in fits:
        for note in fit.notes:
            if note.is_warning and not note.text.startswith("Not converged") and note not in posterior.data.notes:
                warnings.setdefault(note.text, []).append(fit.season)
    notes += [Note(f"In {listed(seasons)}: {text}", Rank.WARNING) for text, seasons in warnings.items()]
    shared = [note for note in posterior.data.notes if note.is_warning or all(note in fit.notes for fit in fits)]
    return (*notes, *shared)


def of_collapse(posterior: Posterior, fit: Fit) -> Iterator[Note]:
    if fit.filtering and (t := fit.filtering.collapsed_at) is not None:
        data = posterior.data
        row = int(((data.t == t) & data.is_known.any(axis=0)).argmax())
        date = f" ({data.calendar.written(t)})" if data.calendar else ""
        cells = listed(
            f"'{each.column}' is {rounded(x)}" for each, x in zip(data.series, data.values[:, row]) if not np.isnan(x)
        )
        told = f"The filter collapses at row {row + 1}, t = {rounded(t)}{date}, where {cells}"
        cause = f"hardly any of its {fit.filtering.particles:,} particles can give that, so there is no log likelihood"
        yield Note(
            f"{told}: {cause}. Check that row and the values, widen the noise, or raise --particles.", Rank.WARNING
        )


def _of_filter(posterior: Posterior, filtering: Filtering) -> Iterator[Note]:
    scenario = posterior.scenario
    steps = (
        f", in steps of {rounded(scenario.run.step_length)} that also end at each row"
        if scenario.engine.uses("dt")
        else ""
    )
    chosen = "" if scenario.fit.particles else ", a number chosen from the variance of its estimate"
    told = f"On the {scenario.run.engine} engine{steps}, the filter has {filtering.particles:,} particles{chosen}."
    yield Note(f"{told} Its curves are given the data up to each row.")
    if filtering.collapsed_at is None:
        told = f"One filter's log likelihood has a standard deviation of {rounded(filtering.spread, 2)}."
        is_wide = not filtering.spread < _WIDEST_SPREAD
        yield Note(f"{told} That is too wide to trust. Raise --particles.", Rank.WARNING) if is_wide else Note(told)


def of_any_fit(posterior: Posterior, fit: Fit) -> Iterator[Note]:
    yield Note(fit.told_misfit)
    if fit.filtering:
        yield from _of_filter(posterior, fit.filtering)
    if fit.rejected:
        yield Note(f"The solver failed at {fit.rejected:,} of {posterior.solves:,} points, which were rejected.")
    for name in posterior.supplied:
        yield Note(f"The reported share {name} is fitted between 0 and 1. If you know it, give --known.")
    yield from posterior.data.notes
    kinds = (f"{kind} for '{each.column}'" for each, kind in zip(posterior.data.series, posterior.data.noises))
    yield Note(f"The noise is {listed(kinds)}.")
    yield from _growth(posterior, fit)


def _growth(posterior: Posterior, fit: Fit) -> Iterator[Note]:
    scenario, growth = posterior.scenario, fit.growth
    if growth > 0:
        unit = scenario.model.time_unit.removesuffix("s") or "unit of time"
        yield Note(f"Up to their peak the data grow at {rounded(growth, 3)} per {unit}.")
        if rule := scenario.fit.from_growth:
            best = scenario.with_values({free: fit.estimates[free].best for free in posterior.names}).start()
            value = evaluate(rule.expression, {"growth": growth} | best)
            yield Note(f"With the best fit, that gives {rule.name} = {written(rule.expression)} = {rounded(value, 3)}.")
