"""Finds where a bare name, which is a total, stands in a formula by group and a member was likely meant."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ztui.model.expressions import Call, Expression, Name, names_in, reach
from ztui.model.functions import COMPARISONS
from ztui.model.groups import base_name, base_names, is_indexed
from ztui.model.model import Model
from ztui.model.scope import Loops


@dataclass(frozen=True)
class Repeated:
    """A formula as it was written, with the indices that it is repeated over."""

    place: str  # what it is the formula of
    formula: Expression
    loops: Loops
    sources: tuple[str, ...] = ()  # the compartments that it drains
    is_amount: bool = False  # a starting value or an event's new value, and not a rate


class _Use(NamedTuple):
    name: str
    is_divisor: bool


def doubtful_totals(model: Model, formulas: Iterable[Repeated]) -> Iterator[str]:
    """Yield a sentence for each total that was probably meant as a member.

    A total of people is usual in a rate, as in I / N. A total of rates never is, and nor is a total in an amount.
    """
    if not model.grouped:
        return
    in_starting_values = set(base_names(names_in(*(state.value for state in model.states))))
    states = set(model.state_names)
    derived = dict(model.derived)

    def counts_people(name: str) -> bool:
        first = model.members(name)[0]
        if name in in_starting_values or first in states:
            return True
        is_sum = first not in model.quantities and getattr(derived[first], "function", "") in ("+", "")
        return is_sum and bool(reach(model.definitions, Name(first)) & states)

    for repeated in formulas:
        groups = set(repeated.loops.values())
        also_indexed = {base_name(name) for name in names_in(repeated.formula) if is_indexed(name)}
        totals = [use for use in _bare_names(repeated.formula, False) if use.name in model.grouped]
        is_share = any(use.is_divisor for use in totals)
        for name, is_divisor in totals:
            if groups.isdisjoint(model.grouped[name].groups):
                continue
            if is_divisor and name in also_indexed:  # a member's share of its total
                continue
            is_source = name in repeated.sources and name not in also_indexed and not is_divisor
            if is_source or not counts_people(name) or (repeated.is_amount and not is_share):
                yield (
                    f"In '{repeated.place}', {name} is the total over all members. "
                    f"For each one's own, write {model.grouped[name].pattern}."
                )


def _bare_names(node: Expression, is_divisor: bool) -> Iterator[_Use]:
    """Yield each name outside a comparison or an incidence."""
    if isinstance(node, Name):
        yield _Use(node.name, is_divisor)
    elif isinstance(node, Call) and node.function not in (*COMPARISONS, "incidence"):
        for place, argument in enumerate(node.arguments):
            is_inverted = node.function == "/" and place == 1
            yield from _bare_names(argument, is_divisor != is_inverted)
