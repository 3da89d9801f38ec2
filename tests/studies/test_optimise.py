"""The search for the best plan, against closed forms, SciPy, and independent draws."""

import json
import math
import re
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import equation, equation_in_k, printed, scenario_of, study, told
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, linprog, minimize_scalar

import ztui
from ztui.cli import main
from ztui.cli.status import Status
from ztui.results import Plan
from ztui.studies.running import run_study

PLAIN = 'states.x = 0\nequations.x = "a"\nparameters = { a = 0, b = 0, c = 0, d = 0, u = 1, v = 1 }\nt_end = 1'
SQUARE = ["a=-2:2", "b=-2:2"]


def plan(source=PLAIN, **values):
    return study("optimise", source, **{"seed": 1} | values)


def best(result):
    return list(result.best.values())


def test_the_best_short_lockdown_is_where_the_two_waves_are_equal_and_least():
    """Morris et al. (2021). The wave after the lockdown has a closed form."""

    def after(state, days, factor):
        def rates(t, y):
            return np.array([-3 * factor * y[0], 3 * factor * y[0] - 1]) * y[1] / 14

        return solve_ivp(rates, (0, days), state, "DOP853", rtol=1e-12, atol=1e-20).y[:, -1]

    def least_second_wave(state):
        def wave(factor):
            s, i = after(state, 27.6517, factor)
            return i + s - (1 + math.log(3 * s)) / 3

        return minimize_scalar(wave, bounds=(0.2, 0.6), options={"xatol": 1e-8})

    def state_at(day):
        return after([1 - 1e-6, 1e-6], day, 1)

    start = brentq(lambda day: least_second_wave(state_at(day)).fun - state_at(day)[1], 80, 90, xtol=1e-7)
    for seed in range(3):
        result = ztui.optimise("best-lockdown", seed=seed)
        assert best(result) == pytest.approx([start, least_second_wave(state_at(start)).x], rel=1e-4)
        assert (result.value, result.baseline_value) == pytest.approx((0.150561, 0.300463), abs=1e-6)
        assert result.baseline_name == "doing nothing" and result.checked.runs and not result.flat


@pytest.mark.parametrize("seed", range(4))
def test_a_false_minimum_at_the_start_is_left_for_the_true_one(seed):
    """Rastrigin's function has a valley at every whole step from its centre."""
    centre = np.random.default_rng(seed).uniform(-1.5, 1.5, 2).round(3)
    terms = [f"(x_ - {at})^2 - 10 * cos(2 * pi * (x_ - {at}))".replace("x_", name) for name, at in zip("ab", centre)]
    result = plan(vary=["a=-5:5", "b=-5:5"], minimise=" + ".join(terms), a=centre[0] + 1, b=centre[1] - 1, seed=seed)
    assert best(result) == pytest.approx(centre, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_linear_programme_has_the_simplex_methods_answer_and_binding_constraints(seed):
    rng = np.random.default_rng(seed)
    gains, rows = rng.uniform(0.5, 2, 4).round(3), rng.uniform(0.1, 2, (5, 4)).round(3)
    exact = linprog(-gains, rows, np.ones(5), bounds=(0, 1))
    aim, *sums = (" + ".join(f"{weight} * {name}" for weight, name in zip(row, "abcd")) for row in (gains, *rows))
    result = plan(vary="a,b,c,d=0:1", maximise=aim, subject_to=[f"{text} <= 1" for text in sums], seed=seed)
    assert best(result) == pytest.approx(exact.x, abs=1e-5) and result.feasible
    assert [limit.binds for limit in result.limits.values()] == (exact.slack < 1e-9).tolist()
    assert result.on_bounds == {name: "low" for name, x in zip("abcd", exact.x) if x == 0}


def test_thirty_shares_follow_lagranges_rule():
    weights = np.random.default_rng(1).uniform(1, 3, 30).round(2)
    grouped = f'groups.g = 30\nparameters.w = {{ by = "g", value = {weights.tolist()} }}'
    grouped += '\nparameters.s = { by = "g", value = 0 }'
    result = plan(
        f'{grouped}\nstates.x = 0\nequations.x = "1"', vary="s[g]=shares", minimise="sum(w[i] * s[i]^2 for i in g)"
    )
    assert best(result) == pytest.approx(1 / weights / (1 / weights).sum(), rel=1e-3)


def test_a_schedule_is_the_optimal_control():
    """To reach x = 1 with the least effort, against a decay, each step's push follows its weight at the end."""
    model = 'states.x = 0\nequations.x = "u - x"\nt_end = 3\ninputs.u = { t = [0, 1, 2], value = [0, 0, 0] }'
    result = plan(model, vary="u=0:3", minimise="integral(u^2)", subject_to="x >= 1")
    weights = np.diff(np.exp([-3, -2, -1, 0]))
    assert result.schedules["u"]["value"] == pytest.approx(weights / (weights @ weights), rel=1e-4)
    assert list(result.best) == ["u_1", "u_2", "u_3"] and result.course["x"][-1] == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_a_stated_risk_holds_for_two_limits_together_and_is_not_wasted(seed):
    uncertain = ["u=lognormal(0,0.3)", "v=gamma(mean=1,sd=0.5)"]
    limits = ["x * u < 1", "b * v < 1", "a + b < 5"]
    result = plan(
        vary=["a=0:2", "b=0:2"], maximise="a * b", subject_to=limits, uncertain=uncertain, risk=0.1, seed=seed
    )

    def safe(a, b):
        return stats.lognorm(0.3).cdf(1 / a) * stats.gamma(4, scale=0.25).cdf(1 / b)

    exact = minimize_scalar(lambda a: -a * brentq(lambda b: safe(a, b) - 0.9, 0.01, 2), bounds=(0.3, 0.67))
    assert 0.09 < 1 - safe(*best(result)) <= 0.1 and result.risk == pytest.approx(1 - safe(*best(result)), abs=0.003)
    assert result.value == pytest.approx(-exact.fun, rel=0.04)
    assert [limit.binds for limit in result.limits.values()] == [True, True, False]


def test_a_stated_risk_holds_on_a_stochastic_engine():
    deaths = 'flows = ["X -> : k * X"]\nstates.X = 20\nparameters.k = 1\nt_end = 1\npoints = 2'
    result = plan(deaths, engine="gillespie", vary="k=0:10", minimise="k", subject_to="X < 1")
    exact_risk = 1 - (1 - math.exp(-result.best["k"])) ** 20
    assert 0.03 < exact_risk <= 0.05 and result.risk_interval[0] < exact_risk < result.risk_interval[1]


def test_an_uncertain_aim_is_its_mean():
    result = plan(vary="a=0:3", minimise="abs(x - u)", uncertain="u=exponential(1)")
    assert (result.best["a"], result.value) == pytest.approx((math.log(2), math.log(2)), abs=0.01)


def test_two_aims_give_their_trade_off():
    result = plan(vary=SQUARE, minimise=["a^2 + b^2", "(a - 1)^2 + (b - 1)^2"])
    first, second = (result.trade_off[text] for text in result.aims)
    assert len(first) == 11 and np.sqrt(first) + np.sqrt(second) == pytest.approx(math.sqrt(2), abs=1e-4)
    assert best(result) == pytest.approx([0.5, 0.5], abs=0.06) and not result.flat


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"minimise": "(a - 3)^2 + b^2"}, "on a bound, with a = 2. A wider range may do better"),
        ({"minimise": "(a * b - 1)^2"}, "The best is flat"),
        ({"minimise": "a^2 + max(b, 0)"}, "flat: other plans do as well, with b from -2 to"),
        ({"minimise": "a + b", "subject_to": "a^2 + b^2 < 1"}, "a^2 + b^2 < 1 binds"),
        ({"minimise": "a^2 + b^2", "subject_to": "a < 1"}, "a < 1 does not bind"),
        ({"minimise": "a", "subject_to": "a + b > 5"}, "nearest miss is a = 2, b = 2. a + b > 5 is broken: a + b is 4"),
        ({"minimise": "sqrt(a) + b^2"}, "had no value, and were passed over"),
        ({"vary": "x=0:1", "minimise": "x"}, "x means the value at the end of the run"),
    ],
)
def test_the_log_describes_the_optimum(values, words):
    result = plan(**{"vary": SQUARE} | values)
    assert words in told(result) and result.feasible == ("miss" not in words)


def test_a_failed_run_never_wins_and_never_keeps_a_limit():
    exploding = 'states.x = 1\nequations.x = "k * x^2"\nparameters.k = 0\nt_end = 1'
    assert plan(exploding, vary="k=0:3", maximise="k", subject_to="not (x < 0)").best["k"] == pytest.approx(1, abs=1e-3)
    assert "No plan in these ranges has a value" in plan(exploding, vary="k=2:3", minimise="x").failure
    assert plan(vary="a=-1:1", minimise="a", subject_to="sqrt(a) < 5").best["a"] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"vary": ()}, "needs --vary"),
        ({"minimise": ()}, "needs an aim"),
        ({"vary": SQUARE}, "nothing in x depends on b"),
        ({"vary": "a=1:0"}, "is empty"),
        ({"vary": "a=shares"}, "shares need several values"),
        ({"vary": ["a=0:1", "a=0:2"]}, "names a twice"),
        ({"minimise": ["x", "a", "a^2"]}, "one aim, or two"),
        ({"subject_to": "x"}, "is no condition"),
        ({"subject_to": "x == 1"}, "Use <= or >="),
    ],
)
def test_a_pointless_plan_is_refused(values, words):
    with pytest.raises(ztui.InputError, match=words):
        plan(**{"vary": "a=0:1", "minimise": "x"} | values)


def test_the_command_takes_either_spelling_and_its_saved_scenario_gives_the_same_on_any_cores():
    question = ["--vary", "beta=0:0.001", "--maximize", "beta", "--subject-to", "peak(I) < 100", "--samples", 64]
    found = json.loads(
        printed("optimize", "sir", *question, "--uncertain", "zeta=uniform(0.08,0.12)", "-o", "a.csv", "--json")
    )
    assert found["feasible"] is True and found["value"] == found["best"]["beta"] and found["risk"] <= 0.05
    assert printed("run", "a.ztui.toml", "--jobs", 3) == Path("a.csv").read_text()


def test_an_aim_that_is_given_replaces_the_presets():
    assert best(ztui.optimize("best-lockdown", maximize="S", t_end=1000, seed=1))[0] > 90


def test_the_presets_give_the_answers_that_their_notes_state():
    assert ztui.run("weakest-attacks").best["k"] == pytest.approx(0.25, abs=1e-3)
    assert best(ztui.run("vaccine-for-deaths"))[2] > 0.5 and best(ztui.run("vaccine-for-cases"))[0] > 0.5


def endless():
    slow = scenario_of("vaccine-for-deaths", uncertain="beta=uniform(0.03,0.04)", samples=256, seed=1)
    return replace(slow, study="optimise")


def test_stopping_keeps_the_best_so_far_and_leaves_no_thread():
    threads = threading.active_count()
    results = run_study(endless())
    partial = next(result for result in results if isinstance(result, Plan))
    results.close()
    assert partial.progress < 1 and sum(best(partial)) == pytest.approx(1) and "Best so far" in told(partial)
    for thread in threading.enumerate()[threads:]:
        thread.join(10)
    assert threading.active_count() <= threads


def test_ctrl_c_writes_the_best_so_far(monkeypatch, capsys):
    seen = []

    def watch(self, result):
        if any(isinstance(earlier, Plan) for earlier in seen):
            raise KeyboardInterrupt
        seen.append(result)

    monkeypatch.setattr(Status, "watch", watch)
    arguments = [
        "optimise",
        "vaccine-for-deaths",
        "--uncertain",
        "beta=uniform(0.03,0.04)",
        "--samples",
        "256",
        "--json",
    ]
    assert main(arguments) == 130
    output = capsys.readouterr()
    assert json.loads(output.out)["finished"] is False and "Stopped. This is the result so far" in output.err


def test_a_time_that_never_comes_is_the_latest():
    plan = study("optimise", equation_in_k("k"), t_end=10, vary="k=0:1", maximise="time_when(x > 2)", seed=1)
    assert plan.best["k"] <= 0.2
    assert "is not within the run" in told(plan)


def test_a_chosen_date_keeps_its_time_of_day():
    model = "start = 2025-01-01\n" + equation("0", more='parameters.t0 = 1\n[[events]]\nat = "t0"\nset = { x = "t" }')
    plan = study("optimise", model, t_end=10, vary="t0=1:5", minimise="(x - 2.5)^2", seed=1)
    assert re.search("t0 = 2025-01-03T(12:00|11:59)", told(plan))


@pytest.mark.parametrize("t_end", [60, 600])
def test_a_peak_that_may_only_be_put_off_is_pointed_out(t_end):
    """In 60 days it is enough to slow the wave. Over 600, its peak 1 - (1 + ln R0) / R0 must be under the limit."""
    question = {"vary": "beta=0.00011:0.0003", "maximise": "beta", "subject_to": "peak(I) < 50"}
    result = plan("sir", t_end=t_end, **question)
    assert ("still rising at the end" in told(result)) == (t_end == 60)
    highest = brentq(lambda ratio: 1000 - ratio * (1 + math.log(999 / ratio)) - 50, 100, 999)
    assert (result.best["beta"] == pytest.approx(0.1 / highest, rel=1e-4)) == (t_end == 600)
