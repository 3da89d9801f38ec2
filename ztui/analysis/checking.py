"""Checks the ODE's numbers by solving again on a second route, and says what that showed.

The second route is Radau's method at a tighter tolerance. Where the two differ, it is run once more, tighter still. If
it then agrees with itself, the first route was wrong. If not, no solver can give the numbers, as in chaos.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ztui.analysis.mistakes import values_at
from ztui.engines.batch import Batch, row_times
from ztui.engines.launch import engine_of, failure_of, launch
from ztui.execution.progress import waiting_on
from ztui.model.text import rounded
from ztui.results import Array, Check, Waiting
from ztui.scenario.scenario import Scenario

ALLOWED = 1e-4  # a relative difference that the log's four digits would not show
SAMPLE_SIZE = 8  # runs, which one pass of the solver takes on any processor with AVX-512, and two with AVX2
_TIGHTEST = 1e-13
_NUMBERS_AT_ONCE = 30_000
_ROWS = 1001  # in the search for the time at which a run goes astray

# Given a scenario and the indices of some items, it solves those by the scenario's route, as [item, ...].
Solve = Callable[[Scenario, Array], Generator[Waiting, None, Array]]
# Given two solutions [item, ...] and the indices of their items, the relative difference of each.
Difference = Callable[[Array, Array, Array], Array]


def is_checked(scenario: Scenario) -> bool:
    """Whether the scenario's engine has a check, and that is turned on."""
    return scenario.engine.uses("check") and scenario.run.check != "off"


def second_route(scenario: Scenario, tolerance: float) -> Scenario:
    """The scenario by which a solution at this tolerance is checked."""
    tighter = min(max(tolerance / 100, _TIGHTEST), 1e-9)
    return replace(scenario.with_settings(tolerance=tighter), is_second_route=True)


def safest_route(scenario: Scenario) -> Scenario:
    """The scenario that settles a difference, given that of the second route."""
    return scenario.with_settings(tolerance=max(scenario.sweep.tolerance / 1000, _TIGHTEST))


def allowed_difference(tolerance: float) -> float:
    """Return the relative difference that passes: ALLOWED, or more if a loose tolerance was asked for."""
    return max(ALLOWED, 100 * tolerance)


def relative_difference(one: Array, other: Array, least_size: Array | float) -> Array:
    """Return |one - other| as a share of the larger's size plus `least_size`.

    It is zero where both are NaN, and infinite where only one is.
    """
    with np.errstate(all="ignore"):
        difference = np.abs(one - other) / (np.maximum(np.abs(one), np.abs(other)) + least_size + 1e-300)
    are_same = (one == other) | (np.isnan(one) & np.isnan(other))
    return np.where(are_same, 0, np.where(np.isnan(difference), np.inf, difference))


@dataclass(frozen=True, eq=False)
class Verdict:
    """What a cross-check showed. The first axis of each array counts the items that were checked."""

    values: Array  # the best that are known
    differences: Array  # between the first two routes
    is_corrected: Array  # the first route was wrong
    is_unsettled: Array  # the second differs from itself too

    @property
    def check(self) -> Check:
        """The summary that a result carries."""
        finite = self.differences[np.isfinite(self.differences)]
        return Check(len(self.values), float(finite.max(initial=0)), not self.is_unsettled.any())


def cross_check(
    second: Scenario, first_values: Array, solve: Solve, difference: Difference, allowed: Array | float
) -> Generator[Waiting, None, Verdict]:
    """Solve every item of `first_values` by the `second` scenario, and settle each difference that is not `allowed`."""
    items = np.arange(len(first_values))
    allowed = np.broadcast_to(allowed, len(items))
    second_values = yield from solve(second, items)
    differences = difference(first_values, second_values, items)
    differs = differences > allowed
    values = first_values.copy()
    is_unsettled = np.zeros(len(items), bool)
    doubtful = items[differs]
    if doubtful.size:
        third_values = yield from solve(safest_route(second), doubtful)
        values[doubtful] = third_values
        is_unsettled[doubtful] = difference(second_values[doubtful], third_values, doubtful) > allowed[doubtful]
        # A number stands, with its warning, where only the check has failed.
        only_check_failed = _has_failed(values) & ~_has_failed(first_values)
        values[only_check_failed] = first_values[only_check_failed]
        is_unsettled |= only_check_failed
    return Verdict(values, differences, differs & ~is_unsettled, is_unsettled)


def _has_failed(values: Array) -> Array:
    return np.asarray(np.isnan(values.reshape(len(values), -1)).any(axis=1))


def solved(scenario: Scenario, times: Array, varied: Mapping[str, Array]) -> Generator[Waiting, None, Batch]:
    """Solve one run with rows at these times, and return its batch."""
    engine = launch(scenario, engine_of(scenario), times, np.arange(1), varied)
    yield from waiting_on(engine.advance_to())
    return engine.batch


def states_in_rows(batch: Batch) -> Array:
    """Return the first run's states as [row, state], without the delayed values."""
    return batch.rows[0, batch.output, : len(batch.y) - len(batch.system.delays)]


def row_differences(one: Array, other: Array) -> Array:
    """The greatest relative difference in each row of two runs [row, state].

    A state counts as at least a thousandth of its own greatest value, so that one which passes zero raises no alarm.
    """
    largest = np.fmax.reduce(np.abs(one), axis=0, initial=0)
    least_size = 1e-3 * largest + 1e-9 * largest.max()
    count = min(one.size // _NUMBERS_AT_ONCE + 1, len(one))  # so that the work stays in the processor's cache
    pieces = zip(np.array_split(one, count), np.array_split(other, count))
    return np.concatenate([relative_difference(*piece, least_size).max(axis=1) for piece in pieces])


def doubt(second: Scenario, varied: Mapping[str, Array], subject: str) -> Generator[Waiting, None, str]:
    """Return a sentence that says from when one run cannot be trusted.

    `subject` names what the `second` route could not settle, such as "the measure".
    """
    times = row_times(second.run.t_end, _ROWS)
    looser = yield from solved(second, times, varied)
    tighter = yield from solved(safest_route(second), times, varied)
    place = f"Where {values_at(varied, 0)}, " if varied else ""
    failure = failure_of(second, tighter)
    if failure:
        time = second.clock.moment(tighter.failure_time)
        return _capitalised(f"{place}the numbers cannot be trusted from {time}. Solved by a second method: {failure}")
    differs = row_differences(states_in_rows(looser), states_in_rows(tighter)) > ALLOWED
    lasts = differs & np.append(differs[1:], True)  # a single row may only lie on the other side of an event
    if not lasts.any():
        return _capitalised(
            f"{place}{subject} cannot be trusted: it changes with the solver's tolerance, though the curves do not. It "
            "may be the time of a flat peak, or a difference that is only rounding."
        )
    return _capitalised(
        f"{place}the numbers cannot be trusted from {second.clock.moment(times[lasts.argmax()])}. The least error "
        "grows until two careful solutions differ, as in chaos. Their general shape may still hold."
    )


def describe_difference(verdict: Verdict) -> str:
    """Return how the first route was wrong, as the end of a sentence: "was off by 3%", or "failed"."""
    worst = verdict.differences[verdict.is_corrected].max()
    return f"was off by {rounded(100 * worst, 2)}%" if np.isfinite(worst) else "failed"


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]
