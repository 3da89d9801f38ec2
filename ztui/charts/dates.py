"""Ticks for an axis of dates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from ztui.model.calendar import DAY, MONTH_NAMES, UNITS, Calendar, seconds_of

_SHORT_STEPS = (60, 300, 900, 3600, 3 * 3600, 6 * 3600, 12 * 3600, DAY, 2 * DAY, 7 * DAY, 14 * DAY)  # in seconds
_LONG_STEPS = (1, 2, 3, 6, *(12 * years for years in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000)))  # in months


class _Tick(NamedTuple):
    moment: datetime
    label: str


def date_ticks(calendar: Calendar, low: float, high: float, most: int) -> list[tuple[float, str]]:
    """Return up to about `most` round dates, each as its model time and label. Fewer than two are dropped."""
    first = calendar.moment(low)
    last = calendar.moment(high)
    if not (first and last):
        return []
    least_gap = (last - first).total_seconds() / max(most, 2)
    seconds = next((step for step in _SHORT_STEPS if step >= least_gap), None)
    if seconds:
        ticks = [_Tick(moment, _short_label(moment)) for moment in _every(first, last, seconds)]
    else:
        months = next((step for step in _LONG_STEPS if step * UNITS["month"] >= least_gap), _LONG_STEPS[-1])
        ticks = [_Tick(moment, _long_label(moment)) for moment in _month_starts(first, last, months)]
    if len(ticks) < 2:
        return []
    shows_year = any(tick.label == str(tick.moment.year) for tick in ticks)
    shows_hours = seconds is not None and seconds < DAY
    if not shows_year and not shows_hours:
        ticks[0] = _Tick(ticks[0].moment, f"{ticks[0].label} {ticks[0].moment.year}")
    return [(calendar.time(seconds_of(tick.moment) or 0.0), tick.label) for tick in ticks]


def _month_starts(first: datetime, last: datetime, step: int) -> Iterator[datetime]:
    """Yield the first day of every month whose number, counted from the year 0, is a multiple of `step`."""
    first_month = first.year * 12 + first.month - 1
    for number in range(math.ceil(first_month / step) * step, last.year * 12 + last.month, step):
        year, month = divmod(number, 12)
        moment = datetime(year, month + 1, 1)
        if moment >= first:
            yield moment


def _every(first: datetime, last: datetime, seconds: int) -> Iterator[datetime]:
    start = datetime(first.year, first.month, first.day)
    if seconds >= DAY and start < first:
        start += timedelta(days=1)
    for count in range(int((last - start).total_seconds() // seconds) + 1):
        moment = start + timedelta(seconds=count * seconds)
        if moment >= first:
            yield moment


def _short_label(moment: datetime) -> str:
    if moment.hour or moment.minute:
        return f"{moment:%H:%M}"
    return f"{moment.day} {MONTH_NAMES[moment.month - 1].title()}"


def _long_label(moment: datetime) -> str:
    return str(moment.year) if moment.month == 1 else MONTH_NAMES[moment.month - 1].title()
