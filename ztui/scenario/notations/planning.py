"""The notations of a plan: what may change, and the limits that it must keep."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Self

from ztui.model.errors import InputError
from ztui.model.expressions import ONE, Call, Expression, Name, Number, call
from ztui.model.groups import base_name, is_indexed, scale_name
from ztui.model.model import Model
from ztui.model.parser import parse_number, split_outside_brackets, tidied
from ztui.model.text import exact, shorten
from ztui.scenario.names import quantity_name
from ztui.scenario.notations.basic import Notation, split_assignment
from ztui.scenario.notations.measures import Measure

_PATTERN = "NAME=FROM:TO, or NAME[group]=shares"
_LARGEST_MARGIN = 1e100  # stands in for the infinite one of a time that never comes


@dataclass(frozen=True)
class Decision(Notation):
    """NAME=FROM:TO[:log] lets a value change; or each member of a grouped one, or each point of an input.

    NAME[group]=shares, or A,B,C=shares, lets several change so that they add up to 1.
    """

    subject: str  # what stands before the =
    names: tuple[str, ...]  # parameters, starting states or inputs
    low: float
    high: float
    is_log: bool = False
    is_shares: bool = False

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        subject, bounds = split_assignment(text, _PATTERN)
        names = tuple(name for part in split_outside_brackets(subject, ",") for name in _members(part, model))
        if bounds == "shares":
            _check_shares(subject, names, model)
            return cls(subject, names, 0.0, 1.0, is_shares=True)
        ends = re.sub(r":\s*log$", "", bounds)
        if ends.count(":") != 1:
            raise InputError(f"write {_PATTERN}, not '{shorten(text, 80)}'.")
        low, high = (parse_number(end, model.calendar) for end in ends.split(":"))
        if not low < high:
            raise InputError(f"the range {ends} is empty. FROM must be below TO.")
        if ends != bounds and low <= 0:
            raise InputError("a logarithmic range must start above 0.")
        for name in model.quantities.keys() & names:
            model.quantities[name].check(low)
            model.quantities[name].check(high)
        return cls(subject, names, low, high, is_log=ends != bounds)

    def _written(self) -> str:
        if self.is_shares:
            return f"{self.subject}=shares"
        return f"{self.subject}={exact(self.low)}:{exact(self.high)}{':log' if self.is_log else ''}"


def _members(name: str, model: Model) -> list[str]:
    name = tidied(name)
    inputs = [series.name for series in model.inputs]
    base = base_name(name)
    names = [name]
    if scale_name(base) in model.scales or base in map(base_name, inputs):
        names = model.scope.spelled_out(name) if is_indexed(name) else list(model.members(base))
    elif name in model.derived_names:
        raise InputError(f"{name} is derived from other values. Vary those instead.")
    return [member if member in inputs else quantity_name(member, model) for member in names]


def _check_shares(subject: str, names: tuple[str, ...], model: Model) -> None:
    if len(set(names)) < 2:
        raise InputError(f"shares need several values, as in share[age] or a,b,c, and {subject} is one.")
    for name in names:
        if name not in model.quantities:
            raise InputError(f"{name} is an input. Multiply it by a grouped parameter, and vary the shares of that.")
        if model.quantities[name].low > 0 or model.quantities[name].high < 1:
            raise InputError(
                f"a share runs from 0 to 1, and the bounds of {name} are narrower. Take them out of the model, and "
                "give them with --subject-to."
            )


@dataclass(frozen=True)
class Constraint(Measure):
    """A measure that is a condition, such as peak(H) < beds."""

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        constraint = super()._parse(text, model)
        expression = constraint.expression
        if isinstance(expression, Call) and expression.function == "==":
            raise InputError("no search lands exactly on ==. Use <= or >=, or for a budget NAME[group]=shares.")
        is_derived = isinstance(expression, Name) and expression.name in model.derived_names
        if not (constraint.is_condition or is_derived):
            raise InputError(f"'{shorten(text, 60)}' is no condition. Compare it with something, as in peak(H) < 500.")
        return constraint

    @property
    def parts(self) -> list[Constraint]:
        """The conditions that `and` joins in it, or else itself. A search follows each better alone."""
        if isinstance(self.expression, Call) and self.expression.function == "and":
            return [part for argument in self.expression.arguments for part in Constraint(argument).parts]
        return [self]

    @property
    def margin(self) -> Measure:
        """By how much the condition is missed. It is above zero where it fails, and NaN where it is undefined."""
        gap = call("max", call("min", _gap(self.expression), Number(_LARGEST_MARGIN)), Number(-_LARGEST_MARGIN))
        return Measure(call("if", self.expression, call("min", gap, Number(0.0)), call("max", gap, Number(1e-100))))

    @property
    def subject(self) -> Measure | None:
        """What it compares with a limit: its left side, or its right where the left is a plain number."""
        match self.expression:
            case Call("<" | "<=" | ">" | ">=", (left, right)):
                return Measure(right if isinstance(left, Number) else left)
        return None


def _gap(condition: Expression) -> Expression:
    match condition:
        case Call("<" | "<=", (smaller, larger)) | Call(">" | ">=", (larger, smaller)):
            return call("+", smaller, call("neg", larger))
        case Call("and", parts):
            return call("max", *map(_gap, parts))
        case Call("or", parts):
            return call("min", *map(_gap, parts))
        case Call("not", (part,)):
            return call("neg", _gap(part))
    return call("if", condition, Number(-1.0), ONE)
