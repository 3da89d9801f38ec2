"""What must hold in any run, and is cheap to test on every one."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.compiler.lowering import System
from ztui.engines.batch import FAILED, Batch
from ztui.model.expressions import Call, Expression, Number, call
from ztui.model.groups import base_names
from ztui.model.model import Model
from ztui.model.text import listed, rounded

_DRIFT = 1e-6  # of a total, as a share of the sizes of its terms


class Violation(NamedTuple):
    """The first run of a batch in which something went wrong."""

    run: int
    message: str  # the start of a sentence


@lru_cache(maxsize=16)
def closed_totals(system: System) -> tuple[list[int], ...]:
    """The indices of each set of states that only pass individuals among themselves, and that no event sets.

    It follows from how the flows and the equations' terms are written, so it holds whatever their values are.
    """
    model = system.source
    places = {name: index for index, name in enumerate(model.state_names)}
    leaders = list(range(len(places)))  # a union-find forest of the states that moves join

    def leader(name: str) -> int:
        index = places[name]
        while leaders[index] != index:
            leaders[index] = leaders[leaders[index]]
            index = leaders[index]
        return index

    moves = _moves(model)
    for move in moves:
        names = list(move)
        for name in names[1:]:
            leaders[leader(name)] = leader(names[0])
    open_sets = {leader(next(iter(move))) for move in moves if sum(move.values()) != 0}
    totals_of = {stage: total for total, stage in system.model.first_stages.items()}
    assigned = (totals_of.get(name, name) for event in system.events for name, _ in event.assignments)
    open_sets |= {leader(name) for name in assigned if name in places}
    totals: dict[int, list[int]] = {}
    for name, index in places.items():
        totals.setdefault(leader(name), []).append(index)
    return tuple(states for key, states in totals.items() if key not in open_sets and len(states) > 1)


def _moves(model: Model) -> list[dict[str, float]]:
    """What each flow, and each distinct term of the equations, does to the states."""
    terms: dict[Expression, dict[str, float]] = {}
    for name, equation in model.equations:
        for sign, term in _signed_terms(equation):
            move = terms.setdefault(term, {})
            move[name] = move.get(name, 0.0) + sign
    by_tracing = ({old: -1.0, new: 1.0} for old, new in model.traced_moves if old != new)
    return [*(flow.change for flow in model.flows), *terms.values(), *by_tracing]


def _signed_terms(node: Expression) -> Iterator[tuple[float, Expression]]:
    if isinstance(node, Call) and node.function == "+":
        for argument in node.arguments:
            yield from _signed_terms(argument)
    elif node != Number(0.0):
        yield _unsigned(node)


def _unsigned(node: Expression) -> tuple[float, Expression]:
    """The sign that a product begins with, and the product without it."""
    if isinstance(node, Call) and node.function == "neg":
        sign, rest = _unsigned(node.arguments[0])
        return -sign, rest
    if isinstance(node, Call) and node.function in ("*", "/"):
        sign, first = _unsigned(node.arguments[0])
        return sign, call(node.function, first, *node.arguments[1:])
    return 1.0, node


def broken_total(batch: Batch) -> Violation | None:
    """Return the first run in which a closed total has changed, if there is one."""
    y, first_y = map(batch.system.own_states, (batch.y, batch.first_y))
    totals = closed_totals(batch.system)
    if not totals:
        return None
    changes = y - first_y
    all_drifts = np.abs([changes.take(states, axis=0).sum(axis=0) for states in totals])
    # A cheap test against one state of each total rules out nearly every run.
    is_suspect = all_drifts > _DRIFT * np.abs(first_y[[states[0] for states in totals]])
    for total in np.flatnonzero(is_suspect.any(axis=1)):
        states = totals[total]
        drifts = all_drifts[total]
        suspects = np.flatnonzero(is_suspect[total] & (batch.status != FAILED))
        first, last = first_y[states], y[states]
        sizes = np.abs(first[:, suspects]).sum(axis=0) + np.abs(last[:, suspects]).sum(axis=0)
        broken = suspects[drifts[suspects] > _DRIFT * sizes]
        if broken.size:
            run = int(broken[0])
            names = listed(base_names(batch.system.source.state_names[state] for state in states)[:8])
            change = f"from {rounded(first[:, run].sum(), 8)} to {rounded(last[:, run].sum(), 8)}"
            return Violation(run, f"The total of {names} should not change, but goes {change}")
    return None
