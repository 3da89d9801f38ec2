"""Ticks for an axis of dates."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, timedelta

from ztui.model.calendar import DAY, MONTH_NAMES, UNITS, Calendar, seconds_of

_SHORT_STEPS = (60, 300, 900, 3600, 3 * 3600, 6 * 3600, 12 * 3600, DAY, 2 * DAY, 7 * DAY, 14 * DAY)  # in seconds
_LONG_STEPS = (1, 2, 3, 6, *(12 * years for years in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000)))  # in months


def date_ticks(calendar: Calendar, low: float, high: float, most: int) -> list[tuple[float, str]]:
    """Up to about `most` round moments, as times with labels. Empty if the stretch is too short to have two."""
    first, last = calendar.moment(low), calendar.moment(high)
    if not (first and last):
        return []
    seconds = (last - first).total_seconds() / max(most, 2)
    if step := next((each for each in _SHORT_STEPS if each >= seconds), 0):
        ticks = [(each, _short_label(each)) for each in _every(first, last, step)]
    else:
        months = next((each for each in _LONG_STEPS if each * UNITS["month"] >= seconds), _LONG_STEPS[-1])
        numbers = range(-(-(first.year * 12 + first.month - 1) // months) * months, last.year * 12 + last.month, months)
        moments = [moment for each in numbers if (moment := datetime(each // 12, each % 12 + 1, 1)) >= first]
        ticks = [(each, MONTH_NAMES[each.month - 1].title() if each.month > 1 else str(each.year)) for each in moments]
    if ticks and not any(label == str(each.year) for each, label in ticks) and (not step or step >= DAY):
        ticks[0] = ticks[0][0], f"{ticks[0][1]} {ticks[0][0].year}"
    return [(calendar.time(seconds_of(each) or 0.0), label) for each, label in ticks] if len(ticks) > 1 else []


def _every(first: datetime, last: datetime, seconds: int) -> Iterator[datetime]:
    midnight = datetime(first.year, first.month, first.day)
    start = midnight + timedelta(days=first > midnight) if seconds >= DAY else midnight
    for count in range(int((last - start).total_seconds() // seconds) + 1):
        if (moment := start + timedelta(seconds=count * seconds)) >= first:
            yield moment


def _short_label(moment: datetime) -> str:
    return (
        f"{moment:%H:%M}" if moment.hour or moment.minute else f"{moment.day} {MONTH_NAMES[moment.month - 1].title()}"
    )
