"""Errors for bad input, with messages that say how to correct it."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from unicodedata import normalize

from ztui.model.text import plain, shorten

MAX_PROBLEMS_SHOWN = 30


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong with the input. `str(problem)` is the message with its place.

    Attributes:
        message: What is wrong, and often how to correct it.
        file: The file that it is in, or "".
        line: The line of that file, from 1, or 0 if it is not known.
        quote: The text of that line, or "".

    Example:
        >>> try:
        ...     ztui.load("sir", points=1)
        ... except ztui.InputError as error:
        ...     print(error.problems[0].message)
        points: must be at least 2, not 1.
    """

    message: str
    file: str = ""
    line: int = 0
    quote: str = ""

    def __str__(self) -> str:
        place = f"{self.file}, line {self.line}" if self.line else self.file
        text = plain(f"{place}: {self.message}" if place else self.message)
        quote = self.quote.strip()
        if quote:
            text += f"\n    {shorten(plain(quote), 110)}"
        return text


class InputError(Exception):
    """A name, a value or a file that was given cannot be used. Its text says what to change.

    Attributes:
        problems: A `Problem` for everything that was found wrong, and not only the first.

    Example:
        >>> try:
        ...     ztui.simulate("sir", bta=1)
        ... except ztui.InputError as error:
        ...     print(error)
        unknown name 'bta'. Did you mean 'beta'?
    """

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = tuple(Problem(problem) if isinstance(problem, str) else problem for problem in problems)

    def in_file(self, file: str) -> InputError:
        """Place every problem in this file, and return the error itself."""
        self.problems = self.args = tuple(replace(problem, file=file) for problem in self.problems)
        return self

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MAX_PROBLEMS_SHOWN]]
        if len(self.problems) > MAX_PROBLEMS_SHOWN:
            lines.append(f"... and {len(self.problems) - MAX_PROBLEMS_SHOWN} more.")
        return "\n".join(lines)


class Ambiguity(InputError):
    """The input can be read in several ways. Each of the `choices` for the `setting` settles it."""

    def __init__(self, problem: Problem | str, setting: str = "", choices: Iterable[str] = ()) -> None:
        super().__init__(problem)
        self.setting = setting
        self.choices = tuple(choices)


def unknown(kind: str, name: str, known: Collection[str], unlisted: Collection[str] = ()) -> str:
    """Return the message for an unknown name. It suggests the nearest of `known` and `unlisted`, or lists `known`."""
    name = shorten(name, 60)
    candidates = [*known, *unlisted]
    opening = f"unknown {kind} '{name}'."
    base = name.rstrip("⁰¹²³⁴⁵⁶⁷⁸⁹")
    if base != name and base in candidates:
        exponent = normalize("NFKC", name[len(base) :])
        return f"{opening} For a power, write {base}^{exponent}."
    by_lower_case = {candidate.casefold(): candidate for candidate in reversed(candidates)}
    matches = difflib.get_close_matches(name.casefold(), list(by_lower_case), 1)
    if matches:
        return f"{opening} Did you mean '{by_lower_case[matches[0]]}'?"
    if known:
        return f"{opening} Known: {shorten(', '.join(known), 300)}."
    return f"{opening} There are none."
