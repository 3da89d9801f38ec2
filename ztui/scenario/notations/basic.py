"""The small notations in which a study is asked for, as frozen values: axes, conditions, pairs."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Self

from ztui.model.errors import InputError
from ztui.model.expressions import Expression, written
from ztui.model.model import Model
from ztui.model.parser import parse_number, split_outside_brackets, tidied
from ztui.model.text import exact
from ztui.scenario.names import quantity_name, read_expression, state_name
from ztui.scenario.notations.graph import ARGUMENTS, argument_named
from ztui.scenario.notations.quoting import quoted, split_outside_quotes, unquoted

MAX_CELLS = 4_000_000
DEFAULT_COUNT = 100


@dataclass(frozen=True)
class Notation(ABC):
    """A value that prints as text which `read` takes back: the user's own text, if it was read from one."""

    _text: str = field(default="", init=False, compare=False, repr=False)

    @classmethod
    def read(cls, text: str, model: Model) -> Self:
        """Raises InputError if the text is malformed, or does not suit the model."""
        value = cls._parse(text, model)
        object.__setattr__(value, "_text", text)
        return value

    def __str__(self) -> str:
        return self._text or self._written()

    @classmethod
    @abstractmethod
    def _parse(cls, text: str, model: Model) -> Self: ...

    @abstractmethod
    def _written(self) -> str: ...


def split_assignment(text: str, pattern: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not name.strip() or not value.strip():
        raise InputError(f"write {pattern}, not '{text}'.")
    return name.strip(), value.strip()


@dataclass(frozen=True)
class ParameterRange(Notation):
    """NAME=FROM:TO"""

    name: str
    low: float
    high: float

    @classmethod
    def _parse(cls, text: str, model: Model, takes_arguments: bool = False) -> Self:
        """With `takes_arguments`, NAME may be an argument of a graph's generator."""
        name, bounds = split_assignment(text, "NAME=FROM:TO")
        if bounds.count(":") != 1:
            raise InputError(f"write NAME=FROM:TO, not '{text}'.")
        argument = argument_named(name, model) if takes_arguments else ""
        if not argument:
            name = quantity_name(name, model)
        low, high = (parse_number(end, model.calendar) for end in bounds.split(":"))
        if not low < high:
            raise InputError(f"the range {bounds} is empty. FROM must be below TO.")
        for value in (low, high):
            if argument:
                ARGUMENTS[argument][0].read(value, model)
            else:
                model.quantities[name].check(value)
        return cls(name, low, high)

    def _written(self) -> str:
        return f"{self.name}={exact(self.low)}:{exact(self.high)}"


@dataclass(frozen=True)
class SweepAxis(Notation):
    """NAME=FROM:TO[:COUNT], with :log after it for even steps in the logarithm."""

    name: str
    low: float
    high: float
    count: int
    log: bool = False

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        head = re.sub(r":\s*log\s*$", "", text)
        is_log = head != text
        if head.count(":") not in (1, 2):
            raise InputError(f"write NAME=FROM:TO:COUNT, or NAME=FROM:TO:COUNT:log, not '{text}'.")
        if head.count(":") == 1:
            head += f":{DEFAULT_COUNT}"
        bounds, steps = head.rsplit(":", 1)
        span = ParameterRange._parse(bounds, model, takes_arguments=True)
        count = parse_number(steps)
        if not (count.is_integer() and 2 <= count <= MAX_CELLS):
            raise InputError(f"COUNT must be a whole number from 2 to {MAX_CELLS:,}, not {count:g}.")
        if is_log and span.low <= 0:
            raise InputError("a logarithmic range must start above 0.")
        return cls(span.name, span.low, span.high, int(count), is_log)

    def _written(self) -> str:
        return f"{self.name}={exact(self.low)}:{exact(self.high)}:{self.count}{':log' if self.log else ''}"


@dataclass(frozen=True)
class Condition(Notation):
    """An expression in the model's names, which holds where it is not zero."""

    expression: Expression

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        return cls(read_expression(text, model))

    def _written(self) -> str:
        return written(self.expression)


@dataclass(frozen=True)
class GivenState(Notation):
    """STATE=EXPRESSION"""

    name: str
    expression: Expression

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        name, value = split_assignment(text, "STATE=EXPRESSION")
        return cls(state_name(name, model), read_expression(value, model))

    def _written(self) -> str:
        return f"{self.name}={written(self.expression)}"


@dataclass(frozen=True)
class ZeroLine(Notation):
    """[LABEL:] EXPRESSION [with NAME=VALUE] is the curve on a map where the expression is zero at the start."""

    label: str
    expression: Expression
    values: tuple[tuple[str, float], ...] = ()

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        label, _, rest = text.rpartition(":")
        expression, *changes = rest.split(" with ")
        values = dict(split_assignment(change, "NAME=VALUE") for change in changes)
        numbers = tuple((quantity_name(name, model), parse_number(value)) for name, value in values.items())
        return cls(label, read_expression(expression, model), numbers)

    def _written(self) -> str:
        changes = "".join(f" with {name}={exact(value)}" for name, value in self.values)
        return (f"{self.label}: " if self.label else "") + written(self.expression) + changes


@dataclass(frozen=True)
class Region(ZeroLine):
    """LABEL: CONDITION names the part of a map where the condition holds at the start."""

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        if not text.rpartition(":")[0].strip():
            raise InputError(f"write LABEL: CONDITION, not '{text}'.")
        return super()._parse(text, model)


@dataclass(frozen=True)
class Pair(Notation):
    """A,B names two fitted values."""

    x: str
    y: str

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        names = [tidied(name) for name in split_outside_brackets(text, ",")]
        if len(set(names)) != 2 or len(names) != 2:
            raise InputError(f"name two free values, as in alpha,beta, not '{text}'.")
        return cls(*names)

    def _written(self) -> str:
        return f"{self.x},{self.y}"


@dataclass(frozen=True)
class StatePair(Pair):
    """X,Y names the states along a phase plane's axes."""

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        names = [name.strip() for name in split_outside_brackets(text, ",")]
        names = [name if name in model.compartments else state_name(name, model) for name in names]
        if len(set(names)) != 2 or len(names) != 2:
            raise InputError(f"name two states, as in {model.compartments[0]},{model.compartments[-1]}.")
        return cls(*names)


@dataclass(frozen=True)
class Assignment(Notation):
    """NAME=VALUE, where both are plain text, and either may be in quotes."""

    name: str
    value: str

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        name, *rest = split_outside_quotes(text, "=")
        if not (name.strip() and "=".join(rest).strip()):
            raise InputError(f"write NAME=VALUE, not '{text}'.")
        return cls(unquoted(name), unquoted("=".join(rest)))

    def _written(self) -> str:
        return f"{quoted(self.name)}={quoted(self.value)}"


@dataclass(frozen=True)
class EdgeColumns(Notation):
    """FROM,TO or FROM,TO,WEIGHT names the columns of an edge list, or numbers them from 1."""

    names: tuple[str, ...]

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        names = tuple(unquoted(name) for name in split_outside_quotes(text, ","))
        if len(names) not in (2, 3) or not all(names) or len(set(names)) < len(names):
            raise InputError(f"name two or three columns, as in from,to,weight or 2,3, not '{text}'.")
        return cls(names)

    def _written(self) -> str:
        return ",".join(map(quoted, self.names))


@dataclass(frozen=True)
class Variant(Notation):
    """[LABEL:] NAME=VALUE, NAME=VALUE, ... changes values or settings. The label may be in quotes.

    A label with nothing after its colon changes nothing.
    """

    label: str
    changes: tuple[tuple[str, str], ...]

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        pattern = "NAME=VALUE, or LABEL: NAME=VALUE, NAME=VALUE"
        in_quotes = re.match(r'("(?:[^"]|"")*")\s*:', text)
        label_end = in_quotes.end() if in_quotes else text.partition("=")[0].rfind(":") + 1
        label = unquoted(in_quotes[1]) if in_quotes else text[: max(label_end - 1, 0)]
        if label.strip() and not text[label_end:].strip():
            return cls(label.strip(), ())
        assignments: list[str] = []
        for part in split_outside_brackets(text[label_end:], ","):
            if not assignments or re.match(r"\s*[\w.]+(\[[^=]*\]|\([^=]*\))?\s*=(?!=)", part):
                assignments.append(part)
            else:  # a comma within a value, as in show=S,I
                assignments[-1] += f",{part}"
        changes = tuple(split_assignment(assignment, pattern) for assignment in assignments)
        if len(dict(changes)) < len(changes):
            raise InputError(f"'{text}' sets a name twice. Part variants with a semicolon.")
        return cls(label.strip(), changes)

    def _written(self) -> str:
        changes = ", ".join(f"{name}={value}" for name, value in self.changes)
        return f"{quoted(self.label)}: {changes}".strip() if self.label else changes
