"""The agents against reference figures, and against a plain version of their rules."""

import random

import numpy as np
import pytest
from helpers import ends, reference, run, told
from pytest import approx
from scipy import stats

from ztui.model.errors import InputError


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


def listed_individuals(rng, pairing, step, steps, alpha, beta, gamma, delta, rho, N0, p0):
    """Section 4 of the paper, word for word."""
    people = ["L" if rng.random() < p0 else "Z" for _ in range(N0)]
    for _ in range(steps):
        for _ in range(len(people) if step == "generation" else 1):
            if "L" not in people:
                break
            if pairing == "draw":
                pair = sorted(rng.sample(range(len(people)), min(len(people), 2)), key=people.__getitem__)
            else:
                pair = [rng.randrange(len(people)) for _ in range(2)]
            if [people[index] for index in pair] == ["L", "Z"]:
                if rng.random() < gamma:
                    people[pair[0]] = "Z"
                if rng.random() < delta:
                    del people[pair[1]]
            if rng.choice(people) == "L" and rng.random() < alpha:
                people.append("L")
            if people[index := rng.randrange(len(people))] == "L" and rng.random() < beta:
                people[index : index + 1] = ["Z"] if rng.random() < rho else []
    return people.count("L"), people.count("Z")


@pytest.mark.parametrize("pairing", ["equation", "draw"])
@pytest.mark.parametrize(("step", "steps"), [("turn", 60), ("generation", 4)])
def test_counts_behave_as_a_list_of_individuals(pairing, step, steps):
    values = {"alpha": 0.5, "beta": 0.3, "gamma": 0.7, "delta": 0.5, "rho": 0.4, "N0": 16, "p0": 0.7}
    rng = random.Random(1)
    plain = np.array([listed_individuals(rng, pairing, step, steps, **values) for _ in range(2000)])
    result = run(
        "miranda-agents", pairing=pairing, step=step, t_end=steps, runs=20_000, each=True, points=2, seed=1, **values
    )
    for column, name in enumerate("LZ"):
        assert stats.ks_2samp(plain[:, column], ends(result, name)).pvalue > 1e-3


def test_an_exploding_population_meets_the_cap():
    result = run("miranda-fig10", alpha=1, beta=0, runs=2, seed=1)
    assert "cap of 1,000,000" in told(result) and 1e6 <= result["L_mean"][-1] + result["Z_mean"][-1] <= 2e6


def test_agents_that_start_above_the_cap_end_at_once():
    result = run("miranda-fig10", L=1e15, runs=1)
    assert result["L"][-1] == 1e15 and "cap" in told(result)


@pytest.mark.parametrize(
    ("source", "values", "message"),
    [
        ("miranda-agents", {"alpha": 1.5}, "alpha must be at most 1"),
        ("sir", {"engine": "agents"}, "like miranda-agents"),
    ],
)
def test_what_the_agents_cannot_run_is_refused_by_name(source, values, message):
    with pytest.raises(InputError, match=message):
        run(source, **values)
