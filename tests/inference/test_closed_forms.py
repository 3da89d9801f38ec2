"""Fits whose answers are known exactly."""

import numpy as np
import pytest
from fitting import DECAY, LINE, T, fitted, quantiles, write
from scipy import stats

FREE_LINE = "k=uniform(-50,50); x=uniform(-50,50)"


@pytest.fixture
def line():
    """The standard error and Student's quantiles of the slope of the data that it writes."""
    x = 3 + 2 * T + np.random.default_rng(0).normal(0, 1, len(T))
    write(t=T, x=x)
    line = stats.linregress(T, x)
    return line.stderr, line.slope + line.stderr * stats.t(len(T) - 2).ppf([0.025, 0.5, 0.975])


def test_a_straight_line_has_students_posterior(line):
    stderr, exact = line
    sampled = fitted(LINE, free=FREE_LINE, draws=20_000)
    assert sampled.converged and quantiles(sampled.draws["k"]) == pytest.approx(exact, abs=0.1 * stderr)


def test_least_squares_gives_the_textbook_standard_errors(line):
    stderr, exact = line
    k = fitted(LINE, free=FREE_LINE, method="least-squares").estimates["k"]
    assert (k.q025, k.best, k.q975, k.sd) == pytest.approx((*exact, stderr), rel=1e-5)


def test_counts_of_new_cases_have_the_gamma_posterior():
    counts = np.random.default_rng(1).poisson(4, len(T))
    write(day=T, cases=counts)
    result = fitted(LINE, free="k=exponential(0.5)", observe="change(x)=cases", noise="poisson", draws=20_000)
    exact = stats.gamma(1 + counts.sum(), scale=1 / (0.5 + len(T)))
    assert stats.kstest(result.draws["k"], exact.cdf).statistic < 0.015


def test_two_equal_modes_are_weighed_by_their_prior():
    write(t=T, x=4 * T + np.random.default_rng(2).normal(0, 0.1, len(T)))
    result = fitted(LINE.replace('"k"', '"k^2"'), free="k=normal(0.5,2)", draws=20_000)
    heights = stats.norm(0.5, 2).pdf([2, -2])
    assert np.mean(result.draws["k"] > 0) == pytest.approx(heights[0] / heights.sum(), abs=0.02)


# Under normal noise, two of the true ranks lie within 0.006 of an interval's end, so it takes more draws.
@pytest.mark.parametrize(("noise", "draws"), [("normal", 10_000), ("lognormal", 4000), ("negbin", 4000)])
def test_intervals_cover_the_truth_as_often_as_they_claim(noise, draws):
    random, ranks = np.random.default_rng(3), []
    for seed in range(60):
        k = random.uniform(0.1, 0.4)
        mean = 100 * np.exp(-k * T)
        draw = {
            "normal": random.normal(mean, 3),
            "lognormal": random.lognormal(np.log(mean), 0.2),
            "negbin": random.negative_binomial(10, 10 / (10 + mean)),
        }
        write(t=T, X=draw[noise])
        free = "k=uniform(0.1,0.4)" + ("; noise_X=uniform(0.099,0.101)" if noise == "negbin" else "")
        ranks.append(np.mean(fitted(DECAY, free=free, noise=noise, draws=draws, seed=seed).draws["k"] < k))
    assert stats.kstest(ranks, "uniform").pvalue > 0.02
    assert np.mean(np.abs(np.array(ranks) - 0.5) < 0.475) > 0.85
