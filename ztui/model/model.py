"""A model: states, the flows or equations that change them, parameters, derived values, events and outcomes."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ztui.model.errors import InputError
from ztui.model.expressions import ZERO, Definitions, Expression, Number, call, evaluate, names_in, reach, written
from ztui.model.text import exact, rounded

Side = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Quantity:
    """A state with its starting value, or a parameter."""

    name: str
    value: Expression
    label: str = ""
    low: float = -math.inf
    high: float = math.inf
    infected: bool = False

    def check(self, value: float) -> None:
        if not math.isfinite(value):
            raise InputError(f"{self.name} = {written(self.value)} has no finite value at the start.")
        if not self.low <= value <= self.high:
            limit = f"at least {rounded(self.low)}" if value < self.low else f"at most {rounded(self.high)}"
            raise InputError(f"{self.name} must be {limit}, not {rounded(value, 8)}.")


@dataclass(frozen=True)
class Flow:
    reactants: Side
    products: Side
    rate: Expression
    name: str = ""  # several flows may share one

    @cached_property
    def change(self) -> dict[str, float]:
        """What one unit of the flow does to each state that it changes."""
        net = dict(self.products)
        for name, count in self.reactants:
            net[name] = net.get(name, 0.0) - count
        return {name: count for name, count in net.items() if count}

    @property
    def arrow(self) -> str:
        def side(terms: Side) -> str:
            return " + ".join(name if count == 1 else f"{exact(count)} {name}" for name, count in terms)

        return f"{side(self.reactants)} -> {side(self.products)}".strip()

    def __str__(self) -> str:
        return f"{self.name}: " * bool(self.name) + f"{self.arrow} : {written(self.rate)}"


@dataclass(frozen=True)
class Event:
    """Sets states or parameters `at` a time, `every` so often, or `when` a condition turns true."""

    kind: str
    trigger: Expression
    assignments: Definitions
    label: str = ""
    at_start: bool = False  # a `when` that already holds at t = 0 fires then
    simultaneous: bool = False  # reads the values from before the other events due at the same time
    recheck: bool = False  # is dropped if an earlier event at the same time made its condition false


@dataclass(frozen=True)
class Model:
    name: str
    states: tuple[Quantity, ...]
    parameters: tuple[Quantity, ...] = ()
    flows: tuple[Flow, ...] = ()
    equations: Definitions = ()
    derived: Definitions = ()
    events: tuple[Event, ...] = ()
    outcomes: Definitions = ()
    new_infections: tuple[str, ...] = ()  # names of flows; by default, those from uninfected into infected states
    time_unit: str = ""
    source: str = ""
    note: str = ""
    settings: tuple[tuple[str, Any], ...] = ()  # defaults for the scenarios that use it

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.states)

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @cached_property
    def derived_names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.derived)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return {quantity.name: quantity for quantity in (*self.states, *self.parameters)}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Every name that an expression may use."""
        return (*self.quantities, *self.derived_names, "t")

    @cached_property
    def infected(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.states if state.infected)

    @cached_property
    def cases(self) -> tuple[str, ...]:
        """The states most worth watching: the infected, or those named like them, or else the last."""
        named = tuple(name for name in self.state_names if name[0] in "IZiz")
        return self.infected[::-1] or named or self.state_names[-1:]

    @cached_property
    def definitions(self) -> Definitions:
        """The derived values, each after those that it uses."""
        return in_order(self.derived)

    @cached_property
    def rates_of_change(self) -> tuple[Expression, ...]:
        """The right-hand side of each state's differential equation."""
        return self.net_rates([flow.rate for flow in self.flows], dict(self.equations))

    @cached_property
    def is_timed(self) -> bool:
        """Whether a rate depends on t."""
        return "t" in reach(self.definitions, *self.rates_of_change)

    def net_rates(self, rates: Iterable[Expression], equations: Mapping[str, Expression]) -> tuple[Expression, ...]:
        terms: dict[str, list[Expression]] = {name: [] for name in self.state_names}
        for flow, rate in zip(self.flows, rates):
            for name, count in flow.change.items():
                term = rate if abs(count) == 1 else call("*", Number(abs(count)), rate)
                terms[name].append(term if count > 0 else call("neg", term))
        for name, equation in equations.items():
            terms[name].append(equation)
        return tuple(call("+", *each) if len(each) > 1 else each[0] if each else ZERO for each in terms.values())

    def changing(self, more: Iterable[Event] = ()) -> set[str]:
        """The time, the states, and what the model's events or `more` of them set."""
        return {"t", *self.state_names, *(name for event in (*self.events, *more) for name, _ in event.assignments)}

    def label(self, name: str) -> str:
        return (name in self.quantities and self.quantities[name].label) or name

    def starting_definitions(self, given: Iterable[str]) -> Definitions:
        """How every value but the `given` ones comes about at t = 0."""
        skipped = set(given)
        own = [(name, quantity.value) for name, quantity in self.quantities.items() if name not in skipped]
        return in_order((*own, *self.derived))

    def start(self, given: Mapping[str, float]) -> dict[str, float]:
        """The value of every name at t = 0."""
        values = {"t": 0.0, **given}
        for name, definition in self.starting_definitions(given):
            values[name] = evaluate(definition, values)
        return values


def in_order(definitions: Definitions) -> Definitions:
    """Sort definitions so that each follows those it uses. Raises graphlib.CycleError for a circle."""
    table = dict(definitions)
    graph = {name: sorted(names_in(definition) & table.keys()) for name, definition in definitions}
    return tuple((name, table[name]) for name in graphlib.TopologicalSorter(graph).static_order())


def check_event_time(kind: str, value: float) -> None:
    if not (value > 0 if kind == "every" else value >= 0):
        raise InputError(f"an event's '{kind}' must be {'above' if kind == 'every' else 'at least'} 0, not {value:g}.")
