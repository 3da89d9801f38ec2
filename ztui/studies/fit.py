"""Fits a model to data: whole, season by season, place by place, or beside its rivals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ztui.inference.posterior import Posterior
from ztui.io.targets import load
from ztui.results import Check, Fit, Note, NoteKind, Result, Seasons, Waiting
from ztui.scenario.scenario import Scenario
from ztui.studies.fitting.one_posterior import checked_fit, fit_posterior, posteriors_of
from ztui.studies.fitting.rivals import compared_fits
from ztui.studies.places import fit_places
from ztui.studies.simulate import simulate
from ztui.studies.summaries import fit as summaries


def fit(scenario: Scenario) -> Iterator[Result]:
    """Yield ever more complete results of the fit: `Fit`, or `Seasons` or `Places` if the data are split."""
    if scenario.fit.stand_in and not scenario.fit.data:
        yield from _stand_in(scenario)
        return
    if scenario.has_places:
        yield from fit_places(scenario)
        return
    if scenario.fit.rivals:
        yield from compared_fits(scenario, lambda one: fit_posterior(posteriors_of(one)[0]))
        return
    posteriors = posteriors_of(scenario)
    if scenario.fit.seasons:
        yield from _by_season(posteriors)
        return
    fitted = yield from fit_posterior(posteriors[0])
    if fitted:
        yield fitted.result


def _stand_in(scenario: Scenario) -> Iterator[Result]:
    """Run the preset that stands in for a fit whose data cannot be shipped."""
    preset = scenario.fit.stand_in
    template = "No data file is given, so this is {preset}. {note}"
    notice = Note.warning(NoteKind.METHOD, template, preset=preset, note=scenario.note)
    for result in simulate(load(preset)):
        yield replace(result, notes=(notice, *result.notes))


def _by_season(posteriors: list[Posterior]) -> Iterator[Result]:
    scenario = posteriors[0].scenario
    fits: list[Fit] = []
    for posterior, rng in zip(posteriors, np.random.default_rng(scenario.seed).spawn(len(posteriors))):
        task = checked_fit(posterior, rng)
        try:
            while True:
                partial = next(task)
                yield Waiting(progress=min((len(fits) + partial.progress) / len(posteriors), 0.999))
        except StopIteration as end:
            fitted = end.value
        if fitted is None:
            yield Seasons(fits=tuple(fits), failure=f"Season {posterior.data.label}: {partial.failure}")
            return
        fits.append(fitted.result)
        yield Seasons(
            fits=tuple(fits),
            progress=len(fits) / len(posteriors),
            notes=summaries.of_seasons(fits, posterior),
            checked=sum((season.checked for season in fits), Check()),
        )
