"""The Monte Carlo model of Miranda Filho et al., "Surviving the zombie apocalypse" (2020), section 4.

Well-mixed individuals are interchangeable, so two counts stand for the list of them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.compiler.hidden_states import counter_name
from ztui.compiler.jit import helper, kernel
from ztui.compiler.llvm_backend import native
from ztui.engines.base import Engine
from ztui.engines.batch import CAPPED, Batch, BatchArrays
from ztui.engines.rng import Stream, streams, uniform
from ztui.engines.scalar_kernels import Point, empty_point, load_run, store_run, switches_at, write_rows
from ztui.engines.spec import RunSpec
from ztui.model.errors import InputError
from ztui.model.text import listed
from ztui.results import Array

POPULATION_CAP = 1_000_000
TURNS_PER_SLICE = 3_000_000
STATES = ("L", "Z")
PROBABILITIES = ("alpha", "beta", "gamma", "delta", "rho", "p0")
LIVING, ZOMBIES = range(len(STATES))


class Rules(NamedTuple):
    """The paper's probabilities, each as [run], and the two points that it leaves open."""

    birth: Array  # alpha
    death: Array  # beta
    conversion: Array  # gamma: a zombie's success in a mixed pair
    destruction: Array  # delta: the living one's success
    rising: Array  # rho: that the dead come back
    counted: Array  # [counter]: the state whose gains each counter of incidence counts
    draws_pairs: bool  # two individuals are drawn, in place of a mixed pair coming with probability L Z / N^2
    by_generation: bool  # a unit of time is a turn for each individual, and not a single turn


class Probabilities(NamedTuple):
    """One run's share of the Rules, read once so that the loop over turns keeps it in registers."""

    alpha: float
    beta: float
    gamma: float
    delta: float
    rho: float


class Miranda(Engine):
    """The `agents` engine, whose rules are the paper's and not a model's flows."""

    @classmethod
    def check(cls, spec: RunSpec) -> None:
        model = spec.model
        has_names = model.state_names == STATES and {*PROBABILITIES, "N0"} <= set(model.parameter_names)
        if model.flows or model.equations or not has_names:
            raise InputError(
                "the agents engine runs only a model like miranda-agents: no flows, the states L and Z, and the "
                f"parameters {listed((*PROBABILITIES, 'N0'))}. For individuals in this model, use gillespie or lattice."
            )

    def __init__(self, batch: Batch, spec: RunSpec, numbers: Array) -> None:
        self.batch = batch
        self.watcher = native(batch.system.watched, 1)
        self.streams = streams(spec.required_seed, numbers)
        # Views of the batch's parameters, so that they follow what events set.
        self.probabilities = {name: batch.p[batch.system.parameters.index(name)] for name in PROBABILITIES}
        counters = {counter_name(inflow): STATES.index(inflow.states[0]) for inflow in batch.system.inflows}
        self.rules = Rules(
            birth=self.probabilities["alpha"],
            death=self.probabilities["beta"],
            conversion=self.probabilities["gamma"],
            destruction=self.probabilities["delta"],
            rising=self.probabilities["rho"],
            counted=np.array(list(counters.values()), np.int64),
            draws_pairs=spec.draws_pairs,
            by_generation=spec.steps_by_generation,
        )
        if not batch.given.intersection(STATES):  # counts that the user set are kept
            size = np.rint(batch.p[batch.system.parameters.index("N0")])
            batch.fail(np.flatnonzero((size < 0) | (size > POPULATION_CAP)), f"N0 must be from 0 to {POPULATION_CAP:,}")
            _populate(size.clip(0, POPULATION_CAP), self.probabilities["p0"], self.streams, batch.y)

    def time_slice(self) -> None:
        batch = self.batch
        for name, values in self.probabilities.items():
            wrong = (values[batch.running] < 0) | (values[batch.running] > 1)
            batch.fail(batch.running[wrong], f"{name} is a probability here, so it must be from 0 to 1")
        _advance(batch.arrays, batch.running, self.rules, self.streams, empty_point(batch), self.watcher.address)
        if (batch.status == CAPPED).any():
            batch.warn(
                f"A run that reaches the cap of {POPULATION_CAP:,} individuals ends there, and keeps its counts."
            )


@kernel
def _populate(sizes: Array, shares: Array, streams: Array, y: Array) -> None:
    """Make each individual of a run living with probability `shares[run]`, and put the counts in `y` [state, run]."""
    for run in range(len(sizes)):
        living = 0
        stream = streams[run]
        for _ in range(int(sizes[run])):
            stream, u = uniform(stream)
            if u < shares[run]:
                living += 1
        y[LIVING, run] = living
        y[ZOMBIES, run] = sizes[run] - living
        streams[run] = stream


@helper
def _turn(
    living: float, zombies: float, stream: Stream, p: Probabilities, draws_pairs: bool
) -> tuple[float, float, Stream, int, int]:
    """Take one turn: interaction, birth, and death. A draw decides each, by where it falls among the outcomes.

    Returns the counts, the stream, and how many were born and how many became zombies.
    """
    alpha, beta, gamma, delta, rho = p
    size = living + zombies
    stream, u = uniform(stream)
    x = u * size * ((size - 1) / 2 if draws_pairs else size)  # a place among all pairs, the mixed ones first
    mixed = living * zombies
    # The two successes are independent: their stretches overlap by gamma * delta.
    is_converted = x < mixed * gamma
    kills_from = mixed * gamma * (1 - delta)
    kills_to = kills_from + mixed * delta
    if x < kills_to:  # most pairs are not mixed, or both fail
        # Truths are added as 0 or 1, since a branch here could not be predicted.
        living -= is_converted
        zombies += (x < kills_from) - (x >= mixed * gamma)

    stream, u = uniform(stream)
    is_born = u * zombies < (alpha - u) * living
    living = living + 1 if is_born else living

    stream, u = uniform(stream)
    rises = u * zombies < (beta * rho - u) * living
    dies = u * zombies < (beta - u) * living
    living = living - 1 if dies else living
    zombies = zombies + 1 if rises else zombies
    return living, zombies, stream, is_born, is_converted + rises


@kernel
def _advance(batch: BatchArrays, which: Array, rules: Rules, streams: Array, point: Point, watcher: int) -> None:
    """Take the runs in `which` towards their stops, for about TURNS_PER_SLICE turns in all."""
    budget = TURNS_PER_SLICE
    for run in which:
        load_run(point, batch, run)
        living, zombies = point.y[LIVING], point.y[ZOMBIES]
        stream = streams[run]
        t = batch.t[run]
        stop = batch.stop[run]
        filled = batch.filled[run]
        step = np.floor(t)
        p = Probabilities(
            rules.birth[run], rules.death[run], rules.conversion[run], rules.destruction[run], rules.rising[run]
        )
        while budget > 0 and t < stop:
            if living + zombies >= POPULATION_CAP:
                batch.status[run] = CAPPED
                break
            step += 1
            t = min(step, stop) if living else stop
            filled = write_rows(batch, run, filled, t, point.y)
            if t == step and living:
                turns = living + zombies if rules.by_generation else 1.0
                if not (rules.by_generation or len(point.watched)):  # nothing looks at the steps before the next row
                    next_row = batch.times[filled] if filled < len(batch.times) else stop
                    steps_left = np.floor(min(next_row, stop)) - step + 1
                    turns = max(min(steps_left, POPULATION_CAP - living - zombies), 1.0)
                    step = step + turns - 1
                    t = step
                budget -= int(turns)
                births = turnings = 0
                for _ in range(int(turns)):
                    living, zombies, stream, born, turned = _turn(living, zombies, stream, p, rules.draws_pairs)
                    births += born
                    turnings += turned
                    if not living:
                        break
                point.y[LIVING], point.y[ZOMBIES] = living, zombies
                for counter in range(len(rules.counted)):
                    point.y[len(STATES) + counter] += births if rules.counted[counter] == LIVING else turnings
            if len(point.watched) and switches_at(t, point, watcher, batch, run):
                break
        store_run(point, batch, run, t, filled)
        streams[run] = stream
