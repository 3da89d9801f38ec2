import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from fitting import LINE, T, write
from helpers import events, outbreak, printed, study, told
from scipy import stats
from scipy.integrate import solve_ivp

import ztui
from ztui.io.tables.dates import iso_dates
from ztui.model.errors import InputError

SIR = """
time_unit = "days"
flows = ["S -> I : beta * S * I / 1e4", "I -> R : 0.2 * I"]
states = { S = 9990, I = { initial = 10, infected = true }, R = 0 }
parameters.beta = 0.4
"""
X = 2 * T + np.random.default_rng(2).normal(size=12)


def forecast(model, **settings):
    return study("forecast", model, **{"data": "d.csv", "origin": "0", "seed": 1, "draws": 4000} | settings)


def new_cases(days, later_beta=0.4):
    """Of SIR, on each day. `later_beta` holds from day 25."""

    def rates(t, y):
        infections = (0.4 if t < 25 else later_beta) * y[0] * y[1] / 1e4
        return -infections, infections - 0.2 * y[1]

    return -np.diff(solve_ivp(rates, (0, days), (9990, 10), t_eval=np.arange(days + 1), rtol=1e-10, atol=1e-9).y[0])


def test_a_line_is_forecast_by_students_t():
    write(t=T, x=X)
    result, ahead = forecast(LINE, free="k=uniform(-99,99)", horizon=3), np.array([13, 14, 15])
    slope = T @ X / (T @ T)
    spread = np.sqrt(((X - slope * T) ** 2).sum() / 11 * (1 + ahead**2 / (T @ T)))
    assert list(result.table()) == ["t", "x_mean", "x_q025", "x_q25", "x_q50", "x_q75", "x_q975"]
    for name, level in {"q025": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q975": 0.975, "mean": 0.5}.items():
        assert (result[f"x_{name}"] - slope * ahead) / spread == pytest.approx(stats.t.ppf(level, 11), abs=0.2)


@pytest.mark.parametrize("method", ["mcmc", "least-squares"])
def test_bands_cover_simulated_outbreaks_as_often_as_they_say(method):
    means, rng, coverages = new_cases(42), np.random.default_rng(0), []
    settings = {"observe": "incidence(I)=n", "noise": "negbin", "free": "beta=uniform(0.1,1); I=loguniform(1,100)"}
    for _ in range(25):
        write(day=np.arange(1, 43), n=rng.negative_binomial(10, 10 / (10 + means)))
        coverages.append(forecast(SIR, hold_out=12, method=method, draws=1000, **settings).score.coverage)
    assert np.mean(coverages) == pytest.approx(0.95, abs=0.04)


def test_the_score_is_brachers_on_the_rows_held_out():
    write(t=T, x=(x := X + 5 * (T == 11)))
    result = forecast(LINE, free="k=uniform(0,9)", hold_out=3)
    y, (q025, q25, median, q75, q975) = x[-3:], result.series[0].quantiles[:, -3:]

    def interval_score(low, high, alpha):
        return high - low + 2 / alpha * ((low - y).clip(0) + (y - high).clip(0))

    total = abs(y - median) / 2 + 0.25 * interval_score(q25, q75, 0.5) + 0.025 * interval_score(q025, q975, 0.05)
    assert result.score.wis == pytest.approx((total / 2.5).mean())
    assert result.score.coverage == pytest.approx(2 / 3) and result.fit.observations == 9


def test_rows_held_out_do_not_move_the_forecast():
    tables = []
    for last in (24, 999):
        write(t=T, x=np.append(X[:-1], last))
        tables.append(forecast(LINE, free="k=uniform(0,9)", hold_out=1).table())
    assert tables[0] == tables[1]


def test_other_data_in_the_same_file_are_fitted_anew():
    for slope in (2, 5):
        write(t=T, x=slope * T + X - 2 * T)
        assert forecast(LINE, free="k=uniform(0,9)", horizon=1)["x_q50"] == pytest.approx(13 * slope, abs=1)


def test_cases_averted_are_the_difference_of_two_solutions():
    write(day=np.arange(1, 21), n=np.random.default_rng(0).poisson(new_cases(20) / 2))
    model = SIR + events('at = 25\nset = { beta = "beta / 4" }')
    result = forecast(model, observe="incidence(I) / 2=n", noise="poisson", free="beta=uniform(0.1,1)", horizon=20)
    expected = (new_cases(40) - new_cases(40, 0.1)).sum()
    assert result.averted["infections"].q025 < expected < result.averted["infections"].q975
    assert result.averted["infections"].median == pytest.approx(expected, rel=0.05)
    assert result.averted["n"].median == pytest.approx(result.averted["infections"].median / 2)
    # Under the same draws, nothing differs until it acts.
    assert result["n_mean"][:5] == pytest.approx(new_cases(25)[20:] / 2, rel=0.1) and "Averted" in told(result)
    assert result["n_q50"][:5] == pytest.approx(result["n_baseline_q50"][:5], abs=1)


@pytest.mark.parametrize(
    ("header", "cells", "horizon", "expected"),
    [
        ("week", ["2020-W50", "2020-W51", "2020-W52"], 14, ["2020-12-28", "2021-01-04"]),
        ("month", ["Nov 2019", "Dec 2019", "Jan 2020"], 62, ["2020-02-01", "2020-03-01"]),
        ("date", ["2020-11-30", "2020-12-31", "2021-01-31"], 62, ["2021-02-28", "2021-03-31"]),
    ],
)
@pytest.mark.parametrize("observe", ["x", "change(x)"])
def test_the_rows_ahead_go_on_as_the_files_do(header, cells, horizon, expected, observe):
    Path("d.csv").write_text("\n".join([f"{header},n", *(f"{cell},{3 + i * i}" for i, cell in enumerate(cells))]))
    result = forecast(LINE, origin="", observe=f"{observe}=n", known="noise_n=1", horizon=horizon)
    assert [each[:10] for each in iso_dates(result.dates[result.fitted_rows :])] == expected


def test_the_command_and_python_agree():
    write(t=T, x=X)
    Path("m.toml").write_text(LINE)
    flags = [
        "forecast",
        "m.toml",
        "--data",
        "d.csv",
        "--origin",
        "0",
        "--free",
        "k=uniform(0,9)",
        "--seed",
        "1",
        "--hold-out",
        "2",
    ]
    result = ztui.forecast("m.toml", data="d.csv", origin="0", free="k=uniform(0,9)", seed=1, hold_out=2)
    assert [float(row["x_q50"]) for row in csv.DictReader(io.StringIO(printed(*flags)))] == result["x_q50"].tolist()
    summary = json.loads(printed(*flags, "--json"))
    assert (summary["coverage"], summary["wis"], summary["time_column"]) == (1, result.score.wis, "t")


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"hold_out": 12}, "--hold-out 12 leaves nothing"), ({"horizon": 1e9}, "the limit is 10,000")],
)
def test_bad_forecasts_are_named(settings, message):
    write(t=T, x=X)
    with pytest.raises(InputError, match=message):
        forecast(LINE, free="k=uniform(0,9)", **settings)


def test_a_bent_ridge_is_forecast_by_sampling_even_under_least_squares():
    write(day=np.arange(1, 19), n=np.random.default_rng(0).poisson(new_cases(18) / 2))
    settings = {"observe": "rho * incidence(I)=n", "noise": "poisson", "horizon": 10}
    settings["free"] = "beta=uniform(0.1,1); I=loguniform(1,1000)"
    sampled, fitted = (forecast(SIR, method=method, **settings) for method in ("mcmc", "least-squares"))
    assert fitted["n_q50"].tolist() == sampled["n_q50"].tolist() and "describe this fit badly" in told(fitted)


def test_an_intervention_that_cannot_act_says_why():
    write(t=T, x=X)
    model = LINE.replace("parameters.k = 1", 'parameters = { r = 1, k = "2 * r" }') + "\n"
    assert "k is worked out once" in told(forecast(model + events("at = 13\nset = { r = 0 }"), free="r=uniform(0,9)"))


def test_shedding_is_not_counted_among_the_infections_averted():
    flows = "S -> I : beta * S * W / 1e4\nI -> R : 0.2 * I\n-> W : 3 * I\nW -> : 3 * W"
    model = outbreak(flows, "S=9990 I*=10 W*=0 R=0", beta=0.4) + "\n" + events('at = 25\nset = { beta = "beta / 4" }')
    write(day=np.arange(1, 21), n=np.random.default_rng(0).poisson(4 * np.exp(0.17 * np.arange(20))))
    result = forecast(model, observe="incidence(I)=n", noise="poisson", free="beta=uniform(0.1,1)", horizon=20)
    assert result.averted["infections"].median == pytest.approx(result.averted["n"].median)
