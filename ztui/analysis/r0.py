"""R0 by the next-generation matrix: van den Driessche and Watmough, Math. Biosci. 180 (2002)."""

from __future__ import annotations

from functools import lru_cache
from itertools import product

import numpy as np

from ztui.compiler import autodiff as calculus
from ztui.compiler.autodiff import Jacobian
from ztui.compiler.lowering import program_of
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import Call, Expression, Name, Number, call, reach
from ztui.model.model import Model
from ztui.results import Array

_MOST_TERMS = 200


@lru_cache(maxsize=8)
def infection_rates(model: Model) -> Program:
    """For each infected state its new infections, and then for each its whole rate of change."""
    healthy = set(model.state_names).difference(model.infected)
    gains: dict[str, list[Expression]] = {name: [] for name in model.infected}
    flows = [flow for flow in model.flows if sum(flow.change.get(name, 0) for name in model.infected) > 0]
    # Shedding into an infected reservoir takes nobody, and is no new infection unless there is no other kind.
    for flow in [flow for flow in flows if any(flow.change.get(name, 0) < 0 for name in healthy)] or flows:
        for name in gains:
            if flow.change.get(name, 0) > 0:
                gains[name].append(calculus.product(Number(flow.change[name]), flow.rate))
    for name, equation in model.equations:
        for sign, term in _terms(equation, dict(model.derived), 8) if name in gains else ():
            if sign > 0 and reach(model.definitions, term) & healthy:
                gains[name].append(term)
    rates = dict(zip(model.state_names, model.rates_of_change))
    return program_of(model, *(calculus.total(*terms) for terms in gains.values()), *map(rates.__getitem__, gains))


def _terms(node: Expression, derived: dict[str, Expression], depth: int) -> list[tuple[int, Expression]]:
    """An equation multiplied out into signed terms, which stand in for flows."""
    if isinstance(node, Number) and node.value < 0:
        return [(-1, Number(-node.value))]
    if isinstance(node, Name) and node.name in derived and depth:
        return _terms(derived[node.name], derived, depth - 1)
    if not isinstance(node, Call) or node.function not in ("+", "neg", "*", "/") or not depth:
        return [(1, node)]
    if node.function == "/":
        return [
            (sign, call("/", term, node.arguments[1])) for sign, term in _terms(node.arguments[0], derived, depth - 1)
        ]
    parts = [_terms(argument, derived, depth - 1) for argument in node.arguments]
    if node.function != "*":
        return [(-sign if node.function == "neg" else sign, term) for part in parts for sign, term in part]
    if np.prod([float(len(part)) for part in parts]) > _MOST_TERMS:
        return [(1, node)]
    return [(int(np.prod([s for s, _ in each])), call("*", *(term for _, term in each))) for each in product(*parts)]


@lru_cache(maxsize=8)
def _linearised(model: Model) -> Jacobian:
    return Jacobian.of(infection_rates(model), model.infected)


def reproduction_number(model: Model, y: Array, p: Array) -> Array:
    """At each infection-free point. It is NaN where the infected never leave, or the rates are undefined."""
    infections, whole = np.split(_linearised(model)(0.0, y, p), 2, axis=1)
    transitions = infections - whole
    with np.errstate(all="ignore"):
        scaled = transitions / np.abs(transitions).max(axis=1, keepdims=True)
        is_defined = np.isfinite(scaled).all(axis=(1, 2)) & np.isfinite(infections).all(axis=(1, 2))
        is_defined[is_defined] = np.linalg.cond(scaled[is_defined]) < 1e14
    numbers = np.full(len(infections), np.nan)
    generation = np.linalg.solve(transitions[is_defined], infections[is_defined])
    numbers[is_defined] = np.abs(np.linalg.eigvals(generation)).max(axis=1)
    return numbers
