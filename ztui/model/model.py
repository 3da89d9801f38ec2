"""A model: states, the flows or equations that change them, parameters, derived values, events and outcomes."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from ztui.model.agents import Agents
from ztui.model.calendar import Calendar
from ztui.model.errors import InputError
from ztui.model.events import Event, expressions_of
from ztui.model.expressions import (
    Call,
    Definitions,
    Expression,
    Inflow,
    Name,
    Number,
    Values,
    added,
    call,
    calls_of,
    dependents,
    evaluate,
    inflows_in,
    reach,
    written,
)
from ztui.model.flows import Flow, with_sources
from ztui.model.groups import Grouped, Grouping, base_name, base_names, indices_of, scale_name
from ztui.model.inputs import Input
from ztui.model.ordering import in_order
from ztui.model.scope import Scope
from ztui.model.text import rounded
from ztui.model.waits import Wait, waits_by_state


@dataclass(frozen=True)
class Quantity:
    """A state with its starting value, or a parameter."""

    name: str
    value: Expression
    label: str = ""
    low: float = -math.inf
    high: float = math.inf
    infected: bool = False
    unit: str = ""  # shown beside its value, and never converted

    def check(self, value: float) -> None:
        if not math.isfinite(value):
            raise InputError(f"{self.name} = {written(self.value)} has no finite value at the start.")
        if not self.low <= value <= self.high:
            limit = f"at least {rounded(self.low)}" if value < self.low else f"at most {rounded(self.high)}"
            raise InputError(f"{self.name} must be {limit}, not {rounded(value, 8)}.")


class Stages(NamedTuple):
    """Where the hidden stages of a model's waits stand: a first stage in its state's place, and the others after."""

    totals: tuple[str, ...] = ()  # the names of the states as the model was written
    owners: tuple[int, ...] = ()  # for each later stage, the index of its state


@dataclass(frozen=True)
class Model:
    """A model with its groups expanded: each member of a grouped value is a state, parameter or derived value."""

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
    grouping: Grouping = field(default_factory=Grouping)
    inputs: tuple[Input, ...] = ()  # each is among the derived values too
    calendar: Calendar | None = None
    agents: Agents = field(default_factory=Agents)
    stages: Stages = field(default_factory=Stages)  # of one that `with_stages` made
    remarks: tuple[str, ...] = field(default=(), compare=False)  # on what was doubtful in its files

    def __eq__(self, other: object) -> bool:
        """The hashes are tried first, since to compare a large model's terms would hold up the screen."""
        if not isinstance(other, Model):
            return NotImplemented
        return self is other or (self._hash == other._hash and self._compared == other._compared)

    def __hash__(self) -> int:
        return self._hash

    @property
    def _compared(self) -> tuple[object, ...]:
        return tuple(getattr(self, part.name) for part in fields(self) if part.compare)

    @cached_property
    def _hash(self) -> int:
        """Cached, since a model is the key of many caches and may have a million terms."""
        return hash(self._compared)

    def __reduce__(self) -> tuple[Callable[[bytes], Model], tuple[bytes]]:
        """A process that is sent the same model again gets the same object, with all that it has cached."""
        return _unpickled, (self._pickled,)

    @cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps({part.name: getattr(self, part.name) for part in fields(self)})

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
    def grouped(self) -> dict[str, Grouped]:
        return {grouped.name: grouped for grouped in self.grouping.grouped}

    @cached_property
    def scales(self) -> dict[str, Grouped]:
        """The grouped parameters and starting states, by the name of the parameter that multiplies their members."""
        by_scale = {scale_name(name): grouped for name, grouped in self.grouped.items()}
        return {scale: grouped for scale, grouped in by_scale.items() if scale in self.quantities}

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        """The states as they were written: I, and not its members."""
        return base_names(self.state_names)

    @cached_property
    def curve_names(self) -> tuple[str, ...]:
        """The states and the derived values, without the totals of parameters."""
        totals = set(base_names(self.parameter_names))
        return (*self.state_names, *(name for name in self.derived_names if name not in totals))

    @cached_property
    def adjustable_parameters(self) -> tuple[str, ...]:
        """The parameters that a user can turn, with one scale in place of the members of each grouped one."""
        return self._scaled(base_names(name for name in self.parameter_names if name not in self.scales))

    @cached_property
    def adjustable_states(self) -> tuple[str, ...]:
        """The starting states that a user can turn, with one scale in place of the members of each grouped one."""
        return self._scaled(self.compartments)

    @property
    def adjustable(self) -> tuple[str, ...]:
        return (*self.adjustable_parameters, *self.adjustable_states)

    def _scaled(self, names: Iterable[str]) -> tuple[str, ...]:
        return tuple(scale_name(name) if name in self.grouped else name for name in names)

    @cached_property
    def scope(self) -> Scope:
        return Scope(
            names=dict.fromkeys(base_names(name for name in self.names if name not in self.scales)),
            states=self.compartments,
            groups={group.name: group for group in self.grouping.groups},
            grouped=self.grouped,
            flows=base_names(flow.name for flow in self.flows if flow.name),
            calendar=self.calendar,
        )

    def is_infected(self, compartment: str) -> bool:
        return self.quantities[self.members(compartment)[0]].infected

    def members(self, name: str) -> tuple[str, ...]:
        """Return the members of a grouped value, or the name alone if it has no groups."""
        return self.grouped[name].members if name in self.grouped else (name,)

    @cached_property
    def infected(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.states if state.infected)

    @cached_property
    def infections(self) -> tuple[Inflow, ...]:
        """The inflows that together count the new infections. There are none if the flows do not identify them."""
        if self.new_infections:
            return tuple(Inflow(name, (), name) for name in self.new_infections)
        infected = set(self.infected)
        if not infected or not infected.isdisjoint(dict(self.equations)):
            return ()
        has_flow_from_uninfected = False
        from_elsewhere = []
        for flow, drained in with_sources(self.flows):
            gain = sum(count for name, count in flow.change.items() if name in infected)
            if gain > 0 and infected.issuperset(drained):
                from_elsewhere.append(flow)
            elif gain > 0:
                has_flow_from_uninfected = True
        # As for R0: beside flows from the uninfected, what comes from elsewhere is shedding or an import.
        left_out = from_elsewhere if has_flow_from_uninfected else []
        return (Inflow("infections", self.infected, left_out=frozenset(left_out)),)

    @cached_property
    def cases(self) -> tuple[str, ...]:
        """The compartments most worth watching: the infected, or those named like them, or else the last."""
        named = tuple(name for name in self.compartments if name[0] in "IZiz")
        return base_names(self.infected)[::-1] or named or self.compartments[-1:]

    @cached_property
    def definitions(self) -> Definitions:
        """The derived values, each after those that it uses."""
        return in_order(self.derived)

    @cached_property
    def rates_of_change(self) -> tuple[Expression, ...]:
        """The right-hand side of each state's differential equation."""
        return self.net_rates([flow.rate for flow in self.flows], dict(self.equations))

    @property
    def dynamics(self) -> tuple[Expression, ...]:
        """All that decides how the states change between events: rates, waits, the weights of layers, and tracing."""
        of_waits = (part for wait in self.every_wait for part in wait.expressions)
        return (*self.rates_of_change, *of_waits, *self.agents.in_run)

    @cached_property
    def is_timed(self) -> bool:
        """Whether a rate or a wait depends on t."""
        of_waits = (part for wait in self.every_wait for part in wait.expressions)
        return "t" in reach(self.definitions, *self.rates_of_change, *of_waits)

    @property
    def formulas(self) -> tuple[Expression, ...]:
        """Every expression that is evaluated during a run: all but the starting values."""
        formulas = [formula for _, formula in (*self.derived, *self.equations, *self.outcomes)]
        formulas += [expression for flow in self.flows for expression in flow.expressions]
        return (*formulas, *expressions_of(self.events), *self.agents.at_start, *self.agents.in_run)

    @cached_property
    def waits(self) -> dict[str, dict[int, Wait]]:
        """The waits of each state that has any, by the indices of their flows."""
        return waits_by_state(self.flows)

    @cached_property
    def every_wait(self) -> tuple[Wait, ...]:
        """The waits, in the order of their flows."""
        return tuple(flow.wait for flow in self.flows if flow.wait)

    @cached_property
    def traced_moves(self) -> tuple[tuple[str, str], ...]:
        """Each pair of states between which some tracing moves contacts."""
        as_written = (move for tracing in self.agents.tracings for move in tracing.moves)
        return tuple(pair for old, new in as_written for pair in self.scope.moves(old, new))

    @cached_property
    def first_stages(self) -> dict[str, str]:
        """The name of the first stage of each state that has been given stages."""
        return {total: stage for total, stage in zip(self.stages.totals, self.state_names) if total != stage}

    @cached_property
    def delays(self) -> tuple[Call, ...]:
        """Each distinct delay(X, lag)."""
        return tuple(calls_of("delay", *self.formulas))

    def delays_with(self, events: Iterable[Event]) -> tuple[Call, ...]:
        """Return the model's delays, and then those in these further events."""
        return (*self.delays, *calls_of("delay", *expressions_of(events)))

    @cached_property
    def inflows(self) -> tuple[Inflow, ...]:
        """What its derived values take the incidence of."""
        return tuple(inflows_in(*dict(self.derived).values()))

    def net_rates(self, rates: Iterable[Expression], equations: Mapping[str, Expression]) -> tuple[Expression, ...]:
        """Return each state's rate of change, from a rate for each flow and the `equations` by state."""
        terms: dict[str, list[Expression]] = {name: [] for name in self.state_names}
        for flow, rate in zip(self.flows, rates):
            for name, count in flow.change.items():
                term = rate if abs(count) == 1 else call("*", Number(abs(count)), rate)
                terms[name].append(term if count > 0 else call("neg", term))
        for name, equation in equations.items():
            terms[name].append(equation)
        return tuple(map(added, terms.values()))

    def rewritten(self, change: Callable[[Expression], Expression]) -> Model:
        """Return a copy with `change` applied to every expression: first to the derived values, in order of use."""

        def changed(definitions: Definitions) -> Definitions:
            return tuple((name, change(definition)) for name, definition in definitions)

        derived = dict(changed(self.definitions))
        return replace(
            self,
            derived=tuple((name, derived[name]) for name in self.derived_names),
            flows=tuple(flow.rewritten(change) for flow in self.flows),
            agents=self.agents.rewritten(change),
            equations=changed(self.equations),
            outcomes=changed(self.outcomes),
            events=tuple(event.rewritten(change) for event in self.events),
            states=tuple(replace(state, value=change(state.value)) for state in self.states),
            parameters=tuple(replace(parameter, value=change(parameter.value)) for parameter in self.parameters),
        )

    def changing(self, events: Iterable[Event] = ()) -> set[str]:
        """Return the names that change in a run: t, the states, and what the model's events or these others set."""
        assigned = (name for event in (*self.events, *events) for name, _ in event.assignments)
        return {"t", *self.state_names, *assigned}

    def label(self, name: str) -> str:
        """Return a name's label, or the name if it has none. A member has its total's label, and then its indices."""
        base = base_name(name)
        if base not in self.grouped:
            return self._labels.get(name) or name
        label = self._labels.get(self.members(base)[0])
        return f"{label} {', '.join(indices_of(name))}".strip() if label else name

    @cached_property
    def _labels(self) -> dict[str, str]:
        labels = {name: quantity.label for name, quantity in self.quantities.items()}
        for scale, grouped in self.scales.items():
            label = labels.get(grouped.members[0])
            labels[scale] = f"{label} ×" if label else ""
        return labels | {given.name: given.label for given in self.inputs}

    def starting_definitions(self, given: Iterable[str]) -> Definitions:
        """Return the definition at t = 0 of every name but the `given` ones, each after those that it uses."""
        skipped = set(given)
        scaled = {name: scale for scale in skipped & self.scales.keys() for name in self.scales[scale].members}
        totals = {stage: total for total, stage in self.first_stages.items()}

        def definition(name: str, value: Expression) -> Expression:
            name = totals.get(name, name)  # a state starts in its first stage
            if name in skipped:
                return Name(name)
            return call("*", value, Name(scaled[name])) if name in scaled else value

        return tuple((name, definition(name, value)) for name, value in self._starts if name not in skipped)

    @cached_property
    def _starts(self) -> Definitions:
        values = [(name, quantity.value) for name, quantity in self.quantities.items()]
        return in_order((*values, *self.derived))

    @cached_property
    def own_start(self) -> Mapping[str, float]:
        """The value of every name at t = 0, with none given."""
        return _start(self, ())

    def start(self, given: Mapping[str, float]) -> dict[str, float]:
        """The value of every name at t = 0."""
        return dict(_start(self, tuple(given.items())))


@lru_cache(maxsize=4)
def _start(model: Model, given: tuple[tuple[str, float], ...]) -> dict[str, float]:
    values = Values({"t": 0.0})
    if given:
        values.update(model.own_start, **dict(given))
    for name, definition in _to_work_out(model, tuple(dict(given))):
        values[name] = evaluate(definition, values)
    return dict(values)


@lru_cache(maxsize=4)
def _to_work_out(model: Model, given: tuple[str, ...]) -> Definitions:
    """Return the starting definitions that follow the `given` names, or all if there are none."""
    definitions = model.starting_definitions(given)
    if not given:
        return definitions
    changed = dependents(definitions, given)
    return tuple((name, definition) for name, definition in definitions if name in changed)


@lru_cache(maxsize=4)
def _unpickled(content: bytes) -> Model:
    return Model(**pickle.loads(content))
