"""A lag or a generation interval as numbers, from its notation or its file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ztui.inference.densities import quantiles_of
from ztui.io.files import read_once
from ztui.io.tables.reader import read_table
from ztui.io.tables.source import Source
from ztui.model.calendar import seconds_in
from ztui.model.distributions import Distribution
from ztui.model.errors import InputError, Problem
from ztui.model.text import shorten
from ztui.results import Array
from ztui.scenario.data_settings import TableSettings
from ztui.scenario.files import FileContent
from ztui.scenario.notations.reporting import MAX_CHANCES, Duration, checked_chances

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_SLICES = 4000  # of equal chance, which stand for a continuous distribution
_MOST_NEGATIVE = 0.05  # the share of a distribution that may be cut off below zero


@dataclass(frozen=True, eq=False)
class Lengths:
    """A random length of time, as the `lengths` that it can have, rising, with their `chances`."""

    lengths: Array
    chances: Array

    @property
    def mean(self) -> float:
        return float(self.lengths @ self.chances)

    @property
    def longest(self) -> float:
        return float(self.lengths[-1])

    @cached_property
    def _excesses(self) -> Array:
        return np.append(0, (np.diff(self.lengths) * self.chances.cumsum()[:-1]).cumsum())

    def excess(self, time: Array) -> Array:
        """Return by how much each time exceeds the length on average, counting 0 where it does not.

        That is the integral of the distribution function up to the time.
        """
        return np.interp(time, self.lengths, self._excesses) + np.maximum(time - self.longest, 0)


INSTANT = Lengths(np.zeros(1), np.ones(1))


def lengths_of(duration: Duration, unit: str, contents: dict[str, FileContent] | None) -> Lengths:
    """Return a duration's numbers, in this unit of time. `contents` holds the files that a job has read."""
    if duration.distribution:
        return _sliced(duration.distribution)
    if duration.chances:
        return _from_chances(duration.chances)
    path = Path(duration.path).expanduser()
    try:
        return _lengths_in(path, unit, contents)
    except InputError as error:
        raise error.in_file(str(path)) from None


def _sliced(distribution: Distribution) -> Lengths:
    lengths = quantiles_of(distribution, (np.arange(_SLICES) + 0.5) / _SLICES)
    if (lengths < 0).mean() > _MOST_NEGATIVE or not np.isfinite(lengths).all():
        raise InputError(f"{distribution} is often negative or endless, so it is no length of time. Use gamma.")
    lengths, counts = np.unique(lengths[lengths >= 0], return_counts=True)
    return Lengths(lengths, counts / counts.sum())


def _lengths_in(path: Path, unit: str, contents: dict[str, FileContent] | None) -> Lengths:
    """Read a column of chances from lag 0, or that beside a column of lags, whose heading may name their unit."""
    options = TableSettings({})
    chances = _single_column(Source(read_once(path, contents).content, options).only_sheet().text)
    if chances:
        return _from_chances(checked_chances(chances))
    table = read_table(path, options, (), contents)
    columns = [table.column(column.name) for column in table.columns if column.kind == "number" or column.error]
    if len(columns) not in (1, 2):
        raise InputError("it must have one column of chances from lag 0, or a column of lags and one of chances.")
    if len(columns) == 1:
        return _from_chances(checked_chances(tuple(columns[0].values.tolist())))
    lag_column, chance_column = sorted(columns, key=lambda column: bool(np.nansum(column.values % 1)))
    lags = lag_column.values
    are_whole = ((lags >= 0) & (lags < MAX_CHANCES) & (lags % 1 == 0)).all()
    if not are_whole or len(np.unique(lags)) < len(lags):
        raise InputError(f"'{lag_column.name}' must hold each lag once, as a whole number below {MAX_CHANCES:,}.")
    chances = checked_chances(tuple(np.bincount(lags.astype(int), chance_column.values).tolist()))
    given_seconds, wanted_seconds = seconds_in(lag_column.name), seconds_in(unit)
    return _from_chances(chances, given_seconds / wanted_seconds if given_seconds and wanted_seconds else 1.0)


def _single_column(text: str) -> tuple[float, ...]:
    """Return the numbers of a text that has one on each line, perhaps under a heading. For any other, return none."""
    cells = {number: line.strip().strip('"') for number, line in enumerate(text.splitlines(), 1) if line.strip()}
    others = [number for number, cell in cells.items() if not _NUMBER.fullmatch(cell)]
    if 2 * len(others) > len(cells):
        return ()
    for number in others:
        if number != min(cells):
            message = f"'{shorten(cells[number], 40)}' is not a chance. Give one number on each line, from lag 0."
            raise InputError(Problem(message, line=number))
    return tuple(float(cell) for cell in cells.values() if _NUMBER.fullmatch(cell))


def _from_chances(chances: Sequence[float], step: float = 1.0) -> Lengths:
    """Return the lengths that have these chances of being 0, `step`, twice that and so on."""
    possible = np.flatnonzero(chances)
    return Lengths(possible * step, np.array(chances)[possible] / sum(chances))
