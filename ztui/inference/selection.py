"""Picks the rows to fit, places them in the model's time, and says what each count covers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ztui.inference.count_intervals import with_starts
from ztui.inference.observations import Observations
from ztui.inference.records import Records, records_of
from ztui.io.tables.intervals import period_of
from ztui.io.tables.time_axis import TimeAxis
from ztui.model.calendar import DAY, MONTH_NAMES, Calendar
from ztui.model.errors import InputError
from ztui.model.text import counted, listed
from ztui.results import Array, Note, Rank
from ztui.scenario.scenario import Scenario

MAX_SEASONS = 200


def observations_of(scenario: Scenario) -> Observations:
    """All the rows in the window, whatever their noise."""
    return seasons_of(scenario.with_settings(seasons="", hold_out=0), checks_noise=False)[0]


def seasons_of(scenario: Scenario, checks_noise: bool = True) -> list[Observations]:
    """The data in each season, each with its own t = 0. Without the setting `seasons` there is one."""
    records, fit, calendar = records_of(scenario), scenario.fit, scenario.model.calendar
    axis, times, chosen = records.axis, records.times, _in_window(records, scenario)
    records = replace(records, notes=(records.time_note(chosen), *records.notes))
    records = records.possible(chosen) if checks_noise else records
    if not fit.seasons:
        default = _default_origin(records, chosen) if fit.data else 0.0
        if calendar and axis.is_date:
            default = calendar.start
            if fit.origin and axis.read(fit.origin, "origin") != default:
                raise InputError(f"origin: t = 0 is the model's start, {calendar.written(0)}. Change start instead.")
        data = _from_origin(records, chosen, axis.read(fit.origin, "origin") if fit.origin else default, scenario)
        return [_holding_out(data, fit.hold_out)]
    if fit.hold_out:
        raise InputError("seasons are fitted whole. Leave out --hold-out, or fit one season with --window.")
    if calendar and axis.is_date and scenario.model.is_timed:
        raise InputError(
            "each season would begin at the model's start, whatever its dates. Fit one with window instead."
        )
    seasons = [
        replace(
            _from_origin(records, rows, _default_origin(records, rows), scenario),
            label=label,
            offset=(times[rows][0] - times[chosen][0]) / axis.unit,
        )
        for label, rows in _seasons(axis, times, chosen & ~np.isnan(records.values).all(axis=0), fit.seasons)
    ]
    if not seasons:
        raise InputError("no season has two or more rows with values. Check the setting seasons.")
    return seasons


def _in_window(records: Records, scenario: Scenario) -> Array:
    axis, times, window = records.axis, records.times, scenario.fit.window
    first = axis.read(window.first, "window") if window and window.first else -np.inf
    last = axis.read(window.last, "window") if window and window.last else np.inf
    last += (DAY - 1) * (axis.is_date and last % DAY == 0)  # all of that day
    if not (chosen := (times >= first) & (times <= last)).any():
        span = f"{axis.written(times[0])} to {axis.written(times[-1])}"
        raise InputError(f"the window {window} holds no rows. The data run from {span}.")
    return chosen


def _seasons(axis: TimeAxis, times: Array, chosen: Array, rule: str) -> Iterator[tuple[str, Array]]:
    """Yield each season's label and row mask. One starts in January, in a named month, or at a fixed interval."""
    named = [index for index, month in enumerate(MONTH_NAMES) if rule.lower().startswith(month)]
    if rule == "year" or named:
        if not axis.is_date:
            raise InputError(f"seasons = {rule} needs dates. With numbers as time, give a season's length.")
        shift = named[0] if named else 0
        index = (times.astype("datetime64[s]").astype("datetime64[M]").astype(int) - shift) // 12 + 1970
    else:
        length = TimeAxis().read(rule, "seasons (year, a month, or a length)") * axis.unit
        if not length > 1e-9 * np.ptp(times):
            raise InputError("seasons: the length must be above 0.")
        index = ((times - times[chosen.argmax()]) // length).astype(int) + 1
    if len(found := np.unique(index[chosen])) > MAX_SEASONS:
        raise InputError(f"that makes {len(found):,} seasons; the limit is {MAX_SEASONS}.")
    for number in found:
        if len(np.unique(times[rows := chosen & (index == number)])) > 1:
            yield str(number), rows


def _default_origin(records: Records, rows: Array) -> float:
    """The first row's time. That is its start, unless the file gives only the ends of its periods."""
    first = int(rows.argmax())
    if records.starts is None or records.ends is None:
        return float(records.times[first])
    return float(records.ends[first] if records.gives_only_ends else records.starts[rows].min())


def _from_origin(records: Records, chosen: Array, origin: float, scenario: Scenario) -> Observations:
    """The chosen rows in the model's time from `origin`, with notes on what was left out."""
    axis, notes = records.axis, list(records.notes)
    t = ((records.times if records.ends is None else records.ends) - origin) / axis.unit
    if early := int((chosen & (t < 0)).sum()):
        notes.append(Note(f"Left out {counted(early, 'row')} from before the origin.", Rank.WARNING))
    rows = chosen & (t >= 0)
    if records.is_total.all():  # a missing total loses nothing, since the next difference spans it
        rows &= ~np.isnan(records.since).all(axis=0)
    if not (rows & (t > 0)).any():
        raise _nothing_left(records, notes)
    data = Observations(
        t[rows],
        records.series,
        records.spans,
        records.values[:, rows],
        records.trials[:, rows],
        np.zeros((len(records.series), rows.sum())),
        records.noises,
        time_column=records.time_column,
        calendar=Calendar(origin, axis.unit) if axis.is_date else scenario.model.calendar,
    )
    if records.starts is not None and records.ends is not None and axis.is_date:
        last = np.flatnonzero(rows)[-1]
        is_by_start = records.times[last] <= records.starts[last]
        lead = None if is_by_start else float(records.ends[last] - records.times[last])
        data = replace(data, period=period_of(records.ends[last] - records.starts[last]), date_lead=lead)
        periods = {*map(period_of, np.unique(records.ends[rows] - records.starts[rows]).tolist())}
        period = data.period if len(periods) == 1 else "period"
        notes.append(Note(f"Each row stands at the end of its {period}, so that its count covers that one."))
    if axis.is_date or origin:
        notes.append(Note(f"t = 0 is {axis.written(origin)}."))
    notes += _on_repeats(data)
    data = with_starts(data, records, rows, origin, scenario, notes)
    if np.isnan(data.values[:, data.t > 0]).all():
        raise _nothing_left(records, notes)
    return replace(data, notes=tuple(notes))


def _nothing_left(records: Records, notes: Iterable[Note]) -> InputError:
    columns = listed((f"'{each.column}'" for each in records.series), "or")
    told = f"there are no values after t = 0 in {columns}. Check the column, the window, the origin and --where."
    return InputError(" ".join([told, *(note.text for note in notes if note.text.startswith("Left out"))]))


def _on_repeats(data: Observations) -> Iterator[Note]:
    if repeats := int((np.diff(data.t) == 0).sum()):
        advice = (
            f"The time repeats in {counted(repeats, 'row')}. If the file holds several places, pick one with --where; "
            "if it has a row for each case, give --count."
        )
        if data.has_intervals:
            raise InputError(advice)
        yield Note(advice, Rank.WARNING)


def _holding_out(data: Observations, count: int) -> Observations:
    """Without the last rows that have a value. Any blank rows after those go with them."""
    filled = np.flatnonzero(data.is_known.any(axis=0))
    if not count:
        return data.rows(slice(filled[-1] + 1)) if data.period else data
    if count >= (data.t[filled] > 0).sum():
        told = f"{counted(int((data.t[filled] > 0).sum()), 'row')} with values after t = 0"
        raise InputError(f"--hold-out {count} leaves nothing to fit, since there are {told}. Keep back fewer.")
    cut = int(filled[-count])
    if data.t[cut] == data.t[cut - 1]:
        raise InputError(f"--hold-out {count} would part rows that have the same time. Give another number.")
    note = Note(f"The last {counted(count, 'row')} {'is' if count == 1 else 'are'} held out of the fit.")
    return replace(data.rows(slice(cut)), held_out=data.rows(slice(cut, filled[-1] + 1)), notes=(*data.notes, note))
