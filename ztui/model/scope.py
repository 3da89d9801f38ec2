"""Reads expressions in a model's names, and expands grouped ones into an expression for each member.

An index is the name of a group, which stands for each member in turn; `b in age`, which does the same under another
name; a member; a neighbour such as `age + 1`; or `*`, the total over that group.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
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
from ztui.model.functions import CONSTANTS, LOOPS, MODEL_FUNCTIONS, Arity
from ztui.model.groups import Group, Grouped, base_name, indices_of, is_indexed, member_name
from ztui.model.inner_products import Bindings, InnerProducts
from ztui.model.parser import NAME, parse, tidied

MAX_TERMS = 5_000_000  # names, numbers and operations in a whole model, once it is expanded

Loops = dict[str, Group]  # the indices that something is repeated over

_NAMED_INDEX = re.compile(rf"({NAME}) in ({NAME})")
_NEIGHBOUR = re.compile(rf"({NAME})([+-][0-9]{{1,6}})")


@dataclass(frozen=True)
class Scope:
    """The names, groups and calendar in which a model's expressions are read."""

    names: Collection[str]  # as they are written: I, and not I[child]
    states: Collection[str] = ()  # likewise
    groups: Mapping[str, Group] = field(default_factory=dict)
    grouped: Mapping[str, Grouped] = field(default_factory=dict)
    flows: Collection[str] = ()  # their names
    calendar: Calendar | None = None
    _inner_products: InnerProducts = field(default_factory=InnerProducts, init=False, repr=False, compare=False)

    def including(self, *names: str) -> Scope:
        return replace(self, names=dict.fromkeys((*self.names, *names)))

    def parse(self, text: str, functions: Mapping[str, Arity] = MODEL_FUNCTIONS) -> Expression:
        """Parse the text, without expanding its groups or checking its names."""
        return parse(text, None, functions, self.calendar)

    def read(self, text: str, functions: Mapping[str, Arity] = MODEL_FUNCTIONS) -> Expression:
        """Parse the text, check its names and expand its groups. Raises InputError."""
        formula = self.parse(text, functions)
        check_terms(self.terms(formula))
        return self.expand(formula)

    # Repeating

    def group(self, name: str) -> Group:
        if name not in self.groups:
            raise InputError(f"{unknown('group', name, self.groups)} Groups are listed under [groups].")
        return self.groups[name]

    def index(self, text: str) -> tuple[str, Group]:
        """Return the name and the group of an index such as `age` or `b in age`."""
        text = " ".join(text.split())
        named = _NAMED_INDEX.fullmatch(text)
        if named:
            return self._free(named[1]), self.group(named[2])
        return text, self.group(text)

    def _free(self, index: str) -> str:
        if index in self.names:
            raise InputError(f"'{index}' is a name in the model, so it cannot be an index too. Choose another.")
        return index

    def loops(self, *names: str) -> Loops:
        """The indices that these names, such as the states of a flow, are repeated over."""
        loops: Loops = {}
        for text in (text for name in names for text in indices_of(name)):
            neighbour = _NEIGHBOUR.fullmatch(text)
            if neighbour:
                text = neighbour[1]
            if text in self.groups or _NAMED_INDEX.fullmatch(text):
                index, group = self.index(text)
                if loops.setdefault(index, group) != group:
                    raise InputError(f"the index '{index}' runs over two groups. Give each its own.")
        return loops

    def terms(self, formula: Expression, loops: Loops | None = None) -> int:
        """Return how many terms the formula would have once expanded, without expanding it."""
        size = 1
        if isinstance(formula, Call) and formula.function in LOOPS:
            term, _, group = formula.arguments
            size = self.terms(term) * len(self.group(_name(group)).members)
        elif isinstance(formula, Call):
            size += sum(map(self.terms, formula.arguments))
        elif isinstance(formula, Name) and "*" in formula.name and base_name(formula.name) in self.grouped:
            pairs = zip(indices_of(formula.name), self.grouped[base_name(formula.name)].groups)
            size = math.prod(len(group.members) for text, group in pairs if text == "*")
        return size * repeats(loops or {})

    # Names

    def members(self, name: str, bindings: Bindings | None = None) -> list[str]:
        """Return the members that a name picks: one, several for a `*`, or none for a neighbour outside its group."""
        if not is_indexed(name):
            return [name]
        base = base_name(name)
        indices = indices_of(name)
        if base not in self.grouped:
            if base in self.names:
                raise InputError(f'{base} has no groups, so it takes no index. Write {base}, or give it by = "GROUP".')
            raise InputError(unknown("name", base, self.names))
        grouped = self.grouped[base]
        if len(indices) != len(grouped.groups):
            raise InputError(f"{name} must have an index for each group, as in {grouped.pattern}.")
        picked = [self._picked(text, group, name, bindings or {}) for text, group in zip(indices, grouped.groups)]
        return [member_name(base, combination) for combination in product(*picked)]

    def _picked(self, text: str, group: Group, name: str, bindings: Bindings) -> Sequence[str]:
        if text == "*":
            return group.members
        index = text.partition(" in ")[0]
        if index not in bindings and text in group.places:
            return (text,)
        shift = 0
        neighbour = _NEIGHBOUR.fullmatch(text)
        if neighbour:
            index = neighbour[1]
            shift = int(neighbour[2])
        if index in bindings:
            bound_group, place = bindings[index]
            if bound_group is not group and bound_group != group:  # identity first, for speed
                raise InputError(f"in {name}, '{index}' runs over {bound_group.name}, where {group.name} is needed.")
            place += shift
            return (group.members[place],) if 0 <= place < len(group.members) else ()
        remedy = f"Add it up with sum(... for {index} in {group.name}), or name a member, such as {group.members[0]}."
        if index in self.groups or (len(index) == 1 and index.isalpha()):
            raise InputError(f"in {name}, nothing says which member '{index}' is. {remedy}")
        raise InputError(f"in {name}, {unknown(f'member of {group.name}', text, group.members)}")

    def spelled_out(self, name: str) -> list[str]:
        """A name for each member of the groups that it is indexed by: I[age,*] gives I[child,*] and I[adult,*]."""
        name = tidied(name)
        if base_name(name) not in self.grouped or not is_indexed(name):
            return [name]
        self.members(name, next(bindings_of(self.loops(name))))  # raises if an index is wrong
        groups = self.grouped[base_name(name)].groups
        choices = [group.members if text == group.name else (text,) for text, group in zip(indices_of(name), groups)]
        return [member_name(base_name(name), combination) for combination in product(*choices)]

    # Expanding

    def expand(self, formula: Expression, bindings: Bindings | None = None) -> Expression:
        """The formula for one member of each index. Raises InputError for names that the model does not have."""
        unknown_names: dict[str, None] = {}

        def visit(node: Expression, bindings: Bindings) -> Expression:
            if not isinstance(node, Name | Call):
                return node
            if isinstance(node, Name):
                if is_indexed(node.name):
                    return added([Name(member) for member in self.members(node.name, bindings)])
                if node.name in self.names or node.name.endswith("()"):
                    return node
                if node.name in bindings:
                    return Number(bindings[node.name][1] + 1.0)
                if node.name not in CONSTANTS:
                    unknown_names[node.name] = None
                return Number(CONSTANTS.get(node.name, 0.0))
            if node.function in LOOPS:
                term, index, group = node.arguments
                if _name(index) in bindings:
                    raise InputError(f"'{_name(index)}' is already an index here. Give the sum its own, such as b.")
                loops = {self._free(_name(index)): self.group(_name(group))}
                if node.function == "sum for":
                    inner_product = self._inner_products.of(term, _name(index), loops[_name(index)], bindings, visit)
                    if inner_product:
                        return inner_product
                terms = [visit(term, {**bindings, **inner}) for inner in bindings_of(loops)]
                return call(LOOPS[node.function], *terms) if len(terms) > 1 else terms[0]
            if node.function == "incidence":
                return call("incidence", TIME, self._inflow(node, bindings))
            return Call(node.function, tuple([visit(argument, bindings) for argument in node.arguments]))

        expanded = visit(formula, bindings or {})
        if unknown_names:
            self._inner_products.forget()  # or the next formula would use those with a wrong name, and not be refused
            raise InputError(*(unknown("name", name, self.names) for name in sorted(unknown_names)[:10]))
        return expanded

    def _inflow(self, node: Call, bindings: Bindings) -> Inflow:
        counted, *rest = node.arguments
        span = _incidence_span(rest[0]) if rest else 0.0
        name = counted.name if isinstance(counted, Name) else ""
        if name in self.flows:
            return Inflow(name, flow=name, span=span)
        if base_name(name) not in self.states:
            known = [*self.states, *self.flows]
            reason = unknown("state or flow", name, known) if name else "it counts no formula."
            raise InputError(f"incidence takes a state or the name of a flow, and {reason}")
        states = self.grouped[name].members if name in self.grouped else tuple(self.members(name, bindings))
        text = states[0] if len(states) == 1 else name
        return Inflow(text, states, span=span)

    def flows_of(self, flow: Flow) -> Iterator[Flow]:
        """Expand a flow into one for each member of its indices."""
        loops = self.loops(*dict(flow.reactants + flow.products))
        for bindings in bindings_of(loops):
            reactants = self._side(flow.reactants, bindings)
            products = self._side(flow.products, bindings)
            if reactants is None or products is None:  # it runs past the end of a group
                continue
            if loops and reactants == products:  # it leads back into its own source
                continue
            yield Flow(reactants, products, flow.rate, flow.name, flow.wait).rewritten(
                partial(self.expand, bindings=bindings)
            )

    def moves(self, old: str, new: str) -> list[tuple[str, str]]:
        """Return the pairs of states for a move from `old` to `new`. Each member of a total keeps its groups."""
        for name in (old, new):
            if base_name(name) not in self.states:
                raise InputError(unknown("state", base_name(name), self.states))
        pairs = []
        for member in self.spelled_out(self.grouped[old].pattern if old in self.grouped else old):
            groups = self.grouped[base_name(old)].groups if base_name(old) in self.grouped else ()
            bindings = {group.name: (group, group.places[index]) for group, index in zip(groups, indices_of(member))}
            if new in self.grouped and not set(self.grouped[new].groups) <= set(groups):
                example = self.grouped[new].members[0]
                raise InputError(f"{new} has groups that {old} lacks. Name one of its members, such as {example}.")
            targets = self.members(self.grouped[new].pattern if new in self.grouped else new, bindings)
            if len(targets) != 1 or "*" in member:
                raise InputError(
                    f"a move is from one state to one other, and {old} to {new} is not. Take out the index."
                )
            pairs.append((member, targets[0]))
        return pairs

    def _side(self, side: Side, bindings: Bindings) -> Side | None:
        counts: dict[str, float] = {}
        for name, count in side:
            if name in self.grouped or "*" in name:
                pattern = self.grouped[base_name(name)].pattern if base_name(name) in self.grouped else "S[age]"
                raise InputError(f"a flow moves members, and {name} is a total. Write {pattern}, or name a member.")
            members = self.members(name, bindings)
            if not members:
                return None
            counts[members[0]] = counts.get(members[0], 0.0) + count
        return tuple(counts.items())

    def assigned(self, target: str, formula: Expression) -> Definitions:
        """TARGET = formula, for each member that the target picks. A total can only be multiplied or divided."""
        if target in self.grouped:
            return tuple((member, self._scaled(target, member, formula)) for member in self.grouped[target].members)
        loops = self.loops(target)
        check_terms(self.terms(formula, loops))
        return tuple(
            (member, self.expand(formula, bindings))
            for bindings in bindings_of(loops)
            for member in self.members(target, bindings)
        )

    def _scaled(self, total: str, member: str, formula: Expression) -> Expression:
        scaled = ZERO if formula == ZERO else with_factor_replaced(formula, Name(total), Name(member))
        if scaled is None:
            pattern = self.grouped[total].pattern
            raise InputError(
                f'{total} is a total. Set its members, as in "{pattern}" = ..., or multiply it: "{total} * 0.5".'
            )
        return self.expand(scaled)


def with_factor_replaced(node: Expression, old: Name, new: Name) -> Expression | None:
    """Replace the first factor `old` of a product or a numerator. Return None if there is no such factor."""
    if node == old:
        return new
    if not isinstance(node, Call) or node.function not in ("*", "/"):
        return None
    factors = node.arguments if node.function == "*" else node.arguments[:1]
    for place, factor in enumerate(factors):
        replaced = with_factor_replaced(factor, old, new)
        if replaced is not None:
            return call(node.function, *node.arguments[:place], replaced, *node.arguments[place + 1 :])
    return None


def _incidence_span(argument: Expression) -> float:
    span = math.nan if names_in(argument) else evaluate(argument, {})
    if not 0 < span < math.inf:
        raise InputError("the second argument of incidence is a number above 0: the time that it looks back over.")
    return span


def repeats(loops: Loops) -> int:
    """Return how many combinations of members the indices run over."""
    return math.prod(len(group.members) for group in loops.values())


def bindings_of(loops: Loops) -> Iterator[Bindings]:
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
