"""Models converted to and from SBML, against libSBML's validator and RoadRunner."""

from pathlib import Path

import libsbml
import numpy as np
import pytest
from helpers import finish, shared

from ztui.cli import main
from ztui.io.targets import load
from ztui.scenario.presets import catalogue

FLOW_MODELS = [entry.target for entry in catalogue() if entry.group == "Models" and entry.target != "miranda-agents"]
SOURCES = [*FLOW_MODELS, "munz-fig10-drawn", "witkowski-fig6-early", "busy.toml"]
BUSY = """
flows = ["S + I -> 2 I : β * S * I / N * (1 + 0.5 * sin(t)) * (t < 15)", "I -> : pi * I^1.1"]
t_end = 20
states = { S = "N - I", I = 5, time = 0 }
parameters = { "β" = 0.9, pi = 0.1, N = 1000 }
equations.time = "if(I > 50 and not S < 1, sqrt(I), -log10(N)) + min(1, I, 2)"
events = [{ every = 4.25, set = { S = "S + 10 * nth" } }, { when = "I > 100", set = { pi = 0.3 } }]
"""


def assert_roadrunner_agrees(path, scenario):
    runner = pytest.importorskip("roadrunner").RoadRunner(str(path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-12, 1e-14
    if scenario.name == "kumari":  # its zombies come back from 1e-84
        runner.integrator.absolute_tolerance = 1e-110
    runner.integrator.maximum_num_steps = 10**6
    names = scenario.model.state_names
    theirs, ours = runner.simulate(0, scenario["t_end"], 38, list(names)), finish(scenario.with_settings(points=38))
    for name, column in zip(names, np.array(theirs).T):  # the last row is left out, since an event may be due there
        assert ours[name][:-1] == pytest.approx(column[:-1], rel=1e-5, abs=1e-7 * np.abs(column).max())


@pytest.fixture(params=[0, 1])
def published(request):
    """The path of a model from BioModels, which is also converted to m.toml."""
    paths = sorted(shared("data").glob("BIOMD*.xml"))
    assert len(paths) == 2
    assert main(["convert", str(paths[request.param]), "m.toml"]) == 0
    return paths[request.param]


def test_a_published_model_is_the_same_as_toml(published):
    assert load("m.toml").model == load(published).model


def test_a_published_model_agrees_with_roadrunner(published):
    assert_roadrunner_agrees(published, load("m.toml"))


@pytest.fixture(params=SOURCES)
def exported(request):
    """A scenario, which is also converted to m.xml."""
    Path("busy.toml").write_text(BUSY)
    assert main(["convert", request.param, "m.xml"]) == 0
    return load(request.param)


def test_an_export_is_valid(exported):
    document = libsbml.readSBML("m.xml")
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR), document.getErrorLog().toString()


def test_an_export_runs_the_same_in_roadrunner(exported):
    assert_roadrunner_agrees("m.xml", exported)


def test_an_export_reads_back_as_the_same_model(exported):
    if not any(event.kind == "every" for event in exported.all_events):  # those come back as a condition and a counter
        assert load("m.xml").model == exported.as_model()


def test_an_export_reads_back_to_the_same_rows(exported):
    again = finish(load("m.xml"))
    for name, column in finish(exported).rows.items():
        np.testing.assert_allclose(again[name], column, 1e-8, 1e-9)
