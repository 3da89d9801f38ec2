"""The Monte Carlo model of Miranda Filho et al., "Surviving the zombie apocalypse" (2020), section 4.

Well-mixed individuals are interchangeable, so two counts stand for the list of them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ztui.compiler.hidden_states import counter_name
from ztui.compiler.jit import helper, kernel
from ztui.compiler.llvm_backend import native
from ztui.engines.base import Engine
from ztui.engines.batch import CAPPED, Batch, BatchArrays
from ztui.engines.rng import Stream, streams, uniform
from ztui.engines.scalar_kernels import Point, empty_point, load_run, store_run, switches_at, write_rows
from ztui.model.errors import InputError
from ztui.model.text import listed
from ztui.results import Array
from ztui.scenario.scenario import Scenario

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
    def kernels(cls) -> tuple[Callable[..., object], ...]:
        return (_advance,)

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch = batch
        self.watcher = native(batch.system.watched, 1)
        self.streams = streams(scenario.seed, numbers)
        # Views of the batch's parameters, so that they follow what events set.
        self.probabilities = {name: batch.p[batch.system.parameters.index(name)] for name in PROBABILITIES}
        counters = {counter_name(inflow): STATES.index(inflow.states[0]) for inflow in batch.system.inflows}
        self.rules = Rules(
            birth=self.probabilities["alpha"],
            death=self.probabilities["beta"],
            conversion=self.probabilities["gamma"],
            destruction=self.probabilities["delta"],
            rising=self.probabilities["rho"],
            counted=np.array([*counters.values()], np.int64),
            draws_pairs=scenario.run.pairing == "draw",
            by_generation=scenario.run.step == "generation",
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
        living, stream = 0, streams[run]
        for _ in range(int(sizes[run])):
            stream, u = uniform(stream)
            living += u < shares[run]
        y[LIVING, run], y[ZOMBIES, run], streams[run] = living, sizes[run] - living, stream


@helper
def _turn(
    living: float, zombies: float, stream: Stream, p: Probabilities, draws_pairs: bool
) -> tuple[float, float, Stream, int, int]:
    """Interaction, birth, and death. One draw decides each stage, by where it falls among the stage's outcomes.

    Returns the counts, the stream, and how many were born and how many became zombies.
    """
    alpha, beta, gamma, delta, rho = p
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
    is_born = u * zombies < (alpha - u) * living
    living = living + 1 if is_born else living

    stream, u = uniform(stream)
    rises = u * zombies < (beta * rho - u) * living
    dies = u * zombies < (beta - u) * living
    return (
        living - 1 if dies else living,
        zombies + 1 if rises else zombies,
        stream,
        is_born,
        (x < mixed * gamma) + rises,
    )


@kernel
def _advance(batch: BatchArrays, which: Array, rules: Rules, streams: Array, point: Point, watcher: int) -> None:
    """Take the runs in `which` towards their stops, for about TURNS_PER_SLICE turns in all."""
    budget = TURNS_PER_SLICE
    for run in which:
        load_run(point, batch, run)
        living, zombies, stream = point.y[LIVING], point.y[ZOMBIES], streams[run]
        t, stop, filled = batch.t[run], batch.stop[run], batch.filled[run]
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
                    due = min(batch.times[filled] if filled < len(batch.times) else stop, stop)
                    turns = max(min(np.floor(due) - step + 1, POPULATION_CAP - living - zombies), 1.0)
                    t = step = step + turns - 1
                budget -= int(turns)
                births = turnings = 0
                for _ in range(int(turns)):
                    living, zombies, stream, born, turned = _turn(living, zombies, stream, p, rules.draws_pairs)
                    births, turnings = births + born, turnings + turned
                    if not living:
                        break
                point.y[LIVING], point.y[ZOMBIES] = living, zombies
                for counter in range(len(rules.counted)):
                    point.y[len(STATES) + counter] += births if rules.counted[counter] == LIVING else turnings
            if len(point.watched) and switches_at(t, point, watcher, batch, run):
                break
        store_run(point, batch, run, t, filled)
        streams[run] = stream
