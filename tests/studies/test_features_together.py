"""Every study on every engine, with each of the features below and with each pair of them.

A cell agrees with `Case.solved`, which shares no code with ztui, and says what it leaves out; or it says why it cannot
run and what can. The suite runs a quick part of the table, and `make together` all of it.
"""

import os
import re
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import ztui
from ztui.charts.saving import main_pages
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.layout import draw_charts
from ztui.charts.terminal.look import Look
from ztui.scenario.engines import ENGINES
from ztui.scenario.studies import VIEWED_STUDIES

FEATURES = ("waits", "layers", "tracing", "uncertain", "drift", "places")
PEOPLE, DEGREE, REACH, END = 4096, 100, 0.02, 16
DAYS = np.arange(13)
BETAS = 0.4 + 0.2 * (np.arange(16) + 0.5) / 16  # the midpoint rule for uniform(0.4, 0.6)
# How far from the equations an engine may be: by its steps, by chance in 4,096 people, or by having 100 contacts.
TOLERANCES = {"ode": 1e-3, "euler": 0.005, "gillespie": 0.02, "binomial": 0.02, "lattice": 0.02, "network": 0.04}
MODEL = """
time_unit = "days"
t_end = {end}
points = {rows}
flows = ["S -> I : beta * S * I / {contacts}", "recovery: I -> R : {recovery}"]
states = {{ S = {susceptible}, I = {{ initial = 200, infected = true }}, R = 0 }}
parameters = {{ beta = 0.5, gamma = 0.2 }}
"""
LAYERS = f"""
[layers]
home = "regular(degree={DEGREE // 2})"
work = {{ graph = "regular(degree={DEGREE // 2})", weight = 0.5 }}
"""
TRACING = f"""
[[tracing]]
on = "recovery"
reach = {REACH}
move = {{ S = "R" }}
"""


@cache
def solved(beta, gamma, stages, traced, late_factor):
    """S, I and R on each day, as [state, day]. A recovery reaches `traced` people, and the susceptible move to R."""

    def rates(t, y):
        s, *infected, _ = y
        infections = beta * (late_factor if t >= 6 else 1) * s * sum(infected) / PEOPLE
        onward = stages * gamma * np.array(infected)
        moved = onward[-1] * traced * s / PEOPLE
        return [-infections - moved, *(np.append(infections, onward[:-1]) - onward), onward[-1] + moved]

    start = [PEOPLE - 200, 200, *[0] * stages]
    y = solve_ivp(rates, (0, END), start, t_eval=range(END + 1), rtol=1e-10, atol=1e-8).y
    return np.array([y[0], y[1:-1].sum(axis=0), y[-1]])


@cache
def on_a_lattice(beta, gamma, runs):
    """The mean of S, I and R on each day, as [state, day], with four neighbours who each catch it at beta / 4.

    A site falls ill after the shortest path from a first case, by transmissions that come before the source recovers.
    """
    rng = np.random.default_rng(round(1000 * beta))
    sites = np.arange(PEOPLE).reshape(64, 64)
    sources = np.tile(sites.ravel(), 4)
    neighbours = np.concatenate([np.roll(sites, step, axis).ravel() for step in (1, -1) for axis in (0, 1)])
    days = np.arange(END + 1)[:, None]
    counts = np.zeros((3, END + 1))
    for _ in range(runs):
        illness = rng.standard_exponential(PEOPLE) / gamma
        delays = rng.standard_exponential(len(sources)) * 4 / beta
        is_passed = delays < illness[sources]
        graph = csr_array((delays[is_passed], (sources[is_passed], neighbours[is_passed])), (PEOPLE, PEOPLE))
        onset = dijkstra(graph, indices=rng.choice(PEOPLE, 200, replace=False), min_only=True, limit=END)
        ever_ill, recovered = ((moment <= days).sum(axis=1) for moment in (onset, onset + illness))
        counts += [PEOPLE - ever_ill, ever_ill - recovered, recovered]
    return counts / runs


@dataclass(frozen=True)
class Case:
    features: tuple[str, ...]
    engine: str

    def __contains__(self, feature):
        return feature in self.features

    @property
    def is_stochastic(self):
        return ENGINES[self.engine].is_stochastic

    @property
    def tolerance(self):
        return TOLERANCES[self.engine]

    @property
    def repeats(self):
        count = 16 if self.engine == "network" else 64
        return {"samples": count} if "uncertain" in self else {"runs": count} if self.is_stochastic else {}

    def solved(self, beta=0.5, gamma=0.2, on_engine=False, late_factor=1):
        """On a dense graph, layers scale transmission by their mean weight, and contacts are found at random."""
        on_graph = on_engine and self.engine == "network"
        if on_engine and self.engine == "lattice":
            return on_a_lattice(beta, gamma, 8 if "uncertain" in self else 128)
        beta *= 0.75 if on_graph and "layers" in self else 1
        traced = REACH * DEGREE if on_graph and "tracing" in self else 0
        return solved(beta, gamma, 2 if "waits" in self else 1, traced, late_factor)

    def mean_recovered(self, gamma=0.2):
        """At the end of the engine's own runs, over the uncertain values."""
        betas = BETAS if "uncertain" in self else [0.5]
        return np.mean([self.solved(beta, gamma, on_engine=True)[2, -1] for beta in betas])

    def scenario(self, contacts=PEOPLE, **values):
        recovery = "after gamma(mean=1 / gamma, sd=1 / gamma / sqrt(2))" if "waits" in self else "gamma * I"
        text = MODEL.format(end=END, rows=END + 1, contacts=contacts, susceptible=PEOPLE - 200, recovery=recovery)
        Path("model.toml").write_text(text + LAYERS * ("layers" in self) + TRACING * ("tracing" in self))
        settings = {"engine": self.engine}
        if self.engine in ("euler", "binomial"):
            settings["dt"] = 0.02
        if self.engine == "lattice":
            settings["size"] = 64
        if self.engine == "network" and "layers" not in self:
            settings["graph"] = f"regular(degree={DEGREE})"
        if "uncertain" in self:
            settings["uncertain"] = "beta=uniform(0.4,0.6)"
        if "drift" in self:
            settings["drift"] = "beta"
        if "places" in self:
            settings["by"] = "place"
        return ztui.load("model.toml", seed=1, **settings | values)

    def result(self, study, leaves_out, **values):
        """Run the study and draw it. Its log must name each of the case's features that it `leaves_out`."""
        scenario = replace(self.scenario(**values), study=study)
        result = ztui.run(scenario)
        assert not result.failure
        for page in main_pages(scenario, result):
            draw_charts(canvas := Canvas.blank(56, 18), page, Look())
            assert page.text or str(canvas).strip()
        warnings = " ".join(note.text for note in result.notes if note.is_warning)
        for feature in set(leaves_out) & set(self.features):
            assert re.search(LEFT_OUT[feature], warnings), warnings
        return result

    def run_on_its_engine(self, study, also_leaves_out=(), **values):
        off_graph = () if self.engine == "network" else ("layers",)
        if self.engine == "lattice":  # where the rate is for each pair of neighbours
            values["contacts"] = 4
        return self.result(study, ("drift", "places", *off_graph, *also_leaves_out), **values)


LEFT_OUT = {
    "layers": r"leaves? out \[?layers",
    "tracing": r"leave out [^.]*tracing",
    "uncertain": r"--uncertain[^.]* not used",
    "drift": r"--drift[^.]* not used",
    "places": r"--by[^.]* not used",
}
NOT_IN_AN_ANALYSIS = ("layers", "tracing", "drift", "places")


def simulate(case):
    table = case.run_on_its_engine("simulate", **case.repeats).table()
    assert table["R_mean" if case.repeats else "R"][-1] == pytest.approx(case.mean_recovered(), rel=case.tolerance)


def phase(case):
    """It is of one run, at the scenario's own values."""
    table = case.run_on_its_engine("phase", also_leaves_out=["uncertain"], planes="S,I").table()
    expected = case.solved(on_engine=True)[2, -1]
    assert table["R"][-1] == pytest.approx(expected, rel=case.tolerance * (4 if case.is_stochastic else 1))


def sweep(case):
    values = case.run_on_its_engine("sweep", x="gamma=0.1:0.2:2", measure="R", **case.repeats).values
    assert values.ravel() == pytest.approx([case.mean_recovered(0.1), case.mean_recovered(0.2)], rel=case.tolerance)


def optimise(case):
    """The rate of recovery that leaves as many recovered as 0.08 does; with uncertain values, most nearly."""
    betas = BETAS if "uncertain" in case else [0.5]

    def miss(gamma):
        ends = np.array([case.solved(beta, gamma, on_engine=True)[2, -1] for beta in betas])
        return np.mean((ends - wanted) ** 2)

    wanted = case.mean_recovered(0.08)
    samples = {"samples": 2 if case.engine == "network" else 16} if case.repeats else {}
    aim = {"vary": "gamma=0.04:0.12", "minimise": f"(R - {wanted}) ^ 2"}
    best = case.run_on_its_engine("optimise", **aim, **samples).best["gamma"]
    expected = minimize_scalar(miss, bounds=(0.04, 0.12), options={"xatol": 1e-4}).x
    assert case.mean_recovered(best) == pytest.approx(case.mean_recovered(expected), rel=2 * case.tolerance)


def analyse(case):
    result = case.result("analyse", NOT_IN_AN_ANALYSIS)
    assert pytest.approx(2.5) == result.R0
    if "uncertain" in case:
        assert result.R0_spread.q05 == pytest.approx(0.41 / 0.2, rel=0.002)


def bifurcate(case):
    thresholds = case.result("bifurcate", (*NOT_IN_AN_ANALYSIS, "uncertain"), x="gamma=0.1:1").thresholds
    assert [each.value for each in thresholds] == pytest.approx([0.5])


def sensitivity(case):
    result = case.result("sensitivity", NOT_IN_AN_ANALYSIS, sensitivity="R")
    if "uncertain" in case:
        recovered = [case.solved(beta)[2, -1] for beta in BETAS]
        assert (result.mean, result.sd) == pytest.approx((np.mean(recovered), np.std(recovered)), rel=0.005)
    else:
        low, middle, high = (case.solved(0.5 * factor)[2, -1] for factor in (0.999, 1, 1.001))
        assert result.summary()["sensitivity"]["beta"] == pytest.approx((high - low) / 0.002 / middle, rel=0.02)


def gammas(case):
    return {"north": 0.2, "south": 0.17} if "places" in case else {"": 0.2}


def observed(case, gamma):
    """I and R on each day. With drift, transmission falls by a fifth on day 6, which the model is not told."""
    return case.solved(gamma=gamma, late_factor=0.8 if "drift" in case else 1)[1:]


def fitted(case, study, **values):
    counts = {place: observed(case, gamma).round().astype(int) for place, gamma in gammas(case).items()}
    rows = (f"{place},{day},{ill[day]},{well[day]}\n" for place, (ill, well) in counts.items() for day in DAYS)
    Path("ill.csv").write_text("place,day,ill,well\n" + "".join(rows))
    values |= {"data": "ill.csv", "time": "day", "observe": ["I=ill", "R=well"], "noise": "poisson"}
    values |= {"free": "gamma=uniform(0.15,0.25)"}
    if ENGINES[case.engine].uses("particles"):
        values |= {"draws": 1000, "particles": 20}
    else:
        values |= {"method": "least-squares"}
    return case.result(study, ("layers", "uncertain"), **values)


def by_place(case, result):
    return [(result[place] if place else result, gamma) for place, gamma in gammas(case).items()]


def fit(case):
    for result, gamma in by_place(case, fitted(case, "fit")):
        assert result.estimates["gamma"].median == pytest.approx(gamma, rel=0.02)


def assert_foretold(case, low, median, high, expected):
    """A forecast cannot know where a drift will go, though to miss it altogether would be wrong by a fifth."""
    assert np.all(low < expected) and np.all(expected < high)
    assert median == pytest.approx(expected, rel=0.1 if "drift" in case else 0.03)


def forecast(case):
    for result, gamma in by_place(case, fitted(case, "forecast", horizon=2)):
        quantiles = (result.table()[f"ill_{name}"][-1] for name in ("q025", "q50", "q975"))
        assert_foretold(case, *quantiles, observed(case, gamma)[0, 14])


def backtest(case):
    table = fitted(case, "backtest", origins="11..11").table()
    expected = np.concatenate([observed(case, gamma)[0, [11, 12]] for gamma in gammas(case).values()])
    assert_foretold(case, table["q025"], table["q50"], table["q975"], expected)


def rt(case):
    """It needs no model, so only places change it."""
    rows = (f"{place},{day},{1e6 * (1 + gamma) ** day}\n" for place, gamma in gammas(case).items() for day in range(12))
    Path("new.csv").write_text("place,day,new\n" + "".join(rows))
    settings = {"data": "new.csv", "time": "day", "observe": "I=new", "generation": "fixed(2)"}
    for result, gamma in by_place(case, case.result("rt", ("uncertain", "drift"), **settings)):
        assert result.now.Rt.median == pytest.approx((1 + gamma) ** 2, rel=1e-5)


STUDIES = (simulate, phase, sweep, analyse, bifurcate, sensitivity, optimise, fit, forecast, backtest, rt)


def refusal(check, case):
    """What the error must say if the cell cannot run, or else None."""
    if check in (analyse, bifurcate, rt):
        return None
    if check in (sensitivity, fit, forecast, backtest):
        if case.engine == "agents":
            return "flows or equations, as the ode engine runs"
        return "no contacts to trace.*on the network engine, sweep" if "tracing" in case else None
    if "tracing" in case and case.engine != "network":
        return "no contacts to trace. Use the network engine"
    if case.engine == "agents":
        return "runs only a model like.*use gillespie"
    return "cannot treat a wait. Use network or gillespie" if "waits" in case and case.engine == "lattice" else None


def is_in_quick_part(check, case):
    own_engine = "network" if "layers" in case or "tracing" in case else "ode"
    if len(case.features) == 2:
        return case.engine == own_engine and check in (simulate, forecast)
    if case.engine == own_engine:
        return (check, case.engine) != (optimise, "network")
    return check is simulate or bool(refusal(check, case))


def cells():
    for features, engine in product((*combinations(FEATURES, 1), *combinations(FEATURES, 2)), ENGINES):
        case = Case(features, engine)
        for check in STUDIES:
            if os.environ.get("ZTUI_EVERY_PAIR") or is_in_quick_part(check, case):
                yield pytest.param(check, case, id=f"{'+'.join(features)}-{engine}-{check.__name__}")


def test_the_table_has_every_study():
    assert {each.__name__ for each in STUDIES} == set(VIEWED_STUDIES)


@pytest.mark.parametrize(("check", "case"), list(cells()))
def test_a_study_agrees_with_a_second_route_or_says_what_can_run_it(check, case):
    if refusal(check, case):
        with pytest.raises(ztui.InputError, match=refusal(check, case)):
            check(case)
    else:
        check(case)


def test_a_sensitivity_of_r0_says_that_it_leaves_tracing_out():
    result = Case(("tracing",), "network").result("sensitivity", ["tracing"], sensitivity="R0")
    expected = {"beta": 1, "gamma": -1, "reach": 0, "tracing_delay": 0}
    assert result.summary()["sensitivity"] == pytest.approx(expected, abs=1e-5)


def test_the_ode_is_not_drawn_behind_runs_with_tracing():
    with pytest.raises(ztui.InputError, match=r"no contacts to trace.*leave that setting out"):
        Case(("tracing",), "network").result("simulate", [], with_ode=True)


def test_places_are_held_to_what_their_engine_can_do():
    Path("m.toml").write_text('equations = { I = "-g * I" }\nstates = { I = 9 }\nparameters = { g = 0.1 }')
    Path("d.csv").write_text("place,t,I\na,0,9\na,1,8\na,2,7\nb,0,9\nb,1,7\nb,2,6\n")
    with pytest.raises(ztui.InputError, match="gillespie"):
        ztui.fit("m.toml", data="d.csv", by="place", engine="gillespie", free="g=uniform(0,1)", noise="poisson")
