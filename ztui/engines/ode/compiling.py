"""Chooses the ODE method for each stage of a run on each route, and compiles it with the model's code that it calls."""

from __future__ import annotations

import threading
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from ztui.compiler.autodiff import rounding_scale
from ztui.compiler.intervals import bounded_states, bounds_of
from ztui.compiler.kernel import Argument, Kernel
from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.compiler.series import Expansion, NotSmooth
from ztui.compiler.steepness import steepness_of
from ztui.engines.ode.blocks import Method, Shape
from ztui.engines.ode.methods.dormand_prince import DormandPrince
from ztui.engines.ode.methods.elimination import linearised
from ztui.engines.ode.methods.radau import Radau
from ztui.engines.ode.methods.rodas import Rodas
from ztui.engines.ode.methods.taylor import Taylor
from ztui.model.expressions import Call, Expression, Name, reach, walk

# Past these, Taylor's code takes longer to compile than it saves.
_MOST_TERMS, _MOST_CONVOLUTIONS = 1500, 100
_STAGES, _STAGES_OF_CHECK = 5, 7  # of Radau's method
_COSTLY_FACTORS = 30  # operations for each entry of the Jacobian. Past that, Radau's fewer steps pay for their length.
_LOCK = threading.Lock()  # so that the threads of a sweep do not each compile the same


class Route(NamedTuple):
    """How the runs of a batch are solved."""

    is_second: bool  # by Radau's method alone
    lanes: int
    is_traced: bool
    order: int  # of Taylor's method


@dataclass(frozen=True, eq=False)
class MethodCode:
    kernel: Kernel
    arguments: dict[str, Argument]  # the model's code and tables
    work: int  # in a step, as a count of terms
    can_hide: bool  # the model has a function that could do much between the points of a step


class TaylorPlan(NamedTuple):
    program: Program  # of the rates, and then the tracked values
    expansion: Expansion


@lru_cache(maxsize=16)
def taylor_plan(system: System) -> TaylorPlan | None:
    """None where the method does not apply, or does not pay."""
    if system.delays or system.rates.size > 10 * _MOST_TERMS:
        return None
    program = _all_outputs(system)
    try:
        expansion = Expansion(program, _conserved(system))
    except NotSmooth:
        return None
    terms, convolutions = expansion.size
    return TaylorPlan(program, expansion) if terms <= _MOST_TERMS and convolutions <= _MOST_CONVOLUTIONS else None


def _all_outputs(system: System) -> Program:
    return system.rates.computing([*system.rates.outputs, *system.delayed.outputs, *system.tracked.outputs])


@lru_cache(maxsize=16)
def _conserved(system: System) -> frozenset[Expression]:
    """The sums of states in the rates that no flow changes, such as a closed population."""
    model = system.model
    found = set()
    by_flows = {Name(state.name) for state in system.source.states} - {Name(name) for name, _ in model.equations}
    nodes = (node for _, definition in system.rates.steps for node in walk(definition))
    sums = {node for node in nodes if type(node) is Call and node.function == "+" and type(node.arguments[0]) is Name}
    sums = {node for node in sums if by_flows.issuperset(node.arguments)}
    flows_of: dict[str, list[int]] = {name: [] for name in model.state_names}
    for index, flow in enumerate(model.flows if sums else ()):
        for name in flow.change:
            flows_of[name].append(index)
    for node in sums:
        counts = Counter(term.name for term in node.arguments if isinstance(term, Name))
        changes = (model.flows[index].change for name in counts for index in flows_of[name])
        if not any(sum(counts[name] * count for name, count in change.items()) for change in changes):
            found.add(node)
    return frozenset(found)


def method_code(system: System, route: Route, method: Method) -> MethodCode:
    with _LOCK:
        return _method_code(system, route if method == Method.SERIES else route._replace(order=0), method)


@lru_cache(maxsize=16)
def rounding_code(system: System, lanes: int) -> Native:
    return native(rounding_scale(_all_outputs(system)), lanes)


@lru_cache(maxsize=32)
def _steepness(system: System, is_for_series: bool) -> Program | None:
    return steepness_of(_all_outputs(system), _conserved(system), is_for_series)


@lru_cache(maxsize=32)
def _method_code(system: System, route: Route, method: Method) -> MethodCode:
    shape = Shape(
        lanes=route.lanes,
        states=len(system.model.states),
        parameters=len(system.parameters),
        watched=len(system.watched.outputs),
        is_traced=route.is_traced,
        tracked=len(system.tracked.outputs),
        delays=len(system.delays),
    )
    programs = {"rates_code": system.rates}
    if shape.watched:
        programs["watched_code"] = system.watched
        programs["watched_bounds_code"] = bounds_of(system.watched)
        shape = replace(shape, watched_states=_states_read(system.watched))
    if steepness := _steepness(system, method == Method.SERIES):
        programs["steepness_code"] = steepness
        shape = replace(shape, steep_states=bounded_states(steepness))
    code = (_taylor_code if method == Method.SERIES else _runge_kutta_code)(system, route, method, shape)
    natives = {name: native(program, shape.lanes) for name, program in programs.items()}
    work = code.work + 10 * sum(program.size for name, program in programs.items() if name != "rates_code")
    return replace(code, arguments=code.arguments | natives, work=work)


def _states_read(program: Program) -> tuple[int, ...]:
    used = reach(program.definitions, *program.outputs)
    return tuple(index for index, name in enumerate(program.states) if name in used)


def _taylor_code(system: System, route: Route, _: Method, shape: Shape) -> MethodCode:
    plan = taylor_plan(system)
    assert plan
    taylor = Taylor(shape, plan.expansion, route.order)
    constants = native(plan.program.computing(taylor.series.places), shape.lanes)
    terms, convolutions = plan.expansion.size
    work = (terms + 2 * shape.states + convolutions * route.order // 2) * route.order // 4
    return MethodCode(Kernel(taylor.written()), {"constants_code": constants}, work, False)


def _runge_kutta_code(system: System, route: Route, method: Method, shape: Shape) -> MethodCode:
    arguments: dict[str, Argument] = {}
    outputs = system.rates.computing([*system.delayed.outputs, *system.tracked.outputs])
    if outputs.outputs:
        arguments["outputs_code"] = native(outputs, shape.lanes)
        shape = replace(shape, output_states=_states_read(outputs))
    work = 3 * (system.rates.size + 10 * shape.states)
    stages = _STAGES_OF_CHECK if route.is_second else _STAGES
    if method == Method.EXPLICIT:
        kernel = _explicit_kernel(shape, stages if route.is_second else 0)
        work *= 15 if route.is_second else 1
    else:
        linearisation = linearised(system)
        arguments |= {"jacobian_code": native(linearisation.program, shape.lanes), **linearisation.indices}
        is_costly = linearisation.operations > _COSTLY_FACTORS * len(linearisation.program.outputs)
        work += 10 * len(linearisation.indices["columns"])
        if route.is_second or method == Method.LAST_RESORT or shape.delays or is_costly:
            kernel = Kernel(Radau(shape, method, stages, linearisation).written())
            work *= 20
        else:
            kernel = Kernel(Rodas(shape, method, linearisation).written())
        work += linearisation.operations
    return MethodCode(kernel, arguments, work, shape.steep_states is not None)


@lru_cache(maxsize=32)
def _explicit_kernel(shape: Shape, radau_stages: int) -> Kernel:
    if radau_stages:
        return Kernel(Radau(shape, Method.EXPLICIT, radau_stages, None).written())
    return Kernel(DormandPrince(shape, Method.EXPLICIT).written())
