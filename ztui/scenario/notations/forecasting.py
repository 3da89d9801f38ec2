"""The notations of many places, and of what a forecast gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

from ztui.model.errors import InputError, unknown
from ztui.model.groups import scale_name
from ztui.model.model import Model
from ztui.model.parser import parse_number, tidied
from ztui.model.text import exact
from ztui.scenario.names import quantity_name
from ztui.scenario.notations.basic import Notation, split_assignment
from ztui.scenario.notations.fitting import is_observation_parameter
from ztui.scenario.notations.quoting import quoted, unquoted

MAX_PATHS = 1000


def fitted_name(name: str, model: Model) -> str:
    """Return the name of a value that a fit may estimate, or of a grouped one."""
    if is_observation_parameter(name, model) or scale_name(name) in model.scales:
        return tidied(name)
    return quantity_name(name, model)


@dataclass(frozen=True)
class PlaceValues(Notation):
    """NAME=FILE:COLUMN takes each place's value from its row in a table of the places."""

    name: str
    path: str
    column: str

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        pattern = "NAME=FILE:COLUMN, such as N=places.csv:population"
        name, source = split_assignment(text, pattern)
        path, _, column = unquoted(source).rpartition(":")
        if not (path.strip() and column.strip()):
            raise InputError(f"write {pattern}, not '{text}'.")
        name = name if is_observation_parameter(name, model) else quantity_name(name, model)
        return cls(name, path.strip(), column.strip())

    def _written(self) -> str:
        return f"{self.name}={quoted(f'{self.path}:{self.column}')}"


@dataclass(frozen=True)
class Level(Notation):
    """The level of a quantile."""

    value: float

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        value = parse_number(text)
        if not 0.001 <= value <= 0.999:
            raise InputError(f"a level must be from 0.001 to 0.999, as 0.9 is, not {text}.")
        return cls(value)

    def _written(self) -> str:
        return exact(self.value)


@dataclass(frozen=True)
class Chance(Notation):
    """`rise`, which is to be above the last value, or a level to be above."""

    level: float | None

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        try:
            return cls(None if text == "rise" else parse_number(text))
        except InputError:
            raise InputError(f"write rise, or a level such as 500, not '{text}'.") from None

    def _written(self) -> str:
        return "rise" if self.level is None else exact(self.level)

    @property
    def name(self) -> str:
        return "rise" if self.level is None else f"above_{exact(self.level)}"


def parameter_name(text: str, model: Model) -> str:
    if text not in model.parameter_names:
        raise InputError(unknown("parameter", text, model.parameter_names))
    return text
