from pathlib import Path

import pytest
from helpers import printed, run, scenario_of

from ztui.cli import main
from ztui.model.errors import InputError
from ztui.results import Ensemble
from ztui.studies.registry import run_study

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
