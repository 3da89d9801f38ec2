"""The notation of uncertain values: a distribution, a list of draws, or the draws of a fit."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

from ztui.model.distributions import FAMILIES, Distribution
from ztui.model.errors import InputError
from ztui.model.model import Model
from ztui.model.parser import NUMBER, parse_number
from ztui.model.text import exact, shorten
from ztui.scenario.kinds import ParsedList
from ztui.scenario.names import quantity_name
from ztui.scenario.notations.basic import Notation
from ztui.scenario.notations.fitting import for_each_member
from ztui.scenario.notations.quoting import quoted, unquoted
from ztui.scenario.presets import catalogue

MAX_UNCERTAIN = 500
_NAMED = re.compile(r"""([^=/\\"']+?)\s*=\s*(.*)""", re.S)
_EXAMPLE = "NAME=DISTRIBUTION, such as beta=uniform(0.2,0.4), or the file of a fit's draws"


@dataclass(frozen=True)
class Uncertain(Notation):
    """NAME=DISTRIBUTION; NAME=[DRAW, DRAW, ...]; or [NAME=]SOURCE, where that is a table of draws or a fit's scenario.

    It has one of `distribution`, `draws` and `source`. Lists of draws go together by their place in the lists, and the
    values of one source by their row, so that their correlations are kept.
    """

    name: str  # "" for every value that its source has
    distribution: Distribution | None = None
    draws: tuple[float, ...] = ()
    source: str = ""

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        named = _NAMED.fullmatch(text)
        if not named or re.match(r"\w+\s*\([^)]*$", named[1]):  # that = is an argument's, as in gamma(mean=3, sd=1)
            if text in model.names or re.fullmatch(r"\w+\s*\(.*\)", text):
                raise InputError(f"write {_EXAMPLE}, not '{shorten(text, 60)}'.")
            return cls("", source=unquoted(text))
        name = quantity_name(named[1], model)
        rest = named[2]
        if rest.startswith("["):
            return cls(name, draws=_read_draws(name, rest, model))
        if not rest or rest in FAMILIES or re.fullmatch(r"[-+\d.,:\s]*", rest):
            raise InputError(f"write {_EXAMPLE}, not '{shorten(text, 60)}'.")
        if re.match(r"\w+\s*\(", rest) and not re.search(r"\.[a-zA-Z]{3,4}$", rest):
            return cls(name, Distribution.read(rest, model.calendar))
        return cls(name, source=unquoted(rest))

    def _written(self) -> str:
        if self.draws:
            return f"{self.name}=[{','.join(map(exact, self.draws))}]"
        value = self.distribution or quoted(self.source)
        return f"{self.name}={value}" if self.name else str(value)

    @property
    def path(self) -> str:
        """The file of its source, or "" if it has none or that is a preset."""
        has_suffix = bool(os.path.splitext(self.source)[1])
        is_preset = self.source and not has_suffix and any(entry.target == self.source for entry in catalogue())
        return "" if is_preset else self.source

    def with_path(self, change: Callable[[str], str]) -> Uncertain:
        """Return a copy with `change` applied to the path of its file, if it has one."""
        return replace(self, source=change(self.path)) if self.path else self


def _read_draws(name: str, text: str, model: Model) -> tuple[float, ...]:
    if not text.endswith("]"):
        raise InputError(f"the draws of {name} lack their closing ].")
    plain_number = re.compile(rf"\s*-?{NUMBER}\s*")
    parts = text[1:-1].split(",")
    return tuple(parse_number(float(part) if plain_number.fullmatch(part) else part, model.calendar) for part in parts)


class UncertainValues(ParsedList[Uncertain]):
    """A list of uncertain values. From Python it may be a dict of distributions or arrays, as a fit's `draws`."""

    def read(self, raw: object, model: Model) -> tuple[Uncertain, ...]:
        if isinstance(raw, Mapping):
            raw = _as_texts(raw, model)
        texts = ParsedList(lambda text, _: text).read(raw, model)
        entries = super().read([member for text in texts for member in self._by_member(text, model)], model)
        if len(entries) > MAX_UNCERTAIN:
            raise InputError(f"{len(entries):,} values are uncertain; the limit is {MAX_UNCERTAIN}.")
        return entries

    @staticmethod
    def _by_member(text: str, model: Model) -> list[str]:
        return for_each_member(text, model) if "=" in text else [text]


def _as_texts(given: Mapping[str, object], model: Model) -> list[str]:
    """Return NAME=... for each entry. Draws of what the model lacks, such as a fit's noise, are left out."""
    texts = []
    for name, value in given.items():
        if isinstance(value, str) or not isinstance(value, Iterable):
            texts.append(f"{name}={value}")
        elif name in model.quantities:
            texts.append(str(Uncertain(name, draws=tuple(map(parse_number, value)))))
    if given and not texts:
        raise InputError(f"none of the draws, of {shorten(', '.join(given), 100)}, is of a value of this model.")
    return texts
