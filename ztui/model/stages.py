"""Hidden stages in place of waits, for the engines and the analysis that know only rates.

A wait becomes a chain of stages with its mean and sd. Up to an sd of the mean it is a mixture of two Erlang
distributions, and beyond that a Coxian of two stages: Tijms, A First Course in Stochastic Models (2003), appendix B.

Everyone enters a state by its first stage, which takes the state's place in the model. Its name is then their total.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ztui.model.errors import InputError
from ztui.model.events import Event
from ztui.model.expressions import (
    ONE,
    ZERO,
    Definitions,
    Expression,
    Name,
    Number,
    added,
    call,
    evaluate,
    names_in,
    reach,
    substitute,
)
from ztui.model.flows import Flow, Side
from ztui.model.model import Model, Stages
from ztui.model.parser import parse
from ztui.model.scope import with_factor_replaced
from ztui.model.waits import Wait, times, waits_by_state

MOST_STAGES = 25  # of one wait, whose sd is then a fifth of its mean
MAX_STAGES = 20_000  # of a whole model
_ROUNDING = 1e-9

# Of a chain, from its mean m and its squared coefficient of variation c. `passed` is the mean number of stages passed.
_ERLANG_STAGES = parse(f"ceil(1 / c - {_ROUNDING})")
_PASSED = parse("if(c > 1, 1 + 1 / (2 * c), k - max(k * c - sqrt(max(k * (1 + c) - k^2 * c, 0)), 0) / (1 + c))")
_FIRST_RATE = parse("if(c > 1, 2, passed) / m")
_LATER_RATE = parse("if(c > 1, 1 / c, passed) / m")
_EXIT_CHANCE = parse("min(max(number + 1 - passed, 0), 1)")


class Staging(NamedTuple):
    """How a model's waits become stages."""

    counts: tuple[int, ...]  # of the stages of each flow that has a wait
    is_whole: bool = False  # the stages hold whole individuals


class StagedModel(NamedTuple):
    model: Model
    events: tuple[Event, ...]


def stage_counts(
    model: Model, events: Iterable[Event], values: Mapping[str, float], varied: Collection[str]
) -> tuple[int, ...]:
    """Return how many stages each wait needs. One that the `varied` names or the events can change gets the most."""
    start = model.start(values)
    definitions = model.starting_definitions((*values, *varied))
    changing = {*varied, *model.changing(events), *(name for name in model.parameter_names if name.startswith("#"))}
    counts = []
    for wait in model.every_wait:
        length = wait.length
        if length.family == "exponential":
            counts.append(1)
        elif changing & reach(definitions, *length.expressions):
            counts.append(MOST_STAGES)
        else:
            counts.append(stages_for(evaluate(length.mean, start), evaluate(length.sd, start)))
    if sum(counts) > MAX_STAGES:
        raise InputError(
            f"the waits would take {sum(counts):,} hidden stages; the limit is {MAX_STAGES:,}. "
            "Take fewer members or wider waits, or use the gillespie engine."
        )
    return tuple(counts)


def stages_for(mean: float, sd: float) -> int:
    """Return how many stages give a wait its sd, or MOST_STAGES if no fewer come near it."""
    if not sd * sd * MOST_STAGES > mean * mean:
        return MOST_STAGES
    return 2 if sd > mean * (1 + _ROUNDING) else math.ceil((mean / sd) ** 2 - _ROUNDING)


def staged_sd(mean: float, sd: float) -> float:
    """Return the sd that a wait has as stages."""
    return max(sd, mean / math.sqrt(MOST_STAGES))


@lru_cache(maxsize=16)
def with_stages(model: Model, events: tuple[Event, ...], staging: Staging, own_states: int = 0) -> StagedModel:
    """Return the model and the events with stages in place of the waits.

    The later stages follow the first `own_states` states, which by default are all of them.
    """
    builder = _Builder(model)
    counts = dict(zip((index for index, flow in enumerate(model.flows) if flow.wait), staging.counts))
    for state, waits in waits_by_state(model.flows).items():
        builder.add_state(state, waits, counts)
    stages = builder.stages
    flows = [part for flow in (*model.flows, *builder.flows) if not flow.wait for part in _by_stage(flow, stages)]

    own_states = own_states or len(model.states)
    places = {name: place for place, name in enumerate(model.state_names)}
    states = [replace(state, name=stages.get(state.name, [state.name])[0]) for state in model.states]
    later = [(name, state) for state, names in stages.items() for name in names[1:]]
    states[own_states:own_states] = [replace(model.quantities[state], name=name, value=ZERO) for name, state in later]
    totals = tuple((state, added([Name(name) for name in names])) for state, names in stages.items())
    staged = replace(
        model,
        states=tuple(states),
        flows=tuple(flows),
        derived=(*model.derived, *totals, *builder.definitions),
        events=tuple(_on_stages(event, stages, staging.is_whole) for event in model.events),
        stages=Stages(model.state_names[:own_states], tuple(places[state] for _, state in later)),
    )
    return StagedModel(staged, tuple(_on_stages(event, stages, staging.is_whole) for event in events))


class _Chain(NamedTuple):
    """The rates at which each of a wait's stages is left: for the next stage, and for good."""

    onward: list[Expression]
    out: list[Expression]
    first_rate: Expression  # their sum in the first stage


class _Builder:
    """Gathers the stages of each state, the flows between them, and the derived values that those use."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._taken = set(model.names)
        self.stages: dict[str, list[str]] = {}
        self.flows: list[Flow] = []
        self.definitions: list[tuple[str, Expression]] = []

    def _unused_name(self, state: str, ending: str) -> str:
        name = re.sub(r"\W+", "_", state).rstrip("_") + f"_{ending}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _new_stage(self, state: str) -> str:
        stages = self.stages.setdefault(state, [])
        stages.append(self._unused_name(state, f"stage{len(stages) + 1}"))
        return stages[-1]

    def _value(self, state: str, ending: str, formula: Expression, **known: Expression) -> Expression:
        """Return a formula in the `known` values, as a number if it is one, and otherwise as a new derived value."""
        definition = substitute(formula, known)
        if not names_in(definition):
            return Number(evaluate(definition, {}))
        name = self._unused_name(state, ending)
        self.definitions.append((name, definition))
        return Name(name)

    def _chain(self, state: str, wait: Wait, count: int) -> _Chain:
        mean = wait.length.mean
        if count == 1:
            only_rate = call("/", ONE, mean)
            return _Chain([ZERO], [only_rate], only_rate)
        variation = call("^", call("/", wait.length.sd, mean), Number(2.0)) if wait.length.sd != ZERO else ZERO
        c = self._value(state, "variation", call("max", variation, Number(1 / count)))
        passed = self._value(state, "stages_passed", _PASSED, c=c, k=substitute(_ERLANG_STAGES, {"c": c}))
        first_rate = self._value(state, "first_rate", _FIRST_RATE, c=c, passed=passed, m=mean)
        later_rate = self._value(state, "later_rate", _LATER_RATE, c=c, passed=passed, m=mean)
        chain = _Chain([], [], first_rate)
        for number in range(1, count):
            rate = first_rate if number == 1 else later_rate
            chance = self._value(state, f"exit{number}", _EXIT_CHANCE, number=Number(number), passed=passed)
            chain.onward.append(rate if chance == ZERO else times(rate, call("+", ONE, call("neg", chance))))
            chain.out.append(ZERO if chance == ZERO else times(rate, chance))
        chain.onward.append(ZERO)
        chain.out.append(later_rate)
        return chain

    def add_state(self, state: str, waits: Mapping[int, Wait], counts: Mapping[int, int]) -> None:
        """Add the stages of a state. Its `waits` and their `counts` of stages are by the indices of their flows.

        With several waits, one stage before their chains stands for the first stage of them all. It is left as fast as
        the fastest of those, and whoever leaves it too soon for their own starts that afresh, which changes no time.
        """
        chains = {index: self._chain(state, wait, counts[index]) for index, wait in waits.items()}
        entry = ""
        fastest: Expression = ZERO
        if len(waits) > 1:
            entry = self._new_stage(state)
            fastest = self._value(state, "entry_rate", call("max", *(chain.first_rate for chain in chains.values())))
        for index, chain in chains.items():
            flow = self._model.flows[index]
            stages = [self._new_stage(state) for _ in chain.out]
            following: list[Side] = [*(((stage, 1.0),) for stage in stages[1:]), ()]
            for stage, products, onward, out in zip(stages, following, chain.onward, chain.out):
                self._add_flow(stage, products, onward)
                self._add_flow(stage, flow.products, out, name=flow.name)
            if entry:
                share = waits[index].share
                too_soon = call("+", fastest, call("neg", chain.first_rate))
                self._add_flow(entry, ((stages[0], 1.0),), too_soon, share)
                self._add_flow(entry, following[0], chain.onward[0], share)
                self._add_flow(entry, flow.products, chain.out[0], share, flow.name)

    def _add_flow(self, stage: str, products: Side, rate: Expression, share: Expression = ONE, name: str = "") -> None:
        if rate != ZERO:
            self.flows.append(Flow(((stage, 1.0),), products, times(share, rate, Name(stage)), name))


def _by_stage(flow: Flow, stages: Mapping[str, list[str]]) -> Iterator[Flow]:
    """Yield a flow as it acts on stages. It adds to a state's first, and takes from each in proportion."""
    changes = {name: count for name, count in flow.change.items() if name in stages}
    reactants = tuple(term for term in flow.reactants if term[0] not in stages)
    products = tuple(term for term in flow.products if term[0] not in stages)
    products += tuple((stages[name][0], count) for name, count in changes.items() if count > 0)
    drained = [name for name, count in changes.items() if count < 0]
    if not drained:
        yield replace(flow, reactants=reactants, products=products)
        return
    (state,) = drained
    for stage in stages[state]:
        part = call("/", Name(stage), call("+", Name(state), Number(1e-300)))
        rate = with_factor_replaced(flow.rate, Name(state), Name(stage)) or call("*", flow.rate, part)
        yield replace(flow, reactants=((stage, 1.0), *reactants), products=products, rate=rate)


def _on_stages(event: Event, stages: Mapping[str, list[str]], is_whole: bool) -> Event:
    assignments: Definitions = ()
    for name, value in event.assignments:
        assignments += _spread(name, value, stages[name], is_whole) if name in stages else ((name, value),)
    return replace(event, assignments=assignments)


def _spread(state: str, value: Expression, stages: list[str], is_whole: bool) -> Definitions:
    """Set a state's total. Those that it loses leave each stage in proportion, and those that it gains are new."""
    first, *later = stages
    least = call("max", value, ZERO)
    kept = call("if", call(">", Name(state), least), call("/", least, Name(state)), ONE)

    def kept_of(names: list[str]) -> Expression:
        amount = call("*", kept, added([Name(name) for name in names]))
        return call("floor", call("+", amount, Number(0.5))) if is_whole else amount

    def less(amount: Expression, names: list[str]) -> Expression:
        return call("+", amount, call("neg", kept_of(names)))

    if not is_whole:
        return ((first, less(value, later)), *((name, kept_of([name])) for name in later))
    # Running sums are rounded, so that the total comes out right.
    by_stage = ((name, less(kept_of(later[: place + 1]), later[:place])) for place, name in enumerate(later))
    return ((first, less(value, later)), *by_stage)
