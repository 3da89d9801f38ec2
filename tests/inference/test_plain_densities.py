"""The sampler, the search for modes and least squares, on densities with no model. The answers are closed forms."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from ztui.inference.least_squares import maximum_likelihood
from ztui.inference.observing.likelihood import Likelihood, ObservedSeries
from ztui.inference.observing.noise import Normal, Poisson
from ztui.inference.priors import TruncatedPrior
from ztui.inference.sampling.modes import find_modes
from ztui.inference.sampling.smc import Sample, Sampler
from ztui.inference.space import Block, ParameterSpace, Role, Scalar, Transformed
from ztui.inference.standard_errors import uncertainty
from ztui.inference.target import CurveTarget, Target
from ztui.scenario.notations.fitting import Prior


def returned(task):
    try:
        while True:
            next(task)
    except StopIteration as end:
        return end.value


def scalar(name, family, *arguments, role=Role.MODEL):
    return Scalar(name, role, TruncatedPrior.within(Prior(name, family, arguments), -np.inf, np.inf))


class Density(Target):
    def __init__(self, log_likelihood, *blocks):
        self.function = log_likelihood
        self.space = ParameterSpace(blocks)

    def log_likelihood(self, points, tolerance=None):
        yield from ()
        return self.function(points)


class Curve(CurveTarget):
    def __init__(self, curve, series, *blocks):
        self.curve = curve
        self.likelihood = Likelihood((series,))
        self.space = ParameterSpace(blocks)

    def predictions(self, curve_values, tolerance=1e-9):
        yield from ()
        return self.curve(curve_values)


@dataclass(frozen=True)
class RandomWalk(Block):
    """Three values, each a standard normal step from the one before. Its coordinates are the steps."""

    labels = ("x1", "x2", "x3")
    bounds = np.array([[-np.inf] * 3, [np.inf] * 3])

    def quantile(self, probability):
        return stats.norm.ppf(probability) * np.sqrt([1, 2, 3])

    def from_coordinates(self, coordinates):
        return Transformed(coordinates.cumsum(axis=1), stats.norm.logpdf(coordinates).sum(axis=1))

    def to_coordinates(self, values):
        return self.prior_residuals(values)

    def prior_residuals(self, values):
        return np.diff(values, axis=1, prepend=0)


def draws_from(target, seed=1):
    sampler = Sampler(target, 4000, np.random.default_rng(seed))
    *_, sample = (step for step in sampler.run() if isinstance(step, Sample))
    assert sample.inverse_temperature == 1 and sampler.mixing.is_enough
    return target.space.to_points(sample.draws)


def test_a_binomial_likelihood_gives_the_beta_posterior():
    target = Density(lambda points: stats.binom.logpmf(3, 40, points[:, 0]), scalar("p", "uniform", 0, 1))
    assert stats.kstest(draws_from(target)[:, 0], stats.beta(4, 38).cdf).statistic < 0.04


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_correlated_normal_is_recovered(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(4, 4))
    covariance = root @ root.T + 0.05 * np.eye(4)
    normal = stats.multivariate_normal(rng.uniform(-5, 5, 4), covariance)
    target = Density(
        lambda points: np.atleast_1d(normal.logpdf(points)), *(scalar(x, "uniform", -50, 50) for x in "abcd")
    )
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (draws_from(target, seed) - normal.mean).T)
    np.testing.assert_allclose(whitened.mean(axis=1), 0, atol=0.12)
    np.testing.assert_allclose(np.cov(whitened), np.eye(4), atol=0.15)


def two_modes():
    def log_likelihood(points):
        wide = np.log(0.7) + stats.norm.logpdf(points, -4, 1).sum(axis=1)
        narrow = np.log(0.3) + stats.norm.logpdf(points, 5, 0.5).sum(axis=1)
        return np.logaddexp(wide, narrow)

    return Density(log_likelihood, scalar("a", "uniform", -20, 20), scalar("b", "uniform", -20, 20))


def test_two_modes_get_their_own_weights():
    assert (draws_from(two_modes())[:, 0] > 1).mean() == pytest.approx(0.3, abs=0.04)


def test_the_search_finds_both_modes_with_the_heavier_first():
    target = two_modes()
    mixture = returned(find_modes(target, np.random.default_rng(1)))
    np.testing.assert_allclose(target.space.to_points(mixture.means), [[-4, -4], [5, 5]], atol=0.05)


def walk_seen_at_its_end():
    return Density(lambda points: stats.norm.logpdf(3, points[:, 2], 0.1), RandomWalk("x", Role.MODEL))


@pytest.mark.parametrize("has_gradient", [False, True])
def test_the_mode_is_found_with_a_gradient_and_without(has_gradient):
    calls = []

    def gradient(steps):
        yield from ()
        calls.append(len(steps))
        return (3 - steps.sum(axis=1, keepdims=True)) / 0.01 - steps

    target = walk_seen_at_its_end()
    target.gradient = gradient if has_gradient else None
    mixture = returned(find_modes(target, np.random.default_rng(1)))
    np.testing.assert_allclose(mixture.means, np.full((1, 3), 3 / 3.01), atol=1e-3)
    assert bool(calls) == has_gradient


def test_a_block_with_a_joint_prior_gives_the_brownian_bridge():
    """With its end seen at 3, to a variance of 0.01, the walk's values are jointly normal."""
    prior = np.minimum.outer([1, 2, 3], [1, 2, 3])
    gain = prior[:, 2] / (prior[2, 2] + 0.01)
    draws = draws_from(walk_seen_at_its_end())
    np.testing.assert_allclose(draws.mean(axis=0), 3 * gain, atol=0.08)
    np.testing.assert_allclose(np.cov(draws.T), prior - np.outer(gain, prior[2]), atol=0.08)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_least_squares_gives_a_straight_lines_textbook_estimates(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, 25)
    y = rng.normal(rng.uniform(-3, 3) + rng.uniform(-3, 3) * x, 0.7)
    target = Curve(
        lambda values: values[:, :1] + values[:, 1:2] * x,
        ObservedSeries(Normal(np.full(25, np.nan)), y, slice(0, 25), scale_index=0),
        scalar("intercept", "uniform", -20, 20),
        scalar("slope", "uniform", -20, 20),
        scalar("sd", "loguniform", 1e-3, 100, role=Role.NOISE),
    )
    best = returned(maximum_likelihood(target, rng)).point
    errors = returned(uncertainty(target, best, 10, rng)).errors
    line = stats.linregress(x, y)
    np.testing.assert_allclose(best[:2], [line.intercept, line.slope], rtol=1e-5)
    np.testing.assert_allclose(errors[:2], [line.intercept_stderr, line.stderr], rtol=1e-2)


def test_poisson_counts_give_their_mean_and_its_error():
    rng = np.random.default_rng(1)
    counts = rng.poisson(12, 30).astype(float)
    series = ObservedSeries(Poisson(np.full(30, np.nan)), counts, slice(0, 30))
    target = Curve(lambda values: values[:, :1] * np.ones(30), series, scalar("rate", "uniform", 0, 100))
    best = returned(maximum_likelihood(target, rng)).point
    assert best[0] == pytest.approx(counts.mean(), rel=1e-6)
    assert returned(uncertainty(target, best, 10, rng)).errors[0] == pytest.approx(np.sqrt(counts.mean() / 30), 1e-3)
