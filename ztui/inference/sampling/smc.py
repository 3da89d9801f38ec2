"""Samples a posterior that may have several modes, by tempered sequential Monte Carlo.

SMC (Del Moral, Doucet and Jasra, J. R. Stat. Soc. B 68, 2006) moves particles through the tempered densities
reference^(1 - beta) x posterior^beta, as the inverse temperature beta rises from 0 to 1. Half of the reference's weight
is on the modes found by optimisation, and half on a distribution wider than the prior. At beta = 1 each particle goes
on as a Markov chain. Most moves are independence proposals from a mixture fitted to the particles, which jump between
modes and so weigh them. The rest are differential-evolution steps (ter Braak and Vrugt, Stat. Comput. 18, 2008).

The particles are split into islands, which share only the reference and the sequence of temperatures. R-hat among the
islands is the test of convergence.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ztui.inference.posterior import Posterior
from ztui.inference.sampling.diagnostics import MAX_RHAT, Mixing, mixing
from ztui.inference.sampling.mixture import Mixture
from ztui.inference.sampling.modes import find_modes
from ztui.inference.sampling.proposal import Proposal
from ztui.results import Array, Waiting

ISLANDS = 4
DRAWS_PER_CHAIN = 5

_MIN_PARTICLES, _MAX_PARTICLES = 200, 1000  # on each island
_COSTLY_PARTICLES = 16  # likewise, for each free value, where every likelihood takes a particle filter
_ESS_FRACTION = 0.5  # of the particles, which reweighting to the next temperature must keep
_MAX_TEMPERATURES = 150
_MAX_MOVES = 7  # at one temperature
_JUMPED_FRACTION = 0.65  # of the particles, which must accept an independence proposal to count as mixed
_BANDWIDTH = 0.35  # in standard deviations; wide, since a chain repeats its draws
_FEW_COMPONENTS = 8
_MANY_COMPONENTS, _REFITS = 24, 3  # for a posterior that few components fit badly
_USUAL_THINNING, _MAX_THINNING = 16, 64  # the more is only for a sample that has nearly converged
_NEAR_RHAT = 1.1


@dataclass(frozen=True)
class Sample:
    """The draws so far."""

    coordinates: Array  # [draw, island, chain, coordinate]
    log_likelihood: Array  # [draw, island, chain]
    inverse_temperature: float  # 1 once the particles have reached the posterior
    progress: float

    @cached_property
    def draws(self) -> Array:
        """Coordinates as [draw, coordinate], island after island, with each one's short chains end to end."""
        return self.coordinates.transpose(1, 2, 0, 3).reshape(-1, self.coordinates.shape[-1])

    @property
    def log_likelihoods(self) -> Array:
        """Of the `draws`."""
        return self.log_likelihood.transpose(1, 2, 0).ravel()


def mixing_of(points: Array) -> Mixing:
    """Of [draw, value] in the order of `Sample.draws`. Each island counts as one chain."""
    return mixing(points.reshape(ISLANDS, -1, points.shape[1]))


def most_central(draws: Array) -> int:
    """The index of the draw [draw, value] where a normal kernel estimate of their density is greatest."""
    stride, (count, dimension) = len(draws) // 1000 + 1, draws.shape
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((scaled := draws / (draws.std(axis=0) + 1e-300)).T)))
    white = (scaled - scaled.mean(axis=0)) @ axes / np.sqrt(variances.clip(1e-12))
    distances = cdist(white[::stride], white[:: count // 4000 + 1], "sqeuclidean")
    return stride * int(np.exp(-distances / (2 * _BANDWIDTH**2 * dimension)).sum(axis=1).argmax())


class Particles(NamedTuple):
    """Positions as [island, chain, coordinate], and their unnormalised log densities as [island, chain]."""

    z: Array
    log_reference: Array
    log_ratio: Array  # of the posterior to the reference
    log_likelihood: Array

    def log_tempered(self, beta: float) -> Array:
        """The log of the target density at inverse temperature `beta`."""
        return self.log_reference + beta * self.log_ratio

    def resample(self, island: int, ancestors: Array) -> None:
        """Replace an island's particles by those at the indices `ancestors`, in place."""
        for field in self:
            field[island] = field[island, ancestors]

    def accept(self, proposed: Particles, is_accepted: Array) -> None:
        """Take the proposed particles where the mask [island, chain] is true, in place."""
        for field, new in zip(self, proposed):
            field[is_accepted] = new[is_accepted]


class _PastProposals(NamedTuple):
    """Independence proposals, accepted or not. Their log importance weight is `log_base_weight + beta * log_ratio`."""

    z: Array
    log_base_weight: Array  # of the reference to the proposal density
    log_ratio: Array


class Sampler:
    """One run of the sampler, for at least `draws` draws."""

    particles: Particles
    proposals: list[Proposal]  # one for each island
    _log_backward: Array | None = None  # the proposals' log density at the particles, while that is known
    mixing: Mixing | None = None  # of the last whole sample

    def __init__(self, posterior: Posterior, draws: int, rng: np.random.Generator) -> None:
        self.posterior, self.rng = posterior, rng
        self.chains = int(np.clip(draws // (ISLANDS * DRAWS_PER_CHAIN), _MIN_PARTICLES, _MAX_PARTICLES))
        if posterior.is_estimated:
            self.chains = _COSTLY_PARTICLES * max(len(posterior.priors), 3)
        self.chain_length = max(-(-draws // (ISLANDS * self.chains)), DRAWS_PER_CHAIN)
        self.inverse_temperature = 0.0
        self.history: deque[_PastProposals] = deque(maxlen=20)
        dimension = len(posterior.priors)
        self.reference = Mixture(np.ones(1), np.zeros((1, dimension)), 1.5 * np.eye(dimension)[None])

    def run(self) -> Iterator[Sample | Waiting]:
        """Yield ever better samples, or none if the solver fails at every starting point of an island."""
        if self.posterior.names and (modes := (yield from find_modes(self.posterior.deterministic, self.rng))):
            self.reference = self.reference.joined(modes, 0.5)
            yield from self.posterior.calibrate(self.posterior.to_points(modes.means[:1]), is_rough=True)
        z = self.reference.draw(ISLANDS * self.chains, self.rng).reshape(ISLANDS, self.chains, -1)
        self.particles = yield from self._evaluate(z)
        if not np.isfinite(self.particles.log_ratio).any(axis=1).all():
            return
        for stage in range(_MAX_TEMPERATURES):
            self._resample(self._raise_inverse_temperature())
            self._fit_proposals(_FEW_COMPONENTS)
            mixes_fast = yield from self._rejuvenate()
            yield self._snapshot(0.4 * (stage + 1) / (stage + 6))
            if self.inverse_temperature == 1:
                break
        else:
            return
        if self.posterior.is_estimated:
            yield from self._recalibrate()
        for refit in range(0 if mixes_fast else 1 if self.posterior.is_estimated else _REFITS):
            self._fit_proposals(_MANY_COMPONENTS)
            yield from self._rejuvenate()
            yield self._snapshot(0.4 + 0.3 * (refit + 1) / _REFITS)
        thinning = 1 if mixes_fast else 2
        while thinning <= _MAX_THINNING:
            self._fit_proposals(_FEW_COMPONENTS if mixes_fast and thinning == 1 else _MANY_COMPONENTS)
            sample = yield from self._run_chains(thinning)
            self.mixing = found = mixing_of(self.posterior.to_points(sample.draws))
            is_ample = found.ess.min() > sample.log_likelihood.size / 8 and found.rhat.max() < (1 + MAX_RHAT) / 2
            if (is_ample or self.posterior.is_estimated) and found.is_enough:
                return
            if thinning >= _USUAL_THINNING and (found.is_enough or found.rhat.max() > _NEAR_RHAT):
                return
            thinning *= 2

    def _recalibrate(self) -> Generator[Waiting, None, None]:
        """At the most central particle. The chains' moves then let go of the estimates that were made before."""
        z = self.particles.z.reshape(ISLANDS * self.chains, -1)
        yield from self.posterior.calibrate(self.posterior.to_points(z[[most_central(z)]]))
        again = yield from self._evaluate(self.particles.z)
        self.particles.accept(again, np.isfinite(again.log_ratio))

    def _snapshot(self, progress: float) -> Sample:
        current = self.particles
        return Sample(current.z[None].copy(), current.log_likelihood[None].copy(), self.inverse_temperature, progress)

    def _evaluate(self, z: Array) -> Generator[Waiting, None, Particles]:
        """Particles at `z` [island, chain, coordinate]. One outside the priors has log densities of -inf."""
        is_inside = np.isfinite(z).all(axis=-1)
        points, log_prior = self.posterior.points_and_log_prior(z[is_inside])
        log_likelihood = yield from self.posterior.log_likelihood(points)
        log_reference = self.reference.log_density(z[is_inside])
        particles = Particles(z, *np.full((3, *is_inside.shape), -np.inf))
        particles.log_reference[is_inside] = log_reference
        particles.log_ratio[is_inside] = np.fmax(log_prior + log_likelihood - log_reference, -np.inf)
        particles.log_likelihood[is_inside] = log_likelihood
        return particles

    def _raise_inverse_temperature(self) -> Array:
        """Take the largest step that keeps enough ESS on every island, and return the weights [island, chain]."""
        log_ratio = self.particles.log_ratio - self.particles.log_ratio.max(axis=1, keepdims=True)
        min_ess = _ESS_FRACTION * np.isfinite(log_ratio).sum(axis=1)
        # Bisect on the log of the step, after first trying the whole way to 1.
        low, high = -200.0, float(np.log(1 - self.inverse_temperature))
        for iteration in range(22):
            log_step = (low + high) / 2 if iteration else high
            weights = np.exp(np.exp(log_step) * log_ratio)
            keeps_ess = (weights.sum(axis=1) ** 2 >= min_ess * (weights**2).sum(axis=1)).all()
            low, high = (log_step, high) if keeps_ess else (low, log_step)
            if low == high:
                break
        self.inverse_temperature = 1.0 if low == high else self.inverse_temperature + float(np.exp(low))
        return np.exp(np.exp(low) * log_ratio)

    def _resample(self, weights: Array) -> None:
        """Systematic resampling within each island, by unnormalised weights [island, chain]."""
        for island, cumulative in enumerate(weights.cumsum(axis=1)):
            positions = (self.rng.random() + np.arange(self.chains)) / self.chains * cumulative[-1]
            self.particles.resample(island, np.searchsorted(cumulative, positions))

    def _fit_proposals(self, max_components: int) -> None:
        """Fit each island's proposal, which then stays fixed so that the chains are Markov.

        Chains are slow to fill a region that the proposal neglects. So the fit also takes past proposals, picked by
        their importance weights, which are greatest in just such regions (Cappé et al., Stat. Comput. 18, 2008).
        """
        z = self.particles.z
        if self.history:
            past = _PastProposals(*(np.concatenate(field, axis=1) for field in zip(*self.history)))
            log_weights = past.log_base_weight + self.inverse_temperature * past.log_ratio
            # The largest keys under Gumbel noise are a weighted sample without replacement.
            keys = log_weights + self.rng.gumbel(size=log_weights.shape)
            picked = np.argsort(-keys)[:, : keys.shape[1] // 10, None]
            z = np.concatenate([z, np.take_along_axis(past.z, picked, axis=1)], axis=1)
        self._log_backward = None
        self.proposals = [
            Proposal(
                self.posterior.priors, each[np.isfinite(each).all(axis=1)], max_components, self.reference, self.rng
            )
            for each in z
        ]

    def _rejuvenate(self) -> Generator[Waiting, None, bool]:
        """Move until most particles have jumped away from their ancestors, and return whether one move did that."""
        has_jumped = np.zeros((ISLANDS, self.chains), bool)
        for move in range(_MAX_MOVES):
            is_local = move % 4 == 3
            has_jumped |= (yield from self._move(is_local)) & (not is_local)
            if has_jumped.mean() > _JUMPED_FRACTION:
                return move == 0
        return False

    def _run_chains(self, thinning: int) -> Generator[Sample | Waiting, None, Sample]:
        """Run the particles as Markov chains, with one draw kept for every `thinning` moves."""
        coordinates, log_likelihoods = [], []
        for draw in range(-1, self.chain_length):  # the first is burn-in
            for move in range(thinning):
                yield from self._move(is_local=move % 4 == 3)
            if draw >= 0:
                coordinates.append(self.particles.z.copy())
                log_likelihoods.append(self.particles.log_likelihood.copy())
                if draw % (self.chain_length // DRAWS_PER_CHAIN) == 0 or draw == self.chain_length - 1:
                    progress = 1 - 0.3 / (1 + thinning * (1 + draw / self.chain_length) / 2)
                    yield (sample := Sample(np.array(coordinates), np.array(log_likelihoods), 1.0, progress))
        return sample

    def _move(self, is_local: bool) -> Generator[Waiting, None, Array]:
        """Take one Metropolis-Hastings step in every chain, and return which accepted, as [island, chain]."""
        current, beta = self.particles, self.inverse_temperature
        with np.errstate(all="ignore"):
            if is_local:
                z, log_hastings = map(np.array, zip(*map(Proposal.local_step, self.proposals, current.z)))
            else:
                z = np.array([proposal.draw(self.chains) for proposal in self.proposals])
                log_forward = self._log_proposal_density(z)
                known = self._log_backward
                log_backward = self._log_proposal_density(current.z) if known is None else known
                log_hastings = log_backward - log_forward
        proposed = yield from self._evaluate(z)
        if not is_local:
            self.history.append(_PastProposals(z, proposed.log_reference - log_forward, proposed.log_ratio))
        log_accept = proposed.log_tempered(beta) - current.log_tempered(beta) + log_hastings
        is_accepted = log_accept > -self.rng.exponential(size=log_accept.shape)  # the log of a uniform variate
        current.accept(proposed, is_accepted)
        self._log_backward = None if is_local else np.where(is_accepted, log_forward, log_backward)
        return is_accepted

    def _log_proposal_density(self, z: Array) -> Array:
        return np.array([proposal.log_density(each) for proposal, each in zip(self.proposals, z)])
