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
    read_as_column: Callable[[str], float | None] = lambda text: None  # a time that is spelled as the column's are

    @classmethod
    def of(cls, time: Time, time_unit: str, calendar: Calendar | None) -> TimeAxis:
        """Return the axis that relates a table's time to a model with this unit of time and this calendar."""
        model_unit = seconds_in(time_unit)
        would_convert = not time.is_date and model_unit and model_unit != UNITS["year"]
        if time.doubt and (calendar or would_convert):
            raise time.doubt
        if time.is_date or (time.is_year and calendar):
            is_period = time.unit != "day" and (time.is_date or not np.any(time.values % 1))
            return cls(
                is_date=True,
                unit=model_unit or DAY,
                period=time.unit if is_period else "",
                conversion=""
                if model_unit
                else ", and counted in days, since the model names no unit that a clock knows",
                from_years=not time.is_date,
                read_as_column=time.read,
            )
        data_unit = (UNITS | LENGTHS).get(time.unit)
        if not model_unit or not data_unit:
            return cls(conversion=f", and taken as the model's {time_unit or 'own time'}")
        if model_unit != data_unit:
            return cls(unit=model_unit / data_unit, conversion=f", and converted to the model's {time_unit}")
        return cls()

    def times(self, values: Array) -> Array:
        """Return a time column's values on this axis: as they are, or as seconds from 1970 if they are years."""
        if not self.from_years:
            return values
        starts = (np.floor(np.nan_to_num(values)) - 1970).astype("datetime64[Y]").astype("datetime64[s]").astype(float)
        return starts + np.rint(values % 1 * (period_ends(starts, "year") - starts))

    def ends(self, times: Array) -> Array:
        """Return the ends of the periods that start at these times, or the times themselves if they are moments."""
        return period_ends(times, self.period) if self.period else times

    def read(self, text: str, setting: str) -> float:
        """Return a time that the user gave for `setting`, in the data's units, or raise InputError."""
        if self.is_date:
            return self._read_date(text, setting)
        try:
            if as_date(text, "ymd") is not None and not text.isdecimal():
                raise InputError(f"the data's time is no date, as '{text}' is.")
            return parse_number(text)
        except InputError as error:
            raise InputError(f"{setting}: a number is needed here, and {error}") from None

    def _read_date(self, text: str, setting: str) -> float:
        moment = as_date(text, "ymd")
        if moment is None:
            moment = self.read_as_column(text)
        if moment is not None:
            return moment
        if self.from_years:
            with suppress(InputError):
                year = parse_number(text)
                if 1 <= year <= 9998:
                    return float(self.times(np.array([year]))[0])
        raise InputError(f"{setting}: the data's time is a date, and '{text}' is none. Write it as 2020-03-31.")

    def written(self, time: float) -> str:
        """Return a time on this axis as text: an ISO 8601 date, or a number."""
        return str(iso_dates(np.array([time]))[0]) if self.is_date else f"{time:.10g}"
