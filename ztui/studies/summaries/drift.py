"""The log's sentences on a fit's drift and its days of the week."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ztui.inference.data.observations import Observations
from ztui.inference.drift.walk import typical_span
from ztui.inference.posterior import Posterior
from ztui.model.clock import Clock
from ztui.model.drift import drifting_members
from ztui.results import Array, Note, NoteKind, Worded
from ztui.scenario.wording import clock_of

_LITTLE_CHANGE = 1.1  # from the least to the greatest of the median path
_NEGLIGIBLE_ERROR = 0.2  # of the noise's standard deviation
_LONG_GAP = 7.5  # times the usual spacing
_OFTEN = 0.05  # the share of the draws that may pass a value's maximum

UNDER_WAY = Note.warning(NoteKind.NOT_CONVERGED, "Not converged: the path and its bands are still being refined.")
NOT_MIXED = Note.warning(NoteKind.NOT_CONVERGED, "Not converged: few paths suit these values. Free some of them.")
STILL_IMPROVING = Note.warning(
    NoteKind.NOT_CONVERGED, "Not converged: the fit was still improving. Narrow the priors, or free fewer values."
)


def of_method(is_exact: bool, is_sampled: bool) -> list[Note]:
    """Say whether the draws of a fit with drift are from its posterior, or from an approximation."""
    if is_exact:
        message = "The paths come from a Kalman smoother and are weighed by the model itself, so the draws are exact."
    elif is_sampled:
        message = "The paths are from Laplace's approximation, since over these rows exact weights vary too much."
    else:
        message = (
            "The values and the paths are from Laplace's approximation. The method mcmc follows them more closely."
        )
    return [Note.detail(NoteKind.METHOD, message)]


def of_disagreement(posterior: Posterior, best: Array, by_segments: Array, in_one_run: Array) -> Iterator[Note]:
    """Warn where the `best` point's predictions [observation] depend on whether it is solved in segments."""
    sds = posterior.likelihood.standard_deviations(in_one_run, posterior.space.split(best).noise_scales)
    errors = np.nan_to_num(np.abs(by_segments - in_one_run) / sds, nan=np.inf)
    for asked, series in zip(posterior.data.series, posterior.likelihood.series):
        if errors[series.part].max() > _NEGLIGIBLE_ERROR:
            yield Note.warning(
                NoteKind.CHECK,
                "The drift was fitted to '{column}' step by step, and one whole run differs from that by {error:~2} "
                "times the noise. Observe a plain multiple of a count, or give rows of one length.",
                column=asked.column,
                error=float(errors[series.part].max()),
            )


def of_drift(posterior: Posterior, points: Array) -> Iterator[Note]:
    """Say how much each drifting value changes, given the draws `points` [draw, value] with any paths."""
    if not posterior.walk:
        return
    scenario = posterior.scenario
    clock = clock_of(scenario, posterior.data.calendar)
    span = typical_span(scenario, posterior.data)
    sizes, pulls = np.median(posterior.steps_and_pulls(points), axis=2)
    yield from _of_gaps(posterior.data, clock)
    names = posterior.walk.names
    logs = posterior.space.paths(points).reshape(len(points), -1, len(names))
    for index, name in enumerate(names):
        label = Worded(name, scenario.model.label(name).removesuffix(" ×"))
        half_life = float(f"{math.log(2) / pulls[index]:.2g}")
        yield Note.detail(
            NoteKind.DRIFT,
            "{name} changes by about {change:~2}% in {span}, and is pulled half way back in {half_life}.",
            name=label,
            change=100 * sizes[index] * math.sqrt(span),
            span=Worded(span, clock.span(span)),
            half_life=Worded(half_life, clock.span(half_life)),
        )
        if not logs.size:
            continue
        if np.ptp(np.median(logs[:, :, index], axis=0)) < math.log(_LITTLE_CHANGE):
            yield Note.detail(NoteKind.DRIFT, "The data show little change in {name}.", name=label)
        yield from _of_maximum(posterior, name, points, np.exp(logs[:, :, index].max(axis=1)))


def _of_gaps(data: Observations, clock: Clock) -> Iterator[Note]:
    t = data.t[data.is_known.any(axis=0)]
    gaps = np.diff(t)
    if gaps.max() > _LONG_GAP * np.median(gaps):
        first, last = (Worded(time, clock.moment(time)) for time in t[gaps.argmax() :][:2])
        template = "There are no data between {first} and {last}. The drift goes on through that, unobserved."
        yield Note.warning(NoteKind.DRIFT, template, first=first, last=last)


def _of_maximum(posterior: Posterior, name: str, points: Array, greatest_factors: Array) -> Iterator[Note]:
    model = posterior.scenario.model
    own_values = {**posterior.scenario.start(), **posterior.model_values(points)}
    for member in drifting_members(name, model):
        high = model.quantities[member].high
        if np.mean(own_values[member] * greatest_factors > high) > _OFTEN:
            template = "{name} drifts above its maximum, {high}, which holds only for its own value."
            yield Note.warning(NoteKind.DRIFT, template, name=member, high=high)
            return


def of_weekdays(posterior: Posterior, points: Array) -> Iterator[Note]:
    """Give each day's reports as a multiple of the week's mean."""
    for weekdays in posterior.data.weekdays.values():
        medians = np.median(weekdays.factors(posterior.reported_shares(points)), axis=1)
        factors = {weekdays.day_name(day): medians[day] for day in sorted((weekdays.reference, *weekdays.others))}
        words = ", ".join(f"{day} {factor:.2f}" for day, factor in factors.items())
        rule = "t modulo 7" if weekdays.first_date is None else "the day of the week"
        template = "By " + rule + ", '{column}' is reported at these multiples of its mean: {factors}."
        yield Note.detail(NoteKind.REPORTING, template, column=weekdays.column, factors=Worded(factors, words))
