from pathlib import Path

import numpy as np
import pytest
from helpers import case, gillespie, outbreak, printed, run, scenario_of, told

from ztui.cli import main
from ztui.model.errors import InputError
from ztui.results import Ensemble
from ztui.studies.running import run_study

TARGETS = ["sir --engine gillespie", "miranda-agents", "sir --engine lattice --set beta=0.1"]


def output(target, *more):
    return printed("run", *target.split(), "--points", 3, "--seed", 5, *more)


@pytest.mark.parametrize("target", TARGETS)
def test_one_seed_fixes_everything_whatever_the_jobs(target):
    many = ["--runs", 300 if "lattice" in target else 9000]
    assert output(target, *many, "--jobs", 1) == output(target, *many, "--jobs", 3)


@pytest.mark.parametrize("target", TARGETS)
def test_the_runs_of_an_ensemble_differ(target):
    each = output(target, "--runs", 10, "--each").splitlines()
    assert each[0].startswith("run,t,") and len({line.partition(",")[2] for line in each[3::3]}) > 5


@pytest.mark.parametrize("target", TARGETS)
def test_the_first_run_is_the_lone_run_of_the_same_seed(target):
    each = output(target, "--runs", 10, "--each").splitlines()
    assert [line[2:] for line in each[1:4]] == output(target).splitlines()[1:]


def test_a_drawn_seed_is_recorded():
    assert main(["run", "sir", "--engine", "gillespie", "--runs", "20", "-o", "a.csv"]) == 0
    assert main(["run", "a.ztui.toml", "-o", "b.csv"]) == 0
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


def test_the_summary_has_five_columns_for_each_state():
    assert output("sir --engine gillespie", "--runs", 20).startswith("t,S_mean,S_sd,S_q05,S_q50,S_q95,I_mean")


def test_one_endless_run_keeps_yielding():
    scenario = scenario_of(
        'flows = ["X -> Y : X", "Y -> X : Y"]\nstates = { X = 1e9, Y = 0 }', engine="gillespie", runs=2
    )
    first = next(result for result in run_study(scenario) if result.progress)
    assert first.progress < 0.01 and not isinstance(first, Ensemble)


def test_more_rows_than_can_be_kept_are_refused():
    with pytest.raises(InputError, match="fewer points or runs"):
        run("sir", engine="gillespie", runs=10**8, each=True)


@pytest.mark.parametrize("engine", ["gillespie", "binomial"])
def test_one_case_dies_out_early_with_a_chance_of_one_over_r0(engine):
    sizes = run("sir", engine=engine, dt=0.1, runs=3000, t_end=300, points=3, seed=1).final_sizes
    assert sizes.interval[0] < 1 / 3 < sizes.interval[1] and sizes.interval[1] - sizes.interval[0] < 0.04
    assert sizes.runs[0] / 3000 == pytest.approx(1 / 4, abs=0.025) and sizes.sizes[0] == 0
    assert sizes.mean == pytest.approx((1 - sizes.died_out_early) * 940, rel=0.01)


def test_derived_values_that_change_are_summarised_after_the_states():
    more = 'derived = { twice = "2 * Y", constant = "3", new = "incidence(Y)" }'
    result = gillespie(["X -> Y : X"], "X = 50, Y = 0", more, runs=50)
    assert result.states == ("X", "Y", "twice", "new") and result["twice_sd"] == pytest.approx(2 * result["Y_sd"])
    assert result["new_mean"][1:] == pytest.approx(np.diff(result["Y_mean"]))


def test_variants_are_the_runs_that_they_would_be_alone():
    values = {"engine": "gillespie", "runs": 10, "points": 3, "seed": 1}
    table = run("sir", compare=["beta=0.001", "slow: zeta=0.01"], **values).table()
    assert [*dict.fromkeys(table["variant"])] == ["beta = 0.0003", "beta = 0.001", "slow"]
    assert table["I_mean"][-3:].tolist() == run("sir", zeta=0.01, **values)["I_mean"].tolist()


@pytest.mark.parametrize("values", [{"R": 100_000, "t_end": 300}, {"t_end": 3000, "waning": 0.05}])
def test_dying_out_early_is_judged_by_those_at_risk(values):
    rates = "S -> I : 0.001 * S * I\nI -> R : 0.1 * I\nR -> S : waning * R"
    sizes = run(
        outbreak(rates, "S=299 I*=1 R", waning=0), engine="gillespie", runs=600, points=3, seed=1, **values
    ).final_sizes
    assert sizes.early_below == 45 and sizes.interval[0] < 1 / 2.99 < sizes.interval[1]


def test_the_logs_peak_does_not_depend_on_few_rows():
    few, usual = (told(run("sir", engine="gillespie", I=5, seed=1, points=points)) for points in (6, 501))
    assert few == usual and "peak at" in few


def test_an_interval_is_not_rounded_to_nothing():
    # Wilson's upper end for none of n is z^2 / (n + z^2).
    result = run("sir", engine="gillespie", runs=20_000, t_end=1)
    assert "Susceptible died out in 0% (95% interval 0% to 0.02%)" in told(result)


def test_values_to_compare_in_one_variant_are_set_apart():
    with pytest.raises(InputError, match="Write 'zeta=2; zeta=3'"):
        run("sir", compare="zeta=2,3")


@pytest.mark.parametrize("engine", ["gillespie", "binomial"])
@pytest.mark.parametrize("shedding", ["-> W : 3 * I", "I -> I + W : 3 * I", "I -> R + 20 W : 0.1 * I"])
def test_a_final_size_counts_those_infected_and_not_what_they_shed(engine, shedding):
    model = outbreak(f"S -> I : 0.01 * S * W\nI -> R : 0.2 * I\n{shedding}\nW -> : W", "S=50 I*=1 W*=0 R=0")
    result = run(model, engine=engine, runs=200, seed=1, t_end=60)
    assert result.final_sizes.mean == pytest.approx(50 - result["S_mean"][-1]) and result.final_sizes.mean > 5


def test_peaks_and_final_counts_are_each_runs_own_among_those_that_took_off():
    result = run(case("early-extinction"), runs=200, each=True)
    susceptible, infected = (result.runs[:, :, result.states.index(name)] for name in "SI")
    took_off = susceptible[:, -1] < 9000
    expected = {"peak(I)": infected.max(axis=1), "peak_time(I)": infected.argmax(axis=1) / 2, "S": susceptible[:, -1]}
    for name, values in expected.items():
        spread = result.per_run[name]
        quantiles = np.quantile(values[took_off], [0.05, 0.5, 0.95], method="inverted_cdf").tolist()
        assert [spread.q05, spread.median, spread.q95] == quantiles and spread.runs == took_off.sum()
    assert result.per_run["peak(I)"].median == pytest.approx(1e4 * (1 - np.log(2)) / 2, rel=0.03)
    assert result.took_off == pytest.approx(took_off.mean()) and "runs that took off" in told(result)
