"""Draws from a posterior that may have several modes.

Sequential Monte Carlo (Del Moral, Doucet and Jasra, J. R. Stat. Soc. B 68, 2006) carries particles to the posterior
through a ladder of tempered densities. They start from a cloud that is half the modes found by descent, and half
wider than the prior. The particles then go on as Markov chains. Most moves are independent draws from a mixture shaped
to the particles, which jump between modes and so weigh them; the rest are differential-evolution steps (ter Braak and
Vrugt, Stat. Comput. 18, 2008).

ISLANDS do all of that apart, from one cloud and on one ladder. Their agreement is the test of convergence.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from ztui.inference.diagnostics import MOST_RHAT, agreement
from ztui.inference.mixture import Mixture
from ztui.inference.modes import find_modes
from ztui.inference.posterior import Posterior
from ztui.inference.proposal import Proposal
from ztui.results import Array, Waiting

ISLANDS = 4
DRAWS_PER_CHAIN = 5

_FEWEST_PARTICLES, _MOST_PARTICLES = 200, 1000
_KEPT_WEIGHT = 0.5  # the share of the effective sample that a rung of the ladder keeps
_MOST_RUNGS, _MOST_SWEEPS = 150, 7
_FEW_PARTS, _MANY_PARTS, _REFITS = 8, 24, 3  # the last two are for a posterior that a few parts fit badly
_MOST_THINNING = 16


@dataclass(frozen=True)
class Sample:
    coordinates: Array  # as [draw of the chain, island, chain, free value]
    log_likelihood: Array
    inverse_temperature: float  # 1 once the particles have reached the posterior
    progress: float


class Sampler:
    def __init__(self, posterior: Posterior, draws: int, random: np.random.Generator) -> None:
        self.posterior, self.random = posterior, random
        self.chains = int(np.clip(draws // (ISLANDS * DRAWS_PER_CHAIN), _FEWEST_PARTICLES, _MOST_PARTICLES))
        self.length = max(-(-draws // (ISLANDS * self.chains)), DRAWS_PER_CHAIN)
        self.inverse_temperature = 0.0
        self.tried: deque[tuple[Array, Array, Array]] = deque(maxlen=20)  # proposals, with the parts of their weights
        size = len(posterior.priors)
        self.z, self.tolerance = np.empty((ISLANDS, self.chains, size)), 1e-5
        self.cloud = Mixture(np.ones(1), np.zeros((1, size)), 1.5 * np.eye(size)[None])
        # The log densities of the starting cloud, of the posterior over that, and of the likelihood alone.
        self.logs = np.empty((3, ISLANDS, self.chains))

    def run(self) -> Iterator[Sample | Waiting]:
        """Yields no sample at all if the solver fails at every starting point of an island."""
        if modes := (yield from find_modes(self.posterior, self.random)):
            self.cloud = self.cloud.joined(modes, 0.5)
            self.tolerance = yield from self._tolerance_at(modes.means[:1])
        self.z = self.cloud.draw(ISLANDS * self.chains, self.random).reshape(self.z.shape)
        self.logs = yield from self._evaluate(self.z)
        if not np.isfinite(self.logs[1]).any(axis=1).all():
            return
        for rung in range(_MOST_RUNGS):
            self._climb()
            self._shape(_FEW_PARTS)
            has_jumped = yield from self._mix()
            yield self._snapshot(0.4 * (rung + 1) / (rung + 6))
            if self.inverse_temperature == 1:
                break
        else:
            return
        for done in range(0 if has_jumped else _REFITS):
            self._shape(_MANY_PARTS)
            yield from self._mix()
            yield self._snapshot(0.4 + 0.3 * (done + 1) / _REFITS)
        thinning = 1 if has_jumped else 2
        while thinning <= _MOST_THINNING:
            self._shape(_FEW_PARTS if has_jumped and thinning == 1 else _MANY_PARTS)
            sample = yield from self._record(thinning)
            sizes, rhats = agreement(sample.coordinates)
            if sizes.min() > sample.log_likelihood.size / 8 and rhats.max() < (1 + MOST_RHAT) / 2:
                return
            thinning *= 2

    def _snapshot(self, progress: float) -> Sample:
        return Sample(self.z[None].copy(), self.logs[2][None].copy(), self.inverse_temperature, progress)

    def _tolerance_at(self, z: Array) -> Generator[Waiting, None, float]:
        """The loosest at which the solver's error does not show in the likelihood."""
        point = self.posterior.values(z)[0]
        exact = yield from self.posterior.log_likelihood(point, 1e-11)
        for tolerance in (1e-5, 1e-6, 1e-7, 1e-8, 1e-9):
            if np.allclose((yield from self.posterior.log_likelihood(point, tolerance)), exact, 0, 0.01):
                break
        return tolerance

    def _evaluate(self, z: Array) -> Generator[Waiting, None, Array]:
        logs, is_inside = np.full((3, *z.shape[:2]), -np.inf), np.isfinite(z).all(axis=-1)
        points, prior = self.posterior.values(z[is_inside])
        likelihood = yield from self.posterior.log_likelihood(points, self.tolerance)
        cloud = self.cloud.log_density(z[is_inside])
        logs[:, is_inside] = cloud, np.fmax(prior + likelihood - cloud, -np.inf), likelihood
        return logs

    def _climb(self) -> None:
        """Raise the inverse temperature as far as the weights allow, and resample each island systematically."""
        excess = self.logs[1] - self.logs[1].max(axis=1, keepdims=True)
        wanted = _KEPT_WEIGHT * np.isfinite(excess).sum(axis=1)
        low, high = -200.0, float(np.log(1 - self.inverse_temperature))
        for step in range(22):
            trial = (low + high) / 2 if step else high
            weights = np.exp(np.exp(trial) * excess)
            low, high = (
                (trial, high) if (weights.sum(axis=1) ** 2 >= wanted * (weights**2).sum(axis=1)).all() else (low, trial)
            )
            if low == high:
                break
        self.inverse_temperature = 1.0 if low == high else self.inverse_temperature + float(np.exp(low))
        for island, weights in enumerate(np.exp(np.exp(low) * excess).cumsum(axis=1)):
            marks = (self.random.random() + np.arange(self.chains)) / self.chains * weights[-1]
            parents = np.searchsorted(weights, marks)
            self.z[island], self.logs[:, island] = self.z[island, parents], self.logs[:, island, parents]

    def _shape(self, parts: int) -> None:
        """Fit the proposals, which then stay fixed, so that the chains are Markov.

        Chains are slow to fill a corner that the proposals neglect. So the fit also takes past proposals, picked by
        their importance weights, which are greatest in just such corners (Cappé et al., Stat. Comput. 18, 2008).
        """
        points: Array = self.z
        if self.tried:
            tried, ratios, excesses = (np.concatenate(each, axis=1) for each in zip(*self.tried))
            keys = ratios + self.inverse_temperature * excesses + self.random.gumbel(size=ratios.shape)
            picked = np.argsort(-keys)[:, : keys.shape[1] // 10, None]
            points = np.concatenate([points, np.take_along_axis(tried, picked, axis=1)], axis=1)
        self.proposals = [
            Proposal(self.posterior.priors, each[np.isfinite(each).all(axis=1)], parts, self.cloud, self.random)
            for each in points
        ]

    def _mix(self) -> Generator[Waiting, None, bool]:
        """Move until most particles are no longer copies of their parents. Returns whether one sweep did that."""
        has_jumped = np.zeros((ISLANDS, self.chains), bool)
        for sweep in range(_MOST_SWEEPS):
            is_local = sweep % 4 == 3
            has_jumped |= (yield from self._move(is_local)) & (not is_local)
            if has_jumped.mean() > 0.65:
                return not sweep
        return False

    def _record(self, thinning: int) -> Generator[Sample | Waiting, None, Sample]:
        coordinates, likelihoods = [], []
        for draw in range(-1, self.length):  # the first is burn-in
            for sweep in range(thinning):
                yield from self._move(is_local=sweep % 4 == 3)
            if draw >= 0:
                coordinates.append(self.z.copy())
                likelihoods.append(self.logs[2].copy())
                if draw % (self.length // DRAWS_PER_CHAIN) == 0 or draw == self.length - 1:
                    progress = 1 - 0.3 / (1 + thinning * (1 + draw / self.length) / 2)
                    yield (sample := Sample(np.array(coordinates), np.array(likelihoods), 1.0, progress))
        return sample

    def _move(self, is_local: bool) -> Generator[Waiting, None, Array]:
        """One Metropolis-Hastings step of every chain. Returns which moved."""
        with np.errstate(all="ignore"):
            if is_local:
                proposed, balance = map(np.array, zip(*map(Proposal.near, self.proposals, self.z)))
            else:
                proposed = np.array([proposal.draw(self.chains) for proposal in self.proposals])
                back, forth = (np.array([*map(Proposal.log_density, self.proposals, z)]) for z in (self.z, proposed))
                balance = back - forth
        logs = yield from self._evaluate(proposed)
        if not is_local:
            self.tried.append((proposed, logs[0] - forth, logs[1]))
        gain = logs[0] - self.logs[0] + self.inverse_temperature * (logs[1] - self.logs[1]) + balance
        moves = gain > -self.random.exponential(size=gain.shape)
        self.z[moves], self.logs[:, moves] = proposed[moves], logs[:, moves]
        return moves
