"""Taylor's method against SciPy, which shares no code with it, and at the points where a series misleads."""

import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from driving import ztui
from helpers import equation, equation_in_k, events, finish, run, scenario_of, swept
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

from ztui.engines.launch import system_of
from ztui.engines.ode import lanes
from ztui.engines.ode.compiling import taylor_plan
from ztui.model.functions import ELEMENTARY
from ztui.scenario.resources import Resources

RATES = [f"{name}(0.3 + x / 9) - x" for name in ELEMENTARY if name not in ("floor", "ceil", "acosh")]
RATES += [
    "acosh(2 + x) - x",
    "x^1.5 - x^3",
    "2^x - 3 * x",
    "x^x - 2 * x",
    "1 / (1 + x^2) - x / (2 + sin(t))",
    "t^2 - x^-2 * x^4",
]


def by_scipy(rate, times, k=1.0):
    code, names = compile(rate.replace("^", "**"), "rate", "eval"), vars(math) | {"k": k}
    return solve_ivp(
        lambda t, y: [eval(code, names | {"t": t, "x": y[0]})],
        times[[0, -1]],
        [0.5],
        "DOP853",
        times,
        rtol=1e-12,
        atol=1e-14,
    ).y[0]


@pytest.mark.parametrize("rate", RATES)
def test_every_function_has_its_series(rate):
    assert taylor_plan(system_of(scenario_of(equation(rate, 0.5))))
    result = run(equation(rate, 0.5), t_end=4, points=41)
    assert result["x"] == approx(by_scipy(rate, result["t"]), rel=1e-9)


@pytest.mark.parametrize("rate", ["k * cos(7 * t) * x + sin(t + x)", "exp(-k * x) - x^1.5 / (1 + x)"])
@pytest.mark.parametrize("tolerance", [1e-7, 1e-12])
def test_a_sweep_meets_its_tolerance(rate, tolerance):
    table = swept(equation_in_k(rate, 0.5), "k=0.5:2:5", "x", t_end=6, tolerance=tolerance).table()
    expected = [by_scipy(rate, np.array([0, 6.0]), k)[-1] for k in table["k"]]
    assert table["value"] == approx(expected, rel=max(tolerance, 2e-11))


@pytest.mark.parametrize(
    ("rate", "start", "end", "expected"),
    [
        ("k * (cos(t) - x)", 0, 3, (math.cos(3) + math.sin(3) - math.exp(-3)) / 2),  # two coefficients in four are zero
        ("-k * t^4 * x", 1, 1.5, math.exp(-(1.5**5) / 5)),
        ("k * t^20", 0, 2, 2**21 / 21),
        ("k * exp(-100 * (t - 50)^2)", 0, 100, math.sqrt(math.pi) / 10),
        ("k * (1 + tanh(50 * (t - 70))) / 2", 0, 100, 30),
        ("k * sqrt(x)", 0, 3, 0),  # it has no series there
    ],
)
def test_what_a_series_hides_is_found(rate, start, end, expected):
    assert run(equation_in_k(rate, start), t_end=end)["x"][-1] == approx(expected, rel=1e-8)
    assert swept(equation_in_k(rate, start), "k=1:2:2", "x", t_end=end).values[0, 0] == approx(expected, rel=2e-6)


def test_a_steep_switch_in_a_state_is_not_stepped_over():
    model = 'states = { u = 0, x = 0 }\nparameters.k = 1\nequations = { u = "k", x = "1 / (1 + exp(-40 * (u - 60)))" }'
    assert swept(model, "k=1:2:2", "x", t_end=100).values[0] == approx([40, 70], rel=1e-6)


def test_the_highest_of_many_close_peaks_is_found():
    model = equation_in_k("k * cos(k * t) / 1000 - 1e-5", 1)
    k = np.linspace(3, 9, 7)
    time = np.arccos(0.01 / k) / k
    assert swept(model, "k=3:9:7", "peak_time(x)", t_end=50).values[0] == approx(time, rel=1e-4)
    assert swept(model, "k=3:9:7", "peak(x)", t_end=50).values[0] == approx(
        1 + np.sin(k * time) / 1000 - 1e-5 * time, rel=1e-8
    )


def test_each_cell_meets_its_own_condition():
    model = equation_in_k("k * x", 1, "parameters.when = 0\n" + events('when = "x > 5"\nset = { when = "t", k = 0 }'))
    assert swept(model, "k=0.5:3:21", "when", t_end=9).values[0] == approx(
        math.log(5) / np.linspace(0.5, 3, 21), rel=1e-7
    )


SIRS = """
flows = ["S -> I : k * (1 + cos(t) / 3) * S * I / (S + I + R)", "I -> R : I", "R -> S : R / 9"]
states = { S = 90, I = 10, R = 0 }
parameters.k = 2
"""


@pytest.mark.parametrize("width", [2, 4, 8])
def test_every_vector_width_gives_the_same_cells(width, monkeypatch):
    def cells(jobs):
        scenario = scenario_of(SIRS, x="k=0.5:1e5:700:log", measure="peak(I) + R", t_end=20)
        return finish(replace(scenario, study="sweep", resources=Resources(jobs))).values

    usual = cells(1)
    monkeypatch.setattr(lanes, "vector_width", lambda: width)
    assert np.array_equal(cells(3), usual)


@given(st.integers(0, 10**6))
def test_a_model_too_large_to_write_out_follows_scipy(seed):
    rates = np.random.default_rng(seed).uniform(0, 1, (6, 6))
    model = """
        groups.g = 6
        states.x = { by = "g", initial = 0.1 }
        parameters.C = { by = ["g", "g"], value = 0 }
        flows = ["-> x[g] : (1 - x[g]) * sum(C[g, b] * x[b] for b in g)", "x[g] -> : x[g] / (1 + x[g])"]
    """
    result = run(model, C=rates, t_end=5, points=6)
    expected = solve_ivp(
        lambda t, x: (1 - x) * (rates @ x) - x / (1 + x), (0, 5), [0.1] * 6, "DOP853", rtol=1e-12, atol=1e-14
    )
    assert [result[f"x[{member}]"][-1] for member in range(1, 7)] == approx(expected.y[:, -1], rel=1e-9)


def test_a_csv_is_the_same_from_a_cold_a_warm_or_a_damaged_cache():
    def csv():
        return ztui("run", "munz-fig3", env=os.environ | {"ZTUI_CACHE_DIR": os.path.abspath("cache")}).stdout

    cold, warm = csv(), csv()
    cached = list(Path("cache/models").iterdir())
    for path in cached:
        path.write_bytes(path.read_bytes()[:-100] + bytes(100))
    assert cached and cold.startswith("t,S,Z") and cold == warm == csv()
