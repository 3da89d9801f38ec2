import numpy as np
import pytest
from fitting import DECAY, T, fitted, write
from helpers import run, told

from ztui.cli import main
from ztui.io.targets import load
from ztui.studies.running import run_study


@pytest.fixture
def two_series():
    """Data with a blank, and with wrong values after t = 10."""
    x = 100 * np.exp(-0.2 * T)
    write(t=T, X=np.where(T == 3, np.nan, x), Y=np.where(T > 10, 0, 100 - x))


@pytest.fixture
def windowed(two_series):
    return fitted(DECAY, free="k=uniform(0,0.3)", window="..10", method="least-squares")


def test_two_series_are_fitted_within_the_window(windowed):
    assert windowed.estimates["k"].best == pytest.approx(0.2, rel=1e-6) and windowed.observations == 19


def test_a_blank_is_told(windowed):
    assert "1 blank" in told(windowed)


def test_sampling_finds_the_value_from_a_start_on_the_priors_edge(two_series):
    assert fitted(DECAY, free="k=uniform(0,0.3)", window="..10").estimates["k"].median == pytest.approx(0.2, rel=1e-4)


def test_a_value_that_presses_on_its_bound_is_told(two_series):
    assert "k presses on its bound, 0.15" in told(fitted(DECAY, free="k=uniform(0,0.15)", window="..10"))


def test_points_that_break_the_solver_are_counted():
    write(t=T, x=1 / (1 - 0.05 * T) + 0.01 * np.cos(9 * T))
    result = fitted('states.x = 1\nparameters.k = 0\nequations.x = "k * x^2"', free="k=uniform(0,1)")
    assert result.estimates["k"].median == pytest.approx(0.05, rel=0.01)
    assert result.rejected > 100 and "rejected" in told(result)


def test_a_model_that_cannot_reach_the_data_is_called_poor():
    write(t=T, X=5000 * np.exp(-0.3 * T))
    assert "poorly" in told(fitted(DECAY, free="k=uniform(0,1)", method="least-squares"))


def test_a_model_that_reaches_the_data_is_not_called_poor():
    write(t=T, X=5000 * np.exp(-0.3 * T))
    assert "poorly" not in told(fitted(DECAY, free="k=uniform(0,1); X=uniform(0,9999)", method="least-squares"))


def test_a_preset_without_its_data_says_so():
    assert "No data file" in told(run("witkowski-fig5"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--observe I=cases", "The columns are: t, I"),
        ("--window 50..60", "The data run from 1 to 12"),
        ("--free beta=uniform(1,0)", "prior of beta, uniform(1,0), is impossible"),
        ("--free beta=uniform(-2,-1)", "leaves nothing in the allowed range of beta"),
        ("--free bta=uniform(0,1)", "Did you mean 'beta'"),
    ],
)
def test_bad_fits_are_named(flags, message, capsys):
    write(t=T, I=np.where(T == 3, -1, T))
    assert main(["fit", "sir", "--data", "d.csv", "--free", "zeta=uniform(0,1)", *flags.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("method", ["mcmc", "least-squares"])
def test_a_fit_shows_a_share_that_rises_in_small_steps_from_its_start(method, monkeypatch):
    monkeypatch.setattr("ztui.execution.progress.INTERVAL", 0)
    scenario = load("witkowski-fig3").with_settings(method=method, seed=7)
    shares = [result.progress for result in run_study(scenario)]
    shares = shares[next(index for index, share in enumerate(shares) if share) :]
    assert shares[0] < 0.1 and shares[-1] == 1
    assert min(np.diff(shares)) >= 0 and max(np.diff(shares)) < 0.4
