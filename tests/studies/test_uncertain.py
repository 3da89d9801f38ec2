"""Uncertain values and variants, on dX/dt = -k X, whose every statistic has a closed form."""

import json
import math
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import finish, printed, run, scenario_of, study, sweep, told
from scipy import stats

import ztui
from ztui.model.errors import InputError

DECAY = """
flows = ["X -> : k * X"]
states.X = "n"
parameters = { k = { value = 1, min = 0 }, n = 1000, idle = 1 }
t_end = 1
points = 3
seed = 1
"""


@pytest.mark.parametrize(
    ("text", "distribution"),
    [
        ("uniform(0.5, 2)", stats.uniform(0.5, 1.5)),
        ("gamma(mean=1, sd=0.5)", stats.gamma(4, scale=0.25)),
        ("lognormal(0, 0.3)", stats.lognorm(0.3)),
        ("triangular(0, 0.5, 2)", stats.triang(0.25, 0, 2)),
        ("normal(1, 0.5)", stats.truncnorm(-2, np.inf, 1, 0.5)),
    ],
)
def test_a_run_has_the_distributions_own_mean_and_bands(text, distribution):
    result = run(DECAY, uncertain=f"k={text}", samples=1024)
    assert result["X_mean"][-1] == pytest.approx(1000 * distribution.expect(lambda k: math.exp(-k)), rel=1e-3)
    assert [result["X_q05"][-1], result["X_q95"][-1]] == pytest.approx(
        1000 * np.exp(-distribution.ppf([0.95, 0.05])), rel=0.01
    )
    assert ("the 2.3% of normal(1, 0.5) outside that is cut off" in told(result)) == text.startswith("normal")
    assert result.checked.runs and result.checked.is_trusted


def test_a_cell_is_a_mean_and_a_condition_gives_its_chance():
    result = sweep(DECAY, x="n=1000:2000:3", measure=["X", "X > 500"], uncertain="k=uniform(0,2)", samples=1024)
    n = np.array([1000, 1500, 2000])
    assert result.values[0] == pytest.approx(n * (1 - math.exp(-2)) / 2, rel=1e-3)
    assert result.others["X > 500"][0] == pytest.approx(np.log(n / 500) / 2, abs=2e-3)


def test_a_swept_value_is_not_drawn_and_the_log_says_so():
    result = sweep(DECAY, x="k=1:2:2", measure="X", uncertain="k=uniform(0,2)")
    assert result.values[0] == pytest.approx(1000 * np.exp([-1, -2])) and "The study sets k" in told(result)


def test_a_stochastic_run_has_both_kinds_of_variance():
    result = run(DECAY, engine="gillespie", n=100, uncertain="k=uniform(0,2)", samples=4096)
    mean, square = (1 - math.exp(-2)) / 2, (1 - math.exp(-4)) / 4
    variance = 100 * (mean - square) + 100**2 * (square - mean**2)
    assert (result["X_mean"][-1], result["X_sd"][-1]) == pytest.approx((100 * mean, variance**0.5), rel=0.01)


def correlated_draws():
    k = np.random.default_rng(1).uniform(0, 2, 500)
    return {"k": k, "n": 50 * np.exp(k), "noise_X": k}  # so X is 50 in every draw


@pytest.mark.parametrize("given", ["file", "named", "dict"])
def test_draws_keep_their_correlation_and_are_saved_with_the_run(given):
    draws = correlated_draws()
    np.savetxt("d.csv", np.transpose([*draws.values()]), delimiter=",", header=",".join(draws), comments="")
    uncertain = {"file": "d.csv", "named": ["k=d.csv", "n=d.csv"], "dict": draws}[given]
    result = ztui.simulate(scenario_of(DECAY), uncertain=uncertain)
    assert result["X_mean"][-1] == pytest.approx(50) and result["X_sd"][-1] < 1e-4 < result["X_sd"][0]
    Path("out").mkdir()
    ztui.save("out/run.csv", result)
    assert ztui.run("out/run.ztui.toml")["X_q95"].tolist() == result["X_q95"].tolist()


def test_a_fits_saved_draws_and_its_scenario_both_give_its_posterior():
    Path("m.toml").write_text(DECAY)
    Path("d.csv").write_text("t,X\n0,1000\n0.5,610\n1,360\n")
    fit = ztui.fit("m.toml", data="d.csv", free="k=uniform(0,3)", noise="poisson", draws=2000)
    ztui.save("fit.csv", fit)
    for source in ("fit.csv", "fit.ztui.toml"):
        found = ztui.simulate("m.toml", uncertain=source, samples=1024)["X_mean"][-1]
        assert found == pytest.approx(1000 * np.exp(-fit.draws["k"]).mean(), rel=1e-3)


def test_the_result_does_not_depend_on_the_cores_and_memory_does_not_grow():
    scenario = scenario_of(DECAY, uncertain="k=uniform(0,2)", x="n=1:2:2", measure="X", check="off")
    assert ztui.simulate(scenario, jobs=1)["X_q05"].tolist() == ztui.simulate(scenario, jobs=3)["X_q05"].tolist()
    peaks = []
    for samples in (70_000, 280_000):
        tracemalloc.start()
        ztui.sweep(scenario, samples=samples, jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_an_analysis_gives_the_spread_of_r0():
    result = ztui.analyse("sir", uncertain="beta=uniform(0, 0.0004)", seed=1)
    assert (result.R0_spread.q05, result.R0_spread.q95) == pytest.approx((0.2, 3.8), abs=0.01)
    assert "above 1 in 75% of draws" in told(result)


@pytest.mark.parametrize(
    ("uncertain", "content", "words"),
    [
        ("k=uniform(-0.01,1)", "", r"k must be at least 0, and 0.99% of uniform\(-0.01, 1\) is outside"),
        ("k=normal(1,2)", "", "31% of normal"),
        ("k=[1,-1]", "", "draw 2 of k is -1, and it must be at least 0"),
        ("k=[1,2]; n=[1,2,3]", "", "equally long"),
        ("k", "", "write NAME=DISTRIBUTION"),
        ("k=0:1", "", "write NAME=DISTRIBUTION"),
        ("gamma(mean=1,sd=1)", "", "write NAME=DISTRIBUTION"),
        ("kk=uniform(0,1)", "", "unknown parameter or state 'kk'"),
        ("gone.csv", "", "cannot read it"),
        ("sir", "", "fits nothing"),
        ("k=d.csv", "a,n\n1,2\n3,4\n", "d.csv: it has no draws of k. Its columns are a and n"),
        ("d.csv", "a,b\n1,2\n3,4\n", "no column is named after a value"),
        ("d.csv", "1,2\n3,4\n5,6\n", "the draws have no names"),
        ("d.csv", "k,n\n1,2\nx,4\n", "d.csv, line 3: k is 'x'"),
        ("d.csv", "name,best,median,q025\nk,1,1,1\nn,1,1,1\n", "estimates, and not its draws"),
    ],
)
def test_bad_uncertainty_is_refused_with_its_remedy(uncertain, content, words):
    Path("d.csv").write_text(content)
    with pytest.raises(ztui.InputError, match=words):
        run(DECAY, uncertain=uncertain)


def test_a_draw_that_fails_is_named():
    result = run(
        'states.x = 1\nparameters.k = 1\nequations.x = "k * x^2"\nt_end = 1', uncertain="k=uniform(0,2)", seed=1
    )
    assert float(result.failure.rpartition("That draw has k = ")[2].rstrip(".")) > 1


# Variants


def test_variants_are_compared_under_the_same_draws():
    compare = ["more: n=1100", "sure: k=1"]
    outcomes = run(DECAY, uncertain="k=uniform(0,2)", compare=compare, measure="X", samples=1024).measures["X"]
    first, more, sure = outcomes.values()
    assert more.difference == pytest.approx(first.mean / 10) and sure.interval == pytest.approx((1000 / math.e,) * 2)
    assert more.difference_interval == pytest.approx(100 * np.exp([-1.9, -0.1]), rel=0.01)
    chances = [(one.chance_lowest, one.chance_highest) for one in outcomes.values()]
    crossing = (1 + math.log(1.1)) / 2  # the share of the draws in which `more` is above `sure`
    assert np.ravel(chances) == pytest.approx([0.5, 0, 0, crossing, 0.5, 1 - crossing], abs=2e-3)


def test_stochastic_variants_share_their_random_numbers_and_a_mean_difference_has_an_interval():
    result = run(DECAY, engine="gillespie", runs=400, compare=["same: idle=2", "slower: k=0.9"], measure="X")
    _, same, slower = result.measures["X"].values()
    low, high = slower.mean_difference_interval
    assert same.difference_interval == (0, 0) and low < 1000 * (math.exp(-0.9) - math.exp(-1)) < high < low + 2


def test_a_file_names_its_variants_and_a_saved_run_keeps_them():
    variants = """
[[variants]]
name = "As it is"
[[variants]]
name = 'Hard; "k=2": at once'
set = { k = 2, n = "500 * 4" }
"""
    Path("m.toml").write_text(DECAY + variants)
    Path("s.toml").write_text(
        f'model = "vaccine-for-deaths"\nstudy = "simulate"\n{variants}'.replace(
            'k = 2, n = "500 * 4"', "share = [0, 0, 1]"
        )
    )
    printed("run", "m.toml", "--measure", "X", "-o", "run.csv")
    outcomes = json.loads(printed("run", "run.ztui.toml", "--json"))["measures"]["X"]
    assert {name: outcome["mean"] for name, outcome in outcomes.items()} == pytest.approx(
        {"As it is": 1000 / math.e, 'Hard; "k=2": at once': 2000 / math.e**2}
    )
    assert ztui.run("s.toml").compared[0]["D"][-1] == ztui.simulate("vaccine-for-deaths", share=[0, 0, 1])["D"][-1]


def test_a_run_with_no_value_is_never_the_lowest():
    result = run(DECAY, uncertain="k=uniform(0,2)", compare="few: n=100", measure="log(X - 200)")
    first, few = result.measures["log(X - 200)"].values()
    assert few.chance_lowest == 0 and first.chance_lowest == pytest.approx(math.log(5) / 2, abs=0.01)
    assert "With few: log(X - 200) is undefined, or never comes, in 256 of 256 runs" in told(result)


# Global sensitivity

ISHIGAMI = """
states.x = 0
equations.x = "sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)"
parameters = { a = 0, b = 0, c = 0, idle = 0 }
t_end = 1
uncertainty.uncertain = ["a=uniform(-pi,pi)", "b=uniform(-pi,pi)", "c=uniform(-pi,pi)"]
"""


@pytest.mark.parametrize("seed", range(5))
def test_ishigamis_indices_lie_within_their_intervals(seed):
    found = study("sensitivity", ISHIGAMI, sensitivity="x", seed=seed).summary()["sobol"]
    for name, first, total in (("a", 0.3139, 0.5576), ("b", 0.4424, 0.4424), ("c", 0, 0.2437)):
        for kind, expected in (("first", first), ("total", total)):
            low, high = found[name][f"{kind}_interval"]
            assert low <= expected <= high < low + 0.15 and found[name][kind] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_linear_measure_has_its_exact_indices_and_prcc_is_as_by_regression(seed):
    rng = np.random.default_rng(seed)
    weights = rng.normal(size=3)
    measure = f"1e9 + {weights[0]} * a + {weights[1]} * b + {weights[2]} * c"
    result = study("sensitivity", ISHIGAMI, sensitivity=measure, seed=seed, samples=4096)
    shares = weights**2 / (weights**2).sum()
    assert [result.indices[name].first for name in "abc"] == pytest.approx(shares, abs=5e-3)
    inputs = rng.uniform(size=(100_000, 3))
    ranks = stats.rankdata(np.column_stack([inputs, inputs @ weights]), axis=0)
    precision = np.linalg.inv(np.cov(ranks.T))
    expected = -precision[3, :3] / np.sqrt(precision[3, 3] * np.diag(precision)[:3])
    assert [result.prcc[name] for name in "abc"] == pytest.approx(expected, abs=0.02)


def test_values_drawn_together_share_an_index_and_an_idle_one_is_named():
    uncertain = correlated_draws() | {"idle": "uniform(0,1)"}
    result = ztui.analyse(scenario_of(DECAY), sensitivity="average(X)", uncertain=uncertain)
    assert result.indices["k, n"].total == pytest.approx(1, abs=0.02) and result.indices["idle"].total == 0
    assert "does not depend on idle at all" in told(result)


def test_a_measure_without_a_variance_gives_a_reason():
    assert "has no value in about 50% of the draws" in study("sensitivity", ISHIGAMI, sensitivity="log(a)").failure
    assert "the same in every draw" in study("sensitivity", ISHIGAMI, sensitivity="a - a").failure
    with pytest.raises(ztui.InputError, match="depends on none of the uncertain values"):
        study("sensitivity", ISHIGAMI, sensitivity="idle")


def test_the_peak_of_an_uncertain_run_is_found_between_its_rows():
    narrow = {"uncertain": "beta=uniform(0.00049999,0.00050001)", "samples": 8, "seed": 1}
    ensemble = run("sir", points=3, **narrow)
    exact = run("sir", beta=0.0005).trace["I"].max()
    assert ensemble.per_run["peak(I)"].median == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["beta,gamma", "0.1,0.1", "#DIV/0!,0.2", "0.3,0.1"], "line 3: beta is '#DIV/0!'"),
        (["beta,gamma", "0.1,0.1", "#N/A,0.2", "0.3,0.1"], "line 3: beta is '#N/A'"),
        (["date,I", "2025-01-01,3", "2025-01-02,5"], "look like data and not draws"),
    ],
)
def test_a_file_that_only_seems_to_hold_draws_is_refused(lines, message):
    Path("d.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=message):
        run("sir", uncertain="d.csv")


def test_a_value_that_a_file_of_draws_overrides_is_named():
    Path("d.csv").write_text("beta\n0.0001\n0.0002\n")
    scenario = scenario_of("sir", uncertain="d.csv", beta=0.9, samples=4).with_given(["beta"])
    assert "The value given for beta is not used" in told(finish(scenario))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("start", [1e200, 1234.5, 1e-9, -1e-9, -1234.5])
def test_the_spread_of_a_final_state_has_four_digits_at_any_size_and_sign(start):
    model = 'equations.X = "-k * X"\nstates.X = { initial = "n", min = -1e9 }\nparameters = { k = 1, n = 1 }'
    spread = run(model, n=start, t_end=1, uncertain="k=[1, 2, 3]", samples=96, seed=1).per_run["X"]
    expected = sorted(float(f"{start * math.exp(-k):.4g}") for k in (1, 2, 3))
    assert [spread.q05, spread.median, spread.q95] == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_state_near_the_least_number_keeps_its_place_in_a_spread():
    spread = run(DECAY, n=1e-306, uncertain="idle=uniform(0,1)", k=0, samples=8).per_run["X"]
    assert spread.median == pytest.approx(1e-306, rel=0.01, abs=0)
