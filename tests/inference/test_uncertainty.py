"""Standard errors, the best value, and the warnings that an interval is not to be trusted."""

import numpy as np
import pytest
from fitting import DECAY, LINE, T, fitted, write
from helpers import CASES, case, told

NOISE = np.random.default_rng(2).normal(size=12)


def best_fit(model, **settings):
    return fitted(model, method="least-squares", **settings)


@pytest.mark.parametrize("top", [1e-8, 1e-3, 0.1, 1e4])
def test_a_tiny_rate_and_its_error_do_not_depend_on_the_bounds(top):
    free = f"beta=uniform(0,{top})"
    beta = best_fit(case("large-population"), data=CASES / "large-population.csv", free=free).estimates["beta"]
    assert beta.best == pytest.approx(4.413e-10, rel=2e-4, abs=0)
    assert beta.sd == pytest.approx(9.6e-13, rel=0.01, abs=0)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_error_of_a_slope_is_that_of_regression_on_any_scale(unit):
    write(t=T, x=(x := 2 * T + NOISE))
    slope = T @ x / (T @ T)
    error = np.sqrt(((x - slope * T) ** 2).sum() / 11 / (T @ T))
    k = best_fit(LINE.replace('"k"', f'"k / {unit}"'), free=f"k=uniform(0,{1000 * unit})").estimates["k"]
    assert (k.best / unit, k.sd / unit) == pytest.approx((slope, error), rel=1e-4)


def test_the_dispersions_interval_covers_the_truth_as_often_as_it_says():
    t, rng, covered = np.arange(1.0, 31), np.random.default_rng(0), 0
    for _ in range(60):
        write(t=t, X=rng.negative_binomial(5, 5 / (5 + 100 * np.exp(-0.05 * t))))
        scale = best_fit(DECAY, free="k=uniform(0,1); X=uniform(0,999)", noise="negbin").estimates["noise_X"]
        covered += scale.q025 < 0.2 < scale.q975
    assert covered >= 53  # 57 are expected, and fewer than 53 has a chance of 1%


def test_best_is_the_posteriors_mode_under_a_strong_prior():
    write(t=T, x=(x := 2 * T + NOISE))
    k = fitted(LINE, free="k=normal(1,0.02)", known="noise_x=1").estimates["k"]
    assert k.best == pytest.approx((T @ x + 1 / 0.02**2) / (T @ T + 1 / 0.02**2), rel=1e-4)
    assert k.q025 < k.best < k.q975


@pytest.mark.parametrize("method", ["mcmc", "least-squares"])
def test_two_values_that_act_only_as_a_product_are_named(method):
    write(t=T, X=100 * np.exp(-0.3 * T) + NOISE)
    free = "k=uniform(0.1,2); idle=uniform(0.1,2)"
    assert "k and idle cannot be told apart" in told(
        fitted(DECAY.replace("k *", "k * idle *"), free=free, method=method)
    )


def test_values_that_the_data_fix_raise_no_warning():
    write(t=T, X=100 * np.exp(-0.3 * T) + NOISE)
    fit = fitted(DECAY, free="k=uniform(0,2); X=uniform(0,999)")
    assert [note.text for note in fit.notes if note.tone == "warning"] == []


def test_residuals_and_the_band_are_those_of_the_noise():
    write(t=T, x=(x := 2 * T + NOISE))
    (series,) = fitted(LINE, k=2, known="noise_x=0.5").series
    assert series.residuals == pytest.approx((x - 2 * T) / 0.5, abs=1e-6)
    assert series.noise_high - series.noise_low == pytest.approx(2 * 1.96 * 0.5, rel=0.06)


def test_counts_that_scatter_more_than_poissons_are_told():
    t = np.arange(1.0, 31)
    write(t=t, X=np.random.default_rng(0).negative_binomial(3, 3 / (3 + 100 * np.exp(-0.05 * t))))
    assert "Try --noise negbin" in told(best_fit(DECAY, free="k=uniform(0,1)", noise="poisson"))


def test_a_shape_that_the_model_misses_is_told():
    t = np.arange(1.0, 41)
    write(t=t, x=2 * t + 4 * np.sin(t / 4))
    assert "streaks" in told(best_fit(LINE, free="k=uniform(0,9)"))
