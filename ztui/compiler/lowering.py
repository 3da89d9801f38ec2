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
from ztui.compiler.hidden_states import with_counters, with_delayed_states
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expression,
    Inflow,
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
from ztui.model.functions import COMPARISONS
from ztui.model.model import Event, Model
from ztui.scenario.scenario import Scenario

NO_PRIORITY = -1e308
_TRUTHS = (*COMPARISONS, "and", "or", "not")
_CORNERS = ("abs", "min", "max")
_SWITCHES = frozenset((*_TRUTHS, *_CORNERS, "floor", "ceil", "if"))


class Switch(Enum):
    JUMP = auto()
    CORNER = auto()


def program_of(model: Model, *outputs: Expression) -> Program:
    """Expressions in the model's own names, as they are written."""
    return Program(model.state_names, model.parameter_names, model.definitions, outputs)


class System:
    def __init__(
        self,
        model: Model,
        events: tuple[Event, ...],
        until: Expression | None,
        smooth: bool,
        inflows: tuple[Inflow, ...] = (),
        tracked: tuple[Expression, ...] = (),
    ) -> None:
        """With `smooth`, every switch becomes a mode; otherwise only those at breaks do.

        `self.model` has hidden states after those of `source`: the counters of the `inflows`, then the `delays`.
        The peaks of the `tracked` expressions are wanted, so their switches count as those of the rates do.
        """
        self.source, self.inflows = model, inflows
        model, events, self.delays = with_delayed_states(with_counters(model, inflows), events)
        self.model, self.events, self.until, self.is_smooth = model, events, until, smooth
        self._modes: dict[Expression, Name] = {}
        self._moving = dependents(model.definitions, ["t", *model.state_names])

        triggers = [event.trigger if event.kind == "when" else ZERO for event in events]
        conditions = [call("!=", condition, ZERO) for condition in (*triggers, until or ZERO)]
        rates = [*(flow.rate for flow in model.flows), *(equation for _, equation in model.equations)]
        delayed = [delay.arguments[0] for delay in self.delays]
        followed = [*rates, *delayed, *tracked]  # by the solver, within its steps
        clocked = tuple(
            (name, rewrite(definition, self._lock_break))
            for name, definition in needed(model.definitions, *followed, *conditions)
        )
        followed = [rewrite(expression, self._lock_break) for expression in followed]
        clocked_conditions = [rewrite(condition, self._lock_break) for condition in conditions]
        self._breaks = {mode.name: node for node, mode in self._modes.items()}
        sides = [side for node in self._modes if isinstance(node, Call) for side in node.arguments if side != TIME]
        self.breaks = [side for side in sides if not isinstance(side, Steps)]
        self.corners = np.unique([time for side in sides if isinstance(side, Steps) for time in side.times])
        self.conditions = conditions  # one for each event, and then `until`
        self.is_timed = "t" in reach(clocked, *followed, *clocked_conditions)

        watched = [condition for condition in clocked_conditions if names_in(condition) & self._moving]
        definitions = needed(clocked, *followed)
        self.rate_switches: dict[Expression, Switch] = {}
        if smooth:
            self._moving = dependents(clocked, ["t", *model.state_names])
            self.rate_switches = self._switches(*followed, *dict(definitions).values())
            of_conditions = self._switches(*clocked_conditions, *dict(needed(clocked, *clocked_conditions)).values())
            watched += [*self.rate_switches, *of_conditions]
            definitions = tuple((name, self._smoothed(definition)) for name, definition in definitions)
            followed = [*map(self._smoothed, followed)]

        self.parameters = (*model.parameter_names, *(mode.name for mode in self._modes.values()))
        inputs = Program(model.state_names, self.parameters, (), ())
        self.watched = inputs.computing(dict.fromkeys(watched), clocked)
        self.lags = program_of(model, *(delay.arguments[1] for delay in self.delays))
        self.flow_rates = inputs.computing(followed[: len(model.flows)], definitions)
        flows = tuple((f"#flow{index}", rate) for index, rate in enumerate(self.flow_rates.outputs))
        equations = dict(zip(dict(model.equations), followed[len(flows) :]))
        net_rates = model.net_rates([Name(name) for name, _ in flows], equations)
        self.rates = inputs.computing(net_rates, (*definitions, *flows))
        self.delayed = self.rates.computing(followed[len(rates) : len(rates) + len(delayed)])  # as they are now
        self.tracked = self.rates.computing(followed[len(rates) + len(delayed) :])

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
        inputs = program_of(self.model).with_parameters("#unused" if "nth" in self.model.names else "nth")
        return inputs.computing(value for event in self.events for _, value in event.assignments)

    @cached_property
    def assigned_parameters(self) -> list[int]:
        """The indices of those that some event sets."""
        assigned = {name for event in self.events for name, _ in event.assignments}
        return [index for index, name in enumerate(self.model.parameter_names) if name in assigned] if assigned else []

    def _mode(self, node: Expression) -> Name:
        return self._modes.setdefault(node, Name(f"#mode{len(self._modes)}"))

    def _lock_break(self, node: Expression) -> Expression | None:
        if not (isinstance(node, Call) and node.function in (*COMPARISONS, "steps")):
            return None
        others = [side for side in node.arguments if side != TIME]
        return self._mode(node) if len(others) == 1 and not self._moves(others[0]) else None

    def _moves(self, node: Expression) -> bool:
        return not self._moving.isdisjoint(names_in(node))

    def _smoothed(self, expression: Expression) -> Expression:
        """With a mode in place of each switch, so that it is smooth for as long as the modes stay."""

        def rule(node: Expression) -> Expression | None:
            if not (isinstance(node, Call) and node.function in _SWITCHES and self._moves(node)):
                return None
            first = node.arguments[0]
            match node.function:
                case "abs":
                    return call("*", self._mode(call("if", _branch(node), Number(-1.0), ONE)), self._smoothed(first))
                case "min" | "max":
                    left, right = halves(node)
                    takes_left = call("or", _branch(node), call("!=", left, left))  # a NaN is passed on
                    return call("if", self._mode(takes_left), self._smoothed(left), self._smoothed(right))
                case "if":
                    condition = self._mode(_branch(node)) if self._moves(first) else first
                    return call("if", condition, *map(self._smoothed, node.arguments[1:]))
            return self._mode(node)

        return rewrite(expression, rule)

    def _switches(self, *expressions: Expression) -> dict[Expression, Switch]:
        """The value that changes at each of their switches, at any depth."""
        found: dict[Expression, Switch] = {}
        pending = list(expressions)
        for node in pending:
            if not isinstance(node, Call):
                continue
            pending += halves(node) if node.function in ("min", "max") else node.arguments
            if node.function in _SWITCHES and self._moves(branch := _branch(node)):
                is_corner = node.function in _CORNERS and found.get(branch) is not Switch.JUMP
                found[branch] = Switch.CORNER if is_corner else Switch.JUMP
        return found


def _branch(node: Call) -> Expression:
    """The value that tells which branch a switch takes."""
    first = node.arguments[0]
    match node.function:
        case "abs":
            return call("<", first, ZERO)
        case "min" | "max":
            return call("<=" if node.function == "min" else ">=", *halves(node))
        case "if":
            return first if isinstance(first, Call) and first.function in _TRUTHS else call("!=", first, ZERO)
    return node


_cached_system = lru_cache(maxsize=16)(System)


def system_of(scenario: Scenario, tracked: tuple[Expression, ...] = ()) -> System:
    """The scenario's model, events and end condition, lowered for its engine."""
    until, smooth = scenario.run.until, scenario.engine.is_adaptive
    condition = until.expression if until else None
    tracked = tracked if smooth else ()  # the other engines read peaks off their rows
    return _cached_system(scenario.model, scenario.all_events, condition, smooth, scenario.inflows, tracked)
