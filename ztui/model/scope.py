"""Reads expressions in a model's names, and writes out what is said by group.

An index is the name of a group, which stands for each member in turn; `b in age`, which does the same under another
name; a member; a neighbour such as `age + 1`; or `*`, the total over that group.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

from ztui.model.calendar import Calendar
from ztui.model.errors import InputError, unknown
from ztui.model.expressions import (
    TIME,
    ZERO,
    Call,
    Definitions,
    Expression,
    Inflow,
    Name,
    Number,
    added,
    call,
    evaluate,
    names_in,
)
from ztui.model.flows import Flow, Side
from ztui.model.functions import CONSTANTS, MODEL_FUNCTIONS
from ztui.model.groups import Group, Grouped, base_name, indices_of, is_indexed, member_name
from ztui.model.parser import NAME, parse, tidied

MAX_TERMS = 2_000_000  # names, numbers and operations in a whole model, once it is written out

Bindings = Mapping[str, tuple[Group, int]]  # the group of each index, and the place of the member that it is at
Loops = dict[str, Group]  # the indices that something is repeated over

_NAMED_INDEX = re.compile(rf"({NAME}) in ({NAME})")
_NEIGHBOUR = re.compile(rf"({NAME})([+-][0-9]{{1,6}})")


@dataclass(frozen=True)
class Scope:
    names: Collection[str]  # as they are written: I, and not I[child]
    states: Collection[str] = ()  # likewise
    groups: Mapping[str, Group] = field(default_factory=dict)
    grouped: Mapping[str, Grouped] = field(default_factory=dict)
    flows: Collection[str] = ()  # their names
    calendar: Calendar | None = None

    def including(self, *names: str) -> Scope:
        return replace(self, names=dict.fromkeys((*self.names, *names)))

    def parse(self, text: str, functions: Mapping[str, int | None] = MODEL_FUNCTIONS) -> Expression:
        """As it is written, with its names not yet checked."""
        return parse(text, None, functions, self.calendar)

    def read(self, text: str, functions: Mapping[str, int | None] = MODEL_FUNCTIONS) -> Expression:
        formula = self.parse(text, functions)
        check_terms(self.terms(formula))
        return self.expand(formula)

    # Repeating

    def group(self, name: str) -> Group:
        if name not in self.groups:
            raise InputError(f"{unknown('group', name, self.groups)} Groups are listed under [groups].")
        return self.groups[name]

    def index(self, text: str) -> tuple[str, Group]:
        """The name and the group of `age`, or of `b in age`."""
        named = _NAMED_INDEX.fullmatch(text := " ".join(text.split()))
        return (self._free(named[1]), self.group(named[2])) if named else (text, self.group(text))

    def _free(self, index: str) -> str:
        if index in self.names:
            raise InputError(f"'{index}' is a name in the model, so it cannot be an index too. Choose another.")
        return index

    def loops(self, *names: str) -> Loops:
        """The indices that these names, such as the states of a flow, are repeated over."""
        loops: Loops = {}
        for text in (text for name in names for text in indices_of(name)):
            text = found[1] if (found := _NEIGHBOUR.fullmatch(text)) else text
            if text in self.groups or _NAMED_INDEX.fullmatch(text):
                index, group = self.index(text)
                if loops.setdefault(index, group) != group:
                    raise InputError(f"the index '{index}' runs over two groups. Give each its own.")
        return loops

    def terms(self, formula: Expression, loops: Loops | None = None) -> int:
        """The size of a formula once it is written out, which is worked out without doing so."""
        size = 1
        if isinstance(formula, Call) and formula.function == "sum":
            term, _, group = formula.arguments
            size = self.terms(term) * len(self.group(_name(group)).members)
        elif isinstance(formula, Call):
            size += sum(map(self.terms, formula.arguments))
        elif (
            isinstance(formula, Name) and "*" in formula.name and (grouped := self.grouped.get(base_name(formula.name)))
        ):
            pairs = zip(indices_of(formula.name), grouped.groups)
            size = math.prod(len(group.members) for text, group in pairs if text == "*")
        return size * repeats(loops or {})

    # Names

    def members(self, name: str, bindings: Bindings | None = None) -> list[str]:
        """The one that a name picks; several for a `*`; and none for a neighbour past the end of its group."""
        if not is_indexed(name):
            return [name]
        base, indices = base_name(name), indices_of(name)
        if base not in self.grouped:
            if base in self.names:
                raise InputError(f'{base} has no groups, so it takes no index. Write {base}, or give it by = "GROUP".')
            raise InputError(unknown("name", base, self.names))
        grouped = self.grouped[base]
        if len(indices) != len(grouped.groups):
            raise InputError(f"{name} must have an index for each group, as in {grouped.pattern}.")
        picked = [self._picked(text, group, name, bindings or {}) for text, group in zip(indices, grouped.groups)]
        return [member_name(base, each) for each in product(*picked)]

    def _picked(self, text: str, group: Group, name: str, bindings: Bindings) -> Sequence[str]:
        if text == "*":
            return group.members
        index, shift = text.partition(" in ")[0], 0
        if index not in bindings and text in group.places:
            return (text,)
        if found := _NEIGHBOUR.fullmatch(text):
            index, shift = found[1], int(found[2])
        if index in bindings:
            own, place = bindings[index]
            if own is not group and own != group:
                raise InputError(f"in {name}, '{index}' runs over {own.name}, where {group.name} is needed.")
            return group.members[place + shift : place + shift + 1] if place + shift >= 0 else ()
        remedy = f"Add it up with sum(... for {index} in {group.name}), or name a member, such as {group.members[0]}."
        if index in self.groups or (len(index) == 1 and index.isalpha()):
            raise InputError(f"in {name}, nothing says which member '{index}' is. {remedy}")
        raise InputError(f"in {name}, {unknown(f'member of {group.name}', text, group.members)}")

    def spelled_out(self, name: str) -> list[str]:
        """A name for each member of the groups that it is indexed by: I[age,*] gives I[child,*] and I[adult,*]."""
        name = tidied(name)
        if base_name(name) not in self.grouped or not is_indexed(name):
            return [name]
        self.members(name, next(each_of(self.loops(name))))
        groups, indices = self.grouped[base_name(name)].groups, indices_of(name)
        choices = [group.members if text == group.name else (text,) for text, group in zip(indices, groups)]
        return [member_name(base_name(name), each) for each in product(*choices)]

    # Writing out

    def expand(self, formula: Expression, bindings: Bindings | None = None) -> Expression:
        """The formula for one member of each index. Raises InputError for names that the model does not have."""
        strangers: dict[str, None] = {}

        def visit(node: Expression, bindings: Bindings) -> Expression:
            if not isinstance(node, Name | Call):
                return node
            if isinstance(node, Name):
                if is_indexed(node.name):
                    return added([*map(Name, self.members(node.name, bindings))])
                if node.name in self.names or node.name.endswith("()"):
                    return node
                if node.name in bindings:
                    return Number(bindings[node.name][1] + 1.0)
                if node.name not in CONSTANTS:
                    strangers[node.name] = None
                return Number(CONSTANTS.get(node.name, 0.0))
            if node.function == "sum":
                term, index, group = node.arguments
                if _name(index) in bindings:
                    raise InputError(f"'{_name(index)}' is already an index here. Give the sum its own, such as b.")
                loops = {self._free(_name(index)): self.group(_name(group))}
                return added([visit(term, {**bindings, **each}) for each in each_of(loops)])
            if node.function == "incidence":
                return call("incidence", TIME, self._inflow(node, bindings))
            return Call(node.function, tuple([visit(argument, bindings) for argument in node.arguments]))

        expanded = visit(formula, bindings or {})
        if strangers:
            raise InputError(*(unknown("name", name, self.names) for name in sorted(strangers)[:10]))
        return expanded

    def _inflow(self, node: Call, bindings: Bindings) -> Inflow:
        counted, *rest = node.arguments
        span = evaluate(rest[0], {}) if rest and not names_in(rest[0]) else math.nan
        if rest and not 0 < span < math.inf:
            raise InputError("the second argument of incidence is a number above 0: the time that it looks back over.")
        name = counted.name if isinstance(counted, Name) else ""
        if name in self.flows:
            return Inflow(name, (), name, span if rest else 0.0)
        if base_name(name) not in self.states:
            known = [*self.states, *self.flows]
            reason = unknown("state or flow", name, known) if name else "it counts no formula."
            raise InputError(f"incidence takes a state or the name of a flow, and {reason}")
        states = self.grouped[name].members if name in self.grouped else tuple(self.members(name, bindings))
        return Inflow(states[0] if len(states) == 1 else name, states, "", span if rest else 0.0)

    def flows_of(self, flow: Flow) -> Iterator[Flow]:
        """One for each member of its indices, but none that runs past the end of a group or into its own source."""
        loops = self.loops(*dict(flow.reactants + flow.products))
        for bindings in each_of(loops):
            reactants, products = (self._side(side, bindings) for side in (flow.reactants, flow.products))
            if reactants is not None and products is not None and not (loops and reactants == products):
                yield Flow(reactants, products, self.expand(flow.rate, bindings), flow.name)

    def _side(self, side: Side, bindings: Bindings) -> Side | None:
        counts: dict[str, float] = {}
        for name, count in side:
            if name in self.grouped or "*" in name:
                pattern = self.grouped[base_name(name)].pattern if base_name(name) in self.grouped else "S[age]"
                raise InputError(f"a flow moves members, and {name} is a total. Write {pattern}, or name a member.")
            if not (members := self.members(name, bindings)):
                return None
            counts[members[0]] = counts.get(members[0], 0.0) + count
        return tuple(counts.items())

    def assigned(self, target: str, formula: Expression) -> Definitions:
        """TARGET = formula, for each member that the target picks. A total can only be multiplied or divided."""
        if target in self.grouped:
            return tuple((each, self._scaled(target, each, formula)) for each in self.grouped[target].members)
        loops = self.loops(target)
        check_terms(self.terms(formula, loops))
        return tuple(
            (member, self.expand(formula, bindings))
            for bindings in each_of(loops)
            for member in self.members(target, bindings)
        )

    def _scaled(self, total: str, member: str, formula: Expression) -> Expression:
        def with_member(node: Expression) -> Expression | None:
            if node == Name(total):
                return Name(member)
            if isinstance(node, Call) and node.function in ("*", "/"):
                for place, factor in enumerate(node.arguments[: None if node.function == "*" else 1]):
                    if replaced := with_member(factor):
                        return call(node.function, *node.arguments[:place], replaced, *node.arguments[place + 1 :])
            return None

        if scaled := ZERO if formula == ZERO else with_member(formula):
            return self.expand(scaled)
        pattern = self.grouped[total].pattern
        raise InputError(
            f'{total} is a total. Set its members, as in "{pattern}" = ..., or multiply it: "{total} * 0.5".'
        )


def repeats(loops: Loops) -> int:
    return math.prod(len(group.members) for group in loops.values())


def each_of(loops: Loops) -> Iterator[Bindings]:
    """Every combination of the indices' members. The last index runs fastest."""
    for places in product(*(range(len(group.members)) for group in loops.values())):
        yield {index: (group, place) for (index, group), place in zip(loops.items(), places)}


def check_terms(count: int) -> None:
    if count > MAX_TERMS:
        raise InputError(
            f"written out, the model would have over {MAX_TERMS:,} terms, which is the limit. "
            "Name a sum that is repeated under [derived], or take fewer members."
        )


def _name(node: Expression) -> str:
    assert isinstance(node, Name)
    return node.name
