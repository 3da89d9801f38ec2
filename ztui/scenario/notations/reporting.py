"""The notations of how counts are reported: the time from an event to its count, and from one infection to the next."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Self

from ztui.model.distributions import FAMILIES, Distribution
from ztui.model.errors import InputError
from ztui.model.model import Model
from ztui.model.parser import parse_number
from ztui.model.text import exact, rounded, shorten
from ztui.scenario.kinds import Parsed, ParsedList
from ztui.scenario.notations.basic import Notation
from ztui.scenario.notations.quoting import quoted, split_outside_quotes, unquoted

MAX_CHANCES = 10_000
_ROUNDING = 0.011  # by which published chances may miss a sum of 1
_EXAMPLES = "a distribution such as gamma(mean=5, sd=2), chances from lag 0 such as [0, 0.4, 0.6], or a file of them"


def checked_chances(chances: tuple[float, ...]) -> tuple[float, ...]:
    """Return the chances of the lags 0, 1, 2 and so on. Raises InputError unless they add up to 1."""
    if len(chances) > MAX_CHANCES:
        raise InputError(f"there are {len(chances):,} chances; the limit is {MAX_CHANCES:,}. Give a distribution.")
    for lag, chance in enumerate(chances):
        if not chance >= 0:
            raise InputError(f"the chance of lag {lag} is {rounded(chance)}. Give a number from 0 to 1.")
    total = sum(chances)
    if abs(total - 1) > _ROUNDING:
        raise InputError(
            f"the chances add up to {rounded(total)}, and must add up to 1. Divide each by their sum. If only a "
            "share is reported, observe rho * incidence(X)."
        )
    return chances


@dataclass(frozen=True)
class Duration(Notation):
    """A random length of time. It has one of: a distribution, the chances of 0, 1, 2, ... units, or a file of those."""

    distribution: Distribution | None = None
    chances: tuple[float, ...] = ()
    path: str = ""

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        if text.startswith("["):
            if not text.endswith("]"):
                raise InputError(f"'{shorten(text, 60)}' lacks its closing ].")
            return cls(chances=checked_chances(tuple(map(parse_number, text[1:-1].split(",")))))
        if re.fullmatch(r"\w+\s*\([^/\\]*|\w+\s*\(.*\)", text) and not re.search(r"\.[a-zA-Z]{3,4}$", text):
            return cls(distribution=Distribution.read(text))
        if text in FAMILIES or re.fullmatch(r"[-+\d.,\s]*", text):
            raise InputError(f"'{text}' is not enough. Give {_EXAMPLES}. For exactly 5, write fixed(5).")
        return cls(path=unquoted(text))

    def _written(self) -> str:
        if self.chances:
            return f"[{', '.join(map(exact, self.chances))}]"
        return quoted(self.path) if self.path else str(self.distribution)

    def with_path(self, change: Callable[[str], str]) -> Duration:
        """Return a copy with `change` applied to the path of its file, if it has one."""
        return replace(self, path=change(self.path)) if self.path else self


@dataclass(frozen=True)
class Lag(Notation):
    """[COLUMN=]DURATION is the time from an event to its count, in one series or in all the rest."""

    column: str
    duration: Duration

    @classmethod
    def _parse(cls, text: str, model: Model) -> Self:
        first, *others = split_outside_quotes(text, "=")
        is_an_argument = first.count("(") > first.count(")") and first.strip()[:1] not in "\"'"
        if not others or is_an_argument:
            return cls("", Duration.read(text, model))
        return cls(unquoted(first), Duration.read(text[len(first) + 1 :].strip(), model))

    def _written(self) -> str:
        return f"{quoted(self.column)}={self.duration}" if self.column else str(self.duration)


def _as_text(raw: object) -> object:
    """Return a list or an array of numbers, as Python or TOML gives chances, as text. Anything else stays as it is."""
    if isinstance(raw, str) or not isinstance(raw, Iterable):
        return raw
    items = list(raw)
    if items and all(isinstance(item, Real) for item in items):
        return f"[{', '.join(exact(float(item)) for item in items)}]"
    return raw


class OneDuration(Parsed[Duration]):
    def read(self, raw: object, model: Model) -> Duration | None:
        return super().read(_as_text(raw), model)


class Lags(ParsedList[Lag]):
    def read(self, raw: object, model: Model) -> tuple[Lag, ...]:
        return super().read(_as_text(raw), model)
