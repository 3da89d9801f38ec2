"""The rates of a run as it stands, and the bounds on them at which its individuals make attempts."""

from __future__ import annotations

import numpy as np

from ztui.compiler.jit import call_native, helper
from ztui.engines.batch import BatchArrays
from ztui.engines.network.agents.tables import (
    ON_OWN,
    Context,
    People,
)
from ztui.engines.scalar_kernels import has_switched
from ztui.results import Array


@helper
def refresh(t: float, context: Context) -> bool:
    """Work out the rates at time t, and return whether they all have a meaning."""
    rules, _, _, graph, _, point, rates = context
    point.t[0] = t
    call_native(rules.code, point.t, point.y, point.p, rates.outputs)
    kinds = rules.group_of.shape[1]
    is_sound = True
    for index in range(3 * kinds):
        rates.needed[index] = 0.0
    for group in range(len(rules.groups)):
        channel, kind, other = rules.groups[group, 0], rules.groups[group, 1], rules.groups[group, 2]
        total = 0.0
        for rule in range(rules.starts[group], rules.starts[group + 1]):
            k = rates.outputs[rules.place[rule]]
            if not 0 <= k < np.inf:  # as it may be over a population that is empty
                acts_on_nobody = rules.is_varying and point.y[kind] * point.y[kind if channel == ON_OWN else other] == 0
                is_sound &= acts_on_nobody and not k < 0
                k = 0.0
            rates.of_rules[rule] = k if channel == ON_OWN else k * graph.scale
            total += rates.of_rules[rule]
        rates.needed[channel * kinds + kind] = max(rates.needed[channel * kinds + kind], total)
    for layer in range(graph.ranges.shape[1]):
        weight = rates.outputs[rules.first_weight + layer]
        is_sound &= 0 <= weight < np.inf
        rates.needed[3 * kinds + layer] = weight
    return is_sound


@helper
def _needs_change(bound: float, needed: float, may_fall: bool) -> bool:
    return needed > bound or (may_fall and 2 * needed < bound)


@helper
def fit_bounds(needed: Array, slack: float, may_fall: bool, people: People, kinds: int) -> None:
    """Change any bound that is too low or wastefully high. Then all who can act at a rate need a new entry."""
    bounds = people.bounds
    has_changed = False
    for index in range(len(bounds)):
        has_changed |= _needs_change(bounds[index], needed[index], may_fall)
    if not has_changed:
        return
    counters = people.counters[0]
    counters.pending = 0
    for node in range(len(people.kinds)):
        acts = False
        for channel in range(3):
            index = channel * kinds + people.kinds[node]
            acts |= bounds[index] > 0 or needed[index] > 0
        if acts or people.individuals[node].is_new:
            people.pending[counters.pending] = node
            counters.pending += 1
    for index in range(len(bounds)):
        if _needs_change(bounds[index], needed[index], may_fall):
            bounds[index] = slack * needed[index]


@helper
def open_window(t: float, end: float, batch: BatchArrays, run: int, context: Context) -> float:
    """Fill `Rates.greatest` from t until `end`, or until a watched value changes. Return where the window ends."""
    rules, _, _, _, _, point, rates = context
    last_unswitched = t
    probe = end
    for _ in range(40):
        point.t[0] = probe
        call_native(rules.code, point.t, point.y, point.p, rates.outputs)
        if has_switched(rates.watched, batch, run):
            end = probe
        elif probe == end:
            break
        else:
            last_unswitched = probe
        probe = (last_unswitched + end) / 2
    for sample in range(3):
        refresh(end - (end - t) * sample / 2, context)  # last at t, where the run stands
        for index in range(len(rates.needed)):
            rates.greatest[index] = max(rates.needed[index], rates.greatest[index] if sample else 0.0)
    return end
