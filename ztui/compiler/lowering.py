"""A model and its events, lowered to the programs that engines run.

A solver must not step across a *switch*, which is a jump or a corner in a rate. So each becomes a *mode*: a hidden
parameter that stays fixed while the solver runs. A mode that compares t with a constant changes at a *break*, a time
known ahead, and so does an input at each of its points. The others are *watched*: the engine stops where one would
change, and the event schedule then sets it anew.
"""

from __future__ import annotations

from enum import Enum, auto
from functools import cached_property, lru_cache

import numpy as np

from ztui.compiler.autodiff import halves
from ztui.compiler.hidden_states import own_states, with_counters, with_delayed_states, with_integrals
from ztui.compiler.numpy_backend import Program
from ztui.model.events import Event
from ztui.model.expressions import (
    ONE,
    TIME,
    ZERO,
    Call,
    Definitions,
    Expression,
    Inflow,
    InnerProduct,
    Name,
    Number,
    Steps,
    call,
    dependents,
    names_in,
    needed,
    reach,
    rewrite,
    substitute,
)
from ztui.model.functions import COMPARISONS, STEPPED
from ztui.model.model import Model
from ztui.model.stages import Staging, with_stages
from ztui.results import Array

NO_PRIORITY = -1e308
_TRUTHS = (*COMPARISONS, "and", "or", "not")
_CORNERS = ("abs", "min", "max")
_SWITCHES = frozenset((*_TRUTHS, *_CORNERS, *STEPPED, "if"))


class Switch(Enum):
    """How a rate changes at a switch: its value jumps, or only its slope does."""

    JUMP = auto()
    CORNER = auto()


def program_of(model: Model, *outputs: Expression) -> Program:
    """Return a program that evaluates expressions in the model's own names, with no modes in place of switches."""
    return Program(model.state_names, model.parameter_names, model.definitions, outputs)


class System:
    """The programs that an engine runs for a model.

    Attributes:
        source: The model as it was given.
        model: It with hidden states after its own: later stages, counters of the `inflows`, integrals and `delays`.
        parameters: The names of the model's parameters, and then of the modes.
        rates: The rate of change of each state.
        flow_rates: The rate of each flow.
        delayed: The present value of each expression that is delayed.
        lags: The lag of each delay.
        tracked: The expressions whose peaks are wanted.
        of_individuals: What the kernels that follow individuals work out for waits, layers and tracing, each as the
            model has it and as `watched` can compute it.
        watched: The values at whose change an engine must stop.
        rate_switches: The kind of each switch in the rates, by the value that changes at it.
        conditions: The condition of each event, and then `until`.
        breaks: The times that t is compared with.
        corners: The times of the inputs' points.
        is_timed: Whether a rate or a condition depends on t between the breaks.
    """

    def __init__(
        self,
        model: Model,
        events: tuple[Event, ...],
        until: Expression | None,
        smooth: bool,
        inflows: tuple[Inflow, ...] = (),
        tracked: tuple[Expression, ...] = (),
        integrated: tuple[Expression, ...] = (),
        staging: Staging | None = None,
    ) -> None:
        """With `smooth`, every switch becomes a mode; otherwise only those at breaks do.

        The switches of the `tracked` and the `integrated` expressions count as those of the rates do. With `staging`,
        hidden stages take the place of the waits.
        """
        self.source = model
        self.inflows = inflows
        self.until = until
        self.is_smooth = smooth
        model = with_counters(model, inflows)
        if staging:
            model, events = with_stages(model, events, staging, len(self.source.states))
        model = with_integrals(model, integrated)
        model, events, self.delays = with_delayed_states(model, events)
        self.model = model
        self.events = events
        self._modes: dict[Expression, Name] = {}
        self._moving = dependents(model.definitions, ["t", *model.state_names])

        triggers = [event.trigger if event.kind == "when" else ZERO for event in events]
        self.conditions = [call("!=", condition, ZERO) for condition in (*triggers, until or ZERO)]
        # What the solver evaluates within its steps.
        followed = [
            *(flow.rate for flow in model.flows),
            *(equation for _, equation in model.equations),
            *(delay.arguments[0] for delay in self.delays),
            *tracked,
        ]

        of_individuals = [part for wait in model.every_wait for part in (wait.share, *wait.length.for_drawing)]
        of_individuals += () if smooth else model.agents.in_run

        # First the switches at breaks become modes.
        all_definitions = tuple(
            (name, rewrite(definition, self._lock_break))
            for name, definition in needed(model.definitions, *followed, *of_individuals, *self.conditions)
        )
        self.of_individuals = {part: rewrite(part, self._lock_break) for part in of_individuals}
        followed = [rewrite(expression, self._lock_break) for expression in followed]
        conditions = [rewrite(condition, self._lock_break) for condition in self.conditions]
        self._breaks = {mode.name: node for node, mode in self._modes.items()}
        sides = self._sides_of_breaks()
        self.breaks = [side for side in sides if not isinstance(side, Steps)]
        self.corners = np.unique([time for side in sides if isinstance(side, Steps) for time in side.times])
        self.is_timed = "t" in reach(all_definitions, *followed, *self.of_individuals.values(), *conditions)

        # Then, for a solver that needs it, all the other switches do.
        watched = [condition for condition in conditions if self._moves(condition)]
        definitions = needed(all_definitions, *followed)
        self.rate_switches: dict[Expression, Switch] = {}
        if smooth:
            self._moving = dependents(all_definitions, ["t", *model.state_names])
            self.rate_switches = self._switches(followed, definitions)
            watched += self.rate_switches
            watched += self._switches(conditions, needed(all_definitions, *conditions))
            definitions = tuple((name, self._smoothed(definition)) for name, definition in definitions)
            followed = [self._smoothed(expression) for expression in followed]

        self.parameters = (*model.parameter_names, *(mode.name for mode in self._modes.values()))
        inputs = Program(model.state_names, self.parameters, (), ())
        self.watched = inputs.computing(dict.fromkeys(watched), all_definitions)
        self.lags = program_of(model, *(delay.arguments[1] for delay in self.delays))

        flows_end = len(model.flows)
        equations_end = flows_end + len(model.equations)
        delayed_end = equations_end + len(self.delays)
        self.flow_rates = inputs.computing(followed[:flows_end], definitions)
        self.rates = self._rates_of_change(inputs, followed[flows_end:equations_end], definitions)
        self.delayed = self.rates.computing(followed[equations_end:delayed_end])
        self.tracked = self.rates.computing(followed[delayed_end:])

    def states_for(self, program: Program, y: Array) -> Array:
        """Return a run's states [state, ...] as a program reads them, which may be in the source's names."""
        is_of_source = self.model.first_stages and program.states == self.source.state_names
        return own_states(self.model, y) if is_of_source else y

    def own_states(self, y: Array) -> Array:
        """Return the source's states [state, ...], from those of a run, which has hidden ones too."""
        return own_states(self.model, y)[: len(self.source.states)]

    def _sides_of_breaks(self) -> list[Expression]:
        """Return what t is compared with, or looked up in, by each mode so far."""
        return [side for node in self._modes if isinstance(node, Call) for side in node.arguments if side != TIME]

    def _rates_of_change(self, inputs: Program, equations: list[Expression], definitions: Definitions) -> Program:
        flows = tuple((f"#flow{index}", rate) for index, rate in enumerate(self.flow_rates.outputs))
        equation_of = dict(zip(dict(self.model.equations), equations))
        net_rates = self.model.net_rates([Name(name) for name, _ in flows], equation_of)
        return inputs.computing(net_rates, (*definitions, *flows))

    @cached_property
    def signals(self) -> Program:
        """What the event schedule reads, from the model's own parameters.

        In order: the modes, the watched values, the conditions, each event's wait and priority, and the breaks.
        """
        switches = (substitute(node, self._breaks) for node in (*self._modes, *self.watched.outputs))
        waits = (event.after or ZERO for event in self.events)
        priorities = (event.priority or Number(NO_PRIORITY) for event in self.events)
        return program_of(self.model, *switches, *self.conditions, *waits, *priorities, *self.breaks)

    @cached_property
    def event_times(self) -> Program:
        """The `at` or `every` of each event."""
        return program_of(self.model, *(ZERO if event.kind == "when" else event.trigger for event in self.events))

    @cached_property
    def assignments(self) -> Program:
        """The new values of every event in turn, from the model's parameters and then `nth`."""
        count_name = "#unused" if "nth" in self.model.names else "nth"  # the model's own name comes first
        inputs = program_of(self.model).with_parameters(count_name)
        return inputs.computing(value for event in self.events for _, value in event.assignments)

    @cached_property
    def assigned_parameters(self) -> list[int]:
        """The indices of the parameters that some event sets."""
        assigned = {name for event in self.events for name, _ in event.assignments}
        if not assigned:
            return []
        return [index for index, name in enumerate(self.model.parameter_names) if name in assigned]

    def _mode(self, node: Expression) -> Name:
        return self._modes.setdefault(node, Name(f"#mode{len(self._modes)}"))

    def _lock_break(self, node: Expression) -> Expression | None:
        """Return a mode for a node that compares t with a constant or reads an input's steps, or else None."""
        if isinstance(node, InnerProduct) and self.is_smooth:  # for the other engines, its terms are written out
            return node
        if not (isinstance(node, Call) and node.function in (*COMPARISONS, "steps")):
            return None
        others = [side for side in node.arguments if side != TIME]
        if len(others) == 1 and not self._moves(others[0]):
            return self._mode(node)
        return None

    def _moves(self, node: Expression) -> bool:
        """Whether an expression depends on t or on a state."""
        return not self._moving.isdisjoint(names_in(node))

    def _smoothed(self, expression: Expression) -> Expression:
        """Put a mode in place of each switch, so that the expression is smooth for as long as the modes stay."""

        def rule(node: Expression) -> Expression | None:
            if isinstance(node, InnerProduct):
                return node
            if not (isinstance(node, Call) and node.function in _SWITCHES and self._moves(node)):
                return None
            first = node.arguments[0]
            match node.function:
                case "abs":
                    sign = self._mode(call("if", _branch(node), Number(-1.0), ONE))
                    return call("*", sign, self._smoothed(first))
                case "min" | "max":
                    left, right = halves(node)
                    takes_left = call("or", _branch(node), call("!=", left, left))  # a NaN is passed on
                    return call("if", self._mode(takes_left), self._smoothed(left), self._smoothed(right))
                case "if":
                    condition = self._mode(_branch(node)) if self._moves(first) else first
                    return call("if", condition, *map(self._smoothed, node.arguments[1:]))
            return self._mode(node)

        return rewrite(expression, rule)

    def _switches(self, expressions: list[Expression], definitions: Definitions) -> dict[Expression, Switch]:
        """Return the kind of each switch in these, at any depth, by the value that changes at it."""
        switches: dict[Expression, Switch] = {}
        pending = [*expressions, *dict(definitions).values()]
        for node in pending:  # which grows on the way
            if not isinstance(node, Call) or isinstance(node, InnerProduct):
                continue
            pending += halves(node) if node.function in ("min", "max") else node.arguments
            if node.function not in _SWITCHES:
                continue
            branch = _branch(node)
            if self._moves(branch):
                is_corner = node.function in _CORNERS and switches.get(branch) is not Switch.JUMP
                switches[branch] = Switch.CORNER if is_corner else Switch.JUMP
        return switches


def _branch(node: Call) -> Expression:
    """Return the value that tells which branch a switch takes."""
    first = node.arguments[0]
    match node.function:
        case "abs":
            return call("<", first, ZERO)
        case "min":
            return call("<=", *halves(node))
        case "max":
            return call(">=", *halves(node))
        case "if":
            is_truth = isinstance(first, Call) and first.function in _TRUTHS
            return first if is_truth else call("!=", first, ZERO)
    return node


cached_system = lru_cache(maxsize=16)(System)
