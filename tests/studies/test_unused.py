"""Every input is used, or is named as unused. The second route is to give each, and see whether the result moves."""

from dataclasses import replace
from pathlib import Path

import pytest
from helpers import finish, printed, told

import ztui
from ztui.cli import main
from ztui.io.export import csv_chunks
from ztui.scenario.presets import catalogue
from ztui.scenario.settings import SETTINGS
from ztui.scenario.usage import why_unused
from ztui.studies.summaries.unused import of_unused_inputs

# A value that is not the default, for every setting.
OTHER_VALUES = {
    "engine": "euler",
    "t_end": 17,
    "points": 7,
    "dt": 0.25,
    "runs": 3,
    "seed": 5,
    "each": True,
    "size": 40,
    "graph": "regular",
    "edges": "2,3",
    "nodes": "nodes.csv",
    "mean_degree": 3,
    "targeting": "best-connected",
    "transmissions": True,
    "pairing": "draw",
    "step": "generation",
    "until": "I > 3",
    "columns": "I",
    "period": 9,
    "check": "all",
    "x": "zeta=0.1:0.2:2",
    "y": "I=1:2:2",
    "measure": "S",
    "contour": 1,
    "map": False,
    "lines": "beta",
    "regions": "a: beta > 0",
    "label": "a",
    "tolerance": 1e-4,
    "at": "S=5",
    "threshold": "zeta=0.1:0.9",
    "sensitivity": "R",
    "uncertain": "zeta=uniform(0.1,0.2)",
    "samples": 16,
    "vary": "zeta=0.1:0.2",
    "minimise": "R",
    "maximise": "S",
    "subject_to": "S > 1",
    "risk": 0.2,
    "planes": "S,R",
    "data": "other.csv",
    "origin": "-1",
    "observe": "R=I",
    "window": "2..3",
    "free": "zeta=uniform(0,1)",
    "drift": "beta",
    "lag": "fixed(1)",
    "weekdays": "I",
    "rivals": "seir",
    "generation": "fixed(2)",
    "smooth": 2,
    "day_of_year": "beta",
    "values": "beta=places.csv:beta",
    "shared": "beta",
    "pooled": "zeta",
    "shared_drift": "beta",
    "quantiles": "0.1",
    "paths": 2,
    "chance": "rise",
    "hub": "cases",
    "reference_date": "2025-01-11",
    "origins": "2..3",
    "truth": "final.csv",
    "by": "place",
    "place": "a",
    "known_on": "3",
    "as_of": "t",
    "noise": "poisson",
    "blanks": "accumulate",
    "known": "noise_I=3",
    "hold_out": 1,
    "horizon": 3,
    "draws": 1000,
    "method": "least-squares",
    "particles": 30,
    "seasons": "2",
    "joint": "beta,zeta",
    "printed": "beta=1",
    "from_growth": "a=growth",
    "stand_in": "seir",
    "time": "I",
    "where": "t=2",
    "count": "day",
    "cumulative": "I",
    "sheet": "a",
    "time_format": "weeks",
    "first_year": 2000,
    "decimal": "comma",
    "date_order": "dmy",
    "delimiter": "tab",
    "header_line": 2,
    "encoding": "utf-16",
    "show": "R",
    "log": True,
    "panels": False,
    "decades": 3,
    "overlay": "seir",
    "compare": "beta=0",
    "with_ode": True,
    "time_scale": 7,
    "time_label": "weeks",
}
FIT = {"data": "d.csv", "method": "least-squares", "known": "noise_I=1"}
JOBS = [
    ("simulate", {}),
    ("simulate", {"engine": "euler", "dt": 0.1}),
    ("simulate", {"engine": "gillespie", "runs": 2}),
    ("simulate", {"engine": "network", "S": 99}),
    ("phase", {}),
    ("sweep", {"x": "beta=1e-4:1e-3:2", "measure": "peak(I)"}),
    ("sweep", {"x": "beta=1e-4:1e-3:2", "measure": "R0"}),
    ("sweep", {"x": "beta=1e-4:1e-3:2", "measure": "error", "data": "d.csv"}),
    ("sweep", {"x": "beta=1e-4:1e-3:2", "measure": "R", "engine": "gillespie"}),
    ("analyse", {}),
    ("bifurcate", {"threshold": "beta=0:1e-3"}),
    ("sensitivity", {"sensitivity": "peak(I)"}),
    ("simulate", {"uncertain": "beta=uniform(1e-4,2e-4)", "samples": 4}),
    ("sensitivity", {"sensitivity": "R", "uncertain": "beta=uniform(1e-4,2e-4)", "samples": 16}),
    ("optimise", {"vary": "beta=0:1e-3", "minimise": "(R - 5)^2"}),
    ("fit", FIT),
    ("fit", FIT | {"engine": "gillespie", "particles": 20}),
    ("forecast", FIT),
    ("rt", {"data": "d.csv", "observe": "I=I", "generation": "fixed(1)", "smooth": 3}),
]


def test_every_setting_is_tried():
    assert OTHER_VALUES.keys() == SETTINGS.keys()


@pytest.mark.parametrize(("study", "values"), JOBS, ids=str)
def test_settings_that_are_called_unused_change_nothing_and_are_named(study, values):
    Path("d.csv").write_text("t,I\n0,1\n1,2\n2,2\n3,3\n4,4\n")
    scenario = replace(ztui.load("sir").with_settings(seed=1, t_end=20).with_values(values), study=study)
    unused = {
        name: value
        for name, value in OTHER_VALUES.items()
        if why_unused(scenario, name) and why_unused(scenario.with_settings(**{name: value}), name)
    }

    changed = scenario.with_settings(**unused).with_given(unused)
    unused = [name for name in unused if why_unused(changed, name)]
    result = ztui.run(changed)
    assert [*csv_chunks(result.table())] == [*csv_chunks(finish(scenario).table())]
    assert len(unused) > 15 and not [name for name in unused if SETTINGS[name].flag not in told(result)]


def test_no_preset_has_an_unused_input():
    assert not [note for entry in catalogue() for note in of_unused_inputs(ztui.load(entry.target))]


def said(capsys, *arguments):
    assert main([*arguments]) == 0
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "sentence"),
    [
        ("run sir --runs 5", "--runs is not used by the ode engine"),
        ("run sir --where a=b", "--where is not used by a run"),
        ("run sir --t-end 5 --t-end 6", "--t-end 5 is not used, since a later"),
        ("run sir --set beta=0 --set beta=1e-4", "--set beta=0 is not used"),
        ("run sir --set t_end=3 --t-end 4", "--set t_end=3 is not used"),
        ("run sir --show I", "--columns chooses"),
        ("run sir --scheduler tcp://localhost:1", "--scheduler is not used"),
        ("run sir -o x.docx", "x.docx holds CSV"),
        ("run sir --samples 9", "--samples is not used without --uncertain"),
        ("run sir --uncertain beta=uniform(0,1e-3) --samples 2 --set beta=0", "since beta is uncertain"),
        ("sweep sir --x beta=0:1e-3:2 --measure R --set beta=0", "since beta is swept"),
        ("convert sir m.toml --set measure=R", "--set measure is not used"),
    ],
)
def test_a_flag_with_no_effect_is_named(capsys, command, sentence):
    assert sentence in said(capsys, *command.split())


def test_flags_with_an_effect_are_not(capsys):
    assert not said(capsys, "run", "sir", "--seed", "1", "--compare", "engine=gillespie", "--set", "beta=1e-4")


def test_a_files_keys_are_named_too(capsys):
    model = 'flows = ["-> X : k"]\nstates.X = 0\nparameters = { k = { value = 1, column = "a" }, idle = 1 }\n'
    Path("m.toml").write_text(f'{model}size = 9\n[sweep]\nmeasure = "X"')
    warnings = said(capsys, "run", "m.toml", "--set", "idle=2")
    assert "size is not used by the ode engine" in warnings and "In k, column is not used" in warnings
    assert "given for idle is not used" in warnings and "measure" not in warnings
    assert "The file's measure is not used here." in told(ztui.simulate("m.toml"))


def test_a_saved_scenario_runs_again_without_a_word(capsys):
    said(capsys, "run", "sir", "--measure", "R", "-o", "a.csv")
    assert not said(capsys, "run", "a.ztui.toml")


def test_a_comma_joins_a_variants_values_and_a_semicolon_after_a_label_is_pointed_out(capsys):
    result = ztui.simulate("sir", compare="early hard: beta=1e-4, zeta=0.3")
    assert result.compared[0]["R"].tolist() == ztui.simulate("sir", beta=1e-4, zeta=0.3)["R"].tolist()
    assert "use a comma" in said(capsys, "run", "sir", "--compare", "early hard: beta=1e-4; zeta=0.3")
    assert printed("run", "sir", "--points", 2, "--compare", "beta=0, I=5").count('"beta = 0, I = 5"') == 2
