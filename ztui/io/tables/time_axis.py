"""Relates a table's time to a model's."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ztui.io.tables.dates import as_date, iso_dates
from ztui.io.tables.periods import LENGTHS, period_ends
from ztui.io.tables.time_reading import Time
from ztui.model.calendar import DAY, UNITS, Calendar, seconds_in
from ztui.model.errors import InputError
from ztui.model.parser import parse_number
from ztui.results import Array


@dataclass(frozen=True)
class TimeAxis:
    """How the data give time: as numbers, or as dates in seconds from 1970."""

    is_date: bool = False
    unit: float = 1.0  # one unit of the model's time, in the data's units (seconds, for dates)
    period: str = ""  # that a date stands for, if that is longer than a day
    conversion: str = ""  # in words, to follow those on how the column was read
    from_years: bool = False  # the column has numbers of years, which are taken as dates
    read_own: Callable[[str], float | None] = lambda text: None  # a time that is spelled as the column's are

    @classmethod
    def of(cls, time: Time, time_unit: str, calendar: Calendar | None) -> TimeAxis:
        """For a model with this unit of time and this calendar."""
        own = seconds_in(time_unit)
        if time.doubt and (calendar or (not time.is_date and own and own != UNITS["year"])):
            raise time.doubt
        if time.is_date or (time.is_year and calendar):
            is_period = time.unit != "day" and (time.is_date or not np.any(time.values % 1))
            conversion = "" if own else ", and counted in days, since the model names no unit that a clock knows"
            return cls(True, own or DAY, time.unit if is_period else "", conversion, not time.is_date, time.read)
        theirs = (UNITS | LENGTHS).get(time.unit)
        if own and theirs and own != theirs:
            return cls(unit=own / theirs, conversion=f", and converted to the model's {time_unit}")
        is_same = own and theirs
        return cls(conversion="" if is_same else f", and taken as the model's {time_unit or 'own time'}")

    def times(self, values: Array) -> Array:
        """A time column's values, in the data's units."""
        if not self.from_years:
            return values
        starts = (np.floor(np.nan_to_num(values)) - 1970).astype("datetime64[Y]").astype("datetime64[s]").astype(float)
        return starts + np.rint(values % 1 * (period_ends(starts, "year") - starts))

    def ends(self, times: Array) -> Array:
        """Of the periods that start at these times."""
        return period_ends(times, self.period) if self.period else times

    def read(self, text: str, setting: str) -> float:
        if self.is_date:
            if (moment := as_date(text, "ymd")) is not None or (moment := self.read_own(text)) is not None:
                return moment
            if self.from_years:
                with suppress(InputError):
                    if 1 <= (year := parse_number(text)) <= 9998:
                        return float(self.times(np.array([year]))[0])
            raise InputError(f"{setting}: the data's time is a date, and '{text}' is none. Write it as 2020-03-31.")
        try:
            if as_date(text, "ymd") is not None and not text.isdecimal():
                raise InputError(f"the data's time is no date, as '{text}' is.")
            return parse_number(text)
        except InputError as error:
            raise InputError(f"{setting}: a number is needed here, and {error}") from None

    def written(self, time: float) -> str:
        return str(iso_dates(np.array([time]))[0]) if self.is_date else f"{time:.10g}"
