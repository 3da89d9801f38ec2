"""One individual on each site of a square grid, with four neighbours and wrapped edges.

It is the rejection-free method of Bortz, Kalos and Lebowitz, J. Comput. Phys. 17 (1975). Sites and bonds that a rule
can act on are kept in one list, grouped by what stands on them, so the work for an event does not grow with the grid.
Item 3 s is the site s, item 3 s + 1 its bond to the right, and item 3 s + 2 its bond downward.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import helper, kernel
from ztui.compiler.llvm_backend import native
from ztui.compiler.lowering import system_of
from ztui.engines.base import Engine, State
from ztui.engines.batch import Batch, BatchArrays
from ztui.engines.diagnosis import explain_bad_rate
from ztui.engines.individual.lattice_rules import ALONE, rules_of
from ztui.engines.rng import Draws, Stream, exponential, first_draws, uniform
from ztui.engines.scalar_kernels import Point, empty_point, load_run, store_run, switches_at, write_rows
from ztui.model.errors import InputError
from ztui.results import Array
from ztui.scenario.scenario import Scenario

EVENTS_PER_SLICE = 150_000
MAX_KINDS = 250
PICTURE_SIDE = 256
_INERT = -1


class Rules(NamedTuple):
    """The model's rules as tables. A group is all the sites of one kind, or all the bonds between two kinds."""

    side: int  # sites along an edge of the grid
    old: Array  # [rule]: the kind that it acts on
    new: Array  # [rule]: the kind that this becomes
    group: Array  # [rule]: the sites or bonds that it acts at
    counted: Array  # [rule, counter]: what it adds to the counters of incidence, which are the last states
    group_of: Array  # [kind, kind]: the group of a bond by its ends; the last column has that of a site


class Sites(NamedTuple):
    """What stands on the sites, and the items that a rule can act on. For a batch, each has a first axis of runs."""

    kinds: Array  # [site]
    items: Array  # [position]: sites and bonds, sorted by group
    positions: Array  # [item]: where it is in `items`
    starts: Array  # [group + 1]: where each group starts in `items`, and where the last one ends


class Lattice(Engine):
    @classmethod
    def check(cls, scenario: Scenario) -> None:
        model, sites = scenario.model, scenario.run.size**2
        rules_of(system_of(scenario))
        if len(model.states) > MAX_KINDS:
            raise InputError(f"the lattice holds at most {MAX_KINDS} kinds of individual. Use gillespie.")
        start = scenario.start()
        if (placed := sum(sorted(round(start[name]) for name in model.state_names)[:-1])) > sites:
            raise InputError(f"{placed:,} individuals do not fit on {sites:,} sites. Raise size.")

    @classmethod
    def kernels(cls) -> tuple[Callable[..., object], ...]:
        return (_advance,)

    @classmethod
    def bytes_per_run(cls, scenario: Scenario) -> int:
        return 25 * scenario.run.size**2

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch, self.size = batch, scenario.run.size
        rules, kinds = rules_of(batch.system), len(batch.y) + 1
        self.constants = batch.system.flow_rates.computing(rule.constant for rule in rules)
        self.watcher = native(batch.system.watched, 1)
        self.draws = first_draws(scenario.seed, numbers)

        group_of = np.full((kinds, kinds + 1), _INERT)
        for rule in rules:
            if group_of[rule.old, rule.partner] == _INERT:
                group_of[rule.old, rule.partner] = group_of.max() + 1
                if rule.partner != ALONE:
                    group_of[rule.partner, rule.old] = group_of[rule.old, rule.partner]
        counters = batch.system.model.state_names[len(scenario.model.states) :]
        self.rules = Rules(
            side=self.size,
            old=np.array([rule.old for rule in rules]),
            new=np.array([rule.new for rule in rules]),
            group=np.array([group_of[rule.old, rule.partner] for rule in rules]),
            counted=np.array([[flow.change.get(name, 0.0) for name in counters] for flow in batch.system.model.flows]),
            group_of=group_of,
        )

        sites = self.size**2
        self.grids = Sites(
            kinds=np.empty((len(batch), sites), np.uint8),
            items=np.empty((len(batch), 3 * sites), np.int32),
            positions=np.empty((len(batch), 3 * sites), np.int32),
            starts=np.zeros((len(batch), group_of.max() + 2), np.int64),
        )
        batch.fail(
            np.flatnonzero(batch.y.sum(axis=0) - batch.y.max(axis=0) > sites), "the individuals do not fit the grid"
        )
        filler = int(batch.y[:, 0].argmax())
        if (room := sites - batch.y[:, 0].sum() + batch.y[filler, 0]) != batch.y[filler, 0] and room >= 0:
            batch.warn(
                f"{scenario.model.state_names[filler]} fills the grid, so it starts at {room:,.0f}. "
                "A rate k A B acts on each pair of neighbours."
            )
        for run in batch.running:
            self._populate(self.grids.kinds[run], batch.y[:, run], np.random.default_rng(self.draws.streams[run]))

    def _populate(self, grid: Array, counts: Array, random: np.random.Generator) -> None:
        """The most numerous state fills the grid, a lone individual is at its centre, and others fall at random."""
        background, centre = int(counts.argmax()), self.size // 2 * (self.size + 1)
        counts[background] = 0
        kinds = np.repeat(np.arange(len(counts), dtype=np.uint8), counts.astype(int))
        counts[background] = len(grid) - len(kinds)
        grid[:], grid[: len(kinds)] = background, kinds
        if len(kinds) > 1:
            random.shuffle(grid)
        for lone in [kind for kind in np.flatnonzero(counts == 1) if kind != background][:1]:
            grid[int((grid == lone).argmax())], grid[centre] = grid[centre], lone

    def individuals(self) -> Array:
        return self.grids.kinds.T.copy()

    def restart(self, state: State) -> None:
        super().restart(state)
        self.grids.kinds[:] = state.individuals.T
        self.grids.starts[:], self.draws.hazards[:] = 0, -1.0  # the kernel then lists the sites and bonds anew

    def picture(self) -> Array:
        stride = -(-self.size // PICTURE_SIDE)
        return (
            self.grids.kinds[0]
            .reshape(self.size, self.size)[::stride, ::stride]
            .clip(max=len(self.batch.system.source.states))
        )

    def time_slice(self) -> None:
        batch = self.batch
        constants = self.constants(batch.t, batch.y, batch.p)
        is_usable = np.all((constants >= 0) & np.isfinite(constants), axis=0)
        if (wrong := np.intersect1d(batch.running, np.flatnonzero(~is_usable))).size:
            batch.fail(wrong, explain_bad_rate(batch, wrong[0], self.constants))
        # A displayed run pauses often, so that its picture moves.
        max_rows = max(len(batch.times) // 500, 1) if batch.is_displayed else len(batch.times) + 1
        point, watcher = empty_point(batch), self.watcher.address
        _advance(batch.arrays, batch.running, self.rules, constants, self.grids, self.draws, point, watcher, max_rows)


@helper
def _other_end(item: int, side: int) -> int:
    """The site at the far end of a bond, or the site itself."""
    site, direction = item // 3, item % 3
    if direction == 1:
        return site + 1 - (side if (site + 1) % side == 0 else 0)
    return (site + side) % (side * side) if direction == 2 else site


@helper
def _group(item: int, rules: Rules, grid: Sites) -> int:
    return rules.group_of[grid.kinds[item // 3], grid.kinds[_other_end(item, rules.side)] if item % 3 else ALONE]


@helper
def _insert(item: int, group: int, grid: Sites) -> None:
    """Add an item to a group. Room is made by moving the first item of each later group to that group's end."""
    if group == _INERT:
        return
    items, positions, starts = grid.items, grid.positions, grid.starts
    gap = starts[-1]
    starts[-1] += 1
    for later in range(len(starts) - 2, group, -1):
        if starts[later] < gap:
            items[gap] = items[starts[later]]
            positions[items[gap]] = gap
        gap = starts[later]
        starts[later] += 1
    items[gap], positions[item] = item, gap


@helper
def _remove(item: int, group: int, grid: Sites) -> None:
    """Take an item out of its group. The last item of that group, and of each later one, moves into the gap."""
    if group == _INERT:
        return
    items, positions, starts = grid.items, grid.positions, grid.starts
    gap = np.int64(positions[item])
    for later in range(group + 1, len(starts)):
        starts[later] -= 1
        if starts[later] > gap:
            items[gap] = items[starts[later]]
            positions[items[gap]] = gap
        gap = starts[later]


@helper
def _set_kind(site: int, kind: int, rules: Rules, grid: Sites) -> None:
    """Change what stands on a site, and regroup the site and its four bonds."""
    side = rules.side
    left = site - 1 + (side if site % side == 0 else 0)
    above = (site - side) % (side * side)
    touching = 3 * site, 3 * site + 1, 3 * site + 2, 3 * left + 1, 3 * above + 2
    for item in touching:
        _remove(item, _group(item, rules, grid), grid)
    grid.kinds[site] = kind
    for item in touching:
        _insert(item, _group(item, rules, grid), grid)


@helper
def _rate(rule: int, rules: Rules, constants: Array, grid: Sites) -> float:
    """The rule's constant times the number of sites or bonds that it can act at."""
    group = rules.group[rule]
    return constants[rule] * (grid.starts[group + 1] - grid.starts[group])


@helper
def _fire_rule(total: float, stream: Stream, rules: Rules, constants: Array, grid: Sites, counts: Array) -> Stream:
    """Draw a rule by its share of the total rate, and apply it at one of its items, drawn evenly."""
    stream, u = uniform(stream)
    rule, reached = 0, _rate(0, rules, constants, grid)
    while reached <= u * total and rule < len(constants) - 1:
        rule += 1
        reached += _rate(rule, rules, constants, grid)
    old, new, group = rules.old[rule], rules.new[rule], rules.group[rule]
    stream, u = uniform(stream)
    pick = int(2 * u * (grid.starts[group + 1] - grid.starts[group]))  # an item, and one of its two ends
    item = int(grid.items[grid.starts[group] + pick // 2])
    ends = item // 3, _other_end(item, rules.side)
    _set_kind(ends[pick % 2] if grid.kinds[ends[pick % 2]] == old else ends[1 - pick % 2], new, rules, grid)
    counts[old] -= 1
    counts[new] += 1
    for counter in range(rules.counted.shape[1]):
        counts[len(counts) - 1 - rules.counted.shape[1] + counter] += rules.counted[rule, counter]
    return stream


@kernel
def _advance(
    batch: BatchArrays,
    which: Array,
    rules: Rules,
    constants: Array,
    grids: Sites,
    draws: Draws,
    point: Point,
    watcher: int,
    max_rows: int,
) -> None:
    """Take the runs in `which` towards their stops, each for at most `max_rows` rows. `constants` is [rule, run]."""
    budget = EVENTS_PER_SLICE
    for run in which:
        load_run(point, batch, run)
        grid = Sites(grids.kinds[run], grids.items[run], grids.positions[run], grids.starts[run])
        t, stop, filled = batch.t[run], batch.stop[run], batch.filled[run]
        stream, hazard = draws.streams[run], draws.hazards[run]
        if hazard < 0:
            stream, hazard = exponential(stream)
            for item in range(len(grid.items)):
                _insert(item, _group(item, rules, grid), grid)
        while budget > 0 and t < stop and filled < batch.filled[run] + max_rows:
            budget -= 1
            total = 0.0
            for rule in range(len(constants)):
                total += _rate(rule, rules, constants[:, run], grid)
            fires = t + hazard / total < stop
            t, hazard = (t + hazard / total, 0.0) if fires else (stop, max(hazard - (stop - t) * total, 0.0))
            filled = write_rows(batch, run, filled, t, point.y)
            if fires:
                stream = _fire_rule(total, stream, rules, constants[:, run], grid, point.y)
                stream, hazard = exponential(stream)
            if len(point.watched) and switches_at(t, point, watcher, batch, run):
                break
        store_run(point, batch, run, t, filled)
        draws.streams[run], draws.hazards[run] = stream, hazard
        if budget <= 0:
            return
