"""Every study on every engine, on a model with groups, an input, a calendar, a delayed event and an intervention.

Each cell of the table agrees with `solved`, which shares no code with ztui, or says why it cannot run and what can.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from driving import using
from helpers import CASES, finish, told
from scipy.integrate import solve_ivp
from scipy.stats import poisson

import ztui
from ztui.charts.pages import pages_of
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.layout import draw_charts
from ztui.charts.terminal.look import Look
from ztui.model.expressions import Number
from ztui.scenario.engines import ENGINES
from ztui.scenario.interventions import Intervention
from ztui.scenario.studies import VIEWED_STUDIES

CONTACTS, PEOPLE, DAYS = np.array([[12, 4], [4, 6]]), np.array([1596, 2500]), np.arange(2, 21, 2)
SETTINGS = {"euler": {"dt": 0.02}, "binomial": {"dt": 0.05}, "network": {"graph": "regular(degree=200)"}}
# How far from the ODE an engine may be: by its steps, by chance in 4,096 people, or by having 200 contacts.
TOLERANCES = {"ode": 1e-5, "euler": 0.005, "gillespie": 0.02, "binomial": 0.02, "network": 0.03}


@cache
def solved(factor=0.5, gamma=0.2):
    """S, I and R by age on each of the days 0 to 40, as [state, age, day]."""

    def rates(t, y, cut):
        s, i, _ = y.reshape(3, 2)
        infections = 0.08 * (factor if t >= 12 else 1) * (0.8 if t >= cut else 1) * s * (CONTACTS @ i) / 4096
        vaccinations = s * [0, 0.02 * (t >= 5)]
        return np.concatenate([-infections - vaccinations, infections - gamma * i, gamma * i + vaccinations])

    start, tight = [1496, 2400, 100, 100, 0, 0], {"rtol": 1e-11, "atol": 1e-9}
    crossing = solve_ivp(rates, (0, 5), start, args=(99,), events=lambda t, y, _: y[2] + y[3] - 300, **tight)
    cut = crossing.t_events[0][0] + 3
    return solve_ivp(rates, (0, 40), start, args=(cut,), t_eval=range(41), **tight).y.reshape(3, 2, 41)


def ill(**values):
    return solved(**values)[1].sum(axis=0)


def recovered(**values):
    return solved(**values)[2, :, -1].sum()


def result_of(study, engine, **values):
    scenario = ztui.load(CASES / "together.toml", seed=1, engine=engine, **SETTINGS.get(engine, {}))
    scenario = Intervention.of(scenario.model, "at", Number(12.0), "q", 0.5).added_to(scenario)
    result = finish(scenario := replace(ztui.load(scenario, **values), study=study))
    assert not result.failure
    for page in pages_of(scenario, result):
        draw_charts(canvas := Canvas.blank(56, 18), page, Look())
        assert page.text or str(canvas).strip()
    return result


def repeats(engine):
    return {"runs": 12 if engine == "network" else 200} if ENGINES[engine].is_stochastic else {}


def simulate(engine):
    table = result_of("simulate", engine, **repeats(engine)).table()
    found = table["R_mean" if repeats(engine) else "R"][[12, 20, 40]]
    assert found == pytest.approx(solved()[2].sum(axis=0)[[12, 20, 40]], rel=TOLERANCES[engine])


def phase(engine):
    table = result_of("phase", engine, planes="S[child],I[child]").table()
    tolerance = TOLERANCES[engine] * (8 if repeats(engine) else 1)  # of one run
    assert table["I[child]"].max() == pytest.approx(solved()[1, 0].max(), rel=tolerance)


def sweep(engine):
    values = result_of("sweep", engine, x="q_factor=0.2:1:2", measure="R", **repeats(engine)).values
    assert values.ravel() == pytest.approx([recovered(factor=0.2), recovered(factor=1)], rel=TOLERANCES[engine])


def growth_rates():
    """The eigenvalues of the matrix of new infections at the start, in ascending order."""
    return np.sort(np.linalg.eigvals(0.08 * PEOPLE[:, None] * CONTACTS / 4096))


def analyse(engine):
    result = result_of("analyse", engine)
    assert pytest.approx(growth_rates()[-1] / 0.2) == result.R0 and "for t = 0 only" in told(result)
    assert ("are the ODE's" in told(result)) == (engine in ("lattice", "network"))


def bifurcate(engine):
    thresholds = result_of("bifurcate", engine, x="gamma=0.1:1").thresholds
    assert [each.value for each in thresholds] == pytest.approx(growth_rates())


def sensitivity(engine):
    result = result_of("sensitivity", engine, sensitivity="R")
    slope = (recovered(factor=0.5005) - recovered(factor=0.4995)) / 0.002 / recovered()
    assert result.summary()["sensitivity"]["q_factor"] == pytest.approx(slope, rel=0.01)
    assert ("the ODE's sensitivities" in told(result)) == ENGINES[engine].is_stochastic


def fitted(study, engine, **values):
    rows = (f"{np.datetime64('2025-01-01') + day},{ill()[day]:.0f}\n" for day in DAYS)
    Path("ill.csv").write_text("date,ill\n" + "".join(rows))
    values |= {"data": "ill.csv", "observe": "I=ill", "noise": "poisson"}
    if ENGINES[engine].uses("particles"):
        values |= {"free": "gamma=uniform(0.15,0.25)", "draws": 1000, "particles": 20}
    else:
        values |= {"free": "gamma=uniform(0.15,0.25)", "method": "least-squares"}
    result = result_of(study, engine, **values)
    assert ("This is the ODE's fit" in told(result)) == (engine in ("lattice", "network"))
    return result


def fit(engine):
    result = fitted("fit", engine)
    assert result.estimates["gamma"].median == pytest.approx(0.2, rel=0.02)
    if not ENGINES[engine].uses("particles"):
        exact = poisson.logpmf(ill()[DAYS].round(), ill()[DAYS]).sum()
        assert result.summary()["log_likelihood"] == pytest.approx(exact, abs=0.02)


def forecast(engine):
    table = fitted("forecast", engine, horizon=4).table()
    assert table["ill_mean"][-1] == pytest.approx(ill()[24], rel=0.03) and table["date"][-1] == "2025-01-25"


def backtest(engine):
    table = fitted("backtest", engine, origins="2025-01-19..2025-01-19").table()
    assert table["q50"] == pytest.approx(ill()[[18, 20]], rel=0.04) and table["horizon"].tolist() == [0, 1]


def rt(engine):
    """It needs no model, so no engine changes it."""
    Path("new.csv").write_text("day,new\n" + "".join(f"{day},{1e6 * 1.1**day}\n" for day in range(12)))
    result = result_of("rt", engine, data="new.csv", observe="I=new", generation="fixed(2)")
    assert result.now.Rt.median == pytest.approx(1.21, rel=1e-5)


def optimise(engine):
    """The factor that leaves as many recovered as 0.6 does."""
    samples = {"samples": 8} if repeats(engine) else {}
    if engine == "network":  # whose hundreds of runs must be quick
        samples = {"samples": 2, "graph": "random(degree=40)"}
    aim = {"vary": "q_factor=0:1", "minimise": f"abs(R - {recovered(factor=0.6)})", "points": 41}
    best = result_of("optimise", engine, **aim, **samples).best["q_factor"]
    assert recovered(factor=best) == pytest.approx(recovered(factor=0.6), rel=2 * TOLERANCES[engine])


STUDIES = (simulate, phase, sweep, analyse, bifurcate, sensitivity, optimise, fit, forecast, backtest, rt)
REFUSALS = {
    **{(each, "agents"): "runs only a model like.*use gillespie" for each in (simulate, phase, sweep, optimise)},
    **{
        (each, "agents"): "flows or equations, as the ode engine runs"
        for each in (sensitivity, fit, forecast, backtest)
    },
    **{
        (each, "lattice"): r"cannot run 'S\[child\] ->.*use network or gillespie"
        for each in (simulate, phase, sweep, optimise)
    },
}


def test_the_table_has_every_study():
    assert {each.__name__ for each in STUDIES} == set(VIEWED_STUDIES)


@pytest.mark.parametrize("check", STUDIES)  # in this order, so that each forecast finds its engine's fit made
@pytest.mark.parametrize("engine", ENGINES)
def test_a_study_agrees_with_a_second_route_or_says_what_can_run_it(check, engine):
    if (check, engine) in REFUSALS:
        with pytest.raises(ztui.InputError, match=REFUSALS[check, engine]):
            check(engine)
    else:
        check(engine)


async def test_the_intervention_is_the_one_that_the_app_makes():
    async with using(CASES / "together.toml") as user:
        await user.choose_row("q")
        await user.press("w", "enter")
        await user.set("q_time", "2025-01-13")
        await user.set("q_factor", "0.5")
        assert finish(user.app.session.scenario)["R"][-1] == pytest.approx(recovered(), rel=1e-6)
