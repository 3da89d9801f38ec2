"""Dates as model time. A month is a twelfth of a year here, and a year is 365.25 days."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from ztui.model.errors import InputError
from ztui.model.text import rounded

DATE = r"[0-9]{4}-(?:0[1-9]|1[0-2])-[0-3][0-9](?:T[0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?(?![\w.])"
# Without a calendar, 1000-10-10 is a starting value less its cases, so only a likely year makes a date.
LIKELY_DATE = f"(?=19|20){DATE}"
# Beside a calendar these are meant as dates, but they would pass for arithmetic.
LOOSE_DATE = r"(?:[12][0-9]{3}(?:[-/][0-9]{1,2}){2}|(?:[0-9]{1,2}[-/.]){2}[12][0-9]{3})(?![\w.])"
MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
DAY = 86400
UNITS = {"second": 1, "minute": 60, "hour": 3600, "day": DAY, "week": 604800, "month": 2629800, "year": 31557600}
_EPOCH = datetime(1970, 1, 1)


def seconds_in(time_unit: str) -> int | None:
    """Return the seconds in a unit of time, or None for a unit of no fixed length, such as "generations"."""
    return UNITS.get(time_unit.strip().lower().removesuffix("s"))


def seconds_of(raw: object) -> float | None:
    """Return a date, or text such as 2024-09-01, in seconds since 1970. Return None for anything else."""
    if isinstance(raw, str) and re.fullmatch(DATE, raw.strip()):
        text = raw.strip()
        try:
            raw = datetime.fromisoformat(text)
        except ValueError:
            raise InputError(f"there is no such date as {text}.") from None
    if isinstance(raw, datetime):
        return (raw.replace(tzinfo=raw.tzinfo or UTC) - _EPOCH.replace(tzinfo=UTC)).total_seconds()
    if isinstance(raw, date):
        return (raw - _EPOCH.date()).total_seconds()
    return None


@dataclass(frozen=True)
class Calendar:
    """Converts between a model's time and dates."""

    start: float  # t = 0, in seconds from 1970
    unit: float = DAY  # one unit of time, in seconds

    def time(self, seconds: float) -> float:
        """Return the model time of a moment, given in seconds since 1970."""
        return (seconds - self.start) / self.unit

    def moment(self, t: float) -> datetime | None:
        """Return the date and time of `t`, to the second, or None outside the years 1 to 9999."""
        try:
            return _EPOCH + timedelta(seconds=round(self.start + t * self.unit))
        except (OverflowError, ValueError):
            return None

    def written(self, t: float) -> str:
        """Return the date of `t` as text, with the time of day if a unit is shorter than a day. "" if it has none."""
        moment = self.moment(t)
        if moment is None:
            return ""
        if self.unit >= DAY:
            return moment.date().isoformat()
        return moment.isoformat(" ", "minutes")

    def exactly(self, t: float) -> date | float:
        """Return the date that converts back to exactly `t`, or `t` itself if there is none."""
        moment = self.moment(t)
        if moment is None or self.time((moment - _EPOCH).total_seconds()) != t:
            return t
        return moment if moment.time() != _EPOCH.time() else moment.date()


def date_or_number(value: float, calendar: Calendar | None, digits: int = 4) -> str:
    """Return the value as a date on the calendar, or rounded if there is no calendar or no such date."""
    date = calendar.written(value) if calendar else ""
    return date or rounded(value, digits)


def time_of(raw: object, calendar: Calendar | None) -> float | None:
    """The model time of a date, or None if this is no date."""
    text = raw.strip() if isinstance(raw, str) else ""
    if text and not calendar and not re.fullmatch(LIKELY_DATE, text):
        return None
    seconds = seconds_of(raw)
    if seconds is None:
        if re.fullmatch(LOOSE_DATE, text):
            raise InputError(f"write the date {text} as YYYY-MM-DD. If it is arithmetic, put spaces in it.")
        return None
    if calendar is None:
        raise InputError(
            f"{text or raw} is a date, and the model has no calendar. "
            f"Add start = {str(text or raw)[:4]}-01-01 at its top, or give a number. "
            "If it is arithmetic, put spaces in it."
        )
    return calendar.time(seconds)
