"""What each row of the data is compared with, and how likely it is."""

from pathlib import Path

import numpy as np
import pytest
from fitting import DECAY, T, fitted, write
from helpers import CASES, case, told
from scipy import stats
from scipy.integrate import odeint
from scipy.optimize import minimize_scalar

from ztui.model.errors import InputError

FED = 'flows = ["-> X : a * exp(0.1 * t)"]\nstates.X = 0\nparameters.a = 1\ntime_unit = "days"'
X = 100 * np.exp(-0.3 * T)
COUNTS = np.random.default_rng(1).poisson(X) + 1


def best_fit(model, **settings):
    return fitted(model, method="least-squares", **settings)


def arrivals(first, last):
    """Of FED, with a = 7."""
    return 70 * (np.exp(0.1 * last) - np.exp(0.1 * first))


def fitted_a(**settings):
    fit = best_fit(FED, **{"free": "a=uniform(0,100)", "observe": "incidence(X)=n"} | settings)
    return fit.estimates["a"].best, told(fit)


@pytest.mark.parametrize("observe", ["change(C)", "incidence(I)"])
@pytest.mark.parametrize("window", ["", "16..21"])
def test_counts_that_start_late_give_the_true_rate(observe, window):
    fit = best_fit(
        case("incidence"),
        data=CASES / "late-start.csv",
        observe=f"{observe}=cases",
        window=window,
        noise="poisson",
        free="beta=uniform(0.1,1); I0=uniform(1,100)",
    )
    assert fit.estimates["beta"].best == pytest.approx(0.40, abs=0.002) and "usually 1 day" in told(fit)


@pytest.mark.parametrize("window", ["", "5..", "5..9"])
def test_a_count_covers_one_row_whatever_the_window(window):
    write(day=T, n=arrivals(T - 1, T))
    assert fitted_a(window=window)[0] == pytest.approx(7, rel=1e-6)


def test_missing_rows_are_told_and_a_span_mends_them():
    days = np.delete(T, [3, 4, 8])
    write(day=days, n=arrivals(days - 1, days))
    assert "unevenly spaced" in fitted_a()[1]
    assert fitted_a(observe="incidence(X, 1)=n")[0] == pytest.approx(7, rel=1e-6)


def test_a_running_total_is_pointed_out_and_fits_across_a_gap():
    write(day=T, n=np.where(T == 5, np.nan, 500 + arrivals(0, T)))
    assert "--cumulative" in fitted_a()[1]
    assert fitted_a(cumulative="n")[0] == pytest.approx(7, rel=1e-6)


def test_the_count_of_a_month_covers_that_months_days():
    ends = np.cumsum([0, 31, 28, 31])
    rows = [f"2021-0{month},{count!r}" for month, count in enumerate(arrivals(ends[:-1], ends[1:]).tolist(), 1)]
    Path("d.csv").write_text("\n".join(["month,n", *rows]))
    assert fitted_a(origin="")[0] == pytest.approx(7, rel=1e-6)


def test_an_expression_with_a_reported_share_is_fitted():
    write(t=T, a=0.4 * 100 * np.exp(-0.2 * T) * (np.exp(0.2) - 1), b=np.exp(-0.2 * T))
    fit = best_fit(DECAY, observe=["rho * incidence(Y)=a", "X / (X + Y)=b"], free="k=uniform(0,1)")
    assert [fit.estimates[name].best for name in ("k", "rho")] == pytest.approx([0.2, 0.4], rel=1e-5)


@pytest.mark.parametrize(
    ("noise", "known", "log_densities"),
    [
        ("normal", "noise_X=3", stats.norm.logpdf(COUNTS, X, 3)),
        ("lognormal", "noise_X=0.3", stats.lognorm.logpdf(COUNTS, 0.3, scale=X)),
        ("poisson", "", stats.poisson.logpmf(COUNTS, X)),
        ("negbin", "noise_X=0.2", stats.nbinom.logpmf(COUNTS, 5, 5 / (5 + X))),
    ],
)
def test_with_nothing_free_the_log_likelihood_is_scipys(noise, known, log_densities):
    write(t=T, X=COUNTS)
    assert fitted(DECAY, noise=noise, known=known).log_likelihood == pytest.approx(log_densities.sum(), rel=1e-7)


def test_each_series_has_its_own_noise():
    write(t=T, X=COUNTS, Y=101 - X)
    expected = stats.poisson.logpmf(COUNTS, X).sum() + 12 * stats.norm.logpdf(1, 0, 2)
    fit = fitted(DECAY, noise=["X=poisson", "Y=normal"], known="noise_Y=2")
    assert fit.log_likelihood == pytest.approx(expected, rel=1e-7)


def test_a_survey_has_the_binomials_maximum_and_aic():
    day, positive, tested = np.loadtxt(CASES / "survey.csv", delimiter=",", skiprows=1).T
    expected = minimize_scalar(
        lambda k: -stats.binom.logpmf(positive, tested, 1 - np.exp(-k * day)).sum(), (1e-4, 1e-3, 1e-1), tol=1e-10
    )
    fit = best_fit(
        DECAY, data=CASES / "survey.csv", observe="Y / 100=positive", noise="binomial(tested)", free="k=uniform(0,1)"
    )
    assert fit.estimates["k"].best == pytest.approx(expected.x, rel=1e-5)
    assert fit.aic == pytest.approx(2 + 2 * expected.fun, rel=1e-7)


def test_more_positives_than_trials_are_refused_with_the_line():
    write(t=T[:3], positive=[1, 12, 3], tested=[10, 10, 10])
    with pytest.raises(InputError, match=r"d\.csv.*3.*'positive' is 12, which is more than its 10 trials"):
        fitted(DECAY, observe="Y / 100=positive", noise="binomial(tested)")


def test_a_cell_that_its_noise_cannot_give_is_left_out_with_its_line():
    write(t=T, X=np.where(T == 3, -2, COUNTS))
    fit = fitted(DECAY, noise="poisson")
    assert fit.observations == 11 and "-2 on line 4" in told(fit)


def test_eight_values_and_two_series_of_counts_converge():
    def rates(y, t):
        s, e, i, h, *_ = y
        return -5e-6 * s * i, 5e-6 * s * i - e / 4, e / 4 - i / 5, 0.01 * i - 0.14 * h, e / 4, 0.04 * h

    model = """
        flows = [
          "S -> E : beta * S * I / 1e5", "E -> I : sigma * E", "I -> R : gamma * (1 - h) * I",
          "I -> H : gamma * h * I", "H -> D : mu * H", "H -> R : 0.1 * H",
        ]
        states = { S = 99990, E = 0, I = 10, H = 0, R = 0, D = 0 }
        parameters = { beta = 0.5, sigma = 0.25, gamma = 0.2, h = 0.05, mu = 0.04, rho = 0.4 }
    """
    days, rng = np.arange(0, 121, 4), np.random.default_rng(1)
    means = np.diff(odeint(rates, (99990, 0, 10, 0, 0, 0), days)[:, 4:], axis=0) * [0.4, 1]
    cases, deaths = rng.negative_binomial(15, 15 / (15 + means)).T
    write(t=days[1:], cases=cases, deaths=deaths)
    free = ["beta=uniform(0.1,2)", "gamma=uniform(0.05,1)", "sigma=uniform(0.05,1)", "rho=uniform(0,1)"]
    free += ["h=uniform(0,0.5)", "I=loguniform(1,200)", "mu=uniform(0.005,0.5)", "E=uniform(0,100)"]
    fit = fitted(model, observe=["rho * incidence(I)=cases", "incidence(D)=deaths"], noise="negbin", free=free)
    assert fit.converged and fit.estimates["rho"].q025 < 0.4 < fit.estimates["rho"].q975


@pytest.mark.parametrize(
    ("header", "first", "unit"), [("date", "2021-01", "M"), ("week_start", "2021-01-07", "W")], ids=["months", "weeks"]
)
def test_a_date_that_starts_a_period_covers_that_period(header, first, unit):
    starts = (np.datetime64(first, unit) + np.arange(5)).astype("datetime64[D]")
    days = (starts - starts[0]).astype(float)
    rows = [f"{start},{count!r}" for start, count in zip(starts, arrivals(days[:-1], days[1:]).tolist())]
    Path("d.csv").write_text("\n".join([f"{header},n", *rows]))
    assert fitted_a(origin="")[0] == pytest.approx(7, rel=1e-6)
    assert fitted_a(origin="", time_format="days")[0] > 10


def test_a_missing_week_is_not_counted_into_the_next():
    rows = [f"2021-W{week:02},{arrivals(7 * week - 7, 7 * week)}" for week in (1, 2, 3, 6, 7, 8)]
    Path("d.csv").write_text("\n".join(["week,n", *rows]))
    assert fitted_a(origin="")[0] == pytest.approx(7, rel=1e-6)


def test_the_unfinished_last_week_of_a_list_is_left_out():
    days = np.repeat(np.datetime64("2021-01-04") + np.arange(24), 10)
    Path("d.csv").write_text("\n".join(["id,onset", *(f"c{index},{day}" for index, day in enumerate(days))]))
    settings = {"time": "onset", "count": "week", "observe": "incidence(X)=count", "free": "a=uniform(0,100)"}
    fit = best_fit(FED.replace("exp(0.1 * t)", "1"), origin="", noise="poisson", **settings)
    assert fit.estimates["a"].best == pytest.approx(10) and "only part of the week from 2021-01-25" in told(fit)


def test_a_first_row_that_the_start_cannot_give_points_to_the_origin():
    write(t=T, Y=np.rint(100 - X))
    assert "give --origin" in told(best_fit(DECAY, origin="", noise="poisson", free="k=uniform(0,1)"))


def test_a_column_left_blank_is_named():
    Path("d.csv").write_text("t,n,deaths\n1,5,\n2,6,\n3,8,\n")
    with pytest.raises(InputError, match="no values after t = 0 in 'deaths'"):
        fitted_a(observe="incidence(X)=deaths")
