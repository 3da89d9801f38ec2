"""Locates a peak between samples."""

from __future__ import annotations

from ztui.results import Array


def parabolic_peak(t: Array, values: Array, index: int, max_relative_step: float) -> tuple[float, float]:
    """The time and height of the vertex of the parabola through sample `index` and its two neighbours.

    The sample itself is returned at a plateau, at a whole number (a count), or where a neighbour is lower by more than
    `max_relative_step` of the height (a jump).
    """
    t0, t1, t2 = t[index - 1 : index + 2]
    y0, y1, y2 = values[index - 1 : index + 2]
    is_strict_peak = t0 < t1 < t2 and y1 > max(y0, y2)
    is_smooth_peak = is_strict_peak and y1 - min(y0, y2) < max_relative_step * abs(y1)
    if not is_smooth_peak or y1.is_integer():
        return t1, y1
    left_slope = (y1 - y0) / (t1 - t0)
    right_slope = (y2 - y1) / (t2 - t1)
    second_difference = (right_slope - left_slope) / (t2 - t0)
    t_peak = (t0 + t1) / 2 - left_slope / (2 * second_difference)
    return t_peak, y0 + (t_peak - t0) * (left_slope + second_difference * (t_peak - t1))
