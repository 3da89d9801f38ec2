"""Fits the rivals of a model to its data, and says which the data favour."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.results import Fit, Note, NoteKind, Result, Waiting
from ztui.results.loo import Ranked, ranked_by_loo
from ztui.scenario.rivals import rival_of
from ztui.scenario.scenario import Scenario
from ztui.scenario.variants import MAX_VARIANTS, with_repeats_numbered
from ztui.studies.fitting.results import FitTask

_SPOIL_A_SCORE = (NoteKind.NOT_CONVERGED, NoteKind.CHECK)
_CLEAR = 2.0  # standard errors
_LEAST_DIFFERENCE = 4.0  # below it, the standard error is not to be trusted: Sivula et al., Bayesian Anal. (2025)


def rivals_of(scenario: Scenario) -> dict[str, Scenario]:
    """Return the scenario and then its rivals, by the names of their models. Raises InputError."""
    if len(scenario.fit.rivals) > MAX_VARIANTS:
        raise InputError(f"rivals: there are {len(scenario.fit.rivals)}; the limit is {MAX_VARIANTS}.")
    if scenario.fit.method != "mcmc" or scenario.is_random or scenario.fit.seasons:
        raise InputError(
            "rivals are compared by their posteriors: give --method mcmc and --engine ode, and no seasons."
        )
    scenarios = [scenario]
    for target in scenario.fit.rivals:
        try:
            scenarios.append(rival_of(scenario, load(target)))
        except InputError as error:
            raise InputError(f"rivals: in {target}, {error}") from None
    return dict(zip(with_repeats_numbered([one.model.name for one in scenarios]), scenarios))


def compared_fits(scenario: Scenario, fit_one: Callable[[Scenario], FitTask]) -> Iterator[Result]:
    """Yield the scenario's own fit as it goes, and last that with the fits of its rivals."""
    scenarios = rivals_of(scenario)
    fits: dict[str, Fit] = {}
    for name, one in scenarios.items():
        fit = yield from _as_a_share(fit_one(one), name, len(fits), len(scenarios))
        if fit is None:
            return
        fits[name] = fit
        own_name, *rival_names = fits
        if len(fits) < len(scenarios):
            yield replace(fits[own_name], progress=len(fits) / len(scenarios))
    own = fits[own_name]
    notes = [*_of_ranking(fits), *own.notes]
    for name in rival_names:
        notes += [note.about(name) for note in fits[name].notes if note.is_warning and note.kind in _SPOIL_A_SCORE]
    yield replace(own, rivals={name: fits[name] for name in rival_names}, notes=tuple(notes))


def _as_a_share(task: FitTask, name: str, done: int, count: int) -> Generator[Result, None, Fit | None]:
    """Run one of `count` fits, with its progress as a share of all. Only the first shows its partial results."""
    try:
        while True:
            result = next(task)
            progress = min((done + result.progress) / count, 0.999)
            if result.failure:
                yield replace(result, failure=f"{name}: {result.failure}")
            else:
                yield Waiting(progress=progress) if done else replace(result, progress=progress)
    except StopIteration as end:
        return end.value and end.value.result


def _of_ranking(fits: dict[str, Fit]) -> Iterator[Note]:
    best, *others = ranked_by_loo({name: fit.loo for name, fit in fits.items()})
    unranked = [name for name, difference in (best, *others) if difference is None]
    if unranked:
        template = "{names} cannot be compared: that takes free values, and the same rows from the same t = 0."
        yield Note.warning(NoteKind.COMPARISON, template, names=unranked)
    others = [other for other in others if other.difference]
    if not others:
        return
    if not all(fit.converged for fit in fits.values()):
        yield Note.warning(NoteKind.COMPARISON, "Not every fit has converged, so the models are not ranked.")
        return
    close = [other.name for other in others if not _is_clearly_worse(other)]
    if close:
        template = "The data cannot choose: {name} scores best, but not clearly above {others:or}."
        yield Note.answer(NoteKind.COMPARISON, template, name=best.name, others=close)
    else:
        yield Note.answer(NoteKind.COMPARISON, "The data favour {name}.", name=best.name)
    for name, difference in others:
        assert difference
        template = "{name} scores {gap:.1f} ± {se:.1f} below {best}, by leave-one-out cross-validation."
        yield Note.detail(
            NoteKind.COMPARISON, template, name=name, gap=-difference.elpd, se=difference.se, best=best.name
        )


def _is_clearly_worse(other: Ranked) -> bool:
    assert other.difference
    return -other.difference.elpd > max(_CLEAR * other.difference.se, _LEAST_DIFFERENCE)
