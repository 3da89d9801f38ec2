"""What the import offers for a file in which the time repeats: places, dated reports, or a list of cases."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ztui.inference.data.files import options_for
from ztui.io.tables import headings
from ztui.io.tables.columns import Column
from ztui.io.tables.reader import DataTable, places_in
from ztui.model.text import exact
from ztui.scenario.files import FileContent
from ztui.scenario.notations.basic import Assignment
from ztui.scenario.scenario import Scenario

_MOST_PLACES = 5000
_COUNTING_PERIODS = ("day", "week", "month")

_SettingsByAnswer = dict[str, dict[str, object]]


@dataclass(frozen=True)
class RepeatedTimes:
    """A table as the `scenario` reads it so far. `has_columns` is whether any could be observed."""

    scenario: Scenario
    table: DataTable
    has_columns: bool
    contents: dict[str, FileContent]

    def ways(self) -> _SettingsByAnswer:
        """Return the ways to leave one row at each time, the likeliest first: pick a place, or count a line list."""
        places = self._ways_to_pick_a_place()
        counts = self._ways_to_count_rows()
        _, rows_at_each_time = np.unique(self.table.time.values, return_counts=True)
        is_balanced = np.mean(rows_at_each_time == rows_at_each_time.max()) > 0.5
        is_panel = self.has_columns and (is_balanced or self._has_one_row_for_each_time_and_place())
        ways = places | counts if is_panel else counts | places
        return self._ways_to_take_the_latest() | ways | {"Keep every row": {}}

    def _ways_to_take_the_latest(self) -> _SettingsByAnswer:
        """Return a way for each column of dates that tells apart the reports of each time, and never precedes it."""
        table = self.table
        times = table.time.values
        ways: _SettingsByAnswer = {}
        for column in table.columns:
            if column.kind != "date" or table.is_time(column) or not self.has_columns:
                continue
            if (column.values >= times).all() and len(set(zip(times, column.values))) == len(times):
                ways[f"The latest report of each, by '{column.name}'"] = {"as_of": column.name}
        return ways

    def _has_one_row_for_each_time_and_place(self) -> bool:
        """Whether it has, or has one for each date of report as well."""
        dates = [column.values.tolist() for column in self.table.columns if column.kind == "date"]
        times = self.table.time.values.tolist()
        return any(
            len(set(zip(times, column.values.tolist(), *dates))) == len(times)
            for column in self.table.columns
            if column.kind != "date" and headings.names_place(column.name)
        )

    def _ways_to_pick_a_place(self) -> _SettingsByAnswer:
        ways: _SettingsByAnswer = {}
        every: _SettingsByAnswer = {}
        for column in self.table.columns:
            cells = self._places_in(column)
            if 1 < len(cells) <= min(_MOST_PLACES, len(self.table.lines) // 2):
                for cell in filter(None, cells):
                    conditions = [*self.scenario["where"], str(Assignment(column.name, cell))]
                    ways[f"{column.name} = {cell}"] = {"where": conditions}
                if not self.scenario.table.by:
                    every[f"Every {column.name}: all {len(cells):,}"] = {"by": column.name}
        return every | ways

    def _places_in(self, column: Column) -> list[str]:
        """Return the distinct cells of a column, or none if it cannot be one of places."""
        has_words = column.error or (column.kind == "number" and np.isnan(column.values).any())
        if has_words and headings.names_place(column.name):  # codes, with a name such as US among them
            return self._names_in(column.name)
        if column.kind != "text" and not labels_places(self.table, column):
            return []
        return [cell if isinstance(cell, str) else exact(cell) for cell in dict.fromkeys(column.values.tolist())]

    def _names_in(self, column: str) -> list[str]:
        """Return the cells of a column of places, as the file writes them."""
        path = Path(self.table.file)
        options = options_for(self.scenario.with_settings(by=column, place=""), path)
        return list(places_in(path, options, (), self.contents)[1])

    def _ways_to_count_rows(self) -> _SettingsByAnswer:
        time = self.table.time
        periods = [period for period in _COUNTING_PERIODS if time.is_date or period == (time.unit or "day")]
        return {f"Each row is a case: count them by {period}": {"count": period} for period in periods}

    def with_first_place(self, settings: dict[str, object]) -> dict[str, object]:
        """Where every place is wanted, the first stands for them all in the questions that follow."""
        if "by" not in settings:
            return settings
        return settings | {"place": next(filter(None, self._names_in(str(settings["by"]))))}


def labels_places(table: DataTable, column: Column) -> bool:
    """Whether the column's numbers are codes of places: by its name, or since each has a row at most times."""
    if column.kind != "number" or table.is_time(column) or np.isnan(column.values).any():
        return False
    if headings.names_place(column.name):
        return True
    row_count = len(table.lines)
    code_count = len(np.unique(column.values))
    pair_count = np.unique([table.time.values, column.values], axis=1).shape[1]
    is_nearly_full = code_count * table.time.count < 1.25 * row_count
    return bool(pair_count == row_count and code_count > 1 and table.time.count > 2 and is_nearly_full)
