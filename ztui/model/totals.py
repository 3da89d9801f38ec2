"""Finds where a bare name, which is a total, stands in a formula by group and a member was likely meant."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ztui.model.expressions import Call, Expression, Name, names_in, reach
from ztui.model.functions import COMPARISONS
from ztui.model.groups import base_name, is_indexed
from ztui.model.model import Model, as_written
from ztui.model.scope import Loops


@dataclass(frozen=True)
class Repeated:
    """A formula as it was written, with the indices that it is repeated over."""

    place: str  # what it is the formula of
    formula: Expression
    loops: Loops
    sources: tuple[str, ...] = ()  # the compartments that it drains
    is_amount: bool = False  # a starting value or an event's new value, and not a rate


def doubtful_totals(model: Model, formulas: Iterable[Repeated]) -> Iterator[str]:
    """A total of people is usual in a rate, as in I / N. A total of rates never is, and nor is one in an amount."""
    if not model.grouped:
        return
    in_starts = set(as_written(names_in(*(state.value for state in model.states))))
    states, derived = set(model.state_names), dict(model.derived)

    def counts_people(name: str) -> bool:
        first = model.members(name)[0]
        is_sum = first not in model.quantities and getattr(derived[first], "function", "") in ("+", "")
        return name in in_starts or first in states or (is_sum and bool(reach(model.definitions, Name(first)) & states))

    for each in formulas:
        groups = set(each.loops.values())
        members = {base_name(name) for name in names_in(each.formula) if is_indexed(name)}
        uses = [use for use in _bare_names(each.formula, False) if use[0] in model.grouped]
        is_share = any(divides for _, divides in uses)
        for name, divides in uses:
            if groups.isdisjoint(model.grouped[name].groups) or (divides and name in members):
                continue
            is_own = name in each.sources and name not in members and not divides
            if is_own or not counts_people(name) or (each.is_amount and not is_share):
                pattern = model.grouped[name].pattern
                yield f"In '{each.place}', {name} is the total over all members. For each one's own, write {pattern}."


def _bare_names(node: Expression, divides: bool) -> Iterator[tuple[str, bool]]:
    """Each name outside a comparison, and whether it stands in a divisor."""
    if isinstance(node, Name):
        yield node.name, divides
    elif isinstance(node, Call) and node.function not in (*COMPARISONS, "incidence"):
        for place, argument in enumerate(node.arguments):
            yield from _bare_names(argument, divides != (node.function == "/" and place == 1))
