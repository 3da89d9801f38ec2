"""The stochastic engines against known distributions, and against plain versions of their rules."""

import os
import random

import numpy as np
import pytest
from driving import using, ztui
from helpers import reference, run, scenario_of, told
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from ztui.analysis.statistics import RunningSummary
from ztui.cli import main
from ztui.model.errors import InputError
from ztui.results import Ensemble
from ztui.studies.registry import run_study


def gillespie(flows, states, more="", **values):
    text = f"flows = {flows}\nstates = {{ {states} }}\n{more}"
    return run(text, **{"engine": "gillespie", "seed": 1, "points": 5, "t_end": 2} | values)


def ends(result, name):
    return result.runs[:, -1, result.states.index(name)]


def is_poisson(counts, mean):
    edges = np.unique(stats.poisson.ppf(np.linspace(0.05, 0.95, 10), mean))
    expected = np.diff([0, *stats.poisson.cdf(edges, mean), 1]) * len(counts)
    return stats.chisquare(np.bincount(np.searchsorted(edges, counts), minlength=len(expected)), expected).pvalue > 1e-3


def test_birth_and_death_has_its_mean_and_variance():
    result = gillespie(["X -> 2 X : X", "X -> : 0.6 * X"], "X = 10", runs=40_000)
    growth = np.exp(0.4 * result["t"])
    assert result["X_mean"] == approx(10 * growth, rel=0.01)
    assert result["X_sd"] ** 2 == approx(10 * 1.6 / 0.4 * growth * (growth - 1), rel=0.04)


def test_immigration_and_death_is_poisson():
    counts = ends(gillespie(["-> X : 20", "X -> : X"], "X = 0", runs=20_000, each=True), "X")
    assert is_poisson(counts, 20 * (1 - np.exp(-2))) and not is_poisson(counts, 17.6)


@pytest.mark.parametrize(
    ("rate", "more", "mean"),
    [
        ("6 * t^2", "", 16),
        ("10 * (1 + sin(5 * t))", "", 20 + 2 * (1 - np.cos(10))),
        ("if(t > 1 and t < 1.0001, 1e5, 0)", "", 10),
        ("if(sin(3 * t) > 0, 9, 0)", "", 3 * np.pi),
        ("k", "parameters.k = 2\n[[events]]\nat = 0.5\nset.k = 8", 13),
    ],
)
def test_a_rate_that_changes_in_time_gives_its_integral(rate, more, mean):
    assert is_poisson(ends(gillespie([f"-> X : {rate}"], "X = 0", more, runs=4000, each=True), "X"), mean)


def test_a_lone_zombie_dies_out_in_60_percent_of_runs():
    result = run("szr", engine="gillespie", seed=1, runs=20_000, t_end=200, points=2)
    assert result.died_out["Z"] == approx(0.6, abs=0.012) and "Zombies died out in" in told(result)


def test_a_condition_sees_every_single_event():
    result = gillespie(
        ["-> X : 100"], "X = 0", '[[events]]\nwhen = "X == 7"\nset.X = 0', runs=50, each=True, points=500
    )
    assert result.runs.max() == 6
    assert set(ends(gillespie(["-> X : 100"], "X = 0", runs=50, each=True, until="X >= 7"), "X")) == {7}


def test_no_count_goes_below_zero():
    assert gillespie(["2 X -> Y : X^2"], "X = 9, Y = 0", t_end=100)["X"][-1] == 1
    assert gillespie(["Z -> : 50"], "Z = 3")["Z"].min() == 0


def test_fractions_of_a_person_are_rounded_and_told():
    result = gillespie(["S -> Z : S"], "S = 178.66, Z = 0.001", '[[events]]\nevery = 1\nset.S = "S / 3.3"')
    assert (result["S"][0], result["Z"][0]) == (179, 1) and not (result["S"] % 1).any()
    assert "S starts at 179" in told(result) and "sets S to is rounded" in told(result)


def test_two_spellings_of_a_flow_give_the_same_run():
    one, other = (gillespie([f"S + Z -> {side} : 0.02 * S * Z"], "S = 99, Z = 1") for side in ("Z + Z", "2 Z"))
    assert list(one["Z"]) == list(other["Z"]) and one["Z"][-1] > 1


@given(st.integers(0, 2**53), st.sampled_from(["gillespie", "lattice"]), st.floats(0, 2))
def test_a_closed_population_keeps_its_total(seed, engine, alpha):
    result = run("shaun", engine=engine, seed=seed, alpha=alpha, S=252, Z=4, size=16, points=9)
    assert set(sum(result[name] for name in "SEZR")) == {256}


@pytest.mark.parametrize("target", ["sir --engine gillespie", "miranda-agents", "sir --engine lattice --set beta=0.1"])
def test_one_seed_fixes_everything_whatever_the_jobs(target, capsys):
    def output(*more):
        assert main(["run", *target.split(), "--points", "3", *more]) == 0
        return capsys.readouterr().out

    many = ["--runs", "300" if "lattice" in target else "9000", "--seed", "5"]
    assert output(*many, "--jobs", "1") == output(*many, "--jobs", "3")
    each = output("--runs", "10", "--each", "--seed", "5").splitlines()
    assert each[0].startswith("run,t,") and len({line.partition(",")[2] for line in each[3::3]}) > 5
    assert [line[2:] for line in each[1:4]] == output("--seed", "5").splitlines()[1:]


def test_a_run_does_not_depend_on_how_often_it_is_looked_at():
    """With a row between every two events, the general kernel takes them all; with none, the burst takes most."""
    for engine, name, t_end in (("gillespie", "munz-quarantine", 3), ("agents", "miranda-agents", 5000)):
        few, many = (run(name, engine=engine, seed=3, rho=1, Z=30, t_end=t_end, points=n).rows for n in (2, 200_001))
        assert [column[-1] for column in few.values()] == [column[-1] for column in many.values()]
        assert len(set(many["Z"])) > 3


def test_a_drawn_seed_is_recorded(tmp_path):
    assert main(["run", "sir", "--engine", "gillespie", "--runs", "20", "-o", "a.csv"]) == 0
    assert main(["run", "a.ztui.toml", "-o", "b.csv"]) == 0
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    assert (tmp_path / "a.csv").read_text().startswith("t,S_mean,S_sd,S_q05,S_q50,S_q95,I_mean")


@pytest.mark.parametrize(("count", "rank_error"), [(1000, 0), (300_000, 0.002)])
def test_the_tally_agrees_with_keeping_every_run(count, rank_error):
    values = np.random.default_rng(1).lognormal(size=(count, 3))
    values[: count // 20] *= 1.5  # the first blocks are not typical
    tally = RunningSummary(3, count)
    for part in np.array_split(values, 37):
        tally.add(part)
    figures = tally.statistics()
    assert figures["mean"] == approx(values.mean(axis=0)) and figures["sd"] == approx(values.std(axis=0, ddof=1))
    for name, share in (("q05", 0.05), ("q50", 0.5), ("q95", 0.95)):
        low, high = np.quantile(values, [share - rank_error, share + rank_error], axis=0)
        assert (low - 1e-12 <= figures[name]).all() and (figures[name] <= high + 1e-12).all()


def test_agents_agree_with_the_reference():
    for case in reference()["agents"]:
        runs = 6000
        result = run(
            "miranda-agents", alpha=case["alpha"], step=case["step"], t_end=case["steps"], runs=runs, seed=1, points=2
        )
        for name in "LZ":
            assert result[f"{name}_mean"][-1] == approx(case[f"{name}_mean"], abs=4 * case[f"{name}_sd"] / runs**0.5)
            assert result[f"{name}_sd"][-1] == approx(case[f"{name}_sd"], rel=0.07)
        assert result.died_out["L"] == approx(case["extinct"], abs=0.025)


def listed_individuals(chance, pairing, step, steps, alpha, beta, gamma, delta, rho, N0, p0):
    """Section 4 of the paper, word for word."""
    people = ["L" if chance.random() < p0 else "Z" for _ in range(N0)]
    for _ in range(steps):
        for _ in range(len(people) if step == "generation" else 1):
            if "L" not in people:
                break
            if pairing == "draw":
                pair = sorted(chance.sample(range(len(people)), min(len(people), 2)), key=people.__getitem__)
            else:
                pair = [chance.randrange(len(people)) for _ in range(2)]
            if [people[index] for index in pair] == ["L", "Z"]:
                if chance.random() < gamma:
                    people[pair[0]] = "Z"
                if chance.random() < delta:
                    del people[pair[1]]
            if chance.choice(people) == "L" and chance.random() < alpha:
                people.append("L")
            if people[index := chance.randrange(len(people))] == "L" and chance.random() < beta:
                people[index : index + 1] = ["Z"] if chance.random() < rho else []
    return people.count("L"), people.count("Z")


@pytest.mark.parametrize("pairing", ["equation", "draw"])
@pytest.mark.parametrize(("step", "steps"), [("turn", 60), ("generation", 4)])
def test_counts_behave_as_a_list_of_individuals(pairing, step, steps):
    values = {"alpha": 0.5, "beta": 0.3, "gamma": 0.7, "delta": 0.5, "rho": 0.4, "N0": 16, "p0": 0.7}
    chance = random.Random(1)
    plain = np.array([listed_individuals(chance, pairing, step, steps, **values) for _ in range(2000)])
    result = run(
        "miranda-agents", pairing=pairing, step=step, t_end=steps, runs=20_000, each=True, points=2, seed=1, **values
    )
    for column, name in enumerate("LZ"):
        assert stats.ks_2samp(plain[:, column], ends(result, name)).pvalue > 1e-3


def test_an_exploding_population_meets_the_cap():
    result = run("miranda-fig10", alpha=1, beta=0, runs=2, seed=1)
    assert "cap of 1,000,000" in told(result) and 1e6 <= result["L_mean"][-1] + result["Z_mean"][-1] <= 2e6


def test_large_lattice_outbreaks_appear_only_below_the_critical_ratio():
    def large(alpha):
        result = run("lattice-critical", alpha=alpha, size=300, t_end=1e4, points=2, runs=100, each=True)
        return np.mean(ends(result, "S") < 0.7 * 300**2)

    assert large(0.39) > 0.3 and large(0.49) == 0


def test_the_lattice_acts_on_each_pair_and_each_individual():
    """The lone zombie has four neighbours, so it is killed before it bites at the rate 4 alpha."""
    result = run("szr", engine="lattice", size=9, beta=0, alpha=0.5, t_end=1, points=3, runs=8000, seed=1)
    assert result["Z_mean"] == approx(np.exp(-2 * result["t"]), abs=0.02) and result["S_mean"][0] == 80
    decay = run("sir", engine="lattice", size=100, beta=0, S=9000, I=4000, zeta=1, t_end=1, points=2, seed=1)
    assert decay["I"] == approx([4000, 4000 / np.e], rel=0.06)


def test_the_lattice_agrees_with_a_plain_grid():
    def plain(chance, size=4):
        grid, t = {(x, y): "S" for x in range(size) for y in range(size)} | {(2, 2): "I"}, 0
        while True:
            sick = [site for site, kind in grid.items() if kind == "I"]
            near = [
                ((x + dx) % size, (y + dy) % size) for x, y in sick for dx, dy in ((0, 1), (1, 0), (0, -1), (-1, 0))
            ]
            moves = [(site, "R") for site in sick] + [(site, "I") for site in near if grid[site] == "S"]
            if not moves or (t := t + chance.expovariate(len(moves))) > 1:
                return list(grid.values()).count("S")
            grid.update([chance.choice(moves)])

    chance = random.Random(1)
    result = run("sir", engine="lattice", size=4, beta=1, zeta=1, t_end=1, points=2, runs=10_000, each=True, seed=1)
    assert stats.ks_2samp([plain(chance) for _ in range(3000)], ends(result, "S")).pvalue > 1e-3


def test_the_picture_starts_with_the_lone_zombie_and_matches_the_counts():
    frames = [result for result in run_study(scenario_of("lattice-below")) if hasattr(result, "picture")]
    assert frames[0].picture[48, 48] > 0 and len(frames) > 100
    assert np.bincount(frames[-1].picture.ravel()).tolist() == [frames[-1][name][-1] for name in "SZR"]


@pytest.mark.parametrize(
    ("source", "values", "message"),
    [
        ("miranda-agents", {"alpha": 1.5}, "alpha must be at most 1"),
        ("miranda-agents", {"engine": "ode"}, "no other engine"),
        ("sir", {"engine": "agents"}, "like miranda-agents"),
        ('states.x = 1\nequations.x = "-x"', {"engine": "gillespie"}, "none for x"),
        ("flu", {"engine": "lattice"}, r"cannot run 'S -> I : beta \* S \* I / N'"),
        ("munz-basic", {"engine": "lattice"}, "cannot run '-> S : Pi'"),
        ("sir", {"engine": "lattice", "size": 3, "I": 20}, "Raise size"),
        ("sir", {"engine": "gillespie", "runs": 10**8, "each": True}, "fewer points or runs"),
    ],
)
def test_what_an_engine_cannot_run_is_refused_by_name(source, values, message):
    with pytest.raises(InputError, match=message):
        run(source, **values)


@pytest.mark.parametrize("runs", [1, 5])
def test_a_negative_rate_is_named(runs):
    assert "'-> X : 2.5 - X' is negative (-0.5)" in gillespie(["-> X : 2.5 - X"], "X = 0", t_end=99, runs=runs).failure


def test_one_endless_run_keeps_yielding():
    scenario = scenario_of(
        'flows = ["X -> Y : X", "Y -> X : Y"]\nstates = { X = 1e9, Y = 0 }', engine="gillespie", runs=2
    )
    first = next(result for result in run_study(scenario) if result.progress)
    assert first.progress < 0.01 and not isinstance(first, Ensemble)


def test_kernels_run_with_nowhere_to_cache_them():
    nowhere = {"NUMBA_CACHE_DIR": "/dev/null/x", "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    done = ztui("run", "miranda-agents", "--points", 2, env=os.environ | nowhere)
    assert done.returncode == 0 and "Compiling" in done.stderr and done.stdout.startswith("t,L,Z")


async def test_an_ensemble_in_the_app_takes_the_ode_and_a_new_seed():
    async with using("szr", engine="gillespie", runs=200, seed=7) as user:
        await user.sees("5-95%", "died out in")
        await user.press("d")
        await user.sees("┄ ODE")
        await user.press("n")
        await user.choose_row("seed")
        await user.sees("*seed")


async def test_the_lattice_plays_pauses_and_speeds_up():
    async with using("lattice-below") as user:
        await user.sees("▀", "Space pause")
        await user.press("space")
        await user.sees("paused")
        await user.press("f", "f", "f", "f", "space")
        await user.sees("full speed", "lattice · done")


def test_agents_that_start_above_the_cap_end_at_once():
    result = run("miranda-fig10", L=1e15, runs=1)
    assert result["L"][-1] == 1e15 and "cap" in told(result)
