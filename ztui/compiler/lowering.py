"""A model and its events, lowered to the programs that engines run.

A solver must not step across a jump in a rate. So each comparison in a rate becomes a *mode*: a hidden parameter that
stays fixed while the solver runs. A mode that compares t with a constant changes at a *break*, a time known ahead,
and so does an input at each of its corners.
The others are *watched*: the engine stops where one would change, and the event schedule then sets it anew.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np

from ztui.compiler.autodiff import Jacobian
from ztui.compiler.hidden_states import with_counters, with_delayed_states
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import (
    TIME,
    ZERO,
    Call,
    Definitions,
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
    walk,
)
from ztui.model.functions import COMPARISONS
from ztui.model.model import Event, Model
from ztui.scenario.scenario import Scenario

_STEPS = (*COMPARISONS, "floor", "ceil")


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
    ) -> None:
        """With `smooth`, every jump becomes a mode; otherwise only those at breaks do.

        `self.model` has hidden states after those of `source`: the counters of the `inflows`, then the `delays`.
        """
        self.source, self.inflows = model, inflows
        model, events, self.delays = with_delayed_states(with_counters(model, inflows), events)
        self.model, self.events, self.until, self.is_smooth = model, events, until, smooth
        self._modes: dict[Expression, Name] = {}
        self._timed = dependents(model.definitions, ["t"])
        self._moving = dependents(model.definitions, ["t", *model.state_names])

        conditions = [event.trigger if event.kind == "when" else ZERO for event in events]
        conditions.append(until or ZERO)
        rates = [*(flow.rate for flow in model.flows), *(equation for _, equation in model.equations)]
        delayed = [delay.arguments[0] for delay in self.delays]
        used = needed(model.definitions, *rates, *conditions, *delayed)
        clocked, rates = self._lock(self._is_break, used, rates)
        _, conditions = self._lock(self._is_break, (), [call("!=", condition, ZERO) for condition in conditions])
        _, delayed = self._lock(self._is_break, (), delayed)
        sides = [side for mode in self._modes if isinstance(mode, Call) for side in mode.arguments if side != TIME]
        breaks = [side for side in sides if not isinstance(side, Steps)]
        self.corners = np.unique([time for side in sides if isinstance(side, Steps) for time in side.times])

        watched = [condition for condition in conditions if names_in(condition) & self._moving]
        self.is_timed = "t" in reach(clocked, *rates, *conditions, *delayed)
        definitions = needed(clocked, *rates, *delayed)
        if smooth:
            watched += self._turning_points(*rates, *conditions, *delayed, *(each for _, each in clocked))
            definitions, rates = self._lock(self._is_step, definitions, rates)
            _, delayed = self._lock(self._is_step, (), delayed)

        self.parameters = (*model.parameter_names, *(mode.name for mode in self._modes.values()))
        inputs = Program(model.state_names, self.parameters, (), ())
        self.breaks = program_of(model, *breaks)
        self.conditions = inputs.computing(conditions, clocked)  # one for each event, and then `until`
        self.watched = inputs.computing(dict.fromkeys(watched), clocked)
        self.modes = inputs.computing(self._modes, clocked)
        self.break_count = len(sides)
        self.delayed = inputs.computing(delayed, definitions)  # what each delay is of, as it is now
        self.lags = program_of(model, *(delay.arguments[1] for delay in self.delays))
        self.flow_rates = inputs.computing(rates[: len(model.flows)], definitions)
        flows = tuple((f"#flow{index}", rate) for index, rate in enumerate(self.flow_rates.outputs))
        equations = dict(zip(dict(model.equations), rates[len(flows) :]))
        net_rates = model.net_rates([Name(name) for name, _ in flows], equations)
        self.rates = inputs.computing(net_rates, (*definitions, *flows))

    @cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian.of(self.rates, self.model.state_names)

    @cached_property
    def event_times(self) -> Program:
        """The `at` or `every` of each event."""
        return program_of(self.model, *(ZERO if event.kind == "when" else event.trigger for event in self.events))

    @cached_property
    def assignments(self) -> list[Program]:
        """For each event, its new values from the model's parameters and then `nth`."""
        inputs = program_of(self.model).with_parameters("#unused" if "nth" in self.model.names else "nth")
        return [inputs.computing(value for _, value in event.assignments) for event in self.events]

    @cached_property
    def waits(self) -> list[Program]:
        """For each event, its `after`."""
        return [program_of(self.model, event.after or ZERO) for event in self.events]

    @cached_property
    def priorities(self) -> Program | None:
        """Of each event, if any has one."""
        priorities = [event.priority or Number(-1e308) for event in self.events]
        return program_of(self.model, *priorities) if any(event.priority for event in self.events) else None

    def _lock(
        self, is_mode: Callable[[Call], bool], definitions: Definitions, expressions: list[Expression]
    ) -> tuple[Definitions, list[Expression]]:
        def rule(node: Expression) -> Expression | None:
            if isinstance(node, Call) and is_mode(node):
                return self._modes.setdefault(node, Name(f"#mode{len(self._modes)}"))
            return None

        locked = tuple((name, rewrite(definition, rule)) for name, definition in definitions)
        return locked, [rewrite(expression, rule) for expression in expressions]

    def _is_break(self, node: Call) -> bool:
        others = [side for side in node.arguments if side != TIME]
        return node.function in (*COMPARISONS, "steps") and len(others) == 1 and not names_in(*others) & self._moving

    def _is_step(self, node: Call) -> bool:
        return node.function in _STEPS and bool(names_in(node) & self._moving)

    def _turning_points(self, *expressions: Expression) -> list[Expression]:
        """The steps, and the corners in time: `abs(t - 50) < 0.01` is found by stopping where abs turns."""
        found: list[Expression] = []
        for node in (node for each in expressions for node in walk(each) if isinstance(node, Call)):
            if self._is_step(node):
                found.append(node)
            elif node.function in ("abs", "min", "max") and names_in(node) & self._timed:
                sides = (*node.arguments, ZERO) if node.function == "abs" else node.arguments[:8]
                found += [call("<", *pair) for pair in combinations(sides, 2)]
        return found


_cached_system = lru_cache(maxsize=16)(System)


def system_of(scenario: Scenario) -> System:
    """The scenario's model, events and end condition, lowered for its engine."""
    until = scenario.run.until
    condition = until.expression if until else None
    return _cached_system(scenario.model, scenario.all_events, condition, scenario.engine.is_adaptive, scenario.inflows)
