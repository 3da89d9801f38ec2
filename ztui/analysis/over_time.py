"""Works out the functions of a run's whole course: peaks, troughs, integrals, and when and how long a condition holds.

The ODE engine gives each exactly, between its steps: as the peak of an expression that it tracks, or as a hidden state
that it integrates. On other engines, and for Rt and incidences, which only rows have, they are read off the rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ztui.analysis import mistakes
from ztui.analysis.columns import columns_in_rows
from ztui.compiler.autodiff import rounding_scale
from ztui.compiler.hidden_states import integral_name
from ztui.compiler.lowering import program_of
from ztui.engines.batch import SAME_TIME, Batch
from ztui.engines.launch import starting_values
from ztui.model.checks import inflows_used
from ztui.model.expressions import ONE, TIME, ZERO, Call, Expression, Number, call, names_in, needed, walk, written
from ztui.model.text import shorten
from ztui.results import Array, Note, NoteKind
from ztui.scenario.names import RT
from ztui.scenario.notations.measures import EXTREMES
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import row_spacing

# A tracked expression has this value where it does not count. The solver's polynomials cannot hold an infinity.
_NOWHERE = -1e120
_OFFSET = 1e-6  # of the most that an integral could be; the answer keeps 22 digits of that
_TRACKED = (*EXTREMES, "time_when")


class OverTime:
    """The calls of `scenario.notations.measures.OVER_TIME` in some measures, and what a batch must record for them.

    Attributes:
        from_rows: Those of the calls that are read off the rows.
        tracked: The expressions whose peaks the engine must find.
        integrated: The expressions that it must integrate.
    """

    def __init__(self, scenario: Scenario, calls: Sequence[Call]) -> None:
        self._scenario = scenario
        self.calls = list(dict.fromkeys(calls))
        self.from_rows = [part for part in self.calls if self._needs_rows(part)]
        exact = [part for part in self.calls if part not in self.from_rows]
        self.tracked = tuple(dict.fromkeys(_tracked(part) for part in exact if part.function in _TRACKED))
        self.integrated = tuple(dict.fromkeys(_integrand(part) for part in exact if part.function not in _TRACKED))

    def _needs_rows(self, part: Call) -> bool:
        scenario = self._scenario
        return not scenario.engine.is_adaptive or RT.name in names_in(part) or bool(inflows_used(scenario.model, part))

    @property
    def notes(self) -> tuple[Note, ...]:
        """Says which times and integrals are only as exact as the rows allow."""
        rough = [shorten(written(part), 60) for part in self.from_rows if part.function not in EXTREMES]
        if not rough:
            return ()
        template = "Only rows that are {spacing} apart give {measures} here. --points makes them closer."
        return (Note.detail(NoteKind.METHOD, template, measures=rough[:5], spacing=row_spacing(self._scenario)),)

    @cached_property
    def _offsets(self) -> Array:
        """Where each integral's hidden state starts.

        The solver's error is relative, so from zero it would follow even the rounding in an integrand such as N - S.
        One in which nothing can cancel starts at zero, so that the integral of a tiny state keeps its digits.
        """
        scenario = self._scenario
        y, p = starting_values(scenario, {}, 1)
        full_states = np.full(len(y), np.abs(y).sum())
        subjects = {_integrand(part): part for part in self.calls if part.function not in _TRACKED}
        sizes = []
        for integrand in self.integrated:
            part = subjects[integrand]
            scale = rounding_scale(
                program_of(scenario.model, ONE if part.function == "duration" else part.arguments[0])
            )
            sizes.append(scale(scenario.run.t_end, full_states, p[:, 0])[0])
        sizes_or_ones = np.where(np.isfinite(sizes) & (np.array(sizes) > 0), sizes, 1.0)
        offsets = np.ldexp(1.0, np.frexp(_OFFSET * scenario.run.t_end * sizes_or_ones)[1])
        return offsets * [_may_cancel(subjects[integrand].arguments[0], scenario) for integrand in self.integrated]

    def start(self, batch: Batch) -> None:
        """Prepare a batch that has just been launched with `tracked` and `integrated`."""
        for index in range(len(self.integrated)):
            batch.y[batch.system.model.state_names.index(integral_name(index))] = self._offsets[index]

    def values(self, batch: Batch, peaks: Array) -> tuple[list[Array], mistakes.Warnings]:
        """Return each call's value [run] in a finished batch, and warnings. `peaks` is as `Engine.peaks` gives it."""
        values = []
        warnings: mistakes.Warnings = {}
        for part in self.calls:
            start, end = self._window(part, batch, warnings)
            if part in self.from_rows:
                value = self._from_rows(part, batch, start, end, warnings)
            elif part.function in _TRACKED:
                height, time = peaks[:, self.tracked.index(_tracked(part))]
                value = _of_peak(part.function, height, time)
            else:
                index = self.integrated.index(_integrand(part))
                value = batch.y[batch.system.model.state_names.index(integral_name(index))] - self._offsets[index]
            if part.function == "average":
                value = value / np.where(end > start, end - start, np.nan)
            values.append(value)
        return values, warnings

    def _window(self, part: Call, batch: Batch, warnings: mistakes.Warnings) -> tuple[Array, Array]:
        """Return the start and the end [run] of the part of the call's window that each run has covered."""
        if len(part.arguments) == 1:
            return np.zeros(len(batch)), batch.t
        start, end = program_of(batch.system.model, *part.arguments[1:])(batch.t, batch.y, batch.parameters)
        text = shorten(written(part), 60)
        if (end < start).any():
            warnings[text] = f"The window of {text} ends before it starts, so it is empty."
        elif (start < 0).any():
            warnings[text] = f"The window of {text} starts before the run does. That part is left out."
        elif (end > batch.end * (1 + SAME_TIME)).any():
            span = self._scenario.clock.moment(batch.end)
            warnings[text] = f"The window of {text} goes outside the run, which ends at {span}. That part is left out."
        return np.maximum(start, 0), np.minimum(end, batch.t)

    def _from_rows(self, part: Call, batch: Batch, start: Array, end: Array, warnings: mistakes.Warnings) -> Array:
        t = batch.output_times
        is_inside = np.ones((len(batch), len(t)), bool)
        if len(part.arguments) > 1:
            rounding = SAME_TIME * batch.end
            is_inside = (t >= start[:, None] - rounding) & (t <= end[:, None] + rounding)
        subject = part.arguments[0]
        heights = _in_rows(batch, subject)
        is_undefined = (np.isnan(heights) & is_inside).any(axis=1)
        if part.function in EXTREMES:
            heights = heights if part.function.startswith("peak") else -heights
            warnings |= mistakes.coarse_rows(self._scenario, part, np.where(is_inside, heights, np.nan))
            heights = np.where(is_inside, heights, _NOWHERE)
            value = _of_peak(part.function, heights.max(axis=1), np.minimum(t[heights.argmax(axis=1)], batch.t))
        elif part.function in ("integral", "average"):
            value = _area(t, heights[:, :-1], heights[:, 1:], start, end)
        else:
            value = _of_condition(part.function, t, heights != 0, self._changes(subject, batch), start, end)
        return np.where(is_undefined, np.nan, value)

    def _changes(self, condition: Expression, batch: Batch) -> Array:
        """Return where a condition would change between each row and the next, as a share of that step [run, step]."""
        if not (isinstance(condition, Call) and condition.function in ("<", "<=", ">", ">=")):
            return np.full((len(batch), len(batch.output_times) - 1), 0.5)
        left, right = condition.arguments
        gaps = _in_rows(batch, call("+", left, call("neg", right)))
        with np.errstate(all="ignore"):
            shares = gaps[:, :-1] / (gaps[:, :-1] - gaps[:, 1:])
        return np.nan_to_num(shares, nan=0.5).clip(0, 1)


def _may_cancel(expression: Expression, scenario: Scenario) -> bool:
    """Whether it is anything but sums, products and ratios."""
    parts = (expression, *dict(needed(scenario.model.definitions, expression)).values())
    calls = (node for part in parts for node in walk(part) if isinstance(node, Call))
    return any(node.function not in ("+", "*", "/") for node in calls)


def _within(part: Call, value: Expression, otherwise: Expression) -> Expression:
    """Return `value` inside the call's window, and `otherwise` outside it."""
    if len(part.arguments) == 1:
        return value
    _, start, end = part.arguments
    return call("if", call("and", call(">=", TIME, start), call("<=", TIME, end)), value, otherwise)


def _tracked(part: Call) -> Expression:
    subject = part.arguments[0]
    if part.function == "time_when":
        subject = call("if", subject, call("neg", TIME), Number(_NOWHERE))  # greatest where it first holds
    elif part.function.startswith("trough"):
        subject = call("neg", subject)
    return _within(part, subject, Number(_NOWHERE))


def _integrand(part: Call) -> Expression:
    subject = part.arguments[0]
    return _within(part, call("if", subject, ONE, ZERO) if part.function == "duration" else subject, ZERO)


def _of_peak(function: str, height: Array, time: Array) -> Array:
    """Return a function's value from the peak of its `_tracked` expression. What never happens is at infinity."""
    is_nowhere = height < _NOWHERE / 2
    if function == "time_when":
        return np.where(is_nowhere, np.inf, time)
    value = {"peak": height, "trough": 0 - height}.get(function, time)
    return np.where(is_nowhere, np.nan, value)


def _in_rows(batch: Batch, expression: Expression) -> Array:
    """Return an expression's values as [run, row]. It may use Rt."""
    program = program_of(batch.system.model, expression)
    if RT.name not in names_in(expression):
        return batch.evaluate_rows(program)[0]
    (rt,) = columns_in_rows(batch, [RT.name])
    return batch.evaluate_rows(program.with_parameters(RT.name), None, rt)[0]


def _area(t: Array, before: Array, after: Array, start: Array, end: Array) -> Array:
    """Integrate from `start` to `end` [run] the lines from `before` to `after` [run, step] between the rows."""
    left = np.maximum(t[:-1], start[:, None])
    right = np.minimum(t[1:], end[:, None])
    middle = ((left + right) / 2 - t[:-1]) / np.diff(t)
    return np.where(right > left, (right - left) * (before + middle * (after - before)), 0).sum(axis=1)


def _of_condition(function: str, t: Array, holds: Array, changes: Array, start: Array, end: Array) -> Array:
    """Return when or for how long a condition holds [run], given where it `holds` [run, row] and `changes`."""
    change_times = t[:-1] + changes * np.diff(t)
    left = np.maximum(np.where(holds[:, :-1], t[:-1], change_times), start[:, None])
    right = np.minimum(np.where(holds[:, 1:], t[1:], change_times), end[:, None])
    is_counted = (holds[:, :-1] | holds[:, 1:]) & (left <= right)
    if function == "duration":
        return np.where(is_counted, right - left, 0).sum(axis=1)
    return np.where(is_counted, left, np.inf).min(axis=1)
