"""Times the next event of a continuous-time engine whose total rate varies with t."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from ztui.compiler.jit import helper
from ztui.engines.batch import BatchArrays
from ztui.engines.scalar_kernels import has_switched
from ztui.results import Array

Context = TypeVar("Context")

_QUADRATURE_TOLERANCE = 1e-5  # on the trapezoid rule; Simpson's, which is used, is far closer


def hazard_integrator(total_rate: Callable[[float, Context], float]) -> Callable[..., tuple[float, float]]:
    """A kernel's helper, for the helper `total_rate(t, context)`, which also fills in the watched values."""

    @helper
    def integrate(
        t: float,
        end: float,
        first: float,
        hazard: float,
        context: Context,
        watched: Array,
        batch: BatchArrays,
        run: int,
    ) -> tuple[float, float]:
        """Integrate the total rate, from its value `first` at t, until it reaches `hazard` or `end`.

        Returns the time reached and the hazard left.
        """
        shortest = 1e-9 * (end - t) + 4e-16 * end
        if first > 0:
            end = min(end, t + max(1.5 * hazard / first, shortest))
        while True:
            step = end - t
            middle, last = total_rate(t + step / 2, context), total_rate(end, context)
            is_smooth = abs(first - 2 * middle + last) * step <= _QUADRATURE_TOLERANCE
            if (is_smooth and not has_switched(watched, batch, run)) or step <= shortest:
                break
            end = t + step / 2
        # Simpson's rule is the integral of the parabola through the three rates; the firing time is its root.
        linear = (4 * middle - 3 * first - last) / 2
        square = 2 * (first - 2 * middle + last) / 3
        integral = step * (first + linear + square)
        if not integral >= hazard:
            return end, hazard - integral
        low, high = 0.0, 1.0
        for _ in range(30):
            s = (low + high) / 2
            low, high = (s, high) if step * s * (first + s * (linear + s * square)) < hazard else (low, s)
        return min(t + step * high, end), 0.0

    return integrate
