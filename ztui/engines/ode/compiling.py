"""Chooses the ODE method for each stage of a run on each route, and compiles it with the model's code that it calls."""

from __future__ import annotations

import threading
import time
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from ztui import debug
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
from ztui.engines.ode.methods.linearisation import linearised
from ztui.engines.ode.methods.radau import Radau
from ztui.engines.ode.methods.rodas import Rodas
from ztui.engines.ode.methods.taylor import Taylor
from ztui.engines.ode.stepper import Stepper
from ztui.model.expressions import Call, Expression, Name, reach, walk_factored

# Past these, Taylor's code is written as loops, since it would take longer to compile than it saves.
MOST_WRITTEN_TERMS = 1500
_MOST_CONVOLUTIONS = 100
_RADAU_STAGES = 5
_RADAU_STAGES_OF_CHECK = 7
_COSTLY_FACTORS = 30  # operations for each entry of the Jacobian. Past that, Radau's fewer steps pay for their length.
_MOST_STATES_BY_RODAS = 500  # in a displayed run, whose tight tolerance would take it thousands of steps
_LOCK = threading.Lock()  # so that the threads of a sweep do not each compile the same


class Route(NamedTuple):
    """How the runs of a batch are solved."""

    is_second: bool  # by Radau's method alone
    lanes: int
    is_traced: bool
    order: int  # of Taylor's method


@dataclass(frozen=True, eq=False)
class MethodCode:
    """A method's compiled kernel, with what it needs of one model."""

    kernel: Kernel
    arguments: dict[str, Argument]  # the model's code and tables
    work: int  # in a step, as a count of terms
    can_hide: bool  # the model has a function that could do much between the points of a step


class TaylorPlan(NamedTuple):
    program: Program  # of the rates, and then the tracked values
    expansion: Expansion


@lru_cache(maxsize=16)
def taylor_plan(system: System) -> TaylorPlan | None:
    """Return the model's expansion for Taylor's method, or None where that does not apply."""
    if system.delays:
        return None
    program = _all_outputs(system)
    try:
        if system.rates.size <= 4 * MOST_WRITTEN_TERMS:
            expansion = Expansion(program, _conserved(system))
            if expansion.size.terms <= MOST_WRITTEN_TERMS and expansion.size.convolutions <= _MOST_CONVOLUTIONS:
                return TaylorPlan(program, expansion)
        return TaylorPlan(program, Expansion(program, _conserved(system), is_looped=True))
    except NotSmooth:
        return None


def _all_outputs(system: System) -> Program:
    return system.rates.computing([*system.rates.outputs, *system.delayed.outputs, *system.tracked.outputs])


@lru_cache(maxsize=16)
def _conserved(system: System) -> frozenset[Expression]:
    """Return the sums of states in the rates that no flow changes, such as a closed population."""
    model = system.model
    sums = _sums_of_states(system)
    if not sums:
        return frozenset()
    changes_to: dict[str, list[dict[str, float]]] = {name: [] for name in model.state_names}
    for flow in model.flows:
        change = flow.change
        for name in change:
            changes_to[name].append(change)

    def is_conserved(node: Call) -> bool:
        weights = Counter(term.name for term in node.arguments if isinstance(term, Name))
        for state in weights:
            for change in changes_to[state]:
                if sum(weights[name] * amount for name, amount in change.items()):
                    return False
        return True

    return frozenset(node for node in sums if is_conserved(node))


def _sums_of_states(system: System) -> set[Call]:
    """Return the sums in the rates whose terms are all states that only flows change."""
    with_equations = {Name(name) for name, _ in system.model.equations}
    by_flows = {
        Name(state.name) for state in system.source.states if state.name not in system.source.waits
    } - with_equations
    nodes = walk_factored(*dict(system.rates.steps).values())
    sums = (node for node in nodes if type(node) is Call and node.function == "+")
    return {node for node in sums if all(type(term) is Name and term in by_flows for term in node.arguments)}


def method_code(system: System, route: Route, method: Method) -> MethodCode:
    """Return the compiled code of a method for a model. It is generated on first use, and then cached."""
    if method != Method.SERIES:
        route = route._replace(order=0)  # so that routes which differ only in Taylor's order share the code
    with _LOCK:
        return _method_code(system, route, method)


@lru_cache(maxsize=16)
def rounding_code(system: System, lanes: int) -> Native:
    """Return the compiled `rounding_scale` of the rates, and then of the delayed and the tracked values."""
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
    steepness = _steepness(system, is_for_series=method == Method.SERIES)
    if steepness:
        programs["steepness_code"] = steepness
        shape = replace(shape, steep_states=bounded_states(steepness))
    if method == Method.SERIES:
        code = _taylor_code(system, route.order, shape)
    else:
        code = _runge_kutta_code(system, route, method, shape)
    natives = {name: native(program, shape.lanes) for name, program in programs.items()}
    work = code.work + 10 * sum(program.size for name, program in programs.items() if name != "rates_code")
    return replace(code, arguments=code.arguments | natives, work=work)


def _states_read(program: Program) -> tuple[int, ...]:
    used = reach(program.definitions, *program.outputs)
    return tuple(index for index, name in enumerate(program.states) if name in used)


def _compiled(stepper: Stepper) -> Kernel:
    shape = stepper.shape
    name = f"the ODE method {type(stepper).__name__} (states: {shape.states}, lanes: {shape.lanes})"
    started = time.perf_counter()
    code = stepper.generate()
    debug.log(f"code for {name}: generated in {time.perf_counter() - started:.3f} s")
    return Kernel(code, name)


def _taylor_code(system: System, order: int, shape: Shape) -> MethodCode:
    plan = taylor_plan(system)
    assert plan
    taylor = Taylor(shape, plan.expansion, order)
    constants = native(plan.program.computing(taylor.series.computed), shape.lanes)
    size = plan.expansion.size
    work = (size.terms + 2 * shape.states + size.convolutions * order // 2) * order // 4
    return MethodCode(_compiled(taylor), {"constants_code": constants}, work, can_hide=False)


def _runge_kutta_code(system: System, route: Route, method: Method, shape: Shape) -> MethodCode:
    arguments: dict[str, Argument] = {}
    outputs = system.rates.computing([*system.delayed.outputs, *system.tracked.outputs])
    if outputs.outputs:
        arguments["outputs_code"] = native(outputs, shape.lanes)
        shape = replace(shape, output_states=_states_read(outputs))
    can_hide = shape.steep_states is not None
    work = 3 * (system.rates.size + 10 * shape.states)
    if method == Method.EXPLICIT:
        if route.is_second:
            work *= 15
        return MethodCode(_explicit_kernel(shape, route.is_second), arguments, work, can_hide)

    linearisation = linearised(system)
    arguments["jacobian_code"] = native(linearisation.program, shape.lanes)
    arguments |= linearisation.indices
    work += 10 * len(linearisation.indices["columns"])
    is_costly = linearisation.operations > _COSTLY_FACTORS * len(linearisation.program.outputs)
    is_costly |= route.is_traced and shape.states > _MOST_STATES_BY_RODAS
    rodas_cannot = bool(shape.delays or linearisation.sums)
    if route.is_second or method == Method.LAST_RESORT or rodas_cannot or is_costly:
        stages = _RADAU_STAGES_OF_CHECK if route.is_second else _RADAU_STAGES
        kernel = _compiled(Radau(shape, method, stages, linearisation))
        work *= 20
    else:
        kernel = _compiled(Rodas(shape, method, linearisation))
    return MethodCode(kernel, arguments, work + linearisation.operations, can_hide)


@lru_cache(maxsize=32)
def _explicit_kernel(shape: Shape, is_second_route: bool) -> Kernel:
    """Cached by shape, since an explicit method's code is the same for all models of one shape."""
    if is_second_route:
        return _compiled(Radau(shape, Method.EXPLICIT, _RADAU_STAGES_OF_CHECK, None))
    return _compiled(DormandPrince(shape, Method.EXPLICIT))
