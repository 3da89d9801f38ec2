import json

import numpy as np
import pytest
from helpers import analyse, case, only, outbreak, printed, run, scenario_of, study, sweep, told
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ztui.analysis.reproduction.formula import reproduction_formula

SIR = "S -> I : beta * S * I / 1000\nI -> R : g * I"
MEASLES = 1.4246575342465753 / (1 / 7 + 3.913894324853229e-05)


@pytest.mark.parametrize(
    ("name", "number"), [("measles", MEASLES), ("sis", 2), ("vaccinated", 5 / 11), ("sis-equation", 3)]
)
def test_r0_does_not_depend_on_who_starts_immune_or_infected(name, number):
    assert approx(number, rel=1e-10) == analyse(case(name)).R0


def test_the_result_names_the_state():
    result = analyse(case("vaccinated"))
    assert result.summary()["R0_state"] == approx({"S": 100, "V": 900, "I": 0, "R": 0})
    assert "S 100, V 900" in told(result)


def test_a_sweep_takes_the_same_state():
    result = sweep(case("measles"), x="R=0:5:4", y="mu=1e-5:1e-2:3", measure="R0")
    assert result.table()["value"] == approx(1.4246575342465753 / (1 / 7 + result.table()["mu"]), rel=1e-10)
    assert told(result).count("R0 is taken at") == 1


def test_a_sensitivity_takes_the_same_state():
    result = study("sensitivity", case("measles"), sensitivity="R0")
    assert result.baseline == approx(MEASLES) and "S 1, rest 0" in told(result)


def test_a_fit_takes_the_same_state(tmp_path):
    truth = run(case("sis"), t_end=20, points=21)
    (tmp_path / "d.csv").write_text("t,I\n" + "".join(f"{t},{i:.3f}\n" for t, i in zip(truth["t"], truth["I"])))
    fit = study("fit", case("sis"), data="d.csv", observe="I=I", free="beta=uniform(0,1)", method="least-squares")
    assert fit.R0.best == approx(2, rel=1e-4) and fit.summary()["R0_state"] == {"S": 1000, "I": 0}


def test_immunity_that_only_the_start_gives_is_mentioned():
    result = analyse(outbreak(SIR, "S=690 I*=10 R=300", beta=0.4, g=0.1))
    assert approx(2.8) == result.R0 and "Those in R are immune only because" in told(result)


@pytest.mark.parametrize(("name", "values"), [("measles", {}), ("vaccinated", {"V": 500}), ("sis", {})])
def test_immunity_that_the_start_does_not_decide_gets_no_warning(name, values):
    assert "immune only" not in told(analyse(case(name), **values))


def test_a_given_state_overrides():
    result = analyse(case("measles"), at="S=0.5")
    assert approx(MEASLES / 2) == result.R0 and "given state" in result.R0_taken_at


def test_the_start_stands_where_nobody_would_be_left():
    result = analyse(outbreak(f"{SIR}\nS -> R : 0.01 * S", "S=990 I*=10 R", beta=0.4, g=0.1))
    assert approx(4) == result.R0 and "nobody would be left" in result.R0_taken_at


@pytest.mark.parametrize("births", ["5", "0.02 * S"])
def test_the_start_stands_where_the_population_grows_without_end(births):
    result = analyse(outbreak(f"{SIR}\n-> S : {births}", "S=990 I*=10 R", beta=0.4, g=0.1))
    assert approx(4) == result.R0 and "never settles" in result.R0_taken_at


@pytest.mark.parametrize(("start", "size"), [(90, 91), (110, 1000), (1e6, 1000)])
def test_the_state_is_the_one_that_the_flow_reaches(start, size):
    """Below 100 this population dies out, and above it goes to 1000."""
    model = outbreak("S' = 0.1 * S * (S / 100 - 1) * (1 - S / 1000) - S * I\nI' = S * I - I", f"S={start} I*=1")
    assert approx(size) == analyse(model).R0


def test_a_population_that_cycles_has_not_settled():
    rates = """S' = S * (1 - S / 6) - S * P / (1 + S) - S * I
        P' = 0.5 * S * P / (1 + S) - 0.2 * P
        I' = S * I - I"""
    assert "never settles" in analyse(outbreak(rates, "S=2 P=1 I*")).R0_taken_at


def test_named_flows_choose_the_new_infections():
    named = case("vertical").replace('"-> I', '"birth: -> I').replace('"S -> I', '"contact: S -> I')
    result = analyse(named.replace("flows =", 'new_infections = ["birth", "contact"]\nflows ='))
    assert approx(2.75) == result.R0 and len(result.new_infections) == 2


def test_a_gain_that_is_not_counted_is_pointed_out():
    result = analyse(case("vertical"))
    assert approx(10 / 3) == result.R0 and "Not counted as new infections: -> I : mu * q * I" in told(result)


def test_the_split_of_equations_is_shown():
    assert analyse(case("sis-equation")).new_infections == ("b * (1 - I) * I in I'",)


@pytest.mark.parametrize(
    "incidence",
    [
        "if(I > 0, beta * S * I / (S + I + R), 0)",
        "S * (1 - exp(-beta * I / 1000))",
        "beta * S * (I + 1e-3) / 1000",
        "beta * S * I / 1000 + 1e-6 * S",
        "min(beta * I, S)",
        "beta * I * exp(-I) * S / 1000",
    ],
)
def test_other_forms_of_incidence_have_their_slope_at_zero(incidence):
    model = outbreak(f"S -> I : {incidence}\nI -> R : g * I", "S=990 I*=10 R", beta=0.4, g=0.1)
    assert approx(4) == analyse(model).R0


def test_r0_works_at_the_limit_of_states():
    stages = [f"I{index}" for index in range(998)]
    flows = [f"S -> I0 : beta * S * ({' + '.join(stages)}) / 1000"]
    flows += [f"{a} -> {b} : 99.8 * {a}" for a, b in zip(stages, [*stages[1:], "R"])]
    result = analyse(outbreak("\n".join(flows), f"S=1000 R {'* '.join(stages)}*", beta=0.25))
    assert approx(2.5) == result.R0 and "up to 250 states" in told(result)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (case("power"), "no derivative"),
        (outbreak("S -> I : 0.1 * S * I", "S=9 I*=1"), "never leave I"),
        (outbreak("S -> E : S * I\nE -> I : E\nI -> : 5 * I", "S=9 E I*=1"), "by way of E"),
        (outbreak("S -> I : -0.1 * S * I\nI -> : I", "S=9 I*=1"), "is negative"),
        (outbreak("S -> I : S * I / 100\nI -> C : I\nS -> I : S * C\nC -> : C", "S=9 C I*=1"), "by way of C"),
    ],
)
def test_a_doubt_is_a_reason_and_no_number(model, reason, tmp_path):
    (tmp_path / "m.toml").write_text(model)
    answer = json.loads(printed("analyse", "m.toml", "--json"))
    assert answer["R0"] is None and reason in answer["R0_doubt"] and reason in " ".join(answer["notes"])


@given(*[st.floats(1e-4, 2)] * 5)
@settings(max_examples=10)
def test_r0_of_the_quarantine_model_is_the_papers(alpha, beta, rho, kappa, sigma):
    result = analyse("munz-quarantine", delta=0, zeta=0, alpha=alpha, beta=beta, rho=rho, kappa=kappa, sigma=sigma)
    assert approx(beta * 501 * rho / ((rho + kappa) * (alpha * 501 + sigma))) == result.R0


def test_r0_has_a_formula():
    assert analyse("munz-fig7-drawn").R0_formula == "S*beta*rho/((S*alpha + sigma)*(delta + kappa + rho))"


def test_r0_that_disagrees_with_the_eigenvalues_is_withheld():
    """The paper's R0 is 0.631 here, and yet the outbreak grows."""
    result = analyse("munz-fig7-drawn", delta=0, kappa=2)
    assert result.R0 is None and all(words in told(result) for words in ("disagree", "+0.756", "by way of R"))


def test_a_sweep_leaves_the_doubtful_cells_empty_and_says_why():
    result = sweep("munz-fig7-drawn", delta=0, x="kappa=0:2:5", measure="R0")
    assert np.isnan(result.values[0]).tolist() == [False, False, True, True, True]
    assert "For kappa = 1, R0 is not given" in told(result)


@pytest.mark.parametrize("name", ["munz-fig7-drawn", "kumari-fig6a"])
def test_r0_that_agrees_with_the_eigenvalues_gets_no_warning(name):
    assert "disagree" not in told(analyse(name))


@pytest.mark.parametrize(("measure", "value", "is_mentioned"), [("R0", 7, True), ("R0()", 4, False)])
def test_a_state_named_r0_wins_with_a_note(measure, value, is_mentioned):
    result = sweep(outbreak(SIR, "S=990 I*=10 R R0=7", beta=0.4, g=0.1), x="R=0:1:2", measure=measure)
    assert result.values[0] == approx(value) and ("number is R0()" in told(result)) == is_mentioned


def test_symbolic_work_gives_up_at_its_time_limit():
    assert reproduction_formula(scenario_of("munz-quarantine").model, 0.0) == ""


@pytest.fixture(
    scope="module",
    params=[
        'flows = ["S -> I : b * S * I / 100", "I -> R : g * I"]',
        'flows = ["S -> I : force * S", "I -> R : g * I"]\nderived.force = "b * I / (S + I + R + 0 * t)"',
        'equations = { S = "-b * S * I / 100", I = "(b * S / 100 - g) * I", R = "g * I" }',
        'flows = ["S + I -> 2 I : b * S * I / 100", "I -> R : g * I"]\nevents = [{ at = 5, set = { b = 0 } }]',
    ],
    ids=["flows", "derived", "equations", "reactions"],
)
def sir(request):
    rest = "\nstates = { S = 99, I = { initial = 1, infected = true }, R = 0 }\nparameters = { b = 3, g = 2 }"
    return analyse(request.param + rest)


def test_r0_does_not_depend_on_how_the_model_is_written(sir):
    assert approx(1.5) == sir.R0


def test_what_is_conserved_does_not_depend_on_how_the_model_is_written(sir):
    assert sir.conserved == ("S + I + R = 100",)


def test_the_free_states_do_not_depend_on_how_the_model_is_written(sir):
    assert only(sir, "S").free == ("S", "R")


def test_r0_is_taken_at_the_equilibrium_when_there_are_births():
    flows = 'flows = ["-> S : 10", "S -> : 0.01 * S", "S -> I : 0.001 * S * I", "I -> : 0.25 * I"]\n'
    result = analyse(flows + "states = { S = 50, I = { initial = 1, infected = true } }")
    assert approx(4) == result.R0 and only(result, "S", "I").state == approx({"S": 250, "I": 30})


@pytest.mark.parametrize(
    "rates",
    [
        "S' = -S * I / 2 + I / 10\nI' = -I * (0.1 - 0.5 * S)",
        "S' = -S * I / 2 + I / 10\nI' = -0.1 * I * (1 - 5 * S)",
        "S' = -b * S * I + I / 10\nI' = b * S * I - e * b * S * I + S * I / 4 - I / 10",
        "S -> I : S * I / 2 - I / 10",
        "S -> : S * I / 2\n-> I : S * I / 2\nI -> : I / 10",
        "S -> I : max(S, 0) * max(I, 0) / 2\nI -> S : max(0, I) / 10",
    ],
)
def test_r0_does_not_depend_on_the_style_of_the_algebra(rates):
    assert approx(5) == analyse(outbreak(rates, "S=0.4 I*=0.6", b=0.5, e=0.5)).R0


def test_infection_between_groups_is_new_although_it_is_multiplied_out():
    rates = "x' = a * x + b * y - x * (a * x + b * y) - g * x\ny' = c * x - (c * x + g) * y"
    assert approx(3) == analyse(outbreak(rates, "x*=0.1 y*", a=0.1, b=0.3, c=0.2, g=0.1)).R0


@pytest.mark.parametrize("growth", ["net * B", "(0.07 - 0.4) * B"])
def test_a_pathogens_growth_offsets_its_decay(growth):
    rates = f"S' = 1 - S - S * B\nI' = S * B - I\nB' = 10 * I + {growth}"
    assert approx(10 / 0.33) == analyse(outbreak(rates, "S=1 I* B*=1", net=-0.33)).R0


def test_an_unmarked_carrier_is_mentioned_also_where_the_threshold_agrees():
    rates = f"{SIR}\nR -> I : 0.01 * R"
    assert "by way of R, which is not marked" in told(analyse(outbreak(rates, "S=999 I*=1 R", beta=0.4, g=0.1)))


def test_r0_is_zero_where_the_vectors_die_out_and_the_hosts_stay():
    rates = "S -> I : S * W\nI -> S : I\nM -> W : M * I\nM -> : M\nW -> : W"
    assert analyse(outbreak(rates, "S=9 I*=1 M=50 W*")).R0 == 0
