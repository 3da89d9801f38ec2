"""Maps values to positions along an axis, and chooses round ticks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ztui.charts.dates import date_ticks
from ztui.charts.spec import Axis
from ztui.model.text import rounded, shorten
from ztui.results import Array

LONGEST_NAME = 20  # of a position on an axis of names
_HUGE = 1e300
_FEW_ROWS = 6


@dataclass(frozen=True)
class Scale:
    """`low` and `high` are at the centres of the first and last of `cells`; on a log axis they are exponents."""

    low: float
    high: float
    cells: int
    log: bool
    ticks: tuple[tuple[float, str], ...] = ()  # as (cell, label)

    def position(self, values: Array | float) -> Array:
        """Return the values' positions in cells, with NaN for one that has no place on the axis."""
        with np.errstate(all="ignore"):
            values = np.asarray(values, float)
            values = np.log10(values) if self.log else values
            cells = (values - self.low) / (self.high - self.low) * (self.cells - 1)
            return np.where(np.isfinite(values), cells.clip(-1e6, 1e6), np.nan)

    def value(self, cell: float) -> float:
        value = self.low + (self.high - self.low) * cell / max(self.cells - 1, 1)
        return 10.0 ** min(value, 308) if self.log else value


def extent(axis: Axis, columns: list[Array]) -> tuple[float, float]:
    """The range that an axis must cover, in exponents if it is logarithmic."""
    values = np.asarray(axis.limits, float) if axis.limits else np.concatenate([np.empty(0), *columns])
    values = values[np.isfinite(values)]
    values = np.log10(values[values > 0]) if axis.log else values.clip(-_HUGE, _HUGE)
    if not values.size:
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    if not axis.limits and axis.log:
        low = max(low, high - axis.decades)
    elif not axis.limits and axis.from_zero:
        low, high = min(low, 0.0), max(high, 0.0)
    if high - low <= max(1e-9 * abs(high), 1e-290):
        if axis.log:
            margin = 0.5
        elif abs(high) > 1e-280:
            margin = abs(high) / 10
        else:
            margin = 1.0
        if low or axis.log:  # a linear axis that starts at zero stays there
            low -= margin
        high += margin
    return low, high


def y_scale(axis: Axis, columns: list[Array], rows: int) -> Scale:
    """A fitted axis is widened just so far that its ticks fall on evenly spaced rows."""
    names = axis.names[:rows]  # they run down from the top, as many as fit
    if names:
        scale = Scale(max(len(names) - 1, 1e-9), 0, rows, False)
        ticks = tuple((float(scale.position(index)), shorten(name, LONGEST_NAME)) for index, name in enumerate(names))
        return replace(scale, ticks=ticks)
    low, high = extent(axis, columns)
    dated = _dated_scale(axis, low, high, rows, rows // 3)
    if dated:
        return dated
    if not (axis.limits or axis.log) and 1 < rows < _FEW_ROWS:
        return _tight_scale(low, high, rows, axis.level)
    if axis.limits or rows < 3 or (axis.log and high - low < 1):
        return _evenly_ticked(axis, low, high, rows)
    choices = []
    for step in _steps((high - low) / rows, axis.log):
        start = math.floor(low / step + 1e-9) * step
        apart = math.floor((rows - 0.7) * step / (high - start))  # the top row has room for a little more
        if apart >= (2 if rows < 20 else 3):
            span = step * (rows - 1) / apart
            choices.append(((span / (high - low)) ** 2 * (1 + 0.1 * apart), start, span, step))
        if step > high - low and choices:
            break
    _, start, span, step = min(choices, default=(0, low, high - low, high - low))
    places = _multiples(start, start + span, step)
    if len(places) < 2 and not axis.log:  # one tick gives no scale
        return _tight_scale(low, high, rows, axis.level)
    return _with_ticks(Scale(start, start + span, rows, axis.log), places)


def _tight_scale(low: float, high: float, rows: int, level: float | None) -> Scale:
    """For a panel too short to spare a row for round ticks: its ends have two digits, and a `level` has a row."""
    unit = 10.0 ** math.floor(math.log10(high - low) - 0.7)
    if level is None or rows < 3:
        ends = [math.floor(low / unit + 1e-9) * unit, math.ceil(high / unit - 1e-9) * unit]
        return _with_ticks(Scale(ends[0], ends[1], rows, False), ends)

    def row_height(row: int) -> float:
        """The least that covers the range if the level is on this row. An end row has room for a little more."""
        return max((level - low) / (row + 0.3), (high - level) / (rows - 1 - row + 0.3))

    row = min(range(rows), key=row_height)
    height = math.ceil(row_height(row) / unit) * unit
    ends = [level - row * height, level + (rows - 1 - row) * height]
    return _with_ticks(Scale(ends[0], ends[1], rows, False), list(dict.fromkeys([*ends, level])))


def _evenly_ticked(axis: Axis, low: float, high: float, rows: int) -> Scale:
    """For an axis that cannot be widened: round ticks if they fall on evenly spaced rows, or else the rows' values.

    It may leave a row or two unused to that end.
    """
    least = 2 if rows < 20 else 3
    for spare, room in product(range(min(rows // 5, 2) + 1), range(least, least + 4)):
        scale = _plain_scale(axis, low, high, rows - spare, lambda labels: room)  # noqa: B023
        if len(set(np.diff([round(cell) for cell, _ in scale.ticks]))) == 1 and len(scale.ticks) > 2:
            return scale
    scale = _plain_scale(axis, low, high, rows, lambda labels: least)
    choices = range(least + 1, least + 4)
    apart = min(choices, key=lambda gap: (rows - 1) % gap)  # so that both ends have a tick, if they can
    cells = list(range(0, rows, apart))
    precision = -math.floor(math.log10((high - low) / max(rows - 1, 1) / 2))
    values = [float(f"{scale.value(cell):.2g}") if axis.log else round(scale.value(cell), precision) for cell in cells]
    labels = [rounded(value) for value in values] if axis.log else _linear_labels(values)
    return replace(scale, ticks=tuple(zip(cells, labels))) if len(cells) > 1 else scale


def x_scale(axis: Axis, columns: list[Array], width: int) -> Scale:
    low, high = extent(axis, columns)
    dated = _dated_scale(axis, low, high, width, width // 10)
    if dated:
        return dated
    return _plain_scale(axis, low, high, width, lambda labels: max(map(len, labels), default=0) + 4 + width // 30)


def _dated_scale(axis: Axis, low: float, high: float, cells: int, most_ticks: int) -> Scale | None:
    """Return a scale with dates as its ticks, or None if the axis has no calendar, or too few round dates."""
    ticks = date_ticks(axis.calendar, low, high, most_ticks) if axis.calendar else []
    if not ticks:
        return None
    scale = Scale(low, high, cells, False)
    return replace(scale, ticks=tuple((float(scale.position(time)), label) for time, label in ticks))


def _plain_scale(axis: Axis, low: float, high: float, cells: int, room: Callable[[list[str]], int]) -> Scale:
    """Return a scale with the closest round ticks that leave the cells that `room` asks for their labels."""
    scale = Scale(low, high, cells, axis.log)
    if axis.log and high - low < 1.5:
        linear = _plain_scale(Axis(), 10**low, 10**high, cells * 2 // 3, room)
        values = [linear.value(cell) for cell, _ in linear.ticks]
        return _with_ticks(scale, [math.log10(value) for value in values if value > 0])
    for step in _steps((high - low) / max(cells, 1), axis.log):
        ticked = _with_ticks(scale, _multiples(low, high, step))
        if len(ticked.ticks) < 2 and scale.ticks:  # one tick gives no scale, so the crowded ones before are better
            break
        scale = ticked
        if step / (high - low) * (cells - 1) >= room([label for _, label in ticked.ticks]) or len(ticked.ticks) < 3:
            break
    return scale


def _steps(smallest: float, whole: bool) -> Iterator[float]:
    power = math.floor(math.log10(smallest))
    for exponent in range(max(power, 0) if whole else power, min(power + 8, 307)):
        yield from (factor * 10.0**exponent for factor in ((1, 2, 3, 5) if whole else (1, 2, 5)))


def _multiples(low: float, high: float, step: float) -> list[float]:
    return [index * step for index in range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)]


def _with_ticks(scale: Scale, places: list[float]) -> Scale:
    labels = [_power_label(place) for place in places] if scale.log else _linear_labels(places)
    cells = [(place - scale.low) / (scale.high - scale.low) * (scale.cells - 1) for place in places]
    return replace(scale, ticks=tuple(zip(cells, labels)))


def _power_label(exponent: float) -> str:
    if abs(exponent - round(exponent)) < 1e-9 and not -3 < exponent < 4:
        return f"1e{round(exponent)}"
    return rounded(10 ** min(exponent, 308))


def _linear_labels(values: list[float]) -> list[str]:
    largest = max(map(abs, values), default=0.0)
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= largest < 1e12:
            return [f"{value / size:.10g}{suffix}" if value else "0" for value in values]
    if largest >= 1e12 or 0 < largest < 1e-3:
        power = math.floor(math.log10(largest) + 1e-9)
        return [f"{value / 10.0**power:.10g}e{power}" if value else "0" for value in values]
    return [f"{value + 0.0:.10f}".rstrip("0").rstrip(".") if value else "0" for value in values]
