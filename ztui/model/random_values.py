"""A value that is drawn for each individual, such as a wait. Its distribution's arguments are expressions."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from ztui.model.distributions import FAMILIES, pattern_of
from ztui.model.errors import InputError, unknown
from ztui.model.expressions import ZERO, Expression, evaluate, substitute, written
from ztui.model.parser import NAME, parse, split_outside_brackets
from ztui.model.text import rounded, shorten

_CALL = re.compile(rf"({NAME})\s*\((.*)\)", re.DOTALL)
_KEYWORD = re.compile(rf"\s*({NAME})\s*=(?!=)(.*)", re.DOTALL)
_MOMENTS = ("mean", "sd")
BY_THEIR_ENDS = ("uniform", "loguniform", "triangular")  # the families whose arguments are values


class _Formulas(NamedTuple):
    """In a distribution's arguments, which are a, b and c in order."""

    mean: str
    sd: str
    condition: str
    requirement: str  # the condition in words


_MODERATE = _Formulas("a", "b", "a > 0 and 0 <= b <= 20 * a", "a mean above 0, and an sd from 0 to 20 times that")
# By family, and then by the names of its arguments.
_FORMULAS: dict[str, dict[tuple[str, ...], _Formulas]] = {
    "fixed": {("value",): _Formulas("a", "0", "a >= 0", "a value that is not negative")},
    "exponential": {
        ("rate",): _Formulas("1 / a", "1 / a", "a > 0", "a rate above 0"),
        ("mean",): _Formulas("a", "a", "a > 0", "a mean above 0"),
        _MOMENTS: _Formulas("a", "a", "a > 0 and a == b", "a mean above 0, and the same sd. Leave that out"),
    },
    "gamma": {_MOMENTS: _MODERATE},
    "weibull": {_MOMENTS: _MODERATE},
    "lognormal": {
        _MOMENTS: _MODERATE,
        FAMILIES["lognormal"].arguments: _Formulas(
            "exp(a + b^2 / 2)", "exp(a + b^2 / 2) * sqrt(exp(b^2) - 1)", "0 <= b <= 2.4", "an sd of log from 0 to 2.4"
        ),
    },
    "normal": {
        _MOMENTS: _Formulas(
            "a",
            "b",
            "0 <= 3 * b <= a",
            "a mean of at least 3 sd, or it would often be negative. Use gamma for a wider one",
        )
    },
    "beta": {_MOMENTS: _Formulas("a", "b", "0 < a < 1 and b >= 0 and b^2 < a * (1 - a)", FAMILIES["beta"].requirement)},
    "uniform": {("low", "high"): _Formulas("(a + b) / 2", "(b - a) / sqrt(12)", "0 <= a <= b", "0 <= low <= high")},
    "loguniform": {
        ("low", "high"): _Formulas(
            "(b - a) / log(b / a)",
            "sqrt(max((b^2 - a^2) / (2 * log(b / a)) - ((b - a) / log(b / a))^2, 0))",
            "0 < a < b",
            "0 < low < high",
        )
    },
    "triangular": {
        ("low", "mode", "high"): _Formulas(
            "(a + b + c) / 3",
            "sqrt(((a - b)^2 + (a - c)^2 + (b - c)^2) / 36)",
            "0 <= a <= b <= c",
            "0 <= low <= mode <= high",
        )
    },
}
_parsed = cache(parse)


@dataclass(frozen=True)
class RandomValue:
    """A distribution of values that are not negative."""

    family: str
    names: tuple[str, ...]  # of its arguments
    expressions: tuple[Expression, ...]  # one for each of them

    @classmethod
    def fixed(cls, value: Expression) -> RandomValue:
        return cls("fixed", ("value",), (value,))

    @classmethod
    def read(cls, text: str, read_expression: Callable[[str], Expression]) -> RandomValue:
        """Read text such as gamma(mean=m, sd=1). A plain expression is a fixed value. Raises InputError."""
        text = text.strip()
        match = _CALL.fullmatch(text)
        parts = split_outside_brackets(match[2], ",") if match else []
        keywords = [_KEYWORD.fullmatch(part) for part in parts]
        if not match or not (match[1] in FAMILIES or any(keywords)):
            return cls.fixed(read_expression(text))
        family = match[1]
        if family not in FAMILIES:
            raise InputError(unknown("distribution", family, FAMILIES))
        texts = {keyword[1]: keyword[2] for keyword in keywords if keyword}
        if not texts and not FAMILIES[family].needs_names:
            texts = dict(zip(FAMILIES[family].arguments, parts))
        for names in _FORMULAS[family]:
            if texts.keys() == set(names) and len(names) == len(parts):
                return cls(family, names, tuple(read_expression(texts[name]) for name in names))
        raise InputError(f"write {pattern_of(family)}.")

    def __str__(self) -> str:
        is_positional = self.names == FAMILIES[self.family].arguments != _MOMENTS
        texts = map(written, self.expressions)
        arguments = texts if is_positional else (f"{name}={text}" for name, text in zip(self.names, texts))
        return f"{self.family}({', '.join(arguments)})"

    def rewritten(self, change: Callable[[Expression], Expression]) -> RandomValue:
        return replace(self, expressions=tuple(map(change, self.expressions)))

    @property
    def _formulas(self) -> _Formulas:
        return _FORMULAS[self.family][self.names]

    def _in_own_arguments(self, formula: str) -> Expression:
        return substitute(_parsed(formula), dict(zip("abc", self.expressions)))

    @property
    def mean(self) -> Expression:
        return self._in_own_arguments(self._formulas.mean)

    @property
    def sd(self) -> Expression:
        return self._in_own_arguments(self._formulas.sd)

    @property
    def is_possible(self) -> Expression:
        """The condition that its arguments must meet."""
        return self._in_own_arguments(f"{self._formulas.condition} and {self._formulas.mean} < 1e100")

    @property
    def for_drawing(self) -> tuple[Expression, ...]:
        """Three numbers that fix it within its family: its own arguments if those are its ends, or else mean and sd."""
        arguments = self.expressions if self.family in BY_THEIR_ENDS else (self.mean, self.sd)
        return (*arguments, ZERO)[:3]

    def check(self, values: Mapping[str, float], subject: str) -> None:
        """Raise InputError if it is impossible at these values. `subject` is such as "the wait"."""
        if evaluate(self.is_possible, values):
            return
        numbers = ", ".join(
            f"{name} {rounded(evaluate(argument, values))}" for name, argument in zip(self.names, self.expressions)
        )
        raise InputError(f"{subject} {shorten(str(self), 80)} has {numbers}. It needs {self._formulas.requirement}.")
