"""Troughs, integrals, averages, times and durations, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from helpers import equation_in_k, events, scenario_of, swept, told
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp

import ztui
from ztui.io.sbml.writing import sbml_text
from ztui.model.expressions import evaluate, written
from ztui.model.parser import parse

WAVE = equation_in_k("k * cos(k * t)", 0, "t_end = 10")  # x = sin(k t)
DEATHS = 'flows = ["X -> : k * X"]\nstates.X = 2000\nparameters.k = 1\nt_end = 4'


def measured(source, *measures, **values):
    result = swept(source, "k=1:2:2", measures, **values)
    return [values[0, 0] for values in result.measures.values()]


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("trough(x)", -1),
        ("trough_time(x, 0, 7)", 1.5 * math.pi),
        ("peak(x, 2, 7)", math.sin(2)),
        ("peak(x, 3, 7)", math.sin(7)),
        ("peak_time(x, 3, 9)", 2.5 * math.pi),
        ("peak(x, 10, 10)", math.sin(10)),
        ("trough(x, k, 2 * k)", math.sin(1)),
        ("integral(x)", 1 - math.cos(10)),
        ("integral(x^2, 1, 3)", 1 - (math.sin(6) - math.sin(2)) / 4),
        ("integral(abs(x), 0, 2 * pi)", 4),
        ("average(x, 1, 2.5)", (math.cos(1) - math.cos(2.5)) / 1.5),
        ("time_when(x < -0.5)", 7 * math.pi / 6),
        ("time_when(x > 0.5, 1, 9)", 1),
        ("time_when(x > 0.5, 3, 9)", 13 * math.pi / 6),
        ("min(time_when(x > 2), t)", 10),
        ("duration(x > 0.5)", 4 * math.pi / 3),
        ("duration(x > 0.9999 and t < 5)", 2 * math.acos(0.9999)),
        ("duration(x > 0, 2, 7)", 5 - math.pi),
        ("integral(round(x), 0, pi)", 2 * math.pi / 3),
        ("integral(sign(x), 0, 5)", 2 * math.pi - 5),
        ("integral(erf(t), 0, 2)", 2 * math.erf(2) + (math.exp(-4) - 1) / math.sqrt(math.pi)),
        ("integral(lgamma(t + 1), 0, 1)", math.log(2 * math.pi) / 2 - 1),
    ],
)
def test_a_measure_is_exact_with_only_two_rows(measure, expected):
    assert measured(WAVE, measure, points=2, check="off") == pytest.approx([expected], rel=1e-5)


@settings(max_examples=15)
@given(st.floats(0.5, 3), st.floats(0.05, 0.95), st.floats(0, 4), st.floats(5, 10))
def test_any_window_and_level_agree_with_a_fine_grid_on_both_methods_and_on_rows(k, level, start, end):
    t = np.linspace(start, end, 400_001)
    x = np.sin(k * t)
    first = t[(x > level).argmax()] if (x > level).any() else 10
    expected = [x.min(), x.mean(), (x > level).mean() * (end - start), first]
    model = WAVE.replace("parameters.k = 1", f"parameters = {{ k = 1, a = {start}, b = {end}, c = {level} }}")
    measures = ["trough(x, a, b)", "average(x, a, b)", "duration(x > c, a, b)", "min(time_when(x > c, a, b), 10)"]
    for values, tolerance in (({"check": "all"}, 2e-4), ({"engine": "euler", "dt": 1e-4, "points": 5001}, 2e-2)):
        result = swept(model, f"k={k}:4:2", measures, **values)
        assert [one[0, 0] for one in result.measures.values()] == pytest.approx(expected, abs=tolerance)
        assert "first method" not in told(result)


def test_an_integral_is_exact_whether_it_is_tiny_or_starts_as_rounding():
    tiny, rounding = measured(DEATHS, "integral(X, 25, 30)", "integral(factorial(X / 2000) - 1, 0, 1)", t_end=30)
    assert tiny == pytest.approx(2000 * (math.exp(-25) - math.exp(-30)), rel=1e-5)
    assert rounding == pytest.approx(quad(lambda t: math.gamma(math.exp(-t) + 1) - 1, 0, 1)[0], rel=1e-5)


@pytest.mark.parametrize("rate", ["if(t > 0, k, 0) + 0 * sign(x)", "if(t > 0, k, 0) * factorial(1 + 0 * x)"])
def test_a_switch_at_the_very_start_neither_hangs_nor_fails(rate):
    assert measured(equation_in_k(rate, 0, "t_end = 3"), "x") == pytest.approx([3])


def test_events_and_an_early_end_count():
    model = equation_in_k("k", 0, "t_end = 10\n" + events('every = 3\nset = { x = "0" }'))
    assert measured(model, "integral(x)", "duration(x > 2)", "time_when(x < 1, 2, 9)") == pytest.approx([14, 3, 3])
    assert measured(model, "average(x)", until="x > 2") == pytest.approx([1])


def test_a_stochastic_engine_reads_its_rows_and_says_so():
    result = swept(DEATHS, "k=1:2:2", ["integral(X)", "time_when(X < 500)"], engine="gillespie", runs=200, seed=1)
    expected = [2000 * (1 - math.exp(-4)), math.log(4)]
    assert [one[0, 0] for one in result.measures.values()] == pytest.approx(expected, rel=0.01)
    assert "Only rows that are 0.008 apart give integral(X) and time_when(X < 500)" in told(result)


def test_the_time_at_which_rt_falls_below_one_is_that_of_the_peak():
    def rates(t, y):
        return [-3e-4 * y[0] * y[1], 3e-4 * y[0] * y[1] - 0.1 * y[1]]

    run = solve_ivp(rates, (0, 100), [999, 1], events=lambda t, y: 3e-3 * y[0] - 1, rtol=1e-10)
    result = ztui.sweep("sir", x="zeta=0.1:0.2:2", measure="time_when(Rt < 1)")
    assert result.values[0, 0] == pytest.approx(run.t_events[0][0], rel=1e-4)


def test_several_measures_have_a_column_each_and_one_keeps_its_old_name():
    table = ztui.sweep("sir", x="zeta=0.1:0.2:2", measure=["peak(I)", "R"]).table()
    alone = ztui.sweep("sir", x="zeta=0.1:0.2:2", measure="R").table()
    assert list(table) == ["zeta", "peak(I)", "R"] and table["R"] == pytest.approx(alone["value"])


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("time_when(x > 2)", "has no value if its condition never holds"),
        ("peak(x, 5, 50)", "goes outside the run, which ends at t = 10"),
        ("peak(x, 5, 3)", "ends before it starts"),
        ("average(x, 20, 30)", "2 of 2 cells failed"),
    ],
)
def test_a_measure_with_no_value_or_a_doubtful_window_says_so(measure, words):
    assert words in told(swept(WAVE, "k=1:2:2", measure))


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("peak(x, x, 3)", "window of .* changes with x"),
        ("peak(x, 3)", "takes 1 or 3"),
        ("average(peak(x))", "own names"),
    ],
)
def test_a_measure_that_cannot_be_taken_is_refused(measure, words):
    with pytest.raises(ztui.InputError, match=words):
        swept(WAVE, "k=1:2:2", measure)


GROUPED = """
groups.g = ["a", "b", "c"]
states.x = 0
equations.x = "sign(round(2.5) - sign)"
parameters = { v = { by = "g", value = [2, 3, 5] }, sign = 1 }
derived.p = "prod(v[i] for i in g)"
derived.least = "min(v[i] - i for i in g)"
derived.most = "max(v[i] * v[j] for i in g for j in g)"
"""


def test_prod_min_and_max_go_over_a_group_and_a_models_own_name_wins():
    scenario = scenario_of(GROUPED, t_end=2)
    ztui.save("run.csv", ztui.simulate(scenario))
    for result in (ztui.simulate(scenario), ztui.simulate("run.ztui.toml")):
        assert [result[name][-1] for name in ("p", "least", "most", "x")] == pytest.approx([30, 1, 25, 2])


def test_halves_round_away_from_zero_and_sbml_spells_out_what_it_lacks():
    assert [evaluate(parse(f"round({x})"), {}) for x in (2.5, -2.5, 0.49999999999999994)] == [3, -3, 0]
    assert written(parse("sign(-x)")) == "sign(-x)"
    assert "<factorial" in sbml_text(scenario_of(equation_in_k("lgamma(x + 2) * sign(x) * round(t)")).model)
    with pytest.raises(ztui.InputError, match="SBML has no erf"):
        sbml_text(scenario_of(equation_in_k("erf(t)")).model)
