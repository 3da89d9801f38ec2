"""The reproduction number over time, from counts alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ztui.results.base import Array, Result, Table, with_dates
from ztui.results.curves import Now


@dataclass(frozen=True, kw_only=True, eq=False)
class RtEstimates(Result):
    """Rt in a window that slides along the counts. Times are in days. `result["Rt_mean"]` is one column of `table()`.

    Attributes:
        column: The data's column.
        t: The time of each row [row]: the file's own number, or the days since its first date.
        counts: The data [row], with NaN where there is none.
        estimates: A table of Rt_mean, Rt_sd, Rt_q025, Rt_q50 and Rt_q975, for the windows that end at the last rows.
        now: The last window, as a `Now`.
        generation: The chances of a generation interval of 0, 1, 2, ... days.
        calendar: If the data have dates: t = 0 in seconds since 1970, and the seconds in a day.

    Example:
        >>> files = ztui.save("run.csv", ztui.simulate("sir", columns="incidence(I)", t_end=30, points=31))
        >>> result = ztui.rt("run.csv", observe="incidence(I)", generation="gamma(mean=10, sd=8)")
        >>> list(result.table())
        ['t', 'Rt_mean', 'Rt_sd', 'Rt_q025', 'Rt_q50', 'Rt_q975']
    """

    column: str
    t: Array
    counts: Array
    estimates: Table
    now: Now
    generation: Array
    calendar: tuple[float, float] | None = None

    def __getitem__(self, name: str) -> Array:
        return self.table()[name]

    def table(self) -> Table:
        t = self.t[-len(self.estimates["Rt_mean"]) :]
        columns = {"t": t, **self.estimates}
        if not self.calendar:
            return columns
        start, day = self.calendar
        return with_dates(columns, start + day * t)

    def summary(self) -> dict[str, Any]:
        return {"columns": self.table(), "now": self.now.summary(), "generation": self.generation, **super().summary()}
