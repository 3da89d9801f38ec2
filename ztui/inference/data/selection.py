"""Picks the rows to fit, places them in the model's time, and says what each count covers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ztui.inference.data.count_intervals import with_starts
from ztui.inference.data.joining import joined
from ztui.inference.data.observations import Observations
from ztui.inference.data.records import Records, records_of
from ztui.inference.observing.reporting import with_reporting, with_short_counts, without_short_counts
from ztui.io.tables.intervals import period_of
from ztui.io.tables.time_axis import TimeAxis
from ztui.model.calendar import DAY, MONTH_NAMES, Calendar
from ztui.model.errors import InputError
from ztui.model.text import counted, listed
from ztui.results import Array, Note, NoteKind
from ztui.scenario.scenario import Scenario

MAX_SEASONS = 200


def observations_of(scenario: Scenario) -> Observations:
    """All the rows in the window, whatever their noise and their days of the week."""
    return seasons_of(scenario.with_settings(seasons="", hold_out=0, weekdays=()), checks_noise=False)[0]


def seasons_of(scenario: Scenario, checks_noise: bool = True) -> list[Observations]:
    """Return the data of each season, each with its own t = 0. Without the setting `seasons` there is one."""
    files = [windowed(records, scenario, checks_noise) for records in records_of(scenario)]
    if len(files) > 1:
        data = _joined_files(files, scenario)
    elif scenario.fit.seasons:
        return [with_reporting(season, scenario) for season in _by_season(*files[0], scenario)]
    else:
        data = _from_origin(*files[0], _origin(*files[0], scenario), scenario)
    return [_holding_out(with_reporting(data, scenario), scenario.fit.hold_out)]


class Windowed(NamedTuple):
    records: Records
    chosen: Array  # the mask of the rows in the window


def windowed(records: Records, scenario: Scenario, checks_noise: bool) -> Windowed:
    """Pick the rows in the setting `window`. With `checks_noise`, cells that their noise cannot give are left out."""
    chosen = _in_window(records, scenario)
    records = replace(records, notes=(records.time_note(chosen), *records.notes))
    return Windowed(records.without_impossible(chosen) if checks_noise else records, chosen)


def _joined_files(files: list[Windowed], scenario: Scenario) -> Observations:
    if scenario.fit.seasons:
        raise InputError("several files are fitted over one stretch of time. Leave out --seasons, and give a --window.")
    first, *others = (file.records for file in files)
    for other in others:
        if other.axis.is_date != first.axis.is_date:
            dated, undated = (first, other) if first.axis.is_date else (other, first)
            raise InputError(f"{dated.file} has dates and {undated.file} has none, so they cannot be joined on time.")
    if first.axis.is_date and any(file.records.ends is not None for file in files):
        files = [Windowed(_at_ends_of_days(records), chosen) for records, chosen in files]
    origin = min(_origin(*file, scenario) / file.records.axis.unit for file in files)
    parts = []
    for records, chosen in files:
        part = _from_origin(records, chosen, origin * records.axis.unit, scenario)
        parts.append(replace(part, notes=tuple(note.about(Path(records.file).name) for note in part.notes)))
    return joined(parts, scenario.fit.observe)


def _at_ends_of_days(records: Records) -> Records:
    """Move plain dates to the ends of their days, where a week that ends on that date stands too."""
    if records.ends is not None or (records.times % DAY).any():
        return records
    note = Note.detail(NoteKind.INTERVALS, "Each row stands at the end of its day, to line up with the periods.")
    return replace(records, ends=records.times + DAY, notes=(*records.notes, note))


def _origin(records: Records, chosen: Array, scenario: Scenario) -> float:
    """Return the time that is t = 0, in the data's units."""
    calendar = scenario.model.calendar
    asked = records.axis.read(scenario.fit.origin, "origin") if scenario.fit.origin else None
    if calendar and records.axis.is_date:
        if asked not in (None, calendar.start):
            raise InputError(f"origin: t = 0 is the model's start, {calendar.written(0)}. Change start instead.")
        return calendar.start
    if asked is not None:
        return asked
    return _default_origin(records, chosen) if scenario.fit.data else 0.0


def _by_season(records: Records, chosen: Array, scenario: Scenario) -> list[Observations]:
    if scenario.fit.hold_out:
        raise InputError("seasons are fitted whole. Leave out --hold-out, or fit one season with --window.")
    if scenario.model.calendar and records.axis.is_date and scenario.model.is_timed:
        raise InputError(
            "each season would begin at the model's start, whatever its dates. Fit one with window instead."
        )
    has_value = ~np.isnan(records.values).all(axis=0)
    seasons = []
    for label, rows in _seasons(records.axis, records.times, chosen & has_value, scenario.fit.seasons):
        data = _from_origin(records, rows, _default_origin(records, rows), scenario)
        offset = (records.times[rows][0] - records.times[chosen][0]) / records.axis.unit
        seasons.append(replace(data, label=label, offset=offset))
    if not seasons:
        raise InputError("no season has two or more rows with values. Check the setting seasons.")
    return seasons


def _in_window(records: Records, scenario: Scenario) -> Array:
    """Return the mask of the rows in the setting `window`."""
    axis = records.axis
    times = records.times
    window = scenario.fit.window
    first = axis.read(window.first, "window") if window and window.first else -np.inf
    last = axis.read(window.last, "window") if window and window.last else np.inf
    if axis.is_date and last % DAY == 0:
        last += DAY - 1  # all of that day
    chosen = (times >= first) & (times <= last)
    if not chosen.any():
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
    numbers = np.unique(index[chosen])
    if len(numbers) > MAX_SEASONS:
        raise InputError(f"that makes {len(numbers):,} seasons; the limit is {MAX_SEASONS}.")
    for number in numbers:
        rows = chosen & (index == number)
        if len(np.unique(times[rows])) > 1:
            yield str(number), rows


def _default_origin(records: Records, rows: Array) -> float:
    """The first row's time. That is its start, unless the file gives only the ends of its periods."""
    first = int(rows.argmax())
    if records.starts is None or records.ends is None:
        return float(records.times[first])
    return float(records.ends[first] if records.gives_only_ends else records.starts[rows].min())


def _from_origin(records: Records, chosen: Array, origin: float, scenario: Scenario) -> Observations:
    """The chosen rows in the model's time from `origin`, with notes on what was left out."""
    axis = records.axis
    notes = list(records.notes)
    t = records.model_times(origin)
    early = (chosen & (t < 0)).sum()
    if early:
        notes.append(Note.warning(NoteKind.ROWS_DROPPED, "Left out {rows:#row} from before the origin.", rows=early))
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
        origin=axis.written(origin),
        calendar=Calendar(origin, axis.unit) if axis.is_date else scenario.model.calendar,
    )
    if records.starts is not None and records.ends is not None and axis.is_date:
        data = _with_periods(data, records.times[rows], records.starts[rows], records.ends[rows], notes)
    elif records.ends is not None and axis.is_date:
        data = replace(data, date_lead=float(records.ends[-1] - records.times[-1]))
    if scenario.fit.seasons:
        edge = "time"
        if data.period:
            edge = "end" if records.gives_only_ends else "start"
        notes.append(
            Note.detail(NoteKind.TIME_COLUMN, "In each season, t = 0 is the {edge} of its first row.", edge=edge)
        )
    if axis.is_date or origin:
        notes.append(Note.detail(NoteKind.TIME_COLUMN, "t = 0 is {origin}.", origin=axis.written(origin)))
    notes += _of_repeats(data)
    data, notes_on_starts = with_starts(data, records, rows, origin, scenario)
    notes += notes_on_starts
    if np.isnan(data.values[:, data.t > 0]).all():
        raise _nothing_left(records, notes)
    return with_short_counts(replace(data, notes=tuple(notes)), records, t)


def _with_periods(data: Observations, dates: Array, starts: Array, ends: Array, notes: list[Note]) -> Observations:
    """Return the data with the period and the dating of its last row, which a forecast follows. It adds a note."""
    periods = {period_of(length) for length in np.unique(ends - starts).tolist()}
    template = "Each row stands at the end of its {period}, so that its count covers that one."
    notes.append(Note.detail(NoteKind.INTERVALS, template, period=periods.pop() if len(periods) == 1 else "period"))
    date_lead = None if dates[-1] <= starts[-1] else float(ends[-1] - dates[-1])
    return replace(data, period=period_of(ends[-1] - starts[-1]), date_lead=date_lead)


def _nothing_left(records: Records, notes: Iterable[Note]) -> InputError:
    columns = listed((f"'{series.column}'" for series in records.series), "or")
    message = f"there are no values after t = 0 in {columns}. Check the column, the window, the origin and --where."
    causes = [note.text for note in notes if note.kind is NoteKind.ROWS_DROPPED]
    return InputError(" ".join([message, *causes]))


def _of_repeats(data: Observations) -> Iterator[Note]:
    repeats = (np.diff(data.t) == 0).sum()
    if not repeats:
        return
    note = Note.warning(
        NoteKind.TIME_COLUMN,
        "The time repeats in {rows:#row}. If the file holds several places, pick one with --where; if it has a row "
        "for each case, give --count.",
        rows=repeats,
    )
    if data.has_intervals:
        raise InputError(note.text)
    yield note


def _holding_out(data: Observations, count: int) -> Observations:
    """Hold out the last `count` rows that have a value. Any blank rows after those go with them."""
    filled = np.flatnonzero(data.is_known.any(axis=0))
    if not count:
        return data.rows(slice(filled[-1] + 1)) if data.period else data
    usable = int((data.t[filled] > 0).sum())
    if count >= usable:
        rows = f"{counted(usable, 'row')} with values after t = 0"
        raise InputError(f"--hold-out {count} leaves nothing to fit, since there are {rows}. Keep back fewer.")
    cut = int(filled[-count])
    if data.t[cut] == data.t[cut - 1]:
        raise InputError(f"--hold-out {count} would part rows that have the same time. Give another number.")
    verb = "is" if count == 1 else "are"
    note = Note.detail(NoteKind.SCORE, "The last {rows:#row} " + verb + " held out of the fit.", rows=count)
    held_out = without_short_counts(replace(data.rows(slice(cut, filled[-1] + 1)), notes=()))
    return replace(data.rows(slice(cut)), held_out=held_out, notes=(*data.notes, note, *held_out.notes))
