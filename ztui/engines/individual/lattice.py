"""One individual on each site of a square grid, with four neighbours and wrapped edges.

It is the rejection-free method of Bortz, Kalos and Lebowitz, J. Comput. Phys. 17 (1975). Sites and bonds that a rule
can act on are kept in one list, grouped by what stands on them, so the work for an event does not grow with the grid.
Item 3 s is the site s, item 3 s + 1 its bond to the right, and item 3 s + 2 its bond downward.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import helper, kernel
from ztui.compiler.llvm_backend import native
from ztui.compiler.lowering import System
from ztui.engines.base import Engine, State
from ztui.engines.batch import Batch, BatchArrays
from ztui.engines.diagnosis import explain_bad_rate
from ztui.engines.hazard import wait_at_constant_rate
from ztui.engines.individual.lattice_rules import ALONE, Rule, rules_of
from ztui.engines.rng import Draws, Stream, exponential, first_draws, uniform
from ztui.engines.scalar_kernels import Point, empty_point, load_run, store_run, switches_at, write_rows
from ztui.engines.spec import RunSpec
from ztui.model.errors import InputError
from ztui.results import Array

EVENTS_PER_SLICE = 150_000
MAX_KINDS = 250
PICTURE_SIDE = 256
_INERT = -1  # the group of an item that no rule acts on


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


def _rule_tables(system: System, rules: list[Rule], side: int) -> Rules:
    kind_count = len(system.model.states) + 1
    group_of = np.full((kind_count, kind_count + 1), _INERT)
    for rule in rules:
        if group_of[rule.old, rule.partner] == _INERT:
            group_of[rule.old, rule.partner] = group_of.max() + 1
            if rule.partner != ALONE:
                group_of[rule.partner, rule.old] = group_of[rule.old, rule.partner]
    counters = system.model.state_names[len(system.source.states) :]
    return Rules(
        side=side,
        old=np.array([rule.old for rule in rules]),
        new=np.array([rule.new for rule in rules]),
        group=np.array([group_of[rule.old, rule.partner] for rule in rules]),
        counted=np.array([[flow.change.get(name, 0.0) for name in counters] for flow in system.model.flows]),
        group_of=group_of,
    )


class Lattice(Engine):
    """Gives each run a grid. The most numerous state fills the sites that the others leave."""

    @classmethod
    def check(cls, spec: RunSpec) -> None:
        rules_of(spec.system())  # raises for a flow that is no rule
        if len(spec.model.states) > MAX_KINDS:
            raise InputError(f"the lattice holds at most {MAX_KINDS} kinds of individual. Use gillespie.")
        start = spec.start()
        counts = [round(start[name]) for name in spec.model.state_names]
        placed = sum(counts) - max(counts)
        sites = spec.lattice_side**2
        if placed > sites:
            raise InputError(f"{placed:,} individuals do not fit on {sites:,} sites. Raise size.")

    @classmethod
    def bytes_per_run(cls, spec: RunSpec) -> int:
        return 25 * spec.lattice_side**2

    def __init__(self, batch: Batch, spec: RunSpec, numbers: Array) -> None:
        self.batch = batch
        self.size = spec.lattice_side
        rules = rules_of(batch.system)
        self.constants = batch.system.flow_rates.computing(rule.constant for rule in rules)
        self.watcher = native(batch.system.watched, 1)
        self.draws = first_draws(spec.required_seed, numbers)
        self.rules = _rule_tables(batch.system, rules, self.size)
        sites = self.size**2
        self.grids = Sites(
            kinds=np.empty((len(batch), sites), np.uint8),
            items=np.empty((len(batch), 3 * sites), np.int32),
            positions=np.empty((len(batch), 3 * sites), np.int32),
            starts=np.zeros((len(batch), self.rules.group_of.max() + 2), np.int64),
        )
        placed = batch.y.sum(axis=0) - batch.y.max(axis=0)
        batch.fail(np.flatnonzero(placed > sites), "the individuals do not fit the grid")
        self._warn_if_background_changes()
        for run in batch.running:
            self._populate(self.grids.kinds[run], batch.y[:, run], np.random.default_rng(self.draws.streams[run]))

    def _warn_if_background_changes(self) -> None:
        counts = self.batch.y[:, 0]
        background = int(counts.argmax())
        room = self.size**2 - counts.sum() + counts[background]
        if room >= 0 and room != counts[background]:
            self.batch.warn(
                f"{self.batch.system.source.state_names[background]} fills the grid, so it starts at {room:,.0f}. "
                "A rate k A B acts on each pair of neighbours."
            )

    def _populate(self, grid: Array, counts: Array, rng: np.random.Generator) -> None:
        """Fill the grid with the most numerous state, put a lone individual at its centre, and others at random."""
        background = int(counts.argmax())
        counts[background] = 0
        kinds = np.repeat(np.arange(len(counts), dtype=np.uint8), counts.astype(int))
        counts[background] = len(grid) - len(kinds)
        grid[:] = background
        grid[: len(kinds)] = kinds
        if len(kinds) > 1:
            rng.shuffle(grid)
        lone_kinds = [kind for kind in np.flatnonzero(counts == 1) if kind != background]
        if lone_kinds:
            site = int((grid == lone_kinds[0]).argmax())
            centre = self.size // 2 * (self.size + 1)
            grid[site], grid[centre] = grid[centre], grid[site]

    def individuals(self) -> Array:
        return self.grids.kinds.T.copy()

    def restart(self, state: State) -> None:
        super().restart(state)
        self.grids.kinds[:] = state.individuals.T
        self.grids.starts[:] = 0
        self.draws.hazards[:] = -1.0  # the kernel then lists the sites and bonds anew

    def picture(self) -> Array:
        stride = math.ceil(self.size / PICTURE_SIDE)
        grid = self.grids.kinds[0].reshape(self.size, self.size)
        empty_kind = len(self.batch.system.source.states)
        return grid[::stride, ::stride].clip(max=empty_kind)

    def time_slice(self) -> None:
        batch = self.batch
        constants = self.constants(batch.t, batch.y, batch.p)
        is_usable = np.all((constants >= 0) & np.isfinite(constants), axis=0)
        wrong = np.intersect1d(batch.running, np.flatnonzero(~is_usable))
        if wrong.size:
            batch.fail(wrong, explain_bad_rate(batch, wrong[0], self.constants))
        # A displayed run pauses often, so that its picture moves.
        max_rows = max(len(batch.times) // 500, 1) if batch.is_displayed else len(batch.times) + 1
        point = empty_point(batch)
        watcher = self.watcher.address
        _advance(batch.arrays, batch.running, self.rules, constants, self.grids, self.draws, point, watcher, max_rows)


@helper
def _other_end(item: int, side: int) -> int:
    """Return the site at the far end of a bond, or the site itself."""
    site, direction = item // 3, item % 3
    if direction == 1:
        return site + 1 - (side if (site + 1) % side == 0 else 0)
    if direction == 2:
        return (site + side) % (side * side)
    return site


@helper
def _group(item: int, rules: Rules, grid: Sites) -> int:
    is_bond = item % 3 != 0
    partner = grid.kinds[_other_end(item, rules.side)] if is_bond else ALONE
    return rules.group_of[grid.kinds[item // 3], partner]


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
    items[gap] = item
    positions[item] = gap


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
    """Return the rule's constant times the number of sites or bonds that it can act at."""
    group = rules.group[rule]
    return constants[rule] * (grid.starts[group + 1] - grid.starts[group])


@helper
def _fire_rule(total: float, stream: Stream, rules: Rules, constants: Array, grid: Sites, counts: Array) -> Stream:
    """Draw a rule by its share of the total rate, and apply it at one of its items, drawn uniformly."""
    stream, u = uniform(stream)
    rule = 0
    reached = _rate(0, rules, constants, grid)
    while reached <= u * total and rule < len(constants) - 1:
        rule += 1
        reached += _rate(rule, rules, constants, grid)
    old, new = rules.old[rule], rules.new[rule]
    group = rules.group[rule]
    stream, u = uniform(stream)
    pick = int(2 * u * (grid.starts[group + 1] - grid.starts[group]))  # an item, and one of its two ends
    item = int(grid.items[grid.starts[group] + pick // 2])
    ends = item // 3, _other_end(item, rules.side)
    site = ends[pick % 2]
    if grid.kinds[site] != old:
        site = ends[1 - pick % 2]
    _set_kind(site, new, rules, grid)
    counts[old] -= 1
    counts[new] += 1
    first_counter = len(counts) - 1 - rules.counted.shape[1]  # the last entry is the spare one
    for counter in range(rules.counted.shape[1]):
        counts[first_counter + counter] += rules.counted[rule, counter]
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
        t = batch.t[run]
        stop = batch.stop[run]
        filled = batch.filled[run]
        stream = draws.streams[run]
        hazard = draws.hazards[run]
        if hazard < 0:  # the run is starting
            stream, hazard = exponential(stream)
            for item in range(len(grid.items)):
                _insert(item, _group(item, rules, grid), grid)
        while budget > 0 and t < stop and filled < batch.filled[run] + max_rows:
            budget -= 1
            total = 0.0
            for rule in range(len(constants)):
                total += _rate(rule, rules, constants[:, run], grid)
            t, hazard, fires = wait_at_constant_rate(t, stop, total, hazard)
            filled = write_rows(batch, run, filled, t, point.y)
            if fires:
                stream = _fire_rule(total, stream, rules, constants[:, run], grid, point.y)
                stream, hazard = exponential(stream)
            if len(point.watched) and switches_at(t, point, watcher, batch, run):
                break
        store_run(point, batch, run, t, filled)
        draws.streams[run] = stream
        draws.hazards[run] = hazard
        if budget <= 0:
            return
