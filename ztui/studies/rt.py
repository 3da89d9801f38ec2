"""Estimates Rt from one column of counts and a generation interval, with no model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammaincinv

from ztui.inference import renewal
from ztui.inference.data.records import Records, records_of
from ztui.inference.data.selection import windowed
from ztui.inference.observing.reporting import of_shortfall, too_few_revisions
from ztui.io.tables.grid import squeezed
from ztui.io.tables.reader import read_table
from ztui.model.calendar import DAY
from ztui.model.clock import Clock
from ztui.model.errors import InputError
from ztui.model.text import counted, rounded, shorten
from ztui.results import Array, Interval, Note, NoteKind, Now, Rank, Result, RtEstimates, Waiting
from ztui.results.curves import BAND, BAND_LEVELS
from ztui.scenario.counts import COUNTS, observing
from ztui.scenario.scenario import Scenario
from ztui.studies.places import attempted, places_from, scenarios_of_places
from ztui.studies.summaries.trend import of_trend

_LONGEST_ROW = 14  # days
_MOST_DAYS = 1_000_000
_FEWEST_CASES = 12  # in a window, for a posterior whose sd is under 0.3 of its mean
_WIDE_SCATTER = 2.5
_DAYS = Clock("days")


class _Rows(NamedTuple):
    """Evenly spaced rows, with none missing."""

    t: Array
    days: int  # that each covers
    counts: Array  # NaN where there is none
    completeness: Array
    notes: list[Note]


def rt(scenario: Scenario) -> Iterator[Result]:
    """Yield the estimates: `RtEstimates`, or `Places` if there are several."""
    chances = _generation(scenario)
    if not scenario.has_places:
        yield _estimates(scenario, chances)
        return
    column, scenarios = scenarios_of_places(scenario)
    outcomes = {}
    for name, of_place in scenarios.items():
        outcomes[name] = attempted(partial(_estimates, of_place, chances))
        yield Waiting(progress=min(len(outcomes) / len(scenarios), 0.999))
    yield places_from(scenario, column, outcomes)


def _estimates(scenario: Scenario, chances: Array) -> RtEstimates:
    records, chosen = windowed(_records(scenario), scenario, checks_noise=True)
    rows = _even_rows(records, chosen, scenario)
    column = records.series[0].column
    window = max(round(scenario.rt.smooth / rows.days), 1)
    if len(rows.t) <= window:
        raise InputError(
            f"'{column}' has {counted(len(rows.t), 'row')}, and a window of {_DAYS.span(window * rows.days)} takes "
            f"{window + 1}. Give more rows, or a shorter --smooth."
        )
    is_known = ~np.isnan(rows.counts)
    filled = np.interp(rows.t, rows.t[is_known], (rows.counts / rows.completeness)[is_known])
    expected = renewal.infectiousness(filled, rows.days, chances) * rows.completeness
    shapes, scales, scatter = renewal.posteriors(rows.counts, expected, window)
    quantiles = scales * gammaincinv(shapes, np.array(BAND_LEVELS)[:, None])
    estimates = {"Rt_mean": shapes * scales, "Rt_sd": np.sqrt(shapes) * scales}
    estimates |= {f"Rt_{level}": row for level, row in zip(BAND, quantiles)}
    now = _now(float(rows.t[-1]), shapes[-1], scales[-1], chances)
    notes = (
        *_of_last_window(now.t, shapes[-1], scales[-1], chances, column, scatter),
        *_of_method(rows.days, window, chances),
        *rows.notes,
        *records.notes,
    )
    calendar = (float(records.times[chosen][0]), DAY) if records.axis.is_date else None
    return RtEstimates(
        column=column,
        t=rows.t,
        counts=rows.counts,
        estimates=estimates,
        now=now,
        generation=chances,
        calendar=calendar,
        notes=notes,
    )


def _generation(scenario: Scenario) -> Array:
    duration = scenario.rt.generation
    if not duration:
        raise InputError("give the days from one infection to the next, as in --generation 'gamma(mean=5, sd=2)'.")
    try:
        return renewal.generation_chances(duration, scenario.contents)
    except InputError as error:
        raise InputError(f"generation: {error}") from None


def _records(scenario: Scenario) -> Records:
    columns = [observation.column for observation in scenario.fit.observe]
    if len(scenario.fit.data) != 1 or len(columns) > 1:
        raise InputError("Rt with no model is of one column in one file. Give one, or fit a model with --drift.")
    counts = replace(scenario, model=COUNTS, values={}, events=())
    counts = counts.with_settings(observe=observing(columns or _only_column(scenario)), noise="poisson")
    return records_of(counts)[0]


def _only_column(scenario: Scenario) -> str:
    table = read_table(Path(scenario.fit.data[0]).expanduser(), scenario.table, (), scenario.contents)
    names = [column.name for column in table.columns if column.kind == "number" and not table.is_time(column)]
    names = [name for name in names if squeezed(name) != squeezed(scenario.table.by)]
    if len(names) != 1:
        raise InputError(
            f"say which column has the counts, with --observe. There are: {shorten(', '.join(names), 1500)}."
        )
    return names[0]


def _even_rows(records: Records, chosen: Array, scenario: Scenario) -> _Rows:
    column = records.series[0].column
    known = np.flatnonzero(chosen & ~np.isnan(records.values[0]))
    if len(known) < 2:
        raise InputError(f"'{column}' has {counted(len(known), 'count')}, which is too few for an Rt. Give more rows.")
    origin = records.times[chosen][0] if records.axis.is_date else 0.0
    all_days = (records.times - origin) / records.axis.unit
    days_in_row = _days_in_row(all_days[known[0] : known[-1] + 1], column)

    def places_of(days: Array) -> Array:
        return np.rint((days - all_days[known[0]]) / days_in_row).astype(int)

    places = places_of(all_days[known])
    counts = np.full(places[-1] + 1, np.nan)
    counts[places] = records.values[0, known]
    notes = []
    if scenario.fit.blanks == "accumulate" or records.is_total[0]:
        covered = np.diff(places, prepend=-1)
        counts = np.repeat(counts[places] / covered, covered)
        if covered.max() > 1:
            template = "Each count after blank rows is spread evenly over them and its own."
            notes.append(Note.detail(NoteKind.INTERVALS, template))
    elif len(places) < len(counts):
        notes.append(
            Note.warning(
                NoteKind.INTERVALS,
                "'{column}' lacks {rows:#row}. They are left out of their windows, and filled in as infectors. If "
                "their cases are in the next count, give --blanks accumulate.",
                column=column,
                rows=len(counts) - len(places),
            )
        )
    completeness = np.ones(len(counts))
    for short in records.short_counts.values():
        if short is None:
            notes.append(too_few_revisions(column))
            continue
        short_places = places_of((short.times - origin) / records.axis.unit)
        is_chosen = (short_places >= 0) & (short_places < len(counts))
        completeness[short_places[is_chosen]] = short.shortfall.completeness[is_chosen]
        notes.append(of_shortfall(column, completeness[-1]))
    return _Rows(all_days[known[0]] + days_in_row * np.arange(len(counts)), days_in_row, counts, completeness, notes)


def _days_in_row(days: Array, column: str) -> int:
    gaps = np.diff(days)
    if not gaps.min():
        raise InputError(
            "the time repeats. Pick one place with --where, give --as-of for reports, or --count for cases."
        )
    usual = round(float(gaps.min()))
    if not 1 <= usual <= _LONGEST_ROW or not np.allclose(gaps / usual, np.rint(gaps / usual), rtol=0, atol=0.05):
        raise InputError(
            f"Rt with no model needs rows that are evenly 1 to {_LONGEST_ROW} whole days apart, and those of "
            f"'{column}' are {rounded(gaps.min())} to {rounded(gaps.max())}. Fit a model with --drift instead."
        )
    if days[-1] - days[0] > _MOST_DAYS:
        raise InputError(f"the rows span {days[-1] - days[0]:,.0f} days; the limit is {_MOST_DAYS:,}. Give a --window.")
    return usual


def _now(t: float, shape: float, scale: float, chances: Array) -> Now:
    numbers = scale * gammaincinv(shape, BAND_LEVELS)
    growth = renewal.growth_rates(numbers, chances)
    return Now(t, Interval(*numbers.tolist()), Interval(*growth.tolist()), float(gammaincc(shape, 1 / scale)))


def _of_last_window(
    t: float, shape: float, scale: float, chances: Array, column: str, scatter: float
) -> Iterator[Note]:
    """Give the trend. Counts that scatter more than Poisson's are worth so many times fewer: Wedderburn (1974)."""
    cases = shape - renewal.PRIOR.shape
    widening = scatter if scatter > _WIDE_SCATTER else 1.0
    now = _now(t, shape / widening, scale * widening, chances)
    if cases >= _FEWEST_CASES:
        yield of_trend(now, _DAYS)
    else:
        template = "The last window has {cases:#case}, too few to tell the trend. A longer --smooth takes in more."
        yield Note.answer(NoteKind.TREND, template, cases=round(cases))
        yield of_trend(now, _DAYS, Rank.DETAIL).about("Mostly from the prior")
    if scatter > _WIDE_SCATTER:
        yield Note.warning(
            NoteKind.NOISE,
            "The bands are too narrow, since '{column}' scatters {ratio:~2} times as widely as this method allows. "
            "Only the first line allows for that; a fit with --drift and --noise negbin does throughout.",
            column=column,
            ratio=np.sqrt(scatter),
        )


def _of_method(days_in_row: int, window: int, chances: Array) -> Iterator[Note]:
    yield Note.detail(
        NoteKind.METHOD,
        "Each Rt is of the {days:#day} up to its row, by Cori's method with a gamma prior of mean 5 and sd 5. The "
        "generation interval averages {mean:~3} days. Rt is late by any lag in reporting, and at first too high, "
        "since earlier cases are unknown.",
        days=window * days_in_row,
        mean=float(chances @ np.arange(len(chances))),
    )
    if days_in_row > 1:
        template = "Each count is spread over its {days} days at the growth rate that its own Rt gives."
        yield Note.detail(NoteKind.METHOD, template, days=days_in_row)
