import pytest
from helpers import analyse, case, events, outbreak, run, study, sweep, told

STALE = "beta is worked out once, at the start, so it does not follow"
STUDIES = {
    "run": lambda model: run(model),
    "sweep": lambda model: sweep(model, x="I=1:9:600", measure="R"),
    "sensitivity": lambda model: study("sensitivity", model, sensitivity="R"),
    "fit": lambda model: study(
        "fit", model, data="d.csv", observe="R=R", free="I=uniform(1,9)", method="least-squares"
    ),
}
SIR = outbreak("S -> I : beta * S * I\nI -> R : 0.1 * I", "S=999 I*=1 R")
MISTAKES = {
    "an event's value": (case("dependent-parameter"), f"{STALE} Rzero. To have it follow, move beta under [derived]."),
    "time": (SIR + 'parameters.beta = "3e-4 * season"\nderived.season = "1 + cos(t)"', f"{STALE} t."),
    "an overdraft": (case("overdrawn"), "S goes below zero"),
    "a passing overdraft": (
        SIR.replace("flows = [", "flows = ['S -> R : 200 * cos(t / 10)', ") + "parameters.beta = 1e-9\nt_end = 31.4",
        "S goes below zero",
    ),
    "a share above 1": (
        SIR.replace("flows = [", "flows = ['-> S : (1 - p) * 20', ")
        + "parameters = { beta = 3e-4, p = 1.5 }\nt_end = 99",
        "The rate of '-> S : (1 - p) * 20' is negative.",
    ),
    "a waiting event": (SIR + "parameters.beta = 3e-4\n" + events('when = "S > 5"\nset = { I = 0 }'), "from the start"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
@pytest.mark.parametrize("name", STUDIES)
def test_every_study_warns_once(name, mistake, tmp_path):
    (tmp_path / "d.csv").write_text("t,R\n0,0\n31.4,100\n62.8,500\n94.2,900\n")
    model, warning = MISTAKES[mistake]
    assert told(STUDIES[name](model)).count(warning) == 1


def test_an_ensemble_warns_too():
    assert STALE in told(run(case("dependent-parameter"), engine="gillespie", runs=3))


def test_a_sweep_names_a_cell_that_overdraws():
    assert "where doses = 20" in told(sweep(case("overdrawn"), x="doses=0:40:3", measure="V"))


def test_a_value_that_the_user_sets_is_not_stale():
    assert STALE not in told(run(case("dependent-parameter"), beta=0.4))


@pytest.mark.parametrize("name", ["sir", "munz-fig10-drawn", "kumari-fig6a"])
def test_a_sound_model_gets_no_warning(name):
    result = sweep(name, x="beta=1e-4:0.01:5", measure="t")
    assert not [note for note in result.notes if note.tone == "warning"]


def test_a_negative_rate_is_named_in_an_analysis_unless_it_only_takes_back():
    assert "'-> S : (1 - p) * 20' is negative" in told(analyse(MISTAKES["a share above 1"][0]))
    exchange = outbreak("A -> B : k * (A - B)\n-> B : B * (1 - B)", "A=1 B=9", k=1)
    assert "negative" not in told(analyse(exchange))


@pytest.mark.parametrize(("births", "is_warned"), [(0.02, True), (5, False), (0, False)])
def test_an_outbreak_that_grows_back_from_far_below_one_is_warned_of(births, is_warned):
    flows = "-> S : mu * 1e5\nS -> I : 260 * S * I / 1e5\nI -> : (52 + mu) * I\nS -> : mu * S"
    result = run(outbreak(flows, "S=99999 I*=1", mu=births), t_end=100)
    assert ("grow again" in told(result)) == is_warned
