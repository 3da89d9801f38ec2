"""What every result has."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ztui.model.calendar import DAY
from ztui.results.notes import Note, ranked
from ztui.scenario.scenario import Scenario

Array = NDArray[Any]
Table = dict[str, Array]

_YEAR_10000 = 253402300800  # in seconds since 1970


@dataclass(frozen=True)
class Check:
    """What came of solving some of a study's runs again, by a second method or with a shorter step.

    Attributes:
        runs: How many runs were solved again. 0 means that nothing was checked.
        worst: The largest relative difference between the two solutions, or None.
        is_trusted: Whether the two agreed, or what was wrong has been corrected.

    Example:
        >>> check = ztui.simulate("sir", check="all").checked
        >>> check.runs, check.is_trusted
        (1, True)
    """

    runs: int = 0
    worst: float | None = None
    is_trusted: bool = True

    def __add__(self, other: Check) -> Check:
        worst = max((check.worst for check in (self, other) if check.worst is not None), default=None)
        return Check(self.runs + other.runs, worst, self.is_trusted and other.is_trusted)


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """What every study returns. It is frozen, and the arrays in its fields are read-only.

    Times are in the model's unit of time, and states in the model's own units. A shape such as [state, row] names an
    array's axes. A table is a dict of equally long NumPy columns.

    Attributes:
        progress: The share of the study that is done, from 0 to 1.
        notes: The answer, then the warnings, then the details. Each is a `Note`, with its sentence as `text`.
        failure: Why the study could not finish, or "". The other fields then hold what it had reached.
        checked: The `Check` by a second method.
        dt: The length of a step, if the engine takes fixed ones.
        files: The digest of each file that the study read, by absolute path.
        scenario: The `Scenario` that it came from. A partial result has None.

    Example:
        >>> result = ztui.simulate("sir")
        >>> list(result.table())
        ['t', 'S', 'I', 'R']
        >>> [note.text for note in result.notes if note.is_warning]
        []
    """

    progress: float = 1.0
    notes: tuple[Note, ...] = ()
    failure: str = ""
    checked: Check = field(default_factory=Check)
    dt: float | None = None
    files: dict[str, str] = field(default_factory=dict)
    scenario: Scenario | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", ranked(self.notes))
        for value in vars(self).values():
            contents = value.values() if isinstance(value, dict) else (value,)
            for array in contents:
                if isinstance(array, np.ndarray):
                    array.setflags(write=False)

    def table(self) -> Table:
        """Return the columns of the CSV, by name. `pandas.DataFrame(result.table())` takes them as they are."""
        return {}

    def summary(self) -> dict[str, Any]:
        """Return what `--json` prints, as a dict. docs/commands.md lists its keys, and the CSV's columns."""
        checked = {"runs": self.checked.runs, "worst": self.checked.worst}
        return {"checked": checked, "notes": [note.text for note in self.notes], "failure": self.failure or None}


@dataclass(frozen=True, kw_only=True, eq=False)
class Waiting(Result):
    """Nothing new to draw yet. It lets the caller show progress, or stop."""

    progress: float = 0.0
    reason: str = ""


def with_dates(columns: Table, seconds: Array) -> Table:
    """Return the columns and a last one of dates, from `seconds` since 1970. Times of day show if any row has one."""
    seconds = np.rint(seconds)
    is_known = seconds < _YEAR_10000
    moments = np.where(is_known, seconds, 0).astype("datetime64[s]")
    has_times_of_day = (seconds[is_known] % DAY).any()
    dates = np.datetime_as_string(moments, "s" if has_times_of_day else "D")
    name = "date_" if "date" in columns else "date"
    return {**columns, name: np.where(is_known, dates, "")}
