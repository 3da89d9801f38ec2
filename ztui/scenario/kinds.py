"""The kinds of setting. Each reads what a flag, a file or the form gives, and hands its value back as plain data."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ztui.model.errors import InputError, unknown
from ztui.model.model import Model
from ztui.model.parser import parse_number, split_outside_brackets
from ztui.model.text import exact, rounded
from ztui.scenario.notations.quoting import split_outside_quotes

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Kind(ABC, Generic[T_co]):
    @abstractmethod
    def read(self, raw: object, model: Model) -> T_co:
        """The value of raw text or TOML data. Raises InputError."""

    def plain(self, value: Any) -> Any:
        """The value as TOML holds it: a number, a boolean, text, or a tuple of texts."""
        return value

    def written(self, plain: Any) -> str:
        """Return a plain value as one line of text, which `read` takes back."""
        if plain is None:
            return ""
        return plain if isinstance(plain, str) else exact(plain)


@dataclass(frozen=True)
class Range(Kind[float]):
    low: float
    high: float
    is_time: bool = False  # so a date will do

    def read(self, raw: object, model: Model) -> float:
        if not self.is_time and re.fullmatch(r"\d{4}-\d\d-\d\d", str(raw).strip()):
            raise InputError(f"must be a number, and {raw} is a date.")
        value = parse_number(raw, model.calendar if self.is_time else None)
        if self.is_time and model.calendar and value <= 0:
            raise InputError(f"must be after the model's start, {model.calendar.written(0)}.")
        if not self.low <= value <= self.high:
            limit = f"at least {rounded(self.low, 8)}" if value < self.low else f"at most {rounded(self.high, 10)}"
            raise InputError(f"must be {limit}, not {rounded(value, 10)}.")
        return value


@dataclass(frozen=True)
class WholeRange(Kind[int]):
    low: int
    high: int

    def read(self, raw: object, model: Model) -> int:
        value = Range(self.low, self.high).read(raw, model)
        if not value.is_integer():
            raise InputError(f"must be a whole number, not {rounded(value, 10)}.")
        return int(value)


@dataclass(frozen=True)
class Choice(Kind[str]):
    options: tuple[str, ...]

    def read(self, raw: object, model: Model) -> str:
        if raw not in self.options:
            raise InputError(unknown("choice", str(raw), self.options))
        return str(raw)


class Flag(Kind[bool]):
    def read(self, raw: object, model: Model) -> bool:
        return Choice(("true", "false", "on", "off")).read(str(raw).lower(), model) in ("true", "on")

    def written(self, plain: bool) -> str:
        return "on" if plain else "off"


class Text(Kind[str]):
    def read(self, raw: object, model: Model) -> str:
        if isinstance(raw, list | dict):
            raise InputError("must be text in quotes.")
        return str(raw).strip()


@dataclass(frozen=True)
class Parsed(Kind[T | None]):
    """One value in a notation, or None for empty text."""

    parse: Callable[[str, Model], T]

    def read(self, raw: object, model: Model) -> T | None:
        text = Text().read(raw, model)
        return self.parse(text, model) if text else None

    def plain(self, value: T | None) -> str:
        return "" if value is None else str(value)


@dataclass(frozen=True)
class ParsedList(Kind[tuple[T, ...]]):
    """A list in a file, a repeated flag, or one line with separators."""

    parse: Callable[[str, Model], T]
    separator: str = ";"

    def read(self, raw: object, model: Model) -> tuple[T, ...]:
        items = raw if isinstance(raw, list | tuple) else [raw]
        texts = [part.strip() for item in items for part in self._split(Text().read(item, model))]
        return tuple(self.parse(text, model) for text in dict.fromkeys(texts) if text)

    def _split(self, text: str) -> list[str]:
        if self.separator == ",":
            return split_outside_brackets(text, ",")
        return split_outside_quotes(text, self.separator)

    def plain(self, value: tuple[T, ...]) -> tuple[str, ...]:
        return tuple(map(str, value))

    def written(self, plain: tuple[str, ...]) -> str:
        return f"{self.separator} ".join(plain)


@dataclass(frozen=True)
class OneOrMore(ParsedList[T]):
    """A list that is plain text while it has one item. The form's arrows step through the `options`."""

    options: tuple[str, ...] = ()

    def read(self, raw: object, model: Model) -> tuple[T, ...]:
        return super().read(raw, model) or super().read(self.options[0], model)

    def plain(self, value: tuple[T, ...]) -> Any:
        return str(value[0]) if len(value) == 1 else super().plain(value)

    def written(self, plain: Any) -> str:
        return plain if isinstance(plain, str) else super().written(plain)


class Paths(Kind[tuple[str, ...]]):
    """One file, or a list of them. No sign parts them, since a path may hold any."""

    def read(self, raw: object, model: Model) -> tuple[str, ...]:
        items = raw if isinstance(raw, list | tuple) else [raw]
        return tuple(filter(None, dict.fromkeys(Text().read(item, model) for item in items)))

    def plain(self, value: tuple[str, ...]) -> str | tuple[str, ...]:
        return value if len(value) > 1 else "".join(value)

    def written(self, plain: str | tuple[str, ...]) -> str:
        return plain if isinstance(plain, str) else ", ".join(plain)
