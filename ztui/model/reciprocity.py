"""Finds a contact matrix that was likely given the wrong way round.

Every contact is made by two people, so if C[a, b] is how many of group b someone of group a meets, and N the groups'
sizes, then N[a] C[a, b] = N[b] C[b, a]: Wallinga, Teunis and Kretzschmar, Am. J. Epidemiol. 164 (2006).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations

from ztui.model.expressions import Call, Expression, Name
from ztui.model.groups import Group, base_name, indices_of, member_name
from ztui.model.model import Model
from ztui.model.totals import Repeated

_LEAST_MISMATCH = 0.1  # as a share of all contacts between groups; a survey's own error is about this
_CLEARLY_BETTER = 0.5


def transposed_matrices(model: Model, formulas: Iterable[Repeated]) -> Iterator[str]:
    """Yield a sentence for each matrix that is far nearer to reciprocal when it is transposed."""
    uses = dict.fromkeys(use for repeated in formulas for use in _contact_terms(repeated.formula, model))
    if not uses:
        return
    start = model.start({})
    for name, is_by_row in uses:
        group = model.grouped[name].groups[0]
        sizes = _sizes(model, group, start)
        as_used = _mismatch(name, sizes, start, is_by_row)
        transposed = _mismatch(name, sizes, start, not is_by_row)
        if as_used > _LEAST_MISMATCH and transposed < _CLEARLY_BETTER * as_used:
            assumed, other = ("row", "column") if is_by_row else ("column", "row")
            yield (
                f"{name} may be transposed. The model takes each {assumed} for the contacts that one person makes, "
                f"but by the groups' sizes they are reciprocal only if each {other} is: the mismatch is {as_used:.0%}, "
                f"against {transposed:.0%}. If so, swap the indices of {name}."
            )


def _contact_terms(node: Expression, model: Model) -> Iterator[tuple[str, bool]]:
    """Yield the name of each contact matrix in the expression, and whether a row of it is one person's contacts.

    A contact matrix is square, and is a factor in a product whose divisor has one of its indices. In
    C[a, b] * I[b] / N[b], the divisor's index is that of the people who are met.
    """
    if not isinstance(node, Call):
        return
    factors = list(_factors(node, False))
    divisors = {index for factor, divides in factors if divides for index in _indices_in(factor)}
    for factor, divides in factors:
        if isinstance(factor, Name) and not divides and _is_square(factor.name, model):
            row, column = indices_of(factor.name)
            if (row in divisors) != (column in divisors):
                yield base_name(factor.name), column in divisors
        elif isinstance(factor, Call):
            for argument in factor.arguments:
                yield from _contact_terms(argument, model)


def _factors(node: Expression, divides: bool) -> Iterator[tuple[Expression, bool]]:
    if isinstance(node, Call) and node.function in ("*", "/"):
        for place, argument in enumerate(node.arguments):
            is_inverted = node.function == "/" and place == 1
            yield from _factors(argument, divides != is_inverted)
    elif isinstance(node, Call) and node.function == "sum for" and not divides:
        yield from _factors(node.arguments[0], divides)
    else:
        yield node, divides


def _indices_in(node: Expression) -> set[str]:
    if isinstance(node, Call):
        return {index for argument in node.arguments for index in _indices_in(argument)}
    return set(indices_of(node.name)) if isinstance(node, Name) else set()


def _is_square(name: str, model: Model) -> bool:
    grouped = model.grouped.get(base_name(name))
    if not grouped or len(grouped.groups) != 2 or len(indices_of(name)) != 2:
        return False
    return grouped.groups[0] == grouped.groups[1] and grouped.members[0] in model.quantities


def _sizes(model: Model, group: Group, start: Mapping[str, float]) -> dict[str, float]:
    """How many start in each member of the group, over all the states that are by it."""
    sizes = dict.fromkeys(group.members, 0.0)
    for compartment in model.compartments:
        grouped = model.grouped.get(compartment)
        if grouped and grouped.groups.count(group) == 1:
            for state in grouped.members:
                sizes[indices_of(state)[grouped.groups.index(group)]] += start[state]
    return sizes


def _mismatch(name: str, sizes: Mapping[str, float], start: Mapping[str, float], is_by_row: bool) -> float:
    """The contacts that one side reports and the other does not, as a share of all between different groups."""
    difference = total = 0.0
    for a, b in combinations(sizes, 2):
        forward = start[member_name(name, (a, b))]
        backward = start[member_name(name, (b, a))]
        if not is_by_row:
            forward, backward = backward, forward
        difference += abs(sizes[a] * forward - sizes[b] * backward)
        total += sizes[a] * forward + sizes[b] * backward
    return difference / total if total > 0 else 0.0
