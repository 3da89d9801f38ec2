"""Incidence agrees with the change in the states, on every engine."""

from pathlib import Path

import numpy as np
import pytest
from helpers import equation, run, scenario_of, study, sweep, told

from ztui.model.errors import InputError

SIR = """t_end = 40
points = 41
flows = ["infection: S -> I : beta * S * I", "I -> R : gamma * I"]
states = { S = 380, I = { initial = 20, infected = true }, R = 0 }
parameters = { beta = 0.002, gamma = 0.2 }
"""
ENGINES = ["ode", "euler", "gillespie", "lattice"]


@pytest.mark.parametrize("engine", ENGINES)
def test_what_flows_in_is_what_the_source_loses(engine):
    columns = "S,R,incidence(I),incidence(infection),incidence(R),incidence(I, 7),incidence(S)"
    result = run(SIR, engine=engine, seed=2, size=20, columns=columns, beta=0.1 if engine == "lattice" else 0.002)
    lost = -np.diff(result["S"], prepend=result["S"][0])
    assert lost.sum() > 10 and not result["incidence(S)"].any()
    assert result["incidence(I)"] == pytest.approx(lost, abs=1e-7)
    assert result["incidence(infection)"] == pytest.approx(lost, abs=1e-7)
    assert result["incidence(R)"].cumsum() == pytest.approx(result["R"], abs=1e-7)
    assert result["incidence(I, 7)"] == pytest.approx(np.convolve(lost, np.ones(7))[:41], abs=1e-6)


@pytest.mark.parametrize("engine", ["gillespie", "lattice"])
def test_counting_changes_no_random_run(engine):
    plain, counted = (
        run(SIR, engine=engine, seed=2, size=20, columns=names) for names in ("I", "I,incidence(I, 0.37)")
    )
    assert plain["I"].tolist() == counted["I"].tolist()


def test_the_agents_count_births_and_turnings():
    result = run("miranda-agents", seed=3, beta=0, delta=0, columns="L,Z,incidence(L),incidence(Z)", t_end=3000)
    assert result["incidence(Z)"].sum() == result["Z"][-1] - result["Z"][0] > 0
    assert result["incidence(L)"].sum() - result["incidence(Z)"].sum() == result["L"][-1] - result["L"][0]


def test_a_span_that_is_no_multiple_of_the_rows_is_exact():
    result = run(
        'flows = ["A -> B : A"]\nstates = { A = 1, B = 0 }\nderived.new = "2 * incidence(B, 0.37)"', t_end=3, points=7
    )
    assert result["new"] == pytest.approx(2 * (np.exp(-(result["t"] - 0.37).clip(0)) - np.exp(-result["t"])))
    assert len(result["t"]) == 7


@pytest.mark.parametrize("engine", ["ode", "gillespie"])
def test_a_jump_by_an_event_is_no_flow(engine):
    result = run(
        SIR + 'events = [{ at = 5.5, set = { I = "I + 100", gamma = 0.3 } }]',
        engine=engine,
        seed=1,
        columns="S,gamma,incidence(I, 2.5)",
    )
    assert result["gamma"].tolist() == [0.2] * 6 + [0.3] * 35
    assert result["incidence(I, 2.5)"][5::5].sum() < 380 - result["S"][-1]
    result = run(
        SIR + 'events = [{ at = 5.5, set = { I = "I + 100" } }]', engine=engine, seed=1, columns="S,incidence(I)"
    )
    assert result["incidence(I)"].sum() == pytest.approx(380 - result["S"][-1])


def test_a_move_between_members_is_no_incidence_of_their_total():
    text = """flows = ["S -> E[1] : 1", "E[k] -> E[k + 1] : E[k]"]
    groups.k = 3
    states = { S = 100, E = { by = "k", initial = 0 } }"""
    result = run(text, t_end=2, points=2, columns="incidence(E),incidence(E[k])")
    assert result["incidence(E)"][1] == pytest.approx(2) == result["incidence(E[1])"][1]
    assert result["incidence(E[2])"][1] == pytest.approx(1 + np.exp(-2))


def test_it_is_a_measure_and_a_column_of_an_ensemble():
    single = run(SIR, columns="S,incidence(I, 7),incidence(I)")
    measures = {
        "peak(incidence(I, 7))": single["incidence(I, 7)"].max(),
        "peak_time(incidence(I))": single["incidence(I)"].argmax(),
        "incidence(I, 40)": 380 - single["S"][-1],
        "incidence(I, 7) / 7": single["incidence(I, 7)"][-1] / 7,
    }
    for measure, expected in measures.items():
        assert sweep(SIR, x="gamma=0.2:0.3:2", measure=measure).values[0, 0] == pytest.approx(expected, rel=1e-4)
    assert "over one row here, which is 1." in told(sweep(SIR, x="gamma=0.2:0.3:2", measure="incidence(I)"))
    many = run(SIR, engine="gillespie", runs=50, seed=1, columns="incidence(I, 2.5),incidence(I)")
    assert many["incidence(I)_mean"].sum() == pytest.approx(380 - many["S_mean"][-1])


@pytest.mark.parametrize("observed", ["incidence(I)", "incidence(I, 2)", "change(C)"])
def test_a_first_row_covers_one_usual_spacing_in_a_fit(observed):
    truth = run(SIR, columns="S", points=21, beta=0.0015)
    days = (np.datetime64("2024-01-01") + truth["t"].astype(int))[4:]
    Path("d.csv").write_text("date,cases\n" + "".join(f"{d},{x}\n" for d, x in zip(days, -np.diff(truth["S"])[3:])))
    text = f'start = 2024-01-01\ntime_unit = "days"\n{SIR}derived.C = "I + R"'
    fit = study(
        "fit",
        text,
        data="d.csv",
        observe=f"{observed}=cases",
        free="beta=uniform(0,0.01)",
        method="least-squares",
        seed=1,
    )
    assert fit.estimates["beta"].best == pytest.approx(0.0015, rel=1e-5) and fit.observations == 17


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SIR.replace("gamma * I", "gamma * incidence(I, 7)"), "line 3: incidence is read off a run's rows"),
        (
            SIR + 'derived.c = "incidence(I)"\nevents = [{ when = "c > 1", set = { S = 0 } }]',
            "line 7: incidence is read",
        ),
        (SIR + 'derived.c = "incidence(J)"', "line 6: .*unknown state or flow 'J'"),
        (SIR + 'derived.c = "incidence(I, -1)"', "line 6: the second argument of incidence is a number above 0"),
        (equation("1", 0, 'derived.c = "incidence(x)"'), "line 3: incidence counts flows, and x has an equation"),
    ],
)
def test_where_it_has_no_meaning_it_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        scenario_of(text)


def test_a_gap_in_the_rows_of_a_fit_is_pointed_out():
    Path("d.csv").write_text("t,cases\n2,30\n4,60\n6,90\n10,50\n12,20\n")
    settings = {"data": "d.csv", "origin": 0, "free": "beta=uniform(0,0.01)", "method": "least-squares"}
    assert "counts only 2, observe incidence(X, 2)" in told(study("fit", SIR, observe="incidence(I)=cases", **settings))
