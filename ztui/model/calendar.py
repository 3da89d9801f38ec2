"""Dates as model time. A month is a twelfth of a year here, and a year is 365.25 days."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from ztui.model.errors import InputError

DATE = r"[0-9]{4}-(?:0[1-9]|1[0-2])-[0-3][0-9](?:T[0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?(?![\w.])"
# Meant as dates, but they would pass for arithmetic. 1/12/2000 may be a rate, so it counts only beside a calendar.
LOOSE_DATE = r"(?:[12][0-9]{3}-[0-9]{1,2}-[0-9]{1,2}|[0-9]{1,2}-[0-9]{1,2}-[12][0-9]{3})(?![\w.])"
SLASHED_DATE = r"(?:[12][0-9]{3}/[0-9]{1,2}/[0-9]{1,2}|[0-9]{1,2}[/.][0-9]{1,2}[/.][12][0-9]{3})(?![\w.])"
DAY = 86400
UNITS = {"second": 1, "minute": 60, "hour": 3600, "day": DAY, "week": 604800, "month": 2629800, "year": 31557600}
_EPOCH = datetime(1970, 1, 1)


def seconds_in(time_unit: str) -> int | None:
    """None for a unit that no clock knows, such as "generations"."""
    return UNITS.get(time_unit.strip().lower().removesuffix("s"))


def seconds_of(raw: object) -> float | None:
    """A date, or its text as in 2024-09-01, in seconds from 1970. None for anything else."""
    if isinstance(raw, str) and re.fullmatch(DATE, text := raw.strip()):
        try:
            raw = datetime.fromisoformat(text)
        except ValueError:
            raise InputError(f"there is no such date as {text}.") from None
    if isinstance(raw, datetime):
        return (raw.replace(tzinfo=raw.tzinfo or UTC) - _EPOCH.replace(tzinfo=UTC)).total_seconds()
    return (raw - _EPOCH.date()).total_seconds() if isinstance(raw, date) else None


@dataclass(frozen=True)
class Calendar:
    start: float  # t = 0, in seconds from 1970
    unit: float = DAY  # one unit of time, in seconds

    def time(self, seconds: float) -> float:
        return (seconds - self.start) / self.unit

    def moment(self, t: float) -> datetime | None:
        """To the second. None outside the years 1 to 9999."""
        try:
            return _EPOCH + timedelta(seconds=round(self.start + t * self.unit))
        except (OverflowError, ValueError):
            return None

    def written(self, t: float) -> str:
        """The day, with the time of day if a unit is shorter than one."""
        moment = self.moment(t)
        return moment.isoformat(" ", "minutes")[: 10 if self.unit >= DAY else None] if moment else ""

    def exactly(self, t: float) -> date | float:
        """The date that means just this time, or else the time as it is."""
        moment = self.moment(t)
        if moment is None or self.time((moment - _EPOCH).total_seconds()) != t:
            return t
        return moment if moment.time() != _EPOCH.time() else moment.date()


def time_of(raw: object, calendar: Calendar | None) -> float | None:
    """The model time of a date, or None if this is no date."""
    if (seconds := seconds_of(raw)) is None:
        if isinstance(raw, str) and re.fullmatch(
            f"{LOOSE_DATE}|{SLASHED_DATE}" if calendar else LOOSE_DATE, raw.strip()
        ):
            raise InputError(f"write the date {raw.strip()} as YYYY-MM-DD. If it is arithmetic, put spaces in it.")
        return None
    if calendar is None:
        raise InputError(
            f"{str(raw).strip()} is a date, and the model has no calendar. "
            f"Add start = {str(raw).strip()[:4]}-01-01 at its top, or give a number."
        )
    return calendar.time(seconds)
