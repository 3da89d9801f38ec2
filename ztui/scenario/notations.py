"""The small notations in which a study is asked for: ranges, measures, given states, observed series, priors."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ztui.model.errors import InputError, unknown
from ztui.model.expressions import Call, Expression, Name, names_in, walk
from ztui.model.functions import FUNCTIONS
from ztui.model.model import Model
from ztui.model.parser import parse, parse_number

MAX_CELLS = 4_000_000
PEAKS = ("peak", "peak_time")


@dataclass(frozen=True)
class ParameterRange:
    name: str
    low: float
    high: float
    count: int = 0
    log: bool = False


def split_assignment(text: str, pattern: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not name.strip() or not value.strip():
        raise InputError(f"write {pattern}, not '{text}'.")
    return name.strip(), value.strip()


def quantity_name(name: str, model: Model) -> str:
    if name not in model.quantities:
        raise InputError(unknown("parameter or state", name, model.quantities))
    return name


def curve_name(name: str, model: Model) -> str:
    if name not in (curves := (*model.state_names, *model.derived_names)):
        raise InputError(unknown("state or derived value", name, curves))
    return name


def parse_span(text: str, model: Model) -> ParameterRange:
    """NAME=FROM:TO"""
    name, bounds = split_assignment(text, "NAME=FROM:TO")
    if bounds.count(":") != 1:
        raise InputError(f"write NAME=FROM:TO, not '{text}'.")
    low, high = map(parse_number, bounds.split(":"))
    if not low < high:
        raise InputError(f"the range {bounds} is empty. FROM must be below TO.")
    for value in (low, high):
        model.quantities[quantity_name(name, model)].check(value)
    return ParameterRange(name, low, high)


def parse_axis(text: str, model: Model) -> ParameterRange:
    """NAME=FROM:TO:COUNT, with :log after it for even steps in the logarithm."""
    head = re.sub(r":\s*log\s*$", "", text)
    if head.count(":") != 2:
        raise InputError(f"write NAME=FROM:TO:COUNT, or NAME=FROM:TO:COUNT:log, not '{text}'.")
    span, count = parse_span(head.rpartition(":")[0], model), parse_number(head.rpartition(":")[2])
    if not (count.is_integer() and 2 <= count <= MAX_CELLS):
        raise InputError(f"COUNT must be a whole number from 2 to {MAX_CELLS:,}, not {count:g}.")
    if head != text and span.low <= 0:
        raise InputError("a logarithmic range must start above 0.")
    return ParameterRange(span.name, span.low, span.high, int(count), head != text)


def parse_measure(text: str, model: Model) -> Expression:
    """An expression at the end of a run, which may use peak(), peak_time(), R0 and error; or just `eigenvalues`."""
    measure = parse(text, (*model.names, "R0", "error", "eigenvalues"), FUNCTIONS | dict.fromkeys(PEAKS, 1))
    extras = names_in(measure).difference(model.names)
    if "eigenvalues" in extras and not isinstance(measure, Name):
        raise InputError("eigenvalues cannot be part of a longer expression.")
    if "R0" in extras and not model.infected:
        raise InputError("R0 needs states marked infected = true in the model.")
    for peak in peaks_in(measure):
        if peaks_in(peak.arguments[0]) or names_in(peak).difference(model.names):
            raise InputError(f"{peak.function}() takes an expression in the model's own names.")
    return measure


def peaks_in(measure: Expression) -> list[Call]:
    return [node for node in walk(measure) if isinstance(node, Call) and node.function in PEAKS]


def parse_given_state(text: str, model: Model) -> tuple[str, Expression]:
    name, value = split_assignment(text, "STATE=EXPRESSION")
    if name not in model.state_names:
        raise InputError(unknown("state", name, model.state_names))
    return name, parse(value, model.names)


def parse_line(text: str, model: Model) -> tuple[Expression, dict[str, float]]:
    """[LABEL:] EXPRESSION [with NAME=VALUE] is the curve on a map where the expression is zero at the start."""
    expression, *changes = text.rpartition(":")[2].split(" with ")
    values = dict(split_assignment(change, "NAME=VALUE") for change in changes)
    return parse(expression, model.names), {quantity_name(n, model): parse_number(v) for n, v in values.items()}


def parse_pair(text: str, model: Model) -> tuple[str, str]:
    names = [name.strip() for name in text.split(",")]
    for name in names:
        if name not in model.state_names:
            raise InputError(unknown("state", name, model.state_names))
    if len(set(names)) != 2 or len(names) != 2:
        raise InputError(f"name two states, as in {model.state_names[0]},{model.state_names[-1]}.")
    return names[0], names[1]


@dataclass(frozen=True)
class Observation:
    name: str
    column: str
    is_change: bool = False

    @property
    def label(self) -> str:
        return f"change({self.name})" if self.is_change else self.name

    def noise_name(self, among: Sequence[Observation]) -> str:
        """noise_NAME, with a number after it for the second and later series of one name."""
        place = [each for each in among if each.name == self.name].index(self) + 1
        return f"noise_{self.name}{f'_{place}' if place > 1 else ''}"


def parse_observed(text: str, model: Model) -> Observation:
    name, column = split_assignment(text, "NAME=COLUMN")
    change = re.fullmatch(r"change\s*\((.*)\)", name)
    return Observation(curve_name(change[1].strip() if change else name, model), column, bool(change))


@dataclass(frozen=True)
class Free:
    name: str
    family: str
    arguments: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{value:g}' for value in self.arguments)})"


# Each family of prior: how it is written, and what its arguments must satisfy.
_PRIORS: dict[str, tuple[str, str, Callable[..., bool]]] = {
    "uniform": ("low, high", "low below high", lambda low, high: low < high),
    "loguniform": ("low, high", "low above 0 and below high", lambda low, high: 0 < low < high),
    "normal": ("mean, sd", "sd above 0", lambda mean, sd: sd > 0),
    "lognormal": ("mean of log, sd of log", "sd above 0 and both below 300", lambda m, sd: 0 < sd < 300 > abs(m)),
    "exponential": ("rate", "a rate above 0", lambda rate: rate > 0),
}


def parse_free(text: str, model: Model) -> Free:
    name, prior = split_assignment(text, "NAME=PRIOR, such as beta=uniform(0,5)")
    name = re.sub(r"^noise_change\((.*)\)$", r"noise_\1", name)
    if not name.startswith("noise_"):
        quantity_name(name, model)
    family, _, rest = (part.strip() for part in prior.partition("("))
    if family not in _PRIORS:
        raise InputError(unknown("prior", family, _PRIORS))
    pattern, demand, is_possible = _PRIORS[family]
    if not rest.endswith(")") or rest.count(",") != pattern.count(","):
        raise InputError(f"write {name}={family}({pattern}).")
    arguments = tuple(map(parse_number, rest[:-1].split(",")))
    if not is_possible(*arguments) or max(map(abs, arguments)) > 1e150:
        raise InputError(f"the prior of {name}, {prior}, is impossible. It needs {demand}, and no number past 1e150.")
    return Free(name, family, arguments)


def parse_window(text: str, model: Model | None = None) -> tuple[str, str]:
    """FROM..TO, of which either may be left out. FROM:TO does as well where neither has a time of day."""
    ends = text.split(".." if ".." in text else ":")
    if len(ends) != 2:
        raise InputError(f"write FROM..TO, such as 2020-03-01..2020-05-31 or 0..30, not '{text}'.")
    return ends[0].strip(), ends[1].strip()


def parse_growth_rule(text: str, model: Model) -> tuple[str, Expression]:
    name, rule = split_assignment(text, "NAME=EXPRESSION")
    return name, parse(rule, (*model.names, "growth"))
