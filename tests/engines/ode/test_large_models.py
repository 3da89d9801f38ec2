"""Models by age and region, whose sums stay inner products, against NumPy's matrix products under SciPy."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import finish, scenario_of
from scipy.integrate import solve_ivp

from ztui.engines.launch import system_of
from ztui.engines.ode.compiling import taylor_plan
from ztui.engines.ode.methods.linearisation import linearised
from ztui.model import inner_products
from ztui.model.errors import InputError
from ztui.model.expressions import InnerProduct, rewrite, walk_factored

END = 80
TEXT = """t_end = {end}
points = 9
flows = [
  "S[age, reg] -> I[age, reg] : q * S[age, reg] * force[age, reg]",
  "I[age, reg] -> R[age, reg] : I[age, reg] / 5",
]
groups = {{ age = {ages}, reg = {regions} }}
states.S = {{ by = ["age", "reg"], initial = "N[age, reg]" }}
states.I = {{ by = ["age", "reg"], initial = "age / reg", infected = true }}
states.R = {{ by = ["age", "reg"], initial = 0 }}
parameters.q = 0.4
parameters.N = {{ by = ["age", "reg"], value = {N} }}
parameters.C = {{ by = ["age", "age"], value = {C} }}
parameters.M = {{ by = ["reg", "reg"], value = {M} }}
derived.met = {{ by = ["age", "reg"], value = "{met}" }}
derived.force = {{ by = ["age", "reg"], value = "sum(C[age, b] * met[b, reg] for b in age)" }}
"""
# How regions mix, as ztui and as NumPy write it. Each array is [age, region].
MIXING = {
    "sum(M[reg, s] * I[age, s] / N[age, s] for s in reg)": "(I / N) @ M.T",
    "sum(I[age, s] / (S[age, s] + I[age, s]) * 2 * M[s, reg] / 3 for s in reg)": "2 / 3 * (I / (S + I)) @ M",
    "sum(S[age, reg] * M[reg, s] * I[age, s] for s in reg) / N[age, reg]^2": "S * (I @ M.T) / N**2",
    "sum((1 + t / 100) * I[age, s] / (1 + M[reg, s]) for s in reg) / 2e4": "(1 + t / 100) * I @ (1 / (1 + M.T)) / 2e4",
    "sum(M[reg, s] * (I[age, s] - I[age + 1, s] / 9) * s for s in reg) / 9e3": "(I - older / 9) * place @ M.T / 9e3",
    "sum(M[reg, s] * min(I[age, s], 300) / N[age, s] for s in reg)": "(np.minimum(I, 300) / N) @ M.T",
    "sum(M[reg, s] * I[b, s] for s in reg for b in age) / N * 12": "np.ones_like(I) * (M @ I.sum(0)) / N.sum() * 12",
}


def model_and_solver(mixing):
    random = np.random.default_rng(list(MIXING).index(mixing))
    ages, regions = random.integers(8, 19, 2)
    N = random.integers(500, 3000, (ages, regions))
    C, M = ((2 * random.random((size, size)) / size).round(4) for size in (ages, regions))
    text = TEXT.format(end=END, ages=ages, regions=regions, N=N.tolist(), C=C.tolist(), M=M.tolist(), met=mixing)
    place = np.arange(1, regions + 1)
    formula = compile(MIXING[mixing], "mixing", "eval")

    def solve(q):
        def rates(t, y):
            S, I, _ = y.reshape(3, ages, regions)
            older = np.vstack([I[1:], 0 * place])
            met = eval(formula, {"np": np, "S": S, "I": I, "N": N, "M": M, "t": t, "older": older, "place": place})
            new = q * S * (C @ met)
            return np.ravel([-new, new - I / 5, I / 5])

        start = np.ravel([N, np.arange(1, ages + 1)[:, None] / place, 0 * N])
        return solve_ivp(rates, (0, END), start, "DOP853", np.linspace(0, END, 9), rtol=1e-11, atol=1e-11).y

    return text, solve


@pytest.mark.parametrize("mixing", MIXING)
def test_a_run_and_its_check_agree_with_matrix_products(mixing):
    text, solve = model_and_solver(mixing)
    scenario = scenario_of(text)
    result = finish(scenario.with_settings(columns=list(scenario.model.state_names)))
    assert taylor_plan(system_of(scenario)).expansion.is_looped
    np.testing.assert_allclose([result[name] for name in scenario.model.state_names], solve(0.4), rtol=2e-7, atol=1e-7)
    assert result.checked.runs == 1 and result.checked.worst < 1e-7


def test_a_sweep_agrees_with_matrix_products():
    text, solve = model_and_solver(next(iter(MIXING)))
    result = finish(replace(scenario_of(text).with_settings(x="q=0.2:0.6:11", measure="R"), study="sweep"))
    expected = [np.split(solve(q)[:, -1], 3)[2].sum() for q in (0.2, 0.4, 0.6)]
    np.testing.assert_allclose(result.values[0, ::5], expected, rtol=1e-6)


@pytest.mark.parametrize("mixing", MIXING)
def test_an_inner_product_has_the_very_terms_of_the_sum_written_out(mixing, monkeypatch):
    text, _ = model_and_solver(mixing)
    model = scenario_of(text).model
    assert any(isinstance(node, InnerProduct) for node in walk_factored(*model.formulas))
    monkeypatch.setattr(inner_products, "LEAST_MEMBERS", 1000)
    written_out = scenario_of(text).model
    assert not any(isinstance(node, InnerProduct) for node in walk_factored(*written_out.formulas))
    assert [rewrite(formula, lambda _: None) for formula in model.formulas] == list(written_out.formulas)
    assert model.start({}) == written_out.start({})
    assert pickle.loads(pickle.dumps(model.derived)) == model.derived


def test_a_wrong_name_in_a_shared_factor_is_refused_wherever_it_stands():
    text, _ = model_and_solver(next(iter(MIXING)))
    scope = scenario_of(text).model.scope
    for _ in range(2):
        with pytest.raises(InputError, match="nobody"):
            scope.read("sum(sum(C[a, b] * nobody for b in age) for a in age)")


def test_a_circle_through_an_inner_product_is_named():
    text, _ = model_and_solver(next(iter(MIXING)))
    with pytest.raises(InputError, match=r"in a circle: (met|force)\[\d+,\d+\] uses (force|met)"):
        scenario_of(text.replace("I[age, s] / N[age, s]", "force[age, s]"))


STIFF = """t_end = 60
points = 7
groups.g = 120
flows = [
  "S[g] -> E[g] : S[g] * {force}", "E[g] -> I[g] : 1e5 * E[g]", "I[g] -> : I[g] / 5",
  "I[g] -> : {mixing} * I[g]", "-> I[g] : {mixing} * I / 120",
]
states.S = {{ by = "g", initial = "1 + g / 100" }}
states.E = {{ by = "g", initial = 0 }}
states.I = {{ by = "g", initial = "1e-4 * g" }}
parameters.C = {{ by = ["a in g", "b in g"], value = "0.02 / (1 + abs(a - b) / 9)" }}
"""


@pytest.mark.parametrize(
    ("force", "by_numpy", "mixing"),
    [("sum(C[g, b] * I[b] for b in g)", lambda C, I: C @ I, 0), ("I / 300", lambda _, I: I.sum() / 300, 1e4)],
)
def test_a_stiff_run_whose_states_all_meet_has_a_sparse_jacobian(force, by_numpy, mixing):
    members = np.arange(1, 121)
    C = 0.02 / (1 + np.abs(members[:, None] - members) / 9)

    def rates(_, y):
        S, E, I = y.reshape(3, -1)
        new = S * by_numpy(C, I)
        return np.concatenate([-new, new - 1e5 * E, 1e5 * E - I / 5 + mixing * (I.mean() - I)])

    start = np.concatenate([1 + members / 100, 0 * members, 1e-4 * members])
    expected = solve_ivp(rates, (0, 60), start, "LSODA", np.linspace(0, 60, 7), rtol=1e-9, atol=1e-16).y
    scenario = scenario_of(STIFF.format(force=force, mixing=mixing)).with_settings(columns="S,I", check="off")
    result = finish(scenario)
    np.testing.assert_allclose([result["S"], result["I"]], expected.reshape(3, 120, -1).sum(axis=1)[::2], rtol=1e-6)
    # Written out, both S and E would have an entry for each I.
    assert len(linearised(system_of(scenario)).indices["entry_columns"]) < 120**2 * (not mixing) + 12 * 120
