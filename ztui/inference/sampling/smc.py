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

import math
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ztui.execution.progress import as_part
from ztui.inference.sampling.diagnostics import MAX_RHAT, Mixing, mixing
from ztui.inference.sampling.mixture import Mixture
from ztui.inference.sampling.modes import find_modes
from ztui.inference.sampling.proposal import Proposal
from ztui.inference.sampling.work import Work
from ztui.inference.target import Target
from ztui.results import Array, Waiting

ISLANDS = 4
DRAWS_PER_CHAIN = 5

_MIN_PARTICLES = 200  # on each island
_MAX_PARTICLES = 1000
_COSTLY_PARTICLES = 16  # likewise, for each free value, where every likelihood takes a particle filter
_ESS_FRACTION = 0.5  # of the particles, which reweighting to the next temperature must keep
_MAX_TEMPERATURES = 150
_MAX_MOVES = 7  # at one temperature
_JUMPED_FRACTION = 0.65  # of the particles, which must accept an independence proposal to count as mixed
_BANDWIDTH = 0.35  # in standard deviations; wide, since a chain repeats its draws
_FEW_COMPONENTS = 8
_MANY_COMPONENTS = 24
_REFITS = 3
_USUAL_THINNING = 16
_MAX_THINNING = 64  # only for a sample that has nearly converged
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
        """The log likelihood of each of the `draws`."""
        return self.log_likelihood.transpose(1, 2, 0).ravel()


def mixing_of(points: Array) -> Mixing:
    """Return the diagnostics of `points` [draw, value] in the order of `Sample.draws`. An island counts as a chain."""
    return mixing(points.reshape(ISLANDS, -1, points.shape[1]))


def most_central(draws: Array) -> int:
    """The index of the draw [draw, value] where a normal kernel estimate of their density is greatest."""
    count, dimension = draws.shape
    stride = count // 1000 + 1
    scaled = draws / (draws.std(axis=0) + 1e-300)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(scaled.T)))
    whitened = (scaled - scaled.mean(axis=0)) @ axes / np.sqrt(variances.clip(1e-12))
    distances = cdist(whitened[::stride], whitened[:: count // 4000 + 1], "sqeuclidean")
    return stride * int(np.exp(-distances / (2 * _BANDWIDTH**2 * dimension)).sum(axis=1).argmax())


class Particles(NamedTuple):
    """Positions as [island, chain, coordinate], and their unnormalised log densities as [island, chain]."""

    coordinates: Array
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

    coordinates: Array
    log_base_weight: Array  # of the reference to the proposal density
    log_ratio: Array


class Sampler:
    """One run of the sampler, for at least `draws` draws."""

    particles: Particles
    proposals: list[Proposal]  # one for each island
    _log_backward: Array | None = None  # the proposals' log density at the particles, while that is known
    mixing: Mixing | None = None  # of the last whole sample

    def __init__(self, target: Target, draws: int, rng: np.random.Generator) -> None:
        self.target = target
        self.rng = rng
        self.chains = int(np.clip(draws // (ISLANDS * DRAWS_PER_CHAIN), _MIN_PARTICLES, _MAX_PARTICLES))
        if target.is_estimated:
            self.chains = _COSTLY_PARTICLES * max(target.space.size, 3)
        self.chain_length = max(math.ceil(draws / (ISLANDS * self.chains)), DRAWS_PER_CHAIN)
        self.inverse_temperature = 0.0
        self.history: deque[_PastProposals] = deque(maxlen=20)
        self._work = Work(self.chain_length, target.is_estimated)
        dimension = target.space.size
        self.reference = Mixture(np.ones(1), np.zeros((1, dimension)), 1.5 * np.eye(dimension)[None])

    def run(self) -> Iterator[Sample | Waiting]:
        """Yield ever better samples, or none if the likelihood is zero at every starting point of an island."""
        yield from self._start()
        if not np.isfinite(self.particles.log_ratio).any(axis=1).all():
            return
        mixes_fast = yield from self._temper()
        if self.inverse_temperature < 1:
            return
        if self.target.is_estimated:
            yield from self._recalibrate()
        if not mixes_fast:
            yield from self._refit_proposals()
        thinning = 1 if mixes_fast else 2
        while thinning <= _MAX_THINNING:
            self._fit_proposals(_FEW_COMPONENTS if thinning == 1 else _MANY_COMPONENTS)
            sample = yield from self._run_chains(thinning)
            self.mixing = mixing_of(self.target.space.to_points(sample.draws))
            if self._is_finished(self.mixing, sample.log_likelihood.size, thinning):
                return
            thinning *= 2

    def _start(self) -> Generator[Waiting, None, None]:
        """Add the modes to the reference distribution, and draw the first particles from it."""
        if self.target.space.curve.size:
            modes = yield from as_part(find_modes(self.target.deterministic, self.rng), 0, self._work.progress)
            if modes:
                self.reference = self.reference.joined(modes, 0.5)
                yield from self.target.calibrate(self.target.space.to_points(modes.means[:1]), is_rough=True)
        coordinates = self.reference.draw(ISLANDS * self.chains, self.rng)
        self.particles = yield from self._evaluate(coordinates.reshape(ISLANDS, self.chains, -1))

    def _temper(self) -> Generator[Sample | Waiting, None, bool]:
        """Raise the inverse temperature to 1, if that can be done. Return whether one move mixed the last stage."""
        for _ in range(_MAX_TEMPERATURES):
            self._resample(self._raise_inverse_temperature())
            self._work.begin_stage(self.inverse_temperature)
            self._fit_proposals(_FEW_COMPONENTS)
            mixes_fast = yield from self._rejuvenate()
            yield self._snapshot()
            if self.inverse_temperature == 1:
                break
        return mixes_fast

    def _refit_proposals(self) -> Generator[Sample | Waiting, None, None]:
        """Give the proposals more components, for a posterior that few fit badly."""
        for _ in range(1 if self.target.is_estimated else _REFITS):
            self._work.begin_stage(1)
            self._fit_proposals(_MANY_COMPONENTS)
            yield from self._rejuvenate()
            yield self._snapshot()

    def _is_finished(self, mixed: Mixing, draws: int, thinning: int) -> bool:
        """Whether the sample is good enough, or else too poor for more thinning to help."""
        is_ample = mixed.ess.min() > draws / 8 and mixed.rhat.max() < (1 + MAX_RHAT) / 2
        if mixed.is_enough and (is_ample or self.target.is_estimated):
            return True
        return thinning >= _USUAL_THINNING and (mixed.is_enough or mixed.rhat.max() > _NEAR_RHAT)

    def _recalibrate(self) -> Generator[Waiting, None, None]:
        """Calibrate the target at the most central particle, and estimate every particle's likelihood anew."""
        coordinates = self.particles.coordinates.reshape(ISLANDS * self.chains, -1)
        yield from self.target.calibrate(self.target.space.to_points(coordinates[[most_central(coordinates)]]))
        again = yield from self._evaluate(self.particles.coordinates)
        self.particles.accept(again, np.isfinite(again.log_ratio))

    def _snapshot(self) -> Sample:
        current = self.particles
        coordinates = current.coordinates[None].copy()
        return Sample(coordinates, current.log_likelihood[None].copy(), self.inverse_temperature, self._work.progress)

    def _evaluate(self, coordinates: Array) -> Generator[Waiting, None, Particles]:
        """Particles at `coordinates` [island, chain, coordinate]. One outside the priors has log densities of -inf."""
        is_inside = np.isfinite(coordinates).all(axis=-1)
        points, log_prior = self.target.space.from_coordinates(coordinates[is_inside])
        before = self._work.progress
        self._work.count_move()
        log_likelihood = yield from as_part(self.target.log_likelihood(points), before, self._work.progress)
        log_reference = self.reference.log_density(coordinates[is_inside])
        particles = Particles(coordinates, *np.full((3, *is_inside.shape), -np.inf))
        particles.log_reference[is_inside] = log_reference
        particles.log_ratio[is_inside] = np.fmax(log_prior + log_likelihood - log_reference, -np.inf)
        particles.log_likelihood[is_inside] = log_likelihood
        return particles

    def _raise_inverse_temperature(self) -> Array:
        """Take the largest step that keeps enough ESS on every island, and return the weights [island, chain]."""
        log_ratio = self.particles.log_ratio - self.particles.log_ratio.max(axis=1, keepdims=True)
        min_ess = _ESS_FRACTION * np.isfinite(log_ratio).sum(axis=1)
        # Bisect on the log of the step, after first trying the whole way to 1.
        low = -200.0
        high = float(np.log(1 - self.inverse_temperature))
        for iteration in range(22):
            log_step = (low + high) / 2 if iteration else high
            weights = np.exp(np.exp(log_step) * log_ratio)
            keeps_ess = (weights.sum(axis=1) ** 2 >= min_ess * (weights**2).sum(axis=1)).all()
            if keeps_ess:
                low = log_step
            else:
                high = log_step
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
        coordinates = self.particles.coordinates
        if self.history:
            past = _PastProposals(*(np.concatenate(field, axis=1) for field in zip(*self.history)))
            log_weights = past.log_base_weight + self.inverse_temperature * past.log_ratio
            # The largest keys under Gumbel noise are a weighted sample without replacement.
            keys = log_weights + self.rng.gumbel(size=log_weights.shape)
            picked = np.argsort(-keys)[:, : keys.shape[1] // 10, None]
            coordinates = np.concatenate([coordinates, np.take_along_axis(past.coordinates, picked, axis=1)], axis=1)
        self._log_backward = None
        self.proposals = [
            Proposal(
                self.target.space, island[np.isfinite(island).all(axis=1)], max_components, self.reference, self.rng
            )
            for island in coordinates
        ]

    def _rejuvenate(self) -> Generator[Waiting, None, bool]:
        """Move until most particles have jumped away from their ancestors, and return whether one move did that."""
        has_jumped = np.zeros((ISLANDS, self.chains), bool)
        for move in range(_MAX_MOVES):
            is_local = move % 4 == 3
            is_accepted = yield from self._move(is_local)
            if not is_local:
                has_jumped |= is_accepted
            if has_jumped.mean() > _JUMPED_FRACTION:
                return move == 0
        return False

    def _run_chains(self, thinning: int) -> Generator[Sample | Waiting, None, Sample]:
        """Run the particles as Markov chains, with one draw kept for every `thinning` moves."""
        coordinates, log_likelihoods = [], []
        self._work.begin_chains(thinning)
        for draw in range(-1, self.chain_length):  # the first is burn-in
            for move in range(thinning):
                yield from self._move(is_local=move % 4 == 3)
            if draw >= 0:
                coordinates.append(self.particles.coordinates.copy())
                log_likelihoods.append(self.particles.log_likelihood.copy())
                if draw % (self.chain_length // DRAWS_PER_CHAIN) == 0 or draw == self.chain_length - 1:
                    sample = Sample(np.array(coordinates), np.array(log_likelihoods), 1.0, self._work.progress)
                    yield sample
        return sample

    def _move(self, is_local: bool) -> Generator[Waiting, None, Array]:
        """Take one Metropolis-Hastings step in every chain, and return which accepted, as [island, chain]."""
        return self._move_locally() if is_local else self._jump()

    def _move_locally(self) -> Generator[Waiting, None, Array]:
        with np.errstate(all="ignore"):
            steps = [
                proposal.local_step(island) for proposal, island in zip(self.proposals, self.particles.coordinates)
            ]
        proposed = yield from self._evaluate(np.array([step.coordinates for step in steps]))
        self._log_backward = None
        return self._accept_some(proposed, np.array([step.log_hastings_ratio for step in steps]))

    def _jump(self) -> Generator[Waiting, None, Array]:
        """Move by independence proposals."""
        log_backward = self._log_backward
        with np.errstate(all="ignore"):
            coordinates = np.array([proposal.draw(self.chains) for proposal in self.proposals])
            log_forward = self._log_proposal_density(coordinates)
            if log_backward is None:
                log_backward = self._log_proposal_density(self.particles.coordinates)
            log_hastings_ratio = log_backward - log_forward
        proposed = yield from self._evaluate(coordinates)
        self.history.append(_PastProposals(coordinates, proposed.log_reference - log_forward, proposed.log_ratio))
        is_accepted = self._accept_some(proposed, log_hastings_ratio)
        self._log_backward = np.where(is_accepted, log_forward, log_backward)
        return is_accepted

    def _accept_some(self, proposed: Particles, log_hastings_ratio: Array) -> Array:
        beta = self.inverse_temperature
        log_acceptance = proposed.log_tempered(beta) - self.particles.log_tempered(beta) + log_hastings_ratio
        log_uniform = -self.rng.exponential(size=log_acceptance.shape)
        is_accepted = log_acceptance > log_uniform
        self.particles.accept(proposed, is_accepted)
        return is_accepted

    def _log_proposal_density(self, coordinates: Array) -> Array:
        return np.array([proposal.log_density(island) for proposal, island in zip(self.proposals, coordinates)])
