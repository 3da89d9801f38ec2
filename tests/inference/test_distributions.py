"""The notation of distributions, against SciPy's, and as priors."""

import numpy as np
import pytest
from fitting import DECAY, T, fitted, write
from fuzzing import accepted, mutated
from helpers import CASES, scenario_of
from hypothesis import example, given
from scipy import stats

import ztui
from ztui.inference.densities import quantiles_of
from ztui.model.distributions import Distribution

LEVELS = (np.arange(200_000) + 0.5) / 200_000
LAWS = {
    "gamma(mean=3, sd=1.5)": stats.gamma(4, scale=0.75),
    "gamma(sd=2, mean=1)": stats.gamma(0.25, scale=4),
    "beta(mean=0.25, sd=0.25)": stats.beta(0.5, 1.5),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "triangular(1, 1, 5)": stats.triang(0, 1, 4),
    f"weibull(mean={stats.weibull_min.mean(2)}, sd={stats.weibull_min.std(2)})": stats.weibull_min(2),
    f"lognormal(mean={stats.lognorm.mean(0.5)}, sd={stats.lognorm.std(0.5)})": stats.lognorm(0.5),
    "lognormal(0, 0.5)": stats.lognorm(0.5),
    "exponential(mean=4)": stats.expon(scale=4),
    "exponential(4)": stats.expon(scale=0.25),
    "normal(mean=5, sd=0.5)": stats.norm(5, 0.5),
}


@pytest.mark.parametrize("text", LAWS)
def test_the_quantiles_are_scipys_and_a_value_that_nothing_reads_keeps_its_prior(text):
    assert quantiles_of(Distribution.read(text), LEVELS[::999]) == pytest.approx(LAWS[text].ppf(LEVELS[::999]))
    write(t=T, X=100 * np.exp(-0.3 * T))
    fit = fitted(DECAY, free=f"idle={text}", known="noise_X=1", check="off")
    assert fit.converged and stats.kstest(fit.draws["idle"], LAWS[text].cdf).statistic < 0.05


def test_a_gamma_prior_of_a_rate_gives_a_gamma_posterior_and_its_mode():
    counts = [3, 0, 2, 4, 1]
    write(t=np.arange(1, 6), n=counts)
    settings = {"observe": "incidence(X)=n", "noise": "poisson", "free": "k=gamma(mean=1, sd=0.5)"}
    estimate = fitted('flows = ["-> X : k"]\nstates.X = 0\nparameters.k = 1', **settings).estimates["k"]
    assert (estimate.mean, estimate.sd) == pytest.approx((14 / 9, 14**0.5 / 9), rel=0.04)
    assert estimate.best == pytest.approx(13 / 9, rel=1e-3)


def test_a_fixed_prior_sets_the_value():
    write(t=T, X=50 * np.exp(-0.2 * T))
    fit = fitted(DECAY, free="X=fixed(50); k=uniform(0,1)", method="least-squares")
    assert list(fit.estimates) == ["k", "noise_X"] and fit.estimates["k"].best == pytest.approx(0.2)


@pytest.mark.parametrize("name", ["I", "I[age]"])
def test_one_prior_frees_every_member(name):
    scenario = ztui.load(CASES / "together.toml", free=f"{name}=uniform(0,500); C[child,age]=gamma(mean=8, sd=4)")
    assert [prior.name for prior in scenario.fit.free] == ["I[child]", "I[adult]", "C[child,child]", "C[child,adult]"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gamma(2, 3)", r"write k=gamma\(mean=MEAN, sd=SD\)"),
        ("gamma(mean=2)", r"write k=gamma\(mean=MEAN, sd=SD\)"),
        ("beta(mean=0.5, sd=0.5)", "an sd above 1e-12 and below"),
        ("exponential(mean=2, sd=1)", "its mean"),
        ("lognormal(mean=-1, sd=1)", "a mean and an sd above 0"),
        ("triangular(1, 5, 3)", "the mode between them"),
    ],
)
def test_an_impossible_prior_says_what_it_needs(text, message):
    with pytest.raises(ztui.InputError, match=message):
        scenario_of(DECAY, free=f"k={text}")


@example("beta(mean=0.25, sd=1e-320)")
@example("beta(mean=0.25, sd=2e-12)")
@given(mutated(list(LAWS)))
def test_fuzz_a_distribution_is_refused_or_reads_back_and_has_rising_quantiles(text):
    distribution = accepted(Distribution.read, text)
    if distribution:
        assert Distribution.read(str(distribution)) == distribution
        low, high = quantiles_of(distribution, np.array([0.1, 0.9]))
        assert low <= high
