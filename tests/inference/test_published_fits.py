"""Fits of published data, against quadrature, Stan and SciPy."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from fitting import quantiles
from helpers import printed, run, scenario_of, shared, told
from scipy.integrate import odeint

from ztui.cli import main


@pytest.fixture(scope="module", params=[1, 2, 3])
def night(request):
    return run("witkowski-fig2", seed=request.param)


def test_nights_fit_converges_to_its_error(night):
    assert night.converged and night.rmse == pytest.approx(1.8, abs=0.01)


def test_nights_slow_mode_has_its_weight(night):
    assert np.mean(night.draws["alpha"] < 0.1) == pytest.approx(0.374, abs=0.06)


def test_nights_two_main_modes_have_the_quantiles_of_quadrature(night):
    is_main = night.draws["zeta"] > 1
    exact = {
        "alpha": (0.024, 1.21, 4.06),
        "beta": (0.031, 1.47, 4.87),
        "zeta": (2.55, 4.0, 8.63),
        "noise_Z": (1.6, 4.5, 11.1),
    }
    for name, expected in exact.items():
        assert quantiles(night.draws[name][is_main]) == pytest.approx(expected, rel=0.1), name


def test_nights_third_mode_has_its_weight(night):
    """Its zeta is near 0.04."""
    assert np.mean(night.draws["zeta"] <= 1) == pytest.approx(0.052, abs=0.015)


def test_nights_third_mode_is_no_artefact_of_the_solver():
    def rates(y, t, alpha, beta, zeta):
        return -beta * y[0] * y[2], beta * y[0] * y[2] - zeta * y[1], zeta * y[1] - alpha * y[0] * y[2]

    def misfit(s, *values):
        z = odeint(rates, (s, 0, 1), (0, *data["t"]), values, rtol=1e-10)[1:, 2]
        return np.sqrt(np.mean((z - data["Z"]) ** 2))

    data = scenario_of("witkowski-fig2").data
    assert misfit(160.2, 0.0018, 0.333, 0.0367) < 3.6 < misfit(178.66, 0.9, 1.1, 3.6)


def test_nights_data_say_nothing_about_the_population(night):
    assert "nothing about S" in told(night)


def test_nights_early_growth_is_told(night):
    assert "0.425 per hour" in told(night)


@pytest.fixture(scope="module")
def shaun():
    return run("witkowski-fig3", seed=1, draws=60_000)  # the median of beta, with its long tail, needs them


def test_shauns_fit_converges_to_its_medians(shaun):
    medians = [shaun.estimates[name].median for name in ("alpha", "beta", "zeta", "noise_Z")]
    assert shaun.converged and medians == pytest.approx([0.027, 0.035, 1.9, 6.6], rel=0.05)


def test_shauns_beta_has_its_long_tail(shaun):
    assert shaun.estimates["beta"].q975 == pytest.approx(0.92, rel=0.05)


def test_shauns_fit_has_its_error(shaun):
    assert shaun.rmse == pytest.approx(5.6, abs=0.05)


def test_shauns_early_growth_is_told(shaun):
    assert "0.121 per hour" in told(shaun)


@pytest.fixture(scope="module")
def school(tmp_path_factory):
    """The summary of the boarding school's fit, and the path of its saved draws."""
    data, saved = shared("data/boarding-school-1978.csv"), tmp_path_factory.mktemp("school") / "a.csv"
    flags = "--origin 1978-01-21 --observe I=in_bed --set S=762 --set I=1 --noise negbin --seed 1 --jobs 2"
    flags += " --free beta=normal(2,1) --free alpha=normal(0.4,0.5) --free noise_I=exponential(5)"
    return json.loads(printed("fit", "flu", "--data", data, *flags.split(), "--json", "-o", saved)), saved


@pytest.mark.parametrize(("name", "stan"), [("beta", (1.74, 0.05, 1.64, 1.85)), ("alpha", (0.54, 0.04, 0.46, 0.64))])
def test_the_boarding_schools_rates_match_stan(school, name, stan):
    summary, _ = school
    assert [summary["estimates"][name][k] for k in ("mean", "sd", "q025", "q975")] == pytest.approx(stan, abs=0.012)


def test_the_boarding_schools_r0_matches_stan(school):
    summary, _ = school
    assert [summary["R0"][k] for k in ("mean", "q025", "q975")] == pytest.approx([3.21, 2.74, 3.79], rel=0.02)


def test_saved_draws_have_a_column_for_each_free_value(school):
    _, saved = school
    assert next(csv.reader(saved.read_text().splitlines())) == ["beta", "alpha", "noise_I"]


def test_saved_draws_come_again_whatever_the_jobs(school):
    _, saved = school
    assert main(["run", str(saved.with_suffix(".ztui.toml")), "-o", "b.csv", "--jobs", "1"]) == 0
    assert saved.read_bytes() == Path("b.csv").read_bytes()


def test_each_flu_season_has_its_rates():
    fits = {fit.season: fit for fit in run("witkowski-fig5", data=shared("data/flu-trends.txt"), seed=1).fits}
    for season, expected in {"2005": (0.0638, 0.0521), "2011": (0.0873, 0.0737), "2012": (0.0798, 0.0667)}.items():
        assert [fits[season].estimates[name].best for name in ("beta", "alpha")] == pytest.approx(expected, rel=0.003)
