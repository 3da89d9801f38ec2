"""Samples the free values and the path of a model with drift together, by independence Metropolis-Hastings.

Values are proposed in rounds, each from a mixture that is fitted to all the earlier ones, and count as drawn from all
those mixtures together: Cornuet, Marin, Mira and Robert, Scand. J. Stat. 39 (2012). Each gets paths from its own
`Guide`. With the paths' weights the chain is pseudo-marginal, and so exact: Andrieu and Roberts, Ann. Stat. 37 (2009).
Where those weights vary too much to be of use, Laplace's approximation stands in for them.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ztui.execution.pool import map_chunks
from ztui.execution.progress import as_chunk_task
from ztui.inference.drift.funnels import with_funnels
from ztui.inference.drift.laplace import guide_at
from ztui.inference.drift.paths import drawn_paths
from ztui.inference.drift.search import SETTLED, Mode
from ztui.inference.drift.shooting import Shooting
from ztui.inference.sampling.diagnostics import Mixing
from ztui.inference.sampling.mixture import Mixture
from ztui.inference.sampling.smc import ISLANDS, mixing_of
from ztui.inference.space import Role
from ztui.results import Array, Waiting

USUAL_DRAWS = 1000
_ROUND = 256  # proposals, at the least
_GROWTH = 0.4  # a later round's proposals, as a share of all before it
_MOST_DRAWS = 20_000  # unless more are asked for
_USUAL_WORTH = 1500  # independent draws that the weights are worth, by when the chains have mixed
_MOST_COMPONENTS = 6
_TAIL_SHARE = 0.3  # of a round's proposals, which are stretched
_FEWEST_WEIGHTS = 8  # that a mixture is fitted to, however uneven they are
_FIRST_STRETCH = 3.0
_TAIL_STRETCH = 2.0
_FIRST_TRIES = 4
_MOST_TRIES = 16
_MOST_VARIANCE = 2.0  # of the paths' log weights; with more, _MOST_TRIES would not do
_PRECISION = 0.02
_LAPLACE_PRECISION = 0.003  # where no weights make up for the rest
_MOST_ITERATIONS = 12
_NUMBERS_AT_ONCE = 8_000_000


@dataclass(frozen=True, eq=False)
class DriftSample:
    """Equally weighted draws. With a `mixing`, they are `ISLANDS` chains one after another."""

    points: Array  # [draw, value], each followed by its path
    is_exact: bool
    mixing: Mixing | None
    progress: float


class _Proposed(NamedTuple):
    """Proposals. Each array's first axis counts them."""

    coordinates: Array  # as they were proposed, with no funnels
    points: Array  # each followed by its path
    log_posterior: Array
    variance: Array  # of the log weights of the paths that were tried

    @classmethod
    def joined(cls, parts: list[_Proposed]) -> _Proposed:
        return cls(*map(np.concatenate, zip(*parts)))


class DriftSampler:
    """One run of the sampler, from the posterior's mode, for at least `draws` draws."""

    def __init__(self, shooting: Shooting, mode: Mode, draws: int, rng: np.random.Generator) -> None:
        self.shooting = shooting
        self.space = shooting.posterior.space
        self.mode = mode
        self.draws = draws
        self.rng = rng
        self.tries = _FIRST_TRIES  # paths for each proposal
        self.is_exact = True
        self.progress = 0.0
        # The sizes of steps and of noise trade off along ridges that are longer than the mode's curvature shows.
        self.are_spreads = np.array([block.role in (Role.DRIFT, Role.NOISE) for block in self.space.blocks], bool)

    def from_normal(self) -> Generator[Waiting, None, DriftSample | None]:
        """Return draws of the values from the normal approximation at the mode, with no weights."""
        self.tries = 1
        self.is_exact = False
        steps = self.rng.standard_normal((2 * _ROUND, self.space.size))
        proposed = yield from self._evaluated(self.mode.coordinates + steps @ self.mode.root.T)
        usable = np.flatnonzero(np.isfinite(proposed.log_posterior))
        return DriftSample(proposed.points[usable], False, None, 1.0) if len(usable) > _ROUND else None

    def run(self) -> Iterator[DriftSample | Waiting]:
        """Yield ever better samples, or none if no proposal can be solved."""
        normal = Mixture(np.ones(1), self.mode.coordinates[None], self.mode.root[None])
        latest = every = normal.joined(normal.stretched(self.are_spreads, _FIRST_STRETCH), 0.6)
        proposed = yield from self._first_round(latest.draw(_ROUND, self.rng))
        if not np.isfinite(proposed.log_posterior).any():
            return
        while True:
            total = len(proposed.points)
            log_weights = proposed.log_posterior - every.log_density(proposed.coordinates)
            sample = self._by_metropolis(proposed, log_weights)
            yield sample
            has_mixed = sample.mixing is not None and sample.mixing.is_enough
            if total >= self.draws and (has_mixed or total >= _MOST_DRAWS):
                return
            latest = self._fitted(proposed.coordinates, log_weights)
            count = _ROUND * math.ceil(_GROWTH * total / _ROUND)
            every = every.joined(latest, count / (total + count))
            proposed = _Proposed.joined([proposed, (yield from self._evaluated(latest.draw(count, self.rng)))])

    def _first_round(self, coordinates: Array) -> Generator[Waiting, None, _Proposed]:
        """Evaluate the first proposals, and learn from them how many paths each needs."""
        proposed = yield from self._evaluated(coordinates)
        likely = np.argsort(-proposed.log_posterior)[: len(coordinates) // 2]
        variance = float(np.median(proposed.variance[likely]))
        if variance < _MOST_VARIANCE:
            self.tries = min(math.floor(8 * math.expm1(variance)) + 1, _MOST_TRIES)
            return proposed
        self.tries = 1
        self.is_exact = False
        return (yield from self._evaluated(coordinates))

    def _fitted(self, coordinates: Array, log_weights: Array) -> Mixture:
        """Return the next round's proposal: mostly the posterior so far, and partly a stretched copy of it."""
        size = self.space.size
        guess = self.mode.root @ self.mode.root.T
        weights = _truncated(log_weights)
        components = int(np.clip(1 / (weights @ weights) // (6 * size + 1), 1, _MOST_COMPONENTS))
        bulk = Mixture.fitted_to_weighted(coordinates, weights, components, guess, self.rng)
        return bulk.joined(bulk.stretched(self.are_spreads, _TAIL_STRETCH), _TAIL_SHARE)

    def _by_metropolis(self, proposed: _Proposed, log_weights: Array) -> DriftSample:
        """Deal the proposals out to the chains, in random order. Each chain starts at one that is picked by weight."""
        count = len(log_weights)
        chances = softmax(log_weights)
        weights = log_weights.tolist()
        thresholds = (log_weights + self.rng.exponential(size=count)).tolist()
        starts = self.rng.choice(count, ISLANDS, p=chances).tolist()
        chains = []
        for current, candidates in zip(starts, self.rng.permutation(count).reshape(ISLANDS, -1).tolist()):
            for candidate in candidates:
                if thresholds[candidate] > weights[current]:
                    current = candidate
                chains.append(current)
        points = proposed.points[chains]
        mixing = mixing_of(points[:, [*range(self.space.size), -1]]) if count >= self.draws else None
        share_done = min(1 / (chances @ chances) / _USUAL_WORTH, count / self.draws)
        share_done = max(share_done, count / (count + 2 * self.draws))  # the first weights are uneven
        self.progress = max(self.progress, 0.15 + 0.8 * math.tanh(share_done))
        return DriftSample(points, self.is_exact, mixing, self.progress)

    def _evaluated(self, coordinates: Array) -> Generator[Waiting, None, _Proposed]:
        posterior = self.shooting.posterior
        numbers_per_point = sum(array.size for array in self.mode.guide) + 3 * self.tries * len(self.shooting.ends)
        size = _ROUND
        while size > 8 and size * numbers_per_point > _NUMBERS_AT_ONCE:
            size //= 2
        seed = int(self.rng.integers(2**62))

        def task(start: int, stop: int) -> Generator[float, None, _Proposed]:
            return as_chunk_task(self._evaluated_chunk(coordinates[start:stop], np.random.default_rng([seed, start])))

        parts = []
        for _, _, part in map_chunks(task, len(coordinates), posterior.scenario.resources, (size, size)):
            if part:
                parts.append(part)
            yield Waiting()
        proposed = _Proposed.joined(parts)
        posterior.solves += len(coordinates)
        posterior.failures += int(np.isinf(proposed.log_posterior).sum())
        return proposed

    def _evaluated_chunk(self, straight: Array, rng: np.random.Generator) -> Generator[Waiting, None, _Proposed]:
        coordinates, log_jacobian = with_funnels(self.shooting.posterior, self.mode, straight)
        points, log_prior = self.space.from_coordinates(coordinates)
        precision = _PRECISION if self.is_exact else _LAPLACE_PRECISION
        guide = yield from guide_at(self.shooting, points, self.mode.nodes_at(coordinates), precision, _MOST_ITERATIONS)
        drawn = yield from drawn_paths(self.shooting, points, guide, self.tries, rng, self.is_exact)
        log_likelihood = drawn.log_likelihood
        if not self.is_exact:
            is_sound = (guide.remaining < SETTLED) & np.isfinite(log_likelihood)
            log_likelihood = np.where(is_sound, guide.log_marginal, -np.inf)
        log_posterior = np.fmax(log_jacobian + log_prior + log_likelihood, -np.inf)
        return _Proposed(straight, np.hstack([points, drawn.paths]), log_posterior, drawn.variance)


def _truncated(log_weights: Array) -> Array:
    """Return weights that add up to 1, the few greatest made equal: Koblents and Míguez, Stat. Comput. 25 (2015)."""
    weights = softmax(log_weights)
    cap = np.partition(weights, -_FEWEST_WEIGHTS)[-_FEWEST_WEIGHTS]
    weights = weights.clip(max=cap) if cap > 0 else weights
    return weights / weights.sum()
