"""Groups, against closed forms and against the same model written out."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import analyse, finish, printed, run, scenario_of, study, sweep, told
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import brentq

from ztui.io.targets import load
from ztui.io.toml.writing import model_text, scenario_text
from ztui.model.errors import InputError

AGES = """
t_end = 120
flows = [
  "infection: S[age] -> I[age] : force[age] * S[age]",
  "I[age] -> R[age] : gamma[age] * I[age]",
  "S[age] -> S[age + 1] : ageing * S[age]",
  "S[child] -> R[child] : 0.002 * S[child]",
]
groups.age = ["child", "adult"]
[states]
S = { by = "age", initial = "N[age] - I[age]" }
I = { by = "age", initial = [5, 0], infected = true }
R = { by = "age", initial = 0 }
[parameters]
N = { by = "age", value = { adult = 700, child = 300 } }
C = { by = ["age", "age"], value = [[8, 3], [1, 5]] }
gamma = { by = "age", value = [0.2, 0.25] }
q = 0.05
ageing = 0.001
[derived]
force = { by = "age", value = "q * sum(C[age, b] * I[b] / N[b] for b in age)" }
"""
WRITTEN_OUT = """
t_end = 120
flows = [
  "S1 -> I1 : q * (8 * I1 / 300 + c * I2 / 700) * S1", "S2 -> I2 : q * (1 * I1 / 300 + 5 * I2 / 700) * S2",
  "I1 -> R1 : 0.2 * I1", "I2 -> R2 : 0.25 * I2", "S1 -> S2 : 0.001 * S1", "S1 -> R1 : 0.002 * S1",
]
parameters = { q = 0.05, c = 3 }
[states]
S1 = 295
S2 = 700
I1 = { initial = 5, infected = true }
I2 = { initial = 0, infected = true }
R1 = 0
R2 = 0
"""
# From the tests of the R package finalsize.
PEOPLE = [10831795, 11612456, 13511496, 11499398, 8167102, 4587765]
CONTACTS = [
    [5.329620, 1.321156, 1.832293, 0.7743492, 0.5888440, 0.2267918],
    [1.321156, 4.662496, 1.574182, 1.510582, 0.7943038, 0.3324235],
    [1.832293, 1.574182, 2.331416, 1.586565, 1.146566, 0.5993247],
    [0.7743492, 1.510582, 1.586565, 2.038011, 1.221124, 0.9049331],
    [0.5888440, 0.7943038, 1.146566, 1.221124, 1.545822, 0.8106812],
    [0.2267918, 0.3324235, 0.5993247, 0.9049331, 0.8106812, 1.572736],
]


def test_the_final_sizes_by_age_are_those_of_finalsize():
    text = f"""t_end = 600
    flows = ["S[a] -> I[a] : 1.3e-8 * sum(C[a, b] * I[b] for b in a) * S[a]", "I[a] -> R[a] : I[a]"]
    groups.a = 6
    states.S = {{ by = "a", initial = {PEOPLE} }}
    states.I = {{ by = "a", initial = 1e-3, infected = true }}
    states.R = {{ by = "a", initial = 0 }}
    parameters.C = {{ by = ["a", "a"], value = {CONTACTS} }}"""
    result = run(text)
    shares = [result[f"R[{age}]"][-1] / people for age, people in enumerate(PEOPLE, 1)]
    assert shares == pytest.approx([0.4656377, 0.4636757, 0.3987979, 0.3364829, 0.2469828, 0.1485668], abs=2e-6)
    assert pytest.approx(1.3, abs=1e-6) == analyse(text).R0


@pytest.mark.parametrize("engine", ["ode", "euler", "gillespie"])
def test_a_grouped_model_runs_as_the_same_one_written_out(engine):
    grouped, flat = (run(text, engine=engine, seed=4, dt=0.1) for text in (AGES, WRITTEN_OUT))
    for name in "SIR":
        assert grouped[f"{name}[child]"] == pytest.approx(flat[f"{name}1"], rel=1e-7, abs=1e-9)
        assert grouped[name] == pytest.approx(flat[f"{name}1"] + flat[f"{name}2"], rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(
    ("axis", "same"), [("C[child, adult]=0:9:4", "c=0:9:4"), ("scale(C)=0.5:2:4", "q=0.025:0.1:4")]
)
@pytest.mark.parametrize(("measure", "flat"), [("peak(I)", "peak(I1 + I2)"), ("R[adult]", "R2"), ("R0", "R0")])
def test_a_member_or_a_scale_is_swept(axis, same, measure, flat):
    expected = sweep(WRITTEN_OUT, x=same, measure=flat).values
    assert sweep(AGES, x=axis, measure=measure).values == pytest.approx(expected, rel=1e-5)


def test_a_scale_also_multiplies_a_member_that_was_set():
    scenario = scenario_of(AGES, **{"C[child,adult]": 4}).with_values({"scale(C)": 2})
    assert [scenario.start()[name] for name in scenario.model.members("C")] == [16, 8, 2, 10]
    assert scenario_of(scenario_text(scenario)).start() == scenario.start()
    assert scenario_of(model_text(scenario.as_model())).start()["C"] == 36
    found = sweep(scenario_text(scenario), x="scale(C)=1:3:3", measure="C[child,adult]")
    assert found.values.tolist() == [[4, 8, 12]]


def test_a_member_and_a_scale_are_fitted():
    truth = run(AGES, points=25, **{"scale(C)": 1.2, "gamma[adult]": 0.3})
    data = "".join(f'"{name}" = {truth[name].tolist()}\n' for name in ("t", "I[child]", "I"))
    Path("m.toml").write_text(AGES)
    Path("s.toml").write_text(f'model = "m.toml"\n[data]\n{data}')
    free = ["scale(C)=uniform(0.5,2)", "gamma[adult]=uniform(0.1,1)"]
    fit = study("fit", "s.toml", free=free, method="least-squares", seed=1)
    assert [fit.estimates[name].best for name in ("scale(C)", "gamma[adult]")] == pytest.approx([1.2, 0.3], rel=1e-4)


@pytest.mark.parametrize("stages", [1, 3, 12])
def test_erlang_stages_give_the_gamma_distribution(stages):
    result = run(f"""t_end = 20
    flows = ["E[stage] -> E[stage + 1] : {stages} / 5 * E[stage]", "E[{stages}] -> I : {stages} / 5 * E[{stages}]"]
    groups.stage = {stages}
    states = {{ E = {{ by = "stage", initial = "if(stage == 1, 1, 0)" }}, I = 0 }}""")
    assert result["I"] == pytest.approx(stats.gamma.cdf(result["t"], stages, scale=5 / stages), abs=1e-8)


def test_two_groups_have_members_partial_totals_and_totals():
    text = """flows = ["S[age, risk] -> R[age] : k[risk] * S[age, risk]"]
    groups = { age = ["0-4", "5+"], risk = ["low", "high"] }
    states.S = { by = ["age", "risk"], initial = [[1, 2], [3, 4]] }
    states.R = { by = "age", initial = 0 }
    parameters.k = { by = "risk", value = [1, 2] }"""
    assert [*run(text).table()] == [
        "t",
        "S[0-4,low]",
        "S[0-4,high]",
        "S[5+,low]",
        "S[5+,high]",
        "R[0-4]",
        "R[5+]",
        "S",
        "R",
    ]
    Path("m.toml").write_text(text)
    lines = printed(
        "run", "m.toml", "--t-end=1", "--points=2", "--columns=S[5+, high],S[*,risk]", "--set=k[risk]=0"
    ).split()
    assert lines == ['t,"S[5+,high]","S[*,low]","S[*,high]"', "0,4,4,6", "1,4,4,6"]


def test_travel_between_members_reaches_its_balance():
    result = run("two-towns", t_end=1e5, **{"S[port]": 3, "I[port]": 0})
    assert [result["N[port]"][-1], result["N[inland]"][-1]] == pytest.approx([20002, 10001])


def test_a_neighbour_past_the_end_is_zero_in_an_equation():
    result = run("""t_end = 2
    groups.i = 3
    states.x = { by = "i", initial = [1, 0, 0] }
    equations = { "x[i]" = "x[i - 1] - x[i]", "x[3]" = "x[2]" }""")
    assert [result[f"x[{i}]"][-1] for i in (1, 2, 3)] == pytest.approx([np.exp(-2), 2 * np.exp(-2), 1 - 3 * np.exp(-2)])


def test_an_event_sets_each_member_or_multiplies_a_total():
    more = 'events = [{ at = 0, set = { C = "0.5 * C", "R[age]" = "N[age] / 10", "I[child]" = 1 } }]\n'
    result = run(more + AGES, columns="C[child,adult],C,R[age],I")
    assert [column[0] for column in result.rows.values()] == [0, 1.5, 8.5, 30, 70, 1]


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("gamma[age] * I[age]", "gamma * I[age]", "gamma"),
        ("gamma[age] * I[age]", "I[age] / gamma", "gamma"),
        ("gamma[age] * I[age]", "gamma[age] * I", "I"),
        ("force[age] * S", "force * S", "force"),
        ("C[age, b]", "C", "C"),
        ("N[age] - I[age]", "N - I[age]", "N"),
        ("t_end = 120", 'events = [{ at = 1, set = { "R[age]" = "R[age] + 0.5 * S" } }]', "S"),
        ("force[age] * S[age]", "q * S[age] * I / N", ""),
        ("N[age] - I[age]", "990 * N[age] / N", ""),
        ("t_end = 120", 'events = [{ at = 1, set = { "R[age]" = "if(I > 5, R[age], 0)", C = "C / 2" } }]', ""),
    ],
)
def test_a_total_where_a_member_is_likely_meant_is_pointed_out(old, new, name):
    for result in (run(AGES.replace(old, new), t_end=1), analyse(AGES.replace(old, new))):
        assert re.findall(r"(\w+) is the total over all members", told(result)) == [name] * bool(name)


def test_python_sets_all_members_from_an_array():
    start = scenario_of(AGES, C=np.eye(2, dtype=np.float32), gamma=[1, 2]).start()
    assert (start["C[child,adult]"], start["C"], start["gamma[adult]"]) == (0, 2, 2)
    with pytest.raises(InputError, match="needs 2 lists of 2 values"):
        scenario_of(AGES, C=np.eye(3))


def test_sensitivities_rank_a_grouped_value_as_a_whole():
    result = study("sensitivity", AGES, sensitivity="R0", ageing=0)
    found = dict(zip(result.parameters, result.values))
    assert found["scale(C)"] == pytest.approx(1) and found["scale(gamma)"] == pytest.approx(-1, rel=1e-5)
    assert sum(found[name] for name in scenario_of(AGES).model.members("C")) == pytest.approx(1, rel=1e-5)


def test_a_threshold_is_found_along_a_scale():
    text = AGES.replace('  "S[child] -> R[child] : 0.002 * S[child]",', "").replace("0.001", "0")
    matrix = 0.05 * np.array([[8, 3 * 300 / 700], [700 / 300, 5]]) / [0.2, 0.25]
    expected = brentq(lambda scale: max(np.linalg.eigvals(scale * matrix).real) - 1, 0, 1)
    assert [each.value for each in analyse(text, threshold="scale(C)=0.1:1").thresholds] == pytest.approx(
        [expected], 1e-5
    )


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("[[8, 3], [1, 5]]", "[[8, 3], [1]]", 16, "C[age,age] needs 2 lists of 2 values"),
        ("[[8, 3], [1, 5]]", "[8, 3]", 16, "a list is missing"),
        ("[0.2, 0.25]", "[[0.2], [0.25]]", 17, "more levels of lists"),
        ("adult = 700, ", "", 15, "N has no value for adult"),
        ("0.002 * S[child]", "0.002 * S[chlid]", 7, "unknown member of age 'chlid'. Did you mean 'child'?"),
        ("0.002 * S[child]", "0.002 * S[age]", 7, "nothing says which member 'age' is. Add it up with sum("),
        (" for b in age", "", 21, "sum(I[b] for b in age)"),
        ("sum(C[age, b] * I[b] / N[b] for b in age)", "C[age, b]", 21, "nothing says which member 'b' is"),
        ("C[age, b]", "C[b]", 21, "an index for each group, as in C[age,age]"),
        ("for b in age", "for b in ages", 21, "unknown group 'ages'"),
        ("for b in age", "for age in age", 21, "'age' is already an index here"),
        ("for b in age", "for q in age", 21, "'q' is a name in the model"),
        ("q * sum", "q[age] * sum", 21, "q has no groups"),
        ('"I[age] -> R[age]', '"I -> R', 5, "I is a total. Write I[age]"),
        ('R = { by = "age",', 'R = { by = "sex",', 13, "unknown group 'sex'"),
        ('gamma = { by = "age",', "gamma = {", 17, 'needs their group, as in by = "age"'),
        ('"child", "adult"', '"child", "child"', 9, "listed twice"),
        ('"child", "adult"', '"a,b", "adult"', 9, "cannot be a member"),
        ('["child", "adult"]', "100000", 9, "the limit is 2,000"),
        ("t_end = 120", "events = [{ at = 1, set = { gamma = 0.1 } }]", 2, 'Set its members, as in "gamma[age]"'),
    ],
)
def test_a_mistake_is_reported_at_the_line_that_was_written(old, new, line, message):
    assert old in AGES
    with pytest.raises(InputError) as caught:
        scenario_of(AGES.replace(old, new))
    assert any(message in each.message and each.line == line for each in caught.value.problems), str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('states.S = { by = ["a", "a", "a"], initial = 0 }', "8,000,000,000 states; the limit"),
        ('states.S = 1\nderived.x = "sum(sum(sum(1 for b in a) for c in a) for d in a)"', "5,000,000 terms"),
        ('states.S = { by = "a", initial = 0 }\nflows = ["S[a] -> S[b in a] : 1"]', "50,000 flows"),
    ],
)
def test_a_model_past_the_limits_is_refused_before_it_is_written_out(text, message):
    with pytest.raises(InputError, match=message):
        scenario_of("groups.a = 2000\n" + text)


@pytest.mark.parametrize("name", ["gamma", "gamma[old]", "C[child]"])
def test_setting_what_is_no_one_value_gives_the_remedy(name):
    with pytest.raises(InputError, match=r"scale\(gamma\)|unknown member of age|an index for each group"):
        scenario_of(AGES, **{name: 1})


@pytest.mark.parametrize("preset", ["measles-school", "vaccine-rollout", "two-towns", "zombie-incubation"])
def test_a_model_is_written_back_as_it_was_written(preset):
    model = load(preset).model
    assert scenario_of(model_text(model)).model == model
    assert len(tomllib.loads(model_text(model))["flows"]) <= 5


@given(st.lists(st.floats(0, 3), min_size=9, max_size=9), st.integers(0, 99))
def test_any_mixing_among_members_keeps_the_total(rates, seed):
    text = """t_end = 3
    flows = ["X[g] -> X[h in g] : M[g, h] * X[g]"]
    groups.g = 3
    states.X = { by = "g", initial = [30, 0, 12] }
    parameters.M = { by = ["g", "g"], value = 1 }"""
    scenario = scenario_of(text, points=4, seed=seed, engine="gillespie" if seed % 2 else "ode")
    assert finish(scenario.with_values(dict(zip(scenario.model.members("M"), rates))))["X"] == pytest.approx([42] * 4)
