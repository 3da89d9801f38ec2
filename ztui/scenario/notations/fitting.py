"""The notations of a fit: what is observed, with which noise, over which rows, and what is free."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ztui.model.distributions import Distribution
from ztui.model.drift import drifting_members
from ztui.model.errors import InputError, unknown
from ztui.model.expressions import Call, Expression, Inflow, Name, calls_of, names_in, substitute, written
from ztui.model.groups import base_name, is_indexed, scale_name
from ztui.model.model import Model
from ztui.model.parser import NAME, parse_number, tidied
from ztui.model.text import exact
from ztui.scenario.kinds import ParsedList
from ztui.scenario.names import check_has_rate, expression_of, quantity_name, read_expression
from ztui.scenario.notations.basic import Notation, split_assignment
from ztui.scenario.notations.quoting import quoted, unquoted

NOISE_KINDS = ("normal", "lognormal", "poisson", "negbin")  # binomial is apart, since it needs its trials


def is_reported_share(name: str, model: Model) -> bool:
    """Whether it is rho, rho2 or rho_deaths, which a fit supplies where the model has no such name."""
    is_in_model = name in model.scope.names or name in model.scope.flows
    return bool(re.fullmatch(r"rho(?:\d+|_\w+)?", name)) and not is_in_model


def is_observation_parameter(name: str, model: Model) -> bool:
    """Whether a fit supplies it, as it does a noise scale or a reported share, so that it is no part of the model."""
    has_prefix = name.startswith(("noise_", "drift_", "pull_", "weekday_"))
    return (has_prefix and base_name(name) not in model.scope.names) or is_reported_share(name, model)


def is_weekday_ratio(name: str, model: Model) -> bool:
    return name.startswith("weekday_") and is_observation_parameter(name, model)


def _split_observation(text: str, model: Model) -> tuple[str, str]:
    """Split EXPRESSION=COLUMN at the first = that is not part of a comparison."""
    parts = re.split(r"(?<![<>=!])=(?!=)", text, maxsplit=1)
    label = parts[0].strip()
    column = unquoted(parts[1]) if len(parts) == 2 else ""
    if not (label and column):
        raise InputError(
            f"write EXPRESSION=COLUMN, such as incidence({model.cases[0]})=cases, not '{text}'. "
            "Put quotes around a column's name that holds ; or =."
        )
    return label, column


@dataclass(frozen=True)
class Observation(Notation):
    """EXPRESSION=COLUMN ties what the model predicts to a column. change(X) is the rise since the row before."""

    label: str  # the expression, as it was written
    column: str
    expression: Expression
    shares: tuple[str, ...] = ()  # the reported shares that it uses

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        label, column = _split_observation(text, model)
        if label in model.curve_names:
            return cls(label, column, Name(label))
        shares = [name for name in dict.fromkeys(re.findall(NAME, label)) if is_reported_share(name, model)]
        flows = {name: expression_of(name, model) for name in model.scope.flows if name not in model.scope.names}
        expression = read_expression(label, model, *shares, *flows, functions={"change": 1})
        for name in names_in(expression) & flows.keys():
            check_has_rate(name, model)
        expression = substitute(expression, flows)
        if any(calls_of("change", *change.arguments) for change in calls_of("change", expression)):
            raise InputError("change() cannot hold another change().")
        if label.startswith("change"):  # `curve` looks for change(X), with no spaces
            label = re.sub(r"\s+\)", ")", label)
            label = re.sub(r"\s*\(\s*", "(", label)
        used_shares = tuple(share for share in shares if share in names_in(expression))
        return cls(tidied(label), column, expression, used_shares)

    def _written(self) -> str:
        return f"{self.label}={quoted(self.column)}"

    @property
    def curve(self) -> str:
        """X, if what is observed is a plain name X or change(X). Otherwise ""."""
        match = re.fullmatch(r"change\(([^()]*)\)|([^()]*)", self.label)
        if not match:
            return ""
        name = match[1] or match[2]
        return name if re.fullmatch(rf"{NAME}(?:\[[^\[\]]*\])?", name) else ""

    def noise_names(self, among: Sequence[Observation]) -> tuple[str, ...]:
        """Return the name of its noise scale, and then that scale's aliases.

        The name is noise_NAME for a plain curve, and otherwise noise_COLUMN. If several observations `among` a fit's
        would have the same name, the second and later have a number after it.
        """
        stem = self.curve or self.column
        namesakes = [other for other in among if (other.curve or other.column) == stem]
        number = namesakes.index(self) + 1
        names = [f"{stem}_{number}" if number > 1 else stem, self.column]
        if isinstance(self.expression, Call) and isinstance(self.expression.arguments[-1], Inflow):
            names.append(self.expression.arguments[-1].text)
        return tuple(f"noise_{name}" for name in names)


@dataclass(frozen=True)
class NoiseChoice(Notation):
    """[COLUMN=]KIND, for one series or for all the rest. binomial(TRIALS) takes a column or a number."""

    column: str
    kind: str
    trials: str = ""

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        head, bracket, trials = text.partition("binomial(")
        column, _, kind = (part.strip() for part in (head + bracket.rstrip("(")).rpartition("="))
        if kind not in (*NOISE_KINDS, "binomial"):
            raise InputError(unknown("choice", kind, (*NOISE_KINDS, "binomial(TRIALS)")))
        if kind == "binomial" and not (trials.endswith(")") and trials[:-1].strip()):
            raise InputError("binomial noise needs the column of trials, or their number, as in binomial(tested).")
        return cls(unquoted(column), kind, unquoted(trials[:-1]))

    def _written(self) -> str:
        kind = f"{self.kind}({quoted(self.trials)})" if self.trials else self.kind
        return f"{quoted(self.column)}={kind}" if self.column else kind


@dataclass(frozen=True)
class Known(Notation):
    """NAME=VALUE fixes a value that a fit supplies, such as a noise scale or a reported share."""

    name: str
    value: float

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        name, raw = split_assignment(text, "NAME=VALUE, such as noise_cases=0.1")
        if not is_observation_parameter(name, model):
            raise InputError(f"'{name}' is no noise scale, as noise_cases is, and no reported share, as rho is.")
        value = parse_number(raw)
        if not 1e-100 <= value <= 1e100:
            raise InputError(f"{name} must be above 0, from 1e-100 to 1e100, not {raw}.")
        return cls(name, value)

    def _written(self) -> str:
        return f"{self.name}={exact(self.value)}"


@dataclass(frozen=True)
class Prior(Notation):
    """NAME=DISTRIBUTION frees a value for a fit."""

    name: str
    family: str
    arguments: tuple[float, ...]

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        name, prior = split_assignment(text, "NAME=PRIOR, such as beta=uniform(0,5)")
        name = re.sub(r"^noise_(?:change|incidence)\((.*)\)$", r"noise_\1", name)
        if not is_observation_parameter(name, model):
            name = quantity_name(name, model)
        distribution = Distribution.read(prior, model.calendar, prior_of=name)
        return cls(name, distribution.family, distribution.arguments)

    def _written(self) -> str:
        return f"{self.name}={self.distribution}"

    @property
    def distribution(self) -> Distribution:
        return Distribution(self.family, self.arguments)


class Priors(ParsedList[Prior]):
    """A list of priors. One for a grouped value, as beta or beta[age], stands for one for each of its members."""

    def read(self, raw: object, model: Model) -> tuple[Prior, ...]:
        texts = ParsedList(lambda text, _: text).read(raw, model)
        return super().read([member for text in texts for member in for_each_member(text, model)], model)


def for_each_member(prior: str, model: Model) -> list[str]:
    """Return NAME=... for each member if NAME is grouped, and otherwise the text alone."""
    name, _, distribution = prior.partition("=")
    base = base_name(name).strip()
    if scale_name(base) not in model.scales:
        return [prior]
    members = model.scope.spelled_out(name) if is_indexed(name) else model.members(base)
    return [f"{member}={distribution}" for member in members] if len(members) > 1 else [prior]


def drifting_name(name: str, model: Model) -> str:
    """Return the name of a parameter that may drift. A grouped one drifts as a whole, under the name of its scale."""
    name = tidied(name)
    if scale_name(name) in model.scales:
        name = scale_name(name)
    if is_reported_share(name, model):
        raise InputError(f"only a parameter of the model can drift. Add {name} to its [parameters].")
    if name in model.derived_names:
        raise InputError(f"{name} is derived from other values. Let a parameter in its formula drift.")
    name = quantity_name(name, model)
    if drifting_members(name, model)[0] in model.state_names:
        raise InputError(f"{name} is a state, which the model changes. Name a parameter, such as a rate of infection.")
    return name


def drift_parameters(name: str, model: Model) -> tuple[str, str]:
    """Return the names of the size of a drifting value's steps, and of its pull back."""
    stem = model.scales[name].name if name in model.scales else name
    return f"drift_{stem}", f"pull_{stem}"


@dataclass(frozen=True)
class Window(Notation):
    """FROM..TO, of which either may be empty. FROM:TO does as well where neither has a time of day.

    The ends stay text, since only the data file says whether they are dates or numbers.
    """

    first: str
    last: str

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        ends = text.split(".." if ".." in text else ":")
        if len(ends) != 2:
            raise InputError(f"write FROM..TO, such as 2020-03-01..2020-05-31 or 0..30, not '{text}'.")
        return cls(ends[0].strip(), ends[1].strip())

    def _written(self) -> str:
        return f"{self.first}..{self.last}"


@dataclass(frozen=True)
class GrowthRule(Notation):
    """NAME=EXPRESSION estimates a value from `growth`, the data's early growth rate."""

    name: str
    expression: Expression

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        name, rule = split_assignment(text, "NAME=EXPRESSION")
        return cls(name, read_expression(rule, model, "growth"))

    def _written(self) -> str:
        return f"{self.name}={written(self.expression)}"
