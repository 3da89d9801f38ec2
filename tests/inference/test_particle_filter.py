"""Against exact filters on a chain that is small enough to write out, and against a published likelihood."""

from dataclasses import replace

import numpy as np
import pytest
from fitting import fitted, write
from helpers import case, events, finish, scenario_of, shared, study, told
from scipy import stats
from scipy.linalg import expm

from ztui.scenario.resources import Resources

SIS = """
flows = ["S -> I : beta * S * I / 20", "I -> S : I"]
states = { S = 17, I = { initial = 3, infected = true } }
parameters.beta = 2
"""
ILL = np.arange(21)
DAYS, SEEN = np.arange(1, 9), np.array([3, 7, 6, np.nan, 12, 9, 13, 8])
FILTER = {"engine": "gillespie", "observe": "I=n", "noise": "poisson"}


def transitions(beta, span=1):
    up, down = (beta * ILL * (20 - ILL) / 20)[:-1], ILL[1:]
    generator = np.diag(up, 1) + np.diag(down, -1)
    return expm(span * (generator - np.diag(generator.sum(axis=1))))


def exact_filter(beta):
    """The log likelihood, and the chance of each number ill at each row."""
    chances, log_likelihood, filtered = np.eye(21)[3], 0, []
    for seen in SEEN:
        chances = chances @ transitions(beta) * (1 if np.isnan(seen) else stats.poisson.pmf(seen, ILL))
        log_likelihood += np.log(chances.sum())
        filtered.append(chances := chances / chances.sum())
    return log_likelihood, np.array(filtered)


@pytest.fixture(autouse=True)
def data():
    write(t=DAYS, n=SEEN)


@pytest.mark.parametrize("values", [{}, {"engine": "binomial", "dt": 0.01}])
def test_the_likelihood_and_the_filtered_states_are_the_exact_ones(values):
    fit, (log_likelihood, filtered) = fitted(SIS, **FILTER | values, particles=3000), exact_filter(2)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=0.06) and fit.filtering.error < 0.03
    assert fit.table()["I_mean"] == pytest.approx(filtered @ ILL, abs=0.2)


def test_particle_mcmc_gives_the_exact_posterior():
    grid = np.linspace(0.5, 6, 221)
    density = np.exp([exact_filter(beta)[0] for beta in grid])
    fit = fitted(SIS, **FILTER, free="beta=uniform(0.5,6)")
    beta, expected = fit.estimates["beta"], np.interp([0.025, 0.5, 0.975], density.cumsum() / density.sum(), grid)
    assert fit.converged and (beta.q025, beta.median, beta.q975) == pytest.approx(expected, rel=0.06)
    assert "chosen from the variance" in told(fit)


def test_a_forecast_goes_on_from_the_filtered_states():
    result = study("forecast", SIS, data="d.csv", origin="0", seed=1, horizon=2, **FILTER)
    ahead = [exact_filter(2)[1][-1] @ np.linalg.matrix_power(transitions(2), days) for days in (1, 2)]
    assert result["n_mean"] == pytest.approx(np.array(ahead) @ ILL, abs=0.25)
    seen = np.arange(50)
    assert result["n_q975"][0] == pytest.approx(
        seen[stats.poisson.cdf(seen[:, None], ILL) @ ahead[0] >= 0.975][0], abs=1
    )


def test_an_intervention_averts_what_the_chain_would_have_given():
    model = SIS + events("at = 8\nset = { beta = 0 }")
    result = study("forecast", model, data="d.csv", origin="0", seed=1, horizon=1, **FILTER)
    now = exact_filter(2)[1][-1]
    # Infections are the rise in those ill, and the recoveries, which are their integral.
    path = [now @ transitions(2, t) @ ILL for t in np.linspace(0, 1, 21)]
    assert result.averted["infections"].mean == pytest.approx(
        path[-1] - path[0] + np.trapezoid(path, dx=0.05), rel=0.04
    )


@pytest.mark.parametrize("observe", ["incidence(Y)", "change(Y)", "incidence(Y, 1)"])
def test_counts_of_arrivals_have_the_likelihood_of_thinned_poissons(observe):
    model = 'flows = ["-> Y : 6"]\nstates.Y = 0'
    known = SEEN[~np.isnan(SEEN), None]
    expected = np.log(stats.poisson.pmf(known, np.arange(60)) @ stats.poisson.pmf(np.arange(60), 6)).sum()
    fit = fitted(model, engine="binomial", dt=0.3, observe=f"{observe}=n", noise="poisson", particles=3000)
    assert fit.log_likelihood == pytest.approx(expected, abs=0.04)


def test_a_collapse_is_told_with_its_row_and_gives_no_likelihood():
    write(t=DAYS, n=np.where(DAYS == 6, 90, SEEN))
    fit = fitted(SIS, **FILTER, particles=200)
    assert (
        fit.log_likelihood is None and not fit.converged and "collapses at row 6, t = 6, where 'n' is 90" in told(fit)
    )


def test_a_fit_does_not_depend_on_the_number_of_cores():
    values = {"data": "d.csv", "origin": "0", "seed": 1, "particles": 3000}
    scenario = replace(scenario_of(SIS, **FILTER, **values), study="fit")
    one, many = (finish(replace(scenario, resources=Resources(jobs))) for jobs in (1, 3))
    assert one.log_likelihood == many.log_likelihood


def test_consett_has_its_published_likelihood():
    settings = {"observe": "rho * incidence(R)=cases", "noise": "negbin", "known": "noise_cases=0.1", "window": "..42"}
    fit = fitted(case("consett"), data=shared("data/consett-measles-1948.csv"), particles=5000, **settings)
    assert fit.log_likelihood == pytest.approx(-104.35, abs=0.12) and fit.filtering.spread < 0.2
