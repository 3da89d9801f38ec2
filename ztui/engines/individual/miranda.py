"""The Monte Carlo model of Miranda Filho et al., "Surviving the zombie apocalypse" (2020), section 4.

Well-mixed individuals are interchangeable, so two counts stand for the list of them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ztui.compiler.jit import call_native, differs, helper, kernel, write_rows
from ztui.compiler.llvm_backend import native
from ztui.engines.base import Engine
from ztui.engines.batch import CAPPED, Batch
from ztui.engines.rng import streams, uniform
from ztui.model.errors import InputError
from ztui.model.text import listed
from ztui.results import Array
from ztui.scenario.scenario import Scenario

POPULATION_CAP = 1_000_000
TURNS_PER_SLICE = 3_000_000
STATES = ("L", "Z")
PROBABILITIES = ("alpha", "beta", "gamma", "delta", "rho", "p0")


class Miranda(Engine):
    @classmethod
    def check(cls, scenario: Scenario) -> None:
        model = scenario.model
        has_names = model.state_names == STATES and {*PROBABILITIES, "N0"} <= set(model.parameter_names)
        if model.flows or model.equations or not has_names:
            raise InputError(
                "the agents engine runs only a model like miranda-agents: no flows, the states L and Z, and the "
                f"parameters {listed((*PROBABILITIES, 'N0'))}. For individuals in this model, use gillespie or lattice."
            )

    @classmethod
    def kernels(cls) -> tuple[Any, ...]:
        return (_advance,)

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch = batch
        self.watcher = native(batch.system.watched, 1)
        self.streams = streams(scenario.seed, numbers)
        self.places = np.array([batch.system.parameters.index(name) for name in PROBABILITIES])
        self.rules = scenario.run.pairing == "draw", scenario.run.step == "generation"
        if not batch.given.intersection(STATES):  # counts that the user set are kept
            size = np.rint(batch.p[batch.system.parameters.index("N0")])
            batch.fail(np.flatnonzero((size < 0) | (size > POPULATION_CAP)), f"N0 must be from 0 to {POPULATION_CAP:,}")
            _populate(size.clip(0, POPULATION_CAP), batch.p[self.places[-1]], self.streams, batch.y)

    def time_slice(self) -> None:
        batch = self.batch
        for name, values in zip(PROBABILITIES, batch.p[self.places]):
            wrong = (values[batch.running] < 0) | (values[batch.running] > 1)
            batch.fail(batch.running[wrong], f"{name} is a probability here, so it must be from 0 to 1")
        scratch = np.zeros(1), np.zeros(2), np.zeros(len(batch.p)), np.zeros(len(batch.watched))
        _advance(self.watcher.address, self.rules, self.places, batch.running, batch.arrays, self.streams, scratch)
        if (batch.status == CAPPED).any():
            batch.warn(
                f"A run that reaches the cap of {POPULATION_CAP:,} individuals ends there, and keeps its counts."
            )


@kernel
def _populate(sizes: Array, shares: Array, streams: Array, y: Array) -> None:
    for run in range(len(sizes)):
        living, stream = 0, streams[run]
        for _ in range(int(sizes[run])):
            stream, u = uniform(stream)
            living += u < shares[run]
        y[0, run], y[1, run], streams[run] = living, sizes[run] - living, stream


@helper
def _turn(living: float, zombies: float, stream: Any, chances: Any, draws_pairs: bool) -> tuple[float, float, Any]:
    """Interaction, birth, and death. One draw settles each stage, by where it falls among the stage's outcomes."""
    alpha, beta, gamma, delta, rho = chances
    size = living + zombies
    stream, u = uniform(stream)
    x, mixed = u * size * ((size - 1) / 2 if draws_pairs else size), living * zombies
    # The two successes are independent: their stretches overlap by gamma * delta.
    kills_from = mixed * gamma * (1 - delta)
    kills_to = kills_from + mixed * delta
    if x < kills_to:  # most pairs are not mixed, or both fail
        living -= x < mixed * gamma
        zombies += (x < kills_from) - (x >= mixed * gamma)

    stream, u = uniform(stream)
    living = living + 1 if u * zombies < (alpha - u) * living else living

    stream, u = uniform(stream)
    rises, dies = u * zombies < (beta * rho - u) * living, u * zombies < (beta - u) * living
    return living - 1 if dies else living, zombies + 1 if rises else zombies, stream


@kernel
def _advance(watcher: int, rules: Any, places: Array, which: Array, arrays: Any, streams: Array, scratch: Any) -> None:
    ts, ys, ps, stops, status, watched, times, rows, all_filled = arrays
    draws_pairs, by_generation = rules
    clock, y, p, seen = scratch
    budget = TURNS_PER_SLICE
    for run in which:
        for index in range(len(p)):
            p[index] = ps[index, run]
        chances = p[places[0]], p[places[1]], p[places[2]], p[places[3]], p[places[4]]
        living, zombies, stream, filled = ys[0, run], ys[1, run], streams[run], all_filled[run]
        t, stop = ts[run], stops[run]
        step = np.floor(t)
        while budget > 0 and t < stop:
            if living + zombies >= POPULATION_CAP:
                status[run] = CAPPED
                break
            step += 1
            t = min(step, stop) if living else stop
            filled = write_rows(rows[run], filled, times, t, (living, zombies))
            if t == step and living:
                turns = living + zombies if by_generation else 1.0
                if not (by_generation or len(seen)):  # nothing looks at the steps before the next row
                    due = min(times[filled] if filled < len(times) else stop, stop)
                    turns = max(min(np.floor(due) - step + 1, POPULATION_CAP - living - zombies), 1.0)
                    t = step = step + turns - 1
                budget -= int(turns)
                for _ in range(int(turns)):
                    living, zombies, stream = _turn(living, zombies, stream, chances, draws_pairs)
                    if not living:
                        break
            if len(seen):
                clock[0], y[0], y[1] = t, living, zombies
                call_native(watcher, clock, y, p, seen)
                if differs(seen, watched[:, run]):
                    break
        ts[run], ys[0, run], ys[1, run], streams[run], all_filled[run] = t, living, zombies, stream, filled
