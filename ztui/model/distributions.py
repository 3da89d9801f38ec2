"""The one notation for distributions, as priors, lags and generation intervals take it. It has no numerics."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ztui.model.calendar import Calendar
from ztui.model.errors import InputError, unknown
from ztui.model.parser import parse_number
from ztui.model.text import exact

_LARGEST = 1e150
_MOMENTS = ("mean", "sd")


class Family(NamedTuple):
    """How a family is written, and what its arguments must satisfy."""

    arguments: tuple[str, ...]
    requirement: str
    is_possible: Callable[..., bool]
    needs_names: bool = False  # other programs give its positional arguments other meanings


def _is_moderate(mean: float, sd: float) -> bool:
    return mean > 0 and 1e-4 * mean <= sd <= 20 * mean


_MODERATE = "a mean above 0, and an sd from 0.0001 to 20 times that"
FAMILIES = {
    "uniform": Family(("low", "high"), "low below high", lambda low, high: low < high),
    "loguniform": Family(("low", "high"), "low above 0 and below high", lambda low, high: 0 < low < high),
    "normal": Family(_MOMENTS, "sd above 0", lambda mean, sd: sd > 0),
    "lognormal": Family(
        ("mean of log", "sd of log"), "sd above 0 and both below 300", lambda mean, sd: 0 < sd < 300 and abs(mean) < 300
    ),
    "exponential": Family(("rate",), "a rate above 0", lambda rate: rate > 0),
    "gamma": Family(_MOMENTS, _MODERATE, _is_moderate, needs_names=True),
    "weibull": Family(_MOMENTS, _MODERATE, _is_moderate, needs_names=True),
    "beta": Family(
        _MOMENTS,
        "a mean between 0 and 1, and an sd above 1e-12 and below sqrt(mean × (1 − mean))",
        lambda mean, sd: 0 < mean < 1 and sd > 1e-12 and sd * sd < mean * (1 - mean),
        needs_names=True,
    ),
    "triangular": Family(
        ("low", "mode", "high"),
        "low below high, and the mode between them",
        lambda low, mode, high: low <= mode <= high and low < high,
    ),
    "fixed": Family(("value",), "a number", lambda value: True),
}


@dataclass(frozen=True)
class Distribution:
    """A family with its `arguments`, in the order and with the meaning that `FAMILIES` gives them."""

    family: str
    arguments: tuple[float, ...]

    @classmethod
    def read(cls, text: str, calendar: Calendar | None = None, prior_of: str = "") -> Distribution:
        """Read text such as gamma(mean=3, sd=1), which may be the prior of a named value. Raises InputError."""
        name, _, rest = (part.strip() for part in text.partition("("))
        if name not in FAMILIES:
            raise InputError(unknown("prior" if prior_of else "distribution", name, FAMILIES))
        family = FAMILIES[name]
        parts = [part.rpartition("=") for part in rest.removesuffix(")").split(",")]
        names = tuple(argument_name.strip() for argument_name, _, _ in parts)
        is_positional = not any(names) and len(names) == len(family.arguments) and not family.needs_names
        if not rest.endswith(")") or not (is_positional or _are_known(name, names)):
            raise InputError(f"write {prior_of}={pattern_of(name)}." if prior_of else f"write {pattern_of(name)}.")
        numbers = tuple(parse_number(number, calendar) for _, _, number in parts)
        if not is_positional:
            numbers = _in_order(name, dict(zip(names, numbers)), text)
        if max(map(abs, numbers)) > _LARGEST or not family.is_possible(*numbers):
            subject = f"the prior of {prior_of}, {text}," if prior_of else text
            raise InputError(f"{subject} is impossible. It needs {family.requirement}, and no number past 1e150.")
        return cls(name, numbers)

    def __str__(self) -> str:
        return written_with(self.family, [exact(argument) for argument in self.arguments])


def written_with(family: str, arguments: list[str]) -> str:
    """Return the notation of a family, given its arguments in order, as text."""
    if FAMILIES[family].needs_names:
        arguments = [f"{name}={text}" for name, text in zip(FAMILIES[family].arguments, arguments)]
    return f"{family}({', '.join(arguments)})"


def pattern_of(family: str) -> str:
    """Return the ways to write a family, for a message."""
    if FAMILIES[family].needs_names:
        return written_with(family, ["MEAN", "SD"])
    by_moments = {"lognormal": " or lognormal(mean=MEAN, sd=SD)", "exponential": " or exponential(mean=MEAN)"}
    return written_with(family, list(FAMILIES[family].arguments)) + by_moments.get(family, "")


def _are_known(family: str, names: tuple[str, ...]) -> bool:
    """Whether a family can be given by arguments of these names."""
    allowed = [FAMILIES[family].arguments]
    if family in ("lognormal", "exponential"):
        allowed.append(_MOMENTS)
    if family == "exponential":
        allowed.append(("mean",))
    return sorted(names) in map(sorted, allowed)


def _in_order(family: str, named: dict[str, float], text: str) -> tuple[float, ...]:
    """Return the family's own arguments, given those by name or else the mean and the sd."""
    own_names = FAMILIES[family].arguments
    if named.keys() == set(own_names):
        return tuple(named[name] for name in own_names)
    mean = named["mean"]
    sd = named.get("sd", mean)
    if not (1 / _LARGEST < mean < _LARGEST and 0 < sd < _LARGEST * mean):
        raise InputError(f"{text} is impossible. It needs a mean and an sd above 0.")
    if family == "exponential":
        if sd != mean:
            raise InputError(f"an exponential's sd is its mean, so {text} is impossible. Leave out sd, or use gamma.")
        return (1 / mean,)
    variance_of_log = math.log1p((sd / mean) ** 2)
    return math.log(mean) - variance_of_log / 2, math.sqrt(variance_of_log)
