"""Groups, and what a model says by group. `scope` writes all of it out, so a model's own lists hold only members."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from ztui.model.errors import InputError
from ztui.model.expressions import Definitions, Expression
from ztui.model.flows import Flow
from ztui.model.text import shorten

MAX_MEMBERS = 2000
MAX_INDICES = 6
_MEMBER = re.compile(r"[\w<≤≥][\w.+<≤≥–-]{0,59}")


def check_member(member: str) -> None:
    if not _MEMBER.fullmatch(member):
        raise InputError(
            f"'{shorten(member, 40)}' cannot be a member. Use letters, digits and _ . + - <, as in child, 5-9 or 75+."
        )


def member_name(name: str, members: tuple[str, ...]) -> str:
    return f"{name}[{','.join(members)}]" if members else name


def is_indexed(name: str) -> bool:
    """Whether it picks members of a grouped value, as I[child] and I[age] do."""
    return "[" in name


def base_name(name: str) -> str:
    """I, for I[child]."""
    return name.partition("[")[0]


def indices_of(name: str) -> list[str]:
    """What stands between a name's brackets."""
    return name.partition("[")[2].removesuffix("]").split(",") if is_indexed(name) else []


def scale_name(name: str) -> str:
    """That of the parameter which multiplies every member of a grouped value."""
    return f"scale({name})"


@dataclass(frozen=True)
class Group:
    name: str
    members: tuple[str, ...]

    @cached_property
    def places(self) -> dict[str, int]:
        return {member: place for place, member in enumerate(self.members)}

    @property
    def is_counted(self) -> bool:
        """Whether its members are 1, 2 and so on."""
        return self.members == tuple(str(number + 1) for number in range(len(self.members)))


@dataclass(frozen=True)
class Grouped:
    """A state, parameter, derived value or input that has a member for each combination of its groups' members."""

    name: str
    groups: tuple[Group, ...]
    by: tuple[str, ...]  # as written: "age", or "b in age"
    formula: Expression | None = None  # as written, if it is one for all members

    @property
    def size(self) -> int:
        return math.prod(len(group.members) for group in self.groups)

    @property
    def shape(self) -> str:
        """In words, as in "2 lists of 3"."""
        return " lists of ".join(str(len(group.members)) for group in self.groups)

    @cached_property
    def members(self) -> tuple[str, ...]:
        """Their names. The last index runs fastest."""
        return tuple(member_name(self.name, each) for each in product(*(group.members for group in self.groups)))

    @property
    def pattern(self) -> str:
        """As in I[age]."""
        return member_name(self.name, tuple(group.name for group in self.groups))


@dataclass(frozen=True)
class Grouping:
    """What is kept of a model as it was written, to show it and to write it back."""

    groups: tuple[Group, ...] = ()
    grouped: tuple[Grouped, ...] = ()
    flows: tuple[Flow, ...] = ()
    equations: Definitions = ()
