"""Measures: the numbers that sweeps, sensitivities, variants and plans take from a run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

from ztui.model.errors import InputError
from ztui.model.events import Event
from ztui.model.expressions import Call, Expression, Name, names_in, reach, substitute, walk, written
from ztui.model.functions import COMPARISONS
from ztui.model.groups import base_name
from ztui.model.model import Model
from ztui.scenario.kinds import ParsedList
from ztui.scenario.names import R0, RT, checked_for_infected, read_expression
from ztui.scenario.notations.basic import Notation

# The functions of a run's whole course. Each takes an expression, and perhaps a window: peak(H, 30, 100).
EXTREMES = ("peak", "peak_time", "trough", "trough_time")
OVER_TIME = (*EXTREMES, "integral", "average", "time_when", "duration")
POINTS_IN_TIME = ("peak_time", "trough_time", "time_when")
MAX_MEASURES = 100


@dataclass(frozen=True)
class Measure(Notation):
    """An expression at the end of a run, which may use the functions `OVER_TIME`, R0, Rt and error; or eigenvalues."""

    expression: Expression

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        functions = dict.fromkeys(OVER_TIME, (1, 3))
        expression = read_expression(
            text, model, "R0", "Rt", "error", "eigenvalues", functions={**functions, "R0": 0, "Rt": 0}
        )
        built_in = {name: number for name, number in (("R0", R0), ("Rt", RT)) if name not in model.names}
        measure = cls(substitute(expression, built_in))
        extras = measure.extras(model)
        if "eigenvalues" in extras and not isinstance(measure.expression, Name):
            raise InputError("eigenvalues cannot be part of a longer expression.")
        for name in extras & {R0.name, RT.name}:
            checked_for_infected(name, model)
        for part in calls_over_time(measure.expression):
            is_nested = any(map(calls_over_time, part.arguments))
            if is_nested or names_in(part).difference(model.names, [RT.name]):
                raise InputError(f"{part.function}() takes an expression in the model's own names and Rt.")
            subject = part.arguments[0]
            is_state = isinstance(subject, Name) and base_name(subject.name) in model.compartments
            if part.function in ("time_when", "duration") and is_state:
                raise InputError(f"{part.function}() takes a condition, as in {part.function}({written(subject)} > 1).")
        measure.check_windows(model, ())
        return measure

    @property
    def is_condition(self) -> bool:
        """Whether it is 1 or 0, so that its mean is a chance."""
        return isinstance(self.expression, Call) and self.expression.function in (*COMPARISONS, "and", "or", "not")

    @property
    def is_time_when(self) -> bool:
        return isinstance(self.expression, Call) and self.expression.function == "time_when"

    def extras(self, model: Model) -> set[str]:
        """Return the names in it that are not the model's: R0(), Rt(), error or eigenvalues."""
        return names_in(self.expression).difference(model.names)

    def check_windows(self, model: Model, events: tuple[Event, ...]) -> None:
        """Refuse a window whose ends change during a run. `events` are besides the model's own."""
        for part in calls_over_time(self.expression):
            moving = reach(model.definitions, *part.arguments[1:]) & (model.changing(events) | {RT.name})
            if moving:
                raise InputError(
                    f"the window of {written(part)} changes with {min(moving)}. Its ends are numbers, dates, or "
                    "parameters that stay as they are."
                )

    def needs_runs(self, model: Model, events: tuple[Event, ...]) -> bool:
        """Whether the model must be run for it, as it need not for R0. `events` are besides the model's own."""
        changing = model.changing(events) | {RT.name} | ({"error"} - set(model.names))
        return bool(calls_over_time(self.expression) or reach(model.definitions, self.expression) & changing)

    def _written(self) -> str:
        return written(self.expression)


def calls_over_time(measure: Expression) -> list[Call]:
    """Return the calls of the functions `OVER_TIME` in an expression."""
    return [node for node in walk(measure) if isinstance(node, Call) and node.function in OVER_TIME]


class Measures(ParsedList[Measure]):
    """A list of measures, which is plain text while it has no more than one."""

    def plain(self, value: tuple[Measure, ...]) -> Any:
        return super().plain(value) if len(value) > 1 else "".join(map(str, value))

    def written(self, plain: Any) -> str:
        return plain if isinstance(plain, str) else super().written(plain)

    def read(self, raw: object, model: Model) -> tuple[Measure, ...]:
        measures = super().read(() if raw is None else raw, model)
        if len(measures) > MAX_MEASURES:
            raise InputError(f"there are {len(measures)} measures; the limit is {MAX_MEASURES}.")
        return measures
