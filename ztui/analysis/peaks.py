"""Locates a peak between samples."""

from __future__ import annotations

from ztui.results import Array


def parabolic_peak(t: Array, values: Array, top: int, jump: float) -> tuple[float, float]:
    """The top of the parabola through the highest point and its neighbours, unless a jump or a plateau is there."""
    (t0, t1, t2), (y0, y1, y2) = t[top - 1 : top + 2], values[top - 1 : top + 2]
    if not (t0 < t1 < t2 and y1 - max(y0, y2) > 0 and y1 - min(y0, y2) < jump * abs(y1)) or y1.is_integer():
        return t1, y1
    rise, fall = (y1 - y0) / (t1 - t0), (y2 - y1) / (t2 - t1)
    bend = (fall - rise) / (t2 - t0)
    when = (t0 + t1) / 2 - rise / (2 * bend)
    return when, y0 + (when - t0) * (rise + bend * (when - t1))
