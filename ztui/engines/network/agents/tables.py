"""The arrays that the agents' kernel works on: the rules, the tracing, the graph, the individuals and the log."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.compiler.hidden_states import with_counters
from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System
from ztui.engines.network.rules import ALONE, Rule, rules_of
from ztui.engines.network.tables import NO_GROUP
from ztui.engines.random_values import FAMILIES
from ztui.engines.scalar_kernels import Point
from ztui.engines.stochastic.flow_tables import change_tables
from ztui.engines.waiting import Waits, waits_of
from ztui.model.expressions import ONE, ZERO, Expression, Number, reach
from ztui.model.flows import Flow
from ztui.model.model import Model
from ztui.results import Array

# How an individual acts: on its own, by infecting a neighbour, or with a neighbour in another way.
ON_OWN, INFECTING, MEETING = CHANNELS = range(3)
NO_FLOW = NO_CASE = NO_LAYER = -1
CAPACITY, DELAY, REACH = 0, 1, 4  # among the outputs of one tracing: one, three, and one for each layer

INDIVIDUAL = np.dtype(
    [
        ("next", "f8"),  # the time of its entry in the heap. Entries with any other time are out of date
        ("due", "f8"),  # when its wait ends
        ("stream", "u8"),
        ("infectiousness", "f4"),
        ("wait", "i4"),  # the flow that it then takes
        ("moves", "i4"),  # how often it has changed its state
        ("tracings", "i4"),  # how often a tracing of its contacts has been set off or carried out
        ("case", "i4"),  # the number of its latest infection, or NO_CASE
        ("is_new", "?"),  # it has entered its state and has yet to draw its wait
    ],
    align=True,
)
COUNTERS = np.dtype(
    [
        ("origin", "u8"),  # of the individuals' random streams
        ("window_end", "f8"),  # until when the bounds hold, where rates depend on t
        ("queued", "i8"),  # entries in the heap
        ("pending", "i8"),  # individuals who need a new entry
        ("cases", "i8"),
        ("logged", "i8"),
        ("traced", "i8"),
        ("untraced", "i8"),  # cases past the capacity
        ("found", "i8"),  # contacts moved
    ]
)


class Rules(NamedTuple):
    """The flows that have rates, sorted by group: a channel, the kind that acts, and the neighbour's kind."""

    code: int  # the address of the code that fills `Rates.outputs`
    is_varying: bool  # its outputs may change with the states
    first_weight: int  # the place of the layers' weights among the outputs
    flow: Array  # [rule]
    place: Array  # [rule]: of its k among the outputs
    moves_neighbour: Array  # [rule]: and not the one who acts
    starts: Array  # [group + 1]: its first rule
    groups: Array  # [group, 3]
    group_of: Array  # [channel, kind, kind]; on its own, the last index is 0
    # Of every flow, then of every move by tracing:
    destination: Array  # [flow]: the individual's new kind
    is_infection: Array  # [flow]
    targets: Array  # [flow, column], as in `change_tables`
    changes: Array


class Tracings(NamedTuple):
    is_on: Array  # [tracing, flow]: the flow sets it off
    move: Array  # [tracing, kind]: the flow that a contact who is found takes, or NO_FLOW
    family: Array  # [tracing]: of its delay
    place: Array  # [tracing]: where its outputs start


class LayeredGraph(NamedTuple):
    """Each node's neighbours in each layer. A clique's members are listed once for all, so each is among its own."""

    ranges: Array  # [node, layer, 2]: where they start and end in `neighbours`
    neighbours: Array  # [stub]
    by_weight: Array  # [stub + 1]: the running sum of the edges' weights; empty if they have none
    by_risk: Array  # [stub + 1]: the same, times the neighbours' susceptibility
    scale: float  # of a k along an edge: the number of nodes over the mean degree


class People(NamedTuple):
    """The state of one run."""

    kinds: Array  # [node]
    individuals: Array  # [node], of INDIVIDUAL
    pending: Array  # [node]: room for the list of those who need a new entry in the heap
    times: Array  # [entry] of the heap
    items: Array  # [entry]: a node; or to trace its contacts, node + nodes × (1 + the tracing's index)
    bounds: Array  # on `Rates.needed`. Individuals act at these rates, and are then accepted by the true ones
    quotas: Array  # [tracing, 2]: the unit of time of its latest case, and the cases traced in that
    counters: Array  # [1], of COUNTERS


class Rates(NamedTuple):
    outputs: Array  # the watched values, each rule's k, the waits' arguments, the weights, and each tracing's values
    watched: Array  # a view of `outputs`
    of_rules: Array  # [rule]: for a node, or along an edge of weight 1
    needed: Array  # [channel × kind, and then layer]: the greatest sum over a group's rules, and the layer's weight
    greatest: Array  # room for the greatest of `needed` over a window of time


class Log(NamedTuple):
    """Infections, or room for them. A case's number is its place in the run's whole log."""

    times: Array  # [infection]
    entries: Array  # [infection, 5]: the source, the target, its new kind, the layer and the source's case


Context = tuple[Rules, Waits, Tracings, LayeredGraph, People, Point, Rates]


class Compiled(NamedTuple):
    """The tables, with the code whose address they hold. The address is valid only while `code` lives."""

    code: Native
    rules: Rules
    waits: Waits
    tracings: Tracings
    output_count: int

    def empty_rates(self, watched_count: int, layer_count: int) -> Rates:
        outputs = np.zeros(self.output_count)
        needed, greatest = np.zeros((2, len(CHANNELS) * self.rules.group_of.shape[1] + layer_count))
        return Rates(outputs, outputs[:watched_count], np.zeros(len(self.rules.flow)), needed, greatest)


@lru_cache(maxsize=16)
def compiled(system: System, layers: tuple[str, ...]) -> Compiled:
    """Compile all that a run on these layers works out, and lay out its tables."""
    model = system.source
    rule_set = rules_of(system)
    outputs = list(rule_set.constants.outputs)
    waits, of_waits = waits_of(system, len(outputs))
    outputs += of_waits
    first_weight = len(outputs)
    weights = {layer.name: layer.weight for layer in model.agents.layers}
    others = [weights.get(name, ONE) for name in layers]
    places = []
    for tracing in model.agents.tracings:
        places.append(first_weight + len(others))
        others += [tracing.capacity or Number(1e15), *tracing.after.for_drawing, *map(tracing.reach_in, layers)]
    outputs += [system.of_individuals.get(expression, expression) for expression in others]
    code = native(rule_set.constants.computing(outputs), 1)

    tracings, moves = _tracings(model, places)
    counted_moves = with_counters(replace(model, flows=tuple(moves)), system.inflows).flows
    targets, changes = change_tables(replace(system.model, flows=(*system.model.flows, *counted_moves)))
    destination = np.array([0] * len(model.flows) + [model.state_names.index(move.products[0][0]) for move in moves])
    is_infection = np.zeros(len(destination), bool)
    for rule in rule_set.rules:
        destination[rule.flow] = rule.new
        is_infection[rule.flow] |= rule.is_infection

    first_place = len(system.watched.outputs)
    rated = [(place, rule) for place, rule in enumerate(rule_set.rules, first_place) if not model.flows[rule.flow].wait]
    rows = sorted((*_group(rule, model), rule.flow, place) for place, rule in rated)
    table = np.array(rows, np.int64).reshape(-1, 6)
    groups, starts = np.unique(table[:, :3], axis=0, return_index=True)
    group_of = np.full((len(CHANNELS), len(model.states) + 1, len(model.states) + 1), NO_GROUP, np.int32)
    group_of[tuple(groups.T)] = np.arange(len(groups))
    moves_neighbour, flow, place = table[:, 3:].T.copy()
    rules = Rules(
        code=code.address,
        is_varying=rule_set.follows_states or first_place > 0 or _reads_states(model, others),
        first_weight=first_weight,
        flow=flow,
        place=place,
        moves_neighbour=moves_neighbour.astype(bool),
        starts=np.append(starts, len(table)),
        groups=np.ascontiguousarray(groups),
        group_of=group_of,
        destination=destination,
        is_infection=is_infection,
        targets=targets,
        changes=changes,
    )
    return Compiled(code, rules, waits, tracings, len(outputs))


def _reads_states(model: Model, expressions: list[Expression]) -> bool:
    return not reach(model.definitions, *expressions).isdisjoint(model.state_names)


def _group(rule: Rule, model: Model) -> tuple[int, int, int, bool]:
    """Return a rule's channel, the kind that acts, the neighbour's kind, and whether it is the neighbour who moves.

    The infected act where they take part, since they are mostly the fewer.
    """
    if rule.partner == ALONE:
        return ON_OWN, rule.old, 0, False
    if rule.is_infection:
        return INFECTING, rule.partner, rule.old, True
    if model.states[rule.old].infected:
        return MEETING, rule.old, rule.partner, False
    return MEETING, rule.partner, rule.old, True


def _tracings(model: Model, places: list[int]) -> tuple[Tracings, list[Flow]]:
    """Return the table of the tracings, and their moves as flows, which are numbered after the model's own."""
    tracings = model.agents.tracings
    kinds = {name: kind for kind, name in enumerate(model.state_names)}
    move = np.full((len(tracings), len(kinds) + 1), NO_FLOW)
    moves: list[Flow] = []
    for row, tracing in zip(move, tracings):
        for old, new in (pair for written in tracing.moves for pair in model.scope.moves(*written)):
            row[kinds[old]] = NO_FLOW if old == new else len(model.flows) + len(moves)
            moves.append(Flow(((old, 1.0),), ((new, 1.0),), ZERO))
    is_on = np.array([[flow.name == tracing.on for flow in model.flows] for tracing in tracings], bool)
    families = np.array([FAMILIES.index(tracing.after.family) for tracing in tracings], np.int64)
    return Tracings(is_on.reshape(len(tracings), len(model.flows)), move, families, np.array(places, np.int64)), moves
