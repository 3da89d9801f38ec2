"""The measures of a run's variants or draws: their spread, the difference from the first, and the chance to lead."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ztui.analysis.confidence import Z_95
from ztui.model.text import listed, percent
from ztui.model.words import quantity_in_words
from ztui.results import Array, Note, NoteKind, Outcome, Rank, Worded
from ztui.scenario.notations.measures import Measure
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import value_in_words

_TIE = 1e-6  # a relative difference that may be only the solver's error
_MOST_DESCRIBED = 4  # measures


def measures_of(scenario: Scenario) -> list[Measure]:
    """Return the scenario's measures that a run can give, or else the peak of its cases."""
    model = scenario.model
    asked = [one for one in scenario.sweep.measure if one.extras(model).isdisjoint(("error", "eigenvalues"))]
    return asked or [Measure.read(f"peak({model.cases[0]})", model)]


def outcomes_of(measures: Sequence[Measure], runs: Mapping[str, Array]) -> dict[str, dict[str, Outcome]]:
    """Summarise each variant's `runs` [run, measure], by measure and then by variant.

    Runs of the same number have the same draws and random numbers, so differences are taken run by run.
    """
    count = min(map(len, runs.values()))
    paired = np.array([values[:count] for values in runs.values()])  # [variant, run, measure]
    outcomes = {}
    for index, measure in enumerate(measures):
        values = paired[:, :, index]
        lowest = _chances_of_least(values)
        highest = _chances_of_least(-values)
        outcomes[str(measure)] = {
            name: _outcome(runs[name][:, index], values[place], values[0], lowest[place], highest[place])
            for place, name in enumerate(runs)
        }
    return outcomes


def _chances_of_least(values: Array) -> Array:
    """Return the share of the runs in which each variant is least. Ties are split, and an undefined run never leads."""
    least = np.fmin.reduce(values, axis=0)
    is_least = np.isclose(values, least, rtol=_TIE, atol=0)
    return (is_least / np.maximum(is_least.sum(axis=0), 1)).mean(axis=1)


def _outcome(values: Array, paired: Array, first: Array, lowest: float, highest: float) -> Outcome:
    with np.errstate(invalid="ignore"):
        differences = paired - first
        difference = float(differences.mean())
        half_width = Z_95 * float(differences.std(ddof=1)) / len(paired) ** 0.5 if len(paired) > 1 else 0.0
        return Outcome(
            runs=len(values),
            mean=float(values.mean()),
            interval=_interval(values),
            difference=difference,
            difference_interval=_interval(differences),
            mean_difference_interval=(difference - half_width, difference + half_width),
            chance_lowest=float(lowest),
            chance_highest=float(highest),
            undefined=int((~np.isfinite(values)).sum()),
        )


def _interval(values: Array) -> tuple[float, float]:
    low, high = np.quantile(values, [0.05, 0.95], method="inverted_cdf").tolist()
    return low, high


def of_outcomes(scenario: Scenario, outcomes: Mapping[str, Mapping[str, Outcome]]) -> Iterator[Note]:
    """Describe the first few measures: which variant leads, or with no variants the spread."""
    for index, measure in enumerate(measures_of(scenario)[:_MOST_DESCRIBED]):
        by_variant = outcomes[str(measure)]
        words = quantity_in_words(measure.expression, scenario.model, str(measure))
        for name, outcome in by_variant.items():
            if outcome.undefined:
                template = "{measure} is undefined, or never comes, in {undefined} of {runs:#run}, so it has no mean."
                note = Note.warning(
                    NoteKind.FAILED_RUNS, template, measure=str(measure), undefined=outcome.undefined, runs=outcome.runs
                )
                yield note.about(f"With {name}") if len(by_variant) > 1 else note
        if len(by_variant) > 1:
            note = _of_leaders(words, by_variant)
            yield note if index else replace(note, rank=Rank.ANSWER)
            if scenario.sweep.measure:
                yield _of_means(scenario, measure, by_variant)
            yield from _of_differences(measure, by_variant)
        elif scenario.sweep.measure:
            yield from _of_spread(scenario, measure, words, *by_variant.values())


def _of_means(scenario: Scenario, measure: Measure, by_variant: Mapping[str, Outcome]) -> Note:
    means = {name: outcome.mean for name, outcome in by_variant.items()}
    words = listed(
        f"{value_in_words(scenario, measure.expression, mean)} with '{name}'" for name, mean in means.items()
    )
    is_mean = any(outcome.runs > 1 for outcome in by_variant.values())
    template = "On average, {measure} is {means}." if is_mean else "{measure} is {means}."
    return Note.answer(NoteKind.VARIANT, template, measure=str(measure), means=Worded(means, words))


def _of_differences(measure: Measure, by_variant: Mapping[str, Outcome]) -> Iterator[Note]:
    first, *others = by_variant
    for name in others[:_MOST_DESCRIBED]:
        outcome = by_variant[name]
        if outcome.runs > 1 and np.isfinite(outcome.difference):
            low, high = outcome.mean_difference_interval
            template = (
                "From '{first}' to '{name}', the mean of {measure} changes by {change:~3} "
                "(95% interval {low:~3} to {high:~3})."
            )
            values = {"first": first, "name": name, "measure": str(measure), "change": outcome.difference}
            yield Note.detail(NoteKind.VARIANT, template, low=low, high=high, **values)


def _of_leaders(words: str, by_variant: Mapping[str, Outcome]) -> Note:
    lowest = max(by_variant, key=lambda name: by_variant[name].chance_lowest)
    highest = max(by_variant, key=lambda name: by_variant[name].chance_highest)
    low_chance = by_variant[lowest].chance_lowest
    high_chance = by_variant[highest].chance_highest
    if lowest == highest and by_variant[lowest].runs == 1:
        return Note.detail(NoteKind.VARIANT, "The variants do not differ in {measure}.", measure=words)
    template = "For {measure}, {lowest} is lowest and {highest} is highest."
    if by_variant[lowest].runs > 1:
        template = "For {measure}, {lowest} is lowest in {low_chance} of runs, and {highest} highest in {high_chance}."
    return Note.detail(
        NoteKind.VARIANT,
        template,
        measure=words,
        lowest=Worded(lowest, f"'{lowest}'"),
        highest=Worded(highest, f"'{highest}'"),
        low_chance=Worded(low_chance, percent(low_chance)),
        high_chance=Worded(high_chance, percent(high_chance)),
    )


def _of_spread(scenario: Scenario, measure: Measure, words: str, outcome: Outcome) -> Iterator[Note]:
    if outcome.undefined:
        return
    if measure.is_condition:
        chance = Worded(outcome.mean, percent(outcome.mean))
        yield Note.answer(
            NoteKind.UNCERTAINTY, "{measure} holds in {chance} of runs.", measure=str(measure), chance=chance
        )
        return
    mean, low, high = (
        Worded(value, value_in_words(scenario, measure.expression, value, 3))
        for value in (outcome.mean, *outcome.interval)
    )
    template = "On average {measure} is {mean} (5-95%: {low} to {high})."
    is_usual = str(measure) == f"peak({scenario.model.cases[0]})"  # of which the log has the median already
    make = Note.detail if is_usual else Note.answer
    yield make(NoteKind.UNCERTAINTY, template, measure=words, mean=mean, low=low, high=high)
