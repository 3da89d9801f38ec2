"""One individual on each site of a square grid, with four neighbours and wrapped edges.

It is the rejection-free method of Bortz, Kalos and Lebowitz, J. Comput. Phys. 17 (1975). Sites and bonds that a rule
can act on are kept in one list, grouped by what stands on them, so the work for an event does not grow with the grid.
Item 3 s is the site s, item 3 s + 1 its bond to the right, and item 3 s + 2 its bond downward.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ztui.compiler.jit import call_native, differs, helper, kernel, write_rows
from ztui.compiler.llvm_backend import native
from ztui.compiler.lowering import system_of
from ztui.engines.base import Engine, State
from ztui.engines.batch import Batch
from ztui.engines.individual.lattice_rules import ALONE, rules_of
from ztui.engines.rng import exponential, streams, uniform
from ztui.engines.stochastic.gillespie import bad_rate
from ztui.model.errors import InputError
from ztui.results import Array
from ztui.scenario.scenario import Scenario

EVENTS_PER_SLICE = 150_000
MAX_KINDS = 250
PICTURE_SIDE = 256
_INERT = -1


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
    def kernels(cls) -> tuple[Any, ...]:
        return (_advance,)

    @classmethod
    def bytes_per_run(cls, scenario: Scenario) -> int:
        return 25 * scenario.run.size**2

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch, self.size = batch, scenario.run.size
        rules, kinds = rules_of(batch.system), len(batch.y) + 1
        self.constants = batch.system.flow_rates.computing(rule.constant for rule in rules)
        self.watcher = native(batch.system.watched, 1)
        self.streams = streams(scenario.seed, numbers)
        self.hazards = np.full(len(batch), -1.0)

        # The group of a bond by the kinds at its ends, and in the last column that of a site.
        self.groups = np.full((kinds, kinds + 1), _INERT)
        for rule in rules:
            if self.groups[rule.old, rule.partner] == _INERT:
                self.groups[rule.old, rule.partner] = self.groups.max() + 1
                if rule.partner != ALONE:
                    self.groups[rule.partner, rule.old] = self.groups[rule.old, rule.partner]
        self.rules = np.array([(rule.old, rule.new, self.groups[rule.old, rule.partner]) for rule in rules])

        sites = self.size**2
        self.grid = np.empty((len(batch), sites), np.uint8)
        self.items, self.places = np.empty((2, len(batch), 3 * sites), np.int32)
        self.edges = np.zeros((len(batch), self.groups.max() + 2), np.int64)  # where each group starts in `items`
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
            self._populate(self.grid[run], batch.y[:, run], np.random.default_rng(self.streams[run]))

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
        return self.grid.T.copy()

    def restart(self, state: State) -> None:
        super().restart(state)
        self.grid[:] = state.individuals.T
        self.edges[:], self.hazards[:] = 0, -1.0  # the kernel then lists the sites and bonds anew

    def picture(self) -> Array:
        stride = -(-self.size // PICTURE_SIDE)
        return self.grid[0].reshape(self.size, self.size)[::stride, ::stride].copy()

    def time_slice(self) -> None:
        batch = self.batch
        constants = self.constants(batch.t, batch.y, batch.p)
        is_usable = np.all((constants >= 0) & np.isfinite(constants), axis=0)
        if (wrong := np.intersect1d(batch.running, np.flatnonzero(~is_usable))).size:
            batch.fail(wrong, bad_rate(batch, wrong[0], self.constants))
        board = self.grid, self.items, self.places, self.edges
        scratch = np.zeros(1), np.zeros(len(batch.y) + 1), np.zeros(len(batch.p)), np.zeros(len(batch.watched))
        laws = self.size, self.groups, self.rules, constants
        rows_per_slice = max(len(batch.times) // 500, 1) if batch.is_on_show else len(batch.times) + 1
        chance = self.streams, self.hazards
        _advance(self.watcher.address, laws, board, batch.running, batch.arrays, chance, scratch, rows_per_slice)


@helper
def _other_end(item: int, size: int) -> int:
    site, direction = item // 3, item % 3
    if direction == 1:
        return site + 1 - (size if (site + 1) % size == 0 else 0)
    return (site + size) % (size * size) if direction == 2 else site


@helper
def _group(item: int, size: int, groups: Array, grid: Array) -> int:
    return groups[grid[item // 3], grid[_other_end(item, size)] if item % 3 else ALONE]


@helper
def _enlist(item: int, group: int, lists: Any) -> None:
    """Open a gap at the group's end by moving the first item of each later group to that group's end."""
    if group == _INERT:
        return
    items, places, edges = lists
    gap = edges[-1]
    edges[-1] += 1
    for later in range(len(edges) - 2, group, -1):
        if edges[later] < gap:
            items[gap] = items[edges[later]]
            places[items[gap]] = gap
        gap = edges[later]
        edges[later] += 1
    items[gap], places[item] = item, gap


@helper
def _delist(item: int, group: int, lists: Any) -> None:
    if group == _INERT:
        return
    items, places, edges = lists
    gap = np.int64(places[item])
    for later in range(group + 1, len(edges)):
        edges[later] -= 1
        if edges[later] > gap:
            items[gap] = items[edges[later]]
            places[items[gap]] = gap
        gap = edges[later]


@helper
def _change(site: int, kind: int, size: int, groups: Array, grid: Array, lists: Any) -> None:
    left, above = site - 1 + (size if site % size == 0 else 0), (site - size) % (size * size)
    touching = 3 * site, 3 * site + 1, 3 * site + 2, 3 * left + 1, 3 * above + 2
    for item in touching:
        _delist(item, _group(item, size, groups, grid), lists)
    grid[site] = kind
    for item in touching:
        _enlist(item, _group(item, size, groups, grid), lists)


@helper
def _rate(rule: int, rules: Array, constants: Array, edges: Array) -> float:
    return constants[rule] * (edges[rules[rule, 2] + 1] - edges[rules[rule, 2]])


@kernel
def _advance(
    watcher: int, laws: Any, board: Any, which: Array, arrays: Any, chance: Any, scratch: Any, rows_per_slice: int
) -> None:
    ts, ys, ps, stops, _, watched, times, rows, all_filled = arrays
    size, groups, rules, all_constants = laws
    streams, hazards = chance
    clock, y, p, seen = scratch
    budget = EVENTS_PER_SLICE
    for run in which:
        grid, items, edges, constants = board[0][run], board[1][run], board[3][run], all_constants[:, run]
        lists = items, board[2][run], edges
        t, stop, stream, hazard, filled = ts[run], stops[run], streams[run], hazards[run], all_filled[run]
        for index in range(len(ys)):
            y[index] = ys[index, run]
        for index in range(len(p)):
            p[index] = ps[index, run]
        if hazard < 0:
            stream, hazard = exponential(stream)
            for item in range(len(items)):
                _enlist(item, _group(item, size, groups, grid), lists)
        while budget > 0 and t < stop and filled < all_filled[run] + rows_per_slice:
            budget -= 1
            total = 0.0
            for rule in range(len(rules)):
                total += _rate(rule, rules, constants, edges)
            fires = t + hazard / total < stop
            t, hazard = (t + hazard / total, 0.0) if fires else (stop, max(hazard - (stop - t) * total, 0.0))
            filled = write_rows(rows[run], filled, times, t, y)
            if fires:
                stream, u = uniform(stream)
                rule, reached = 0, _rate(0, rules, constants, edges)
                while reached <= u * total and rule < len(rules) - 1:
                    rule += 1
                    reached += _rate(rule, rules, constants, edges)
                old, new, group = rules[rule, 0], rules[rule, 1], rules[rule, 2]
                stream, u = uniform(stream)
                pick = int(2 * u * (edges[group + 1] - edges[group]))  # an item, and one of its two ends
                item = int(items[edges[group] + pick // 2])
                ends = item // 3, _other_end(item, size)
                _change(
                    ends[pick % 2] if grid[ends[pick % 2]] == old else ends[1 - pick % 2],
                    new,
                    size,
                    groups,
                    grid,
                    lists,
                )
                y[old] -= 1
                y[new] += 1
                stream, hazard = exponential(stream)
            if len(seen):
                clock[0] = t
                call_native(watcher, clock, y, p, seen)
                if differs(seen, watched[:, run]):
                    break
        for index in range(len(ys)):
            ys[index, run] = y[index]
        ts[run], streams[run], hazards[run], all_filled[run] = t, stream, hazard, filled
        if budget <= 0:
            return
