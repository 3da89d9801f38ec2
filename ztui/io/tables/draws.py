"""Reads a table of draws, such as a fit saves: a column for each value, and a row for each draw."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

import numpy as np

from ztui.io.tables.arrays import rows_and_delimiter
from ztui.io.tables.cells import as_number, decimal_evidence
from ztui.io.tables.layout import Row
from ztui.io.tables.source import Source
from ztui.model.errors import InputError, Problem
from ztui.model.parser import tidied
from ztui.model.text import shorten
from ztui.results import Array, Table
from ztui.scenario.data_settings import TableSettings

_ESTIMATES = {"best", "median", "q025"}  # columns of a fit that has no draws


def read_draws(path: Path, content: bytes, wanted: Collection[str]) -> Table:
    """Return every column by its name. Those that are not `wanted` are not read, and come back empty."""
    try:
        sheet = Source(content, TableSettings({})).only_sheet()
        rows, _ = rows_and_delimiter(sheet.text, sheet.options)
        names = _names(rows)
        return {
            name: _numbers(name, rows[1:], place, len(names)) if name in wanted else np.empty(0)
            for place, name in enumerate(names)
        }
    except InputError as error:
        raise error.in_file(str(path)) from None


def _names(rows: list[Row]) -> list[str]:
    if len(rows) < 3:
        raise InputError("draws need a line of names, and at least two rows under it.")
    header = rows[0]
    names = [tidied(cell) for cell in header.cells]
    if all(as_number(name, "point") is not None for name in names):
        raise InputError(
            Problem("the draws have no names. Put a line above them, such as beta,gamma.", line=header.line)
        )
    if _ESTIMATES.issubset(names):
        raise InputError("these are a fit's estimates, and not its draws. Fit again with --method mcmc.")
    repeated = [name for name in names if name and names.count(name) > 1]
    if repeated:
        raise InputError(Problem(f"two columns are named '{shorten(repeated[0], 40)}'. Keep one.", line=header.line))
    return names


def _numbers(name: str, rows: list[Row], place: int, width: int) -> Array:
    for row in rows:
        if len(row.cells) != width:
            message = f"this row has {len(row.cells)} cells, and there are {width} names. Mend it."
            raise InputError(Problem(message, line=row.line))
    decimal, ambiguous = decimal_evidence(row.cells[place] for row in rows)
    if ambiguous and "," in ambiguous:
        raise InputError(
            f"in {name}, '{ambiguous}' may have a decimal comma or a thousands mark. Write it with a point."
        )
    numbers = []
    for row in rows:
        number = as_number(row.cells[place], decimal or "point")
        if number is None:
            message = f"{name} is '{shorten(row.cells[place], 40)}', which is no number. Mend it, or take out the row."
            raise InputError(Problem(message, line=row.line))
        numbers.append(number)
    return np.array(numbers)
