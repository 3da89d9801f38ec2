"""Groups, such as ages, and grouped values. `scope` expands them, so a model's own lists hold only members."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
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
    """Return a name without its indices: I for I[child]."""
    return name.partition("[")[0]


def without_indices(text: str) -> str:
    """Return text such as a flow's with no members named."""
    return re.sub(r"\[[^\]]*\]", "", text)


def indices_of(name: str) -> list[str]:
    """Return the indices between a name's brackets: ["a", "b"] for C[a,b]."""
    return name.partition("[")[2].removesuffix("]").split(",") if is_indexed(name) else []


def scale_name(name: str) -> str:
    """Return the name of the parameter that multiplies every member of a grouped value."""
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
        """The shape in words, such as "2 lists of 3"."""
        return " lists of ".join(str(len(group.members)) for group in self.groups)

    @cached_property
    def members(self) -> tuple[str, ...]:
        """The members' full names, such as C[child,adult]. The last index runs fastest."""
        combinations = product(*(group.members for group in self.groups))
        return tuple(member_name(self.name, combination) for combination in combinations)

    @property
    def pattern(self) -> str:
        """The name with its groups as indices, such as I[age]."""
        return member_name(self.name, tuple(group.name for group in self.groups))


@dataclass(frozen=True)
class Grouping:
    """A model's groups, flows and equations before they were expanded, for showing the model and saving it."""

    groups: tuple[Group, ...] = ()
    grouped: tuple[Grouped, ...] = ()
    flows: tuple[Flow, ...] = ()
    equations: Definitions = ()


def base_names(names: Iterable[str]) -> tuple[str, ...]:
    """The names without their indices, each once."""
    return tuple(dict.fromkeys(map(base_name, names)))
