"""What every result has."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ztui.results.notes import Note
from ztui.scenario.scenario import Scenario

Array = NDArray[Any]
Table = dict[str, Array]


@dataclass(frozen=True)
class Check:
    """What came of solving some of a study's runs again, by a second method or with a shorter step."""

    runs: int = 0
    worst: float | None = None  # relative difference
    is_trusted: bool = True  # the two agreed, or what was wrong has been mended

    def __add__(self, other: Check) -> Check:
        worst = max((each.worst for each in (self, other) if each.worst is not None), default=None)
        return Check(self.runs + other.runs, worst, self.is_trusted and other.is_trusted)


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    progress: float = 1.0
    notes: tuple[Note, ...] = ()
    failure: str = ""  # why the study could not finish; what it had by then is kept
    checked: Check = field(default_factory=Check)
    dt: float | None = None  # the length of its steps, if the engine takes fixed ones
    files: dict[str, str] = field(default_factory=dict)  # the digest of each file that it read, by absolute path
    scenario: Scenario | None = field(default=None, repr=False)  # that it came from, once `ztui.run` has returned it

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for array in value.values() if isinstance(value, dict) else (value,):
                if isinstance(array, np.ndarray):
                    array.setflags(write=False)

    def table(self) -> Table:
        """The columns of the CSV. `pandas.DataFrame(result.table())` takes them as they are."""
        return {}

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        checked = {"runs": self.checked.runs, "worst": self.checked.worst}
        return {"checked": checked, "notes": [note.text for note in self.notes], "failure": self.failure or None}


@dataclass(frozen=True, kw_only=True, eq=False)
class Waiting(Result):
    """Nothing new to draw yet. It lets the caller show progress, or stop."""

    progress: float = 0.0
    reason: str = ""


def with_dates(columns: Table, seconds: Array) -> Table:
    """With a last column of dates, from seconds since 1970. It has times of day unless every row is at midnight."""
    seconds = np.rint(seconds)
    is_known = seconds < 253402300800  # the year 10000
    moments = np.where(is_known, seconds, 0).astype("datetime64[s]")
    dates = np.datetime_as_string(moments, "s" if (seconds[is_known] % 86400).any() else "D")
    return {**columns, "date" + ("_" if "date" in columns else ""): np.where(is_known, dates, "")}
