"""Times the next event of a continuous-time engine: it comes when the integral of the total rate reaches a hazard."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from ztui.compiler.jit import helper
from ztui.engines.batch import BatchArrays
from ztui.engines.scalar_kernels import has_switched
from ztui.results import Array

Context = TypeVar("Context")

_QUADRATURE_TOLERANCE = 1e-5  # on the trapezoid rule; Simpson's, which is used, is far closer


@helper
def wait_at_constant_rate(t: float, stop: float, total: float, hazard: float) -> tuple[float, float, bool]:
    """Go on to the next event, or to `stop` if that is sooner.

    Returns the time reached, the hazard left, and whether the event fires.
    """
    event_time = t + hazard / total
    if event_time < stop:
        return event_time, 0.0, True
    return stop, max(hazard - (stop - t) * total, 0.0), False


def hazard_integrator(total_rate: Callable[[float, Context], float]) -> Callable[..., tuple[float, float]]:
    """Return a function for kernels that integrates a total rate over time.

    `total_rate(t, context)` is a compiled helper, which must also fill in the watched values at t.
    """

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
            middle = total_rate(t + step / 2, context)
            last = total_rate(end, context)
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
        low, high = 0.0, 1.0  # shares of the step, which bisection closes in on the root
        for _ in range(30):
            share = (low + high) / 2
            if step * share * (first + share * (linear + share * square)) < hazard:
                low = share
            else:
                high = share
        return min(t + step * high, end), 0.0

    return integrate
