"""Writes and compiles each ODE method for a model, and decides whether Taylor's applies."""

from __future__ import annotations

import threading
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from ztui.compiler.autodiff import differentiated
from ztui.compiler.llvm_backend import native
from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.compiler.series import Expansion, NotSmooth
from ztui.engines.ode.blocks import EXPLICIT, TAYLOR, Shape, Solver, address_of
from ztui.engines.ode.dormand_prince import DormandPrince
from ztui.engines.ode.rodas import Rodas, linearised
from ztui.engines.ode.taylor import Taylor
from ztui.model.expressions import ONE, Call, Expression, Name, reach, substitute, walk

# Past these, Taylor's code takes longer to compile than it saves.
_MOST_TERMS, _MOST_CONVOLUTIONS = 1500, 100
_LOCK = threading.Lock()  # so that the threads of a sweep do not each compile the same


@dataclass(frozen=True, eq=False)
class MethodCode:
    solver: Solver
    addresses: tuple[int, int, int, int]  # the last of `Words`
    owners: tuple[object, ...]  # of the memory at those
    work: int  # in a step, as a count of terms
    can_miss_pulses: bool  # in time, unless its steps are kept short


class TaylorPlan(NamedTuple):
    program: Program  # of the rates, and then the tracked values
    expansion: Expansion


@lru_cache(maxsize=16)
def taylor_plan(system: System, tracked: tuple[Expression, ...]) -> TaylorPlan | None:
    """None where the method does not apply, or does not pay."""
    if system.rates.size > 10 * _MOST_TERMS:
        return None
    # The rates read the modes, and the tracked values must not, so the two sets of derived values are kept apart.
    own = {name: Name(f"#tracked {name}") for name, _ in system.model.definitions}
    definitions = tuple((own[name].name, substitute(each, own)) for name, each in system.model.definitions)
    program = system.rates.computing([*system.rates.outputs, *(substitute(each, own) for each in tracked)], definitions)
    try:
        expansion = Expansion(program, _conserved(system))
    except NotSmooth:
        return None
    terms, convolutions = expansion.size
    return TaylorPlan(program, expansion) if terms <= _MOST_TERMS and convolutions <= _MOST_CONVOLUTIONS else None


def _conserved(system: System) -> list[Expression]:
    """The sums of states in the rates that no flow changes, such as a closed population."""
    model = system.model
    found: list[Expression] = []
    by_flows = {Name(name) for name in model.state_names} - {Name(name) for name, _ in model.equations}
    for node in {node for _, each in system.rates.steps for node in walk(each)}:
        if isinstance(node, Call) and node.function == "+" and by_flows.issuperset(node.arguments):
            counts = Counter(each.name for each in node.arguments if isinstance(each, Name))
            if not any(sum(counts[name] * count for name, count in flow.change.items()) for flow in model.flows):
                found.append(node)
    return found


def method_code(system: System, tracked: tuple[Expression, ...], shape: Shape, method: int, order: int) -> MethodCode:
    with _LOCK:
        return _method_code(system, tracked, shape, method, order)


@lru_cache(maxsize=32)
def _method_code(system: System, tracked: tuple[Expression, ...], shape: Shape, method: int, order: int) -> MethodCode:
    if method == TAYLOR:
        return _taylor_code(system, tracked, shape, order)
    outputs = native(_outputs(system, tracked), shape.lanes)
    rates = native(system.rates, shape.lanes)
    work = 3 * (system.rates.size + 10 * shape.states)
    if method == EXPLICIT:
        solver = Solver(DormandPrince(shape).written())
        return MethodCode(solver, (outputs.address, rates.address, 0, 0), (outputs, rates), work, system.is_timed)
    program, sparsity = linearised(system)
    jacobian = native(program, shape.lanes)
    addresses = outputs.address, rates.address, jacobian.address, address_of(sparsity.numbers)
    work += len(program.outputs) * (10 + len(program.outputs) // shape.states // 3)
    owners = outputs, rates, jacobian, sparsity
    return MethodCode(Solver(Rodas(shape, system).written()), addresses, owners, work, system.is_timed)


def _taylor_code(system: System, tracked: tuple[Expression, ...], shape: Shape, order: int) -> MethodCode:
    plan = taylor_plan(system, tracked)
    assert plan
    watched = reach(system.watched.definitions, *system.watched.outputs)
    taylor = Taylor(shape, plan.expansion, order, [i for i, name in enumerate(plan.program.states) if name in watched])
    constants = native(plan.program.computing(taylor.series.places), shape.lanes)
    outputs = native(system.watched, shape.lanes) if shape.watched else constants
    terms, convolutions = plan.expansion.size
    work = (terms + 2 * shape.states + convolutions * order // 2) * order // 4 + 200 * bool(shape.watched)
    can_miss_pulses = plan.expansion.has_pulses or "t" in watched
    solver = Solver(taylor.written())
    addresses = (outputs.address, constants.address, 0, 0)
    return MethodCode(solver, addresses, (outputs, constants), work, can_miss_pulses)


def _outputs(system: System, tracked: tuple[Expression, ...]) -> Program:
    """The watched values, the tracked ones, and their slopes."""
    model = system.model
    rates = tuple((f"#d{index}", rate) for index, rate in enumerate(model.rates_of_change))
    values = replace(system.watched, definitions=(*model.definitions, *rates), outputs=tracked)
    slopes = differentiated(values, [{"t": ONE} | {s: Name(d) for s, (d, _) in zip(model.state_names, rates)}])
    return slopes.computing([*system.watched.outputs, *tracked, *slopes.outputs])
