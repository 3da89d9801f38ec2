"""Picks the rows to fit, places them in the model's time, and says what each count covers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ztui.inference.observations import Observations
from ztui.inference.records import Records, records_of
from ztui.io.tables.time_axis import TimeAxis
from ztui.model.calendar import DAY, MONTH_NAMES, Calendar
from ztui.model.errors import InputError
from ztui.model.text import counted, listed, rounded
from ztui.results import Array, Note
from ztui.scenario.scenario import Scenario

MAX_SEASONS = 200
_GAP = 1.5  # times the usual spacing


def observations_of(scenario: Scenario) -> Observations:
    """All the rows in the window, whatever their noise."""
    return seasons_of(scenario.with_settings(seasons="", hold_out=0), checks_noise=False)[0]


def seasons_of(scenario: Scenario, checks_noise: bool = True) -> list[Observations]:
    """The data in each season, each with its own t = 0. Without the setting `seasons` there is one."""
    records, fit, calendar = records_of(scenario), scenario.fit, scenario.model.calendar
    axis, times, chosen = records.axis, records.times, _in_window(records, scenario)
    records = replace(records, notes=(records.told_time(chosen), *records.notes))
    records = records.possible(chosen) if checks_noise else records
    if not fit.seasons:
        default = times[chosen][0] if fit.data else 0.0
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
            _from_origin(records, rows, times[rows][0], scenario),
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


def _from_origin(records: Records, chosen: Array, origin: float, scenario: Scenario) -> Observations:
    """The chosen rows in the model's time from `origin`, with notes on what was left out."""
    axis, notes, spans = records.axis, list(records.notes), records.spans
    if any(span is not None for span in spans) and axis.period:
        notes.append(Note(f"Each row stands at the end of its {axis.period}, so that its count covers that one."))
    else:
        axis = replace(axis, period="")

    def in_model_time(times: Array) -> Array:
        return (np.where(np.isnan(times), np.nan, axis.ends(np.nan_to_num(times))) - origin) / axis.unit

    t, since = in_model_time(records.times), in_model_time(records.since)
    is_total = np.array([not np.isnan(each).all() for each in since])
    if early := int((chosen & (t < 0)).sum()):
        notes.append(Note(f"Left out {counted(early, 'row')} from before the origin.", "warning"))
    rows = chosen & (t >= 0)
    if is_total.all():  # a missing total loses nothing, since the next difference spans it
        rows &= ~np.isnan(since).all(axis=0)
    if not (rows & (t > 0)).any():
        raise _nothing_left(records, ())
    data = Observations(
        t[rows],
        records.series,
        spans,
        records.values[:, rows],
        records.trials[:, rows],
        records.noises,
        time_column=records.time_column,
        calendar=Calendar(origin, axis.unit) if axis.is_date else scenario.model.calendar,
        period=axis.period,
    )
    if axis.is_date or origin:
        notes.append(Note(f"t = 0 is {axis.written(origin)}."))
    notes += _on_repeats_and_blanks(data)
    since = since[:, rows]
    if data.has_intervals:
        first = int(rows.argmax())
        own = (records.times[first] - origin) / axis.unit if axis.period else np.fmax.reduce(since[:, 0])
        before = own if np.isfinite(own) else _start_of_first(data.t, t[first - 1] if first else -np.inf)
        data = replace(data, before=max(before, 0.0))
        if axis.period and not is_total.any():
            data = _with_missing_periods(data, (records.times[rows] - origin) / axis.unit, notes)
            since = np.full(data.values.shape, np.nan)
        notes += _on_intervals(data, before, is_total, scenario.model.time_unit)
        notes += _leave_out_mismatches(data, since)
    notes += _leave_out_early_spans(data, scenario.model.time_unit)
    if np.isnan(data.values[:, data.t > 0]).all():
        raise _nothing_left(records, notes)
    return replace(data, notes=tuple(notes))


def _nothing_left(records: Records, notes: Iterable[Note]) -> InputError:
    columns = listed((f"'{each.column}'" for each in records.series), "or")
    told = f"there are no values after t = 0 in {columns}. Check the column, the window, the origin and --where."
    return InputError(" ".join([told, *(note.text for note in notes if note.text.startswith("Left out"))]))


def _on_repeats_and_blanks(data: Observations) -> Iterator[Note]:
    if repeats := int((np.diff(data.t) == 0).sum()):
        advice = (
            f"The time repeats in {counted(repeats, 'row')}. If the file holds several places, pick one with --where; "
            "if it has a row for each case, give --count."
        )
        if data.has_intervals:
            raise InputError(advice)
        yield Note(advice, "warning")
    if blanks := int(np.isnan(data.values).sum()):
        yield Note(f"Skipped {counted(blanks, 'blank cell')}.")


def _with_missing_periods(data: Observations, starts: Array, notes: list[Note]) -> Observations:
    """With a blank row for each gap between periods, so that none is counted into the row after it."""
    gaps = np.flatnonzero(starts[1:] > data.t[:-1]) + 1
    if not gaps.size or 2 * len(gaps) > len(starts):  # rows that are usually further apart cover more than a period
        return data
    notes.append(Note(f"The rows have {counted(len(gaps), 'gap')}, and nothing is fitted to those {data.period}s."))
    values, trials = (np.insert(each, gaps, np.nan, axis=1) for each in (data.values, data.trials))
    return replace(data, t=np.insert(data.t, gaps, starts[gaps]), values=values, trials=trials)


def _start_of_first(t: Array, previous: float) -> float:
    """One usual spacing before the first row. The file's row before it shows that best, unless there is a gap."""
    if len(t) == 1:
        return previous if np.isfinite(previous) else 0.0
    usual = float(np.quantile(np.diff(t), 0.5, method="lower"))
    return previous if 1 / _GAP <= (t[0] - previous) / usual <= _GAP else t[0] - usual


def _on_intervals(data: Observations, before: float, is_total: Array, unit: str) -> Iterator[Note]:
    """Say what the counts cover, and blank those of the first row if they would begin before t = 0."""
    t, lengths = data.t, np.diff(data.t, prepend=before)
    usual = float(np.quantile(lengths, 0.5, method="lower"))
    told = f"Each count covers the time since the row before, which is usually {_told_length(usual, unit)}."
    if t[0] == 0 or before < -1e-9 * t[-1]:
        data.values[data.are_intervals, 0] = np.nan
        yield Note(f"{told} The first row's began before t = 0, so it is not used. An earlier --origin would use it.")
    else:
        yield Note(f"{told} The first row is taken to cover {_told_length(lengths[0], unit)}.")
    for each, values, is_interval, is_difference in zip(data.series, data.values, data.are_intervals, is_total):
        if not is_interval or is_difference:
            continue
        known = ~np.isnan(values)
        if (gaps := known & (lengths > _GAP * usual)).any():
            yield Note(
                f"The rows are unevenly spaced, up to {rounded(lengths[gaps].max())} apart, and a row after such a gap "
                f"is taken to count all of it. If each row counts only {rounded(usual)}, observe "
                f"incidence(X, {rounded(usual)}).",
                "warning",
            )
        if known.sum() > 2 and (own := float(np.median(np.diff(t[known])))) > _GAP * usual:
            yield Note(
                f"'{each.column}' has a value only every {_told_length(own, unit)}, and each is taken to count one "
                f"row's time. If it counts all of that, observe incidence(X, {rounded(own)}).",
                "warning",
            )


def _leave_out_mismatches(data: Observations, since: Array) -> Iterator[Note]:
    """Blank each difference of a running total that spans more than the time since the row before."""
    previous = np.append(data.before, data.t[:-1])
    for each, values, starts, is_interval in zip(data.series, data.values, since, data.are_intervals):
        if is_interval and (is_longer := ~np.isnan(values) & (starts < previous - 1e-9 * data.t[-1])).any():
            values[is_longer] = np.nan
            told = f"Left out {counted(int(is_longer.sum()), 'difference')} of '{each.column}' after a missing total."
            yield Note(told, "warning")


def _leave_out_early_spans(data: Observations, unit: str) -> Iterator[Note]:
    for each, values, span in zip(data.series, data.values, data.spans):
        if span:
            yield Note(f"Each value of '{each.column}' covers the {_told_length(span, unit)} up to its row.")
            if (is_early := ~np.isnan(values) & (data.t < span * (1 - 1e-9))).any():
                values[is_early] = np.nan
                yield Note(f"Left out {counted(int(is_early.sum()), 'value')} whose span begins before t = 0.")


def _told_length(length: float, unit: str) -> str:
    return f"{rounded(length)} {unit.removesuffix('s' if rounded(length) == '1' else '')}".strip()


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
