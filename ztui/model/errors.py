"""Bad input, told so that the user can mend it."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from unicodedata import normalize

from ztui.model.text import plain, shorten

MAX_PROBLEMS_SHOWN = 30


@dataclass(frozen=True)
class Problem:
    message: str
    file: str = ""
    line: int = 0
    quote: str = ""

    def __str__(self) -> str:
        place = f"{self.file}, line {self.line}" if self.line else self.file
        told = plain(f"{place}: {self.message}" if place else self.message)
        return f"{told}\n    {shorten(plain(self.quote.strip()), 110)}" if self.quote.strip() else told


class InputError(Exception):
    """Something that the user gave cannot be used. It carries every problem found, not only the first."""

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = tuple(Problem(each) if isinstance(each, str) else each for each in problems)

    def in_file(self, file: str) -> InputError:
        """The same error, with every problem placed in this file."""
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
        self.setting, self.choices = setting, tuple(choices)


def unknown(kind: str, name: str, known: Collection[str], unlisted: Collection[str] = ()) -> str:
    """A message for a name that is not among `known` or `unlisted`: it offers the nearest, or else lists the first."""
    name, names = shorten(name, 60), [*known, *unlisted]
    if (base := name.rstrip("⁰¹²³⁴⁵⁶⁷⁸⁹")) != name and base in names:
        return f"unknown {kind} '{name}'. For a power, write {base}^{normalize('NFKC', name[len(base) :])}."
    folded = {each.casefold(): each for each in reversed(names)}
    close = [folded[match] for match in difflib.get_close_matches(name.casefold(), list(folded), 1)]
    if close:
        return f"unknown {kind} '{name}'. Did you mean '{close[0]}'?"
    return f"unknown {kind} '{name}'. " + (f"Known: {shorten(', '.join(known), 300)}." if known else "There are none.")
