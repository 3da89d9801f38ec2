"""Reads a value for each place, such as its population, from a table of the places."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path

from ztui.io.files import read_once
from ztui.io.tables.cells import as_number, is_blank
from ztui.io.tables.grid import Grid, cells_equal, read_grid
from ztui.io.tables.layout import find_layout
from ztui.io.tables.source import Source
from ztui.model.errors import InputError, Problem
from ztui.model.text import shorten
from ztui.scenario.data_settings import TableSettings
from ztui.scenario.files import FileContent
from ztui.scenario.notations.forecasting import PlaceValues
from ztui.scenario.scenario import Scenario


def with_values_of_place(scenario: Scenario) -> Scenario:
    """Return the scenario with what the setting `values` gives for its one place, and not free. Raises InputError."""
    if not (scenario.table.by and scenario.table.place):
        return scenario
    for given in scenario.fit.values:
        path = Path(given.path).expanduser()
        try:
            value = _value_of(_grid_of(read_once(path, scenario.contents)), given, scenario.table)
            scenario = scenario.with_values({given.name: value})
        except InputError as error:
            raise error.in_file(str(path)) from None
    names = {given.name for given in scenario.fit.values}
    return scenario.with_settings(free=[str(prior) for prior in scenario.fit.free if prior.name not in names])


@lru_cache(maxsize=4)
def _grid_of(content: FileContent) -> Grid:
    sheet = Source(content.content, TableSettings({})).only_sheet()
    layout = find_layout(sheet.text, sheet.options.delimiter, 0)
    return read_grid(sheet.text, layout, list(range(len(layout.names))))


def _value_of(grid: Grid, given: PlaceValues, options: TableSettings) -> float:
    """A place is matched by its text, or else as a number, since a spreadsheet drops the zero of 06."""
    places = grid.column(options.by)
    column = grid.column(given.column)
    place = options.place
    if place in places.cells:
        (rows,) = (places.codes == places.cells.index(place)).nonzero()
    else:
        (rows,) = cells_equal(places, place, "auto")[places.codes].nonzero()
    if not rows.size:
        raise InputError(f"there is no row for this place, so it has no {column.name}. Add one.")
    if len({column[row] for row in rows}) > 1:
        lines = grid.lines[rows]
        raise InputError(
            Problem(f"line {lines[0]} gives this place another {column.name}. Keep one.", line=int(lines[-1]))
        )
    cell = column[rows[0]]
    value = None if is_blank(cell) else as_number(cell, column.likely_decimal)
    if value is None:
        message = f"this place's {column.name} is '{shorten(cell, 30)}', which is no number. Fill it in."
        raise InputError(Problem(message, line=int(grid.lines[rows[0]])))
    return value
