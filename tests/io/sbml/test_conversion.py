"""Models converted to and from SBML, against libSBML's validator and RoadRunner."""

import re
from pathlib import Path

import libsbml
import numpy as np
import pytest
from helpers import case, equation, finish, shared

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
    assert load("m.xml").model == exported.as_model()


def test_an_export_reads_back_to_the_same_rows(exported):
    again = finish(load("m.xml"))
    for name, column in finish(exported).rows.items():
        np.testing.assert_allclose(again[name], column, 1e-8, 1e-9)


def without_source(path):
    """As another tool would leave it."""
    Path(path).write_text(re.sub(r"<ztui:source>.*</ztui:source>", "", Path(path).read_text(), flags=re.DOTALL))
    return path


WAITING = """t_end = 10
states = { x = 1, y = 0 }
equations = { x = "1", y = "0" }
events = [
  { when = "x > 2.6", once = true, set = { y = "y - 1" } },
  { when = "x > 2.5", once = true, after = 3.3, set = { y = "y + 100" } },
  { when = "x > 2", after = 1.5, set = { y = "x" } },
  { every = 3, after = 0.25, set = { x = "x / 2" } },
  { at = 4, after = 2.1, simultaneous = true, set = { y = "y + 10 * x" } },
]"""


@pytest.mark.parametrize(
    "source", [case("event-cascade"), case("event-rounding"), WAITING], ids=["cascade", "rounding", "waiting"]
)
def test_exported_events_act_in_the_same_order_and_at_the_same_times(source):
    Path("m.toml").write_text(source)
    assert main(["convert", "m.toml", "m.xml"]) == 0
    assert_roadrunner_agrees("m.xml", load("m.toml"))
    ours, again = finish(load("m.toml")), finish(load(without_source("m.xml")))
    for name, column in ours.rows.items():
        assert again[name] == pytest.approx(column)


@pytest.mark.parametrize("preset", ["measles-school", "vaccine-rollout", "two-towns", "zombie-incubation"])
def test_groups_inputs_and_delays_are_exported(preset):
    assert main(["convert", preset, "m.xml"]) == 0
    document, scenario = libsbml.readSBML("m.xml"), load(preset)
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR), document.getErrorLog().toString()
    assert load("m.xml").model == scenario.as_model()
    flat = load(without_source("m.xml")).with_settings(t_end=scenario["t_end"], points=scenario["points"])
    ours, again = finish(scenario), finish(flat)
    for name, same in zip(scenario.model.state_names, flat.model.state_names, strict=True):
        assert again[same] == pytest.approx(ours[name], rel=1e-6, abs=1e-6)
    if not scenario.model.delays:  # which libRoadRunner does not treat
        assert_roadrunner_agrees("m.xml", flat)


@pytest.mark.parametrize("unit", ["seconds", "minutes", "hours", "days", "weeks", "months", "years"])
def test_the_unit_of_time_is_kept_in_the_sbml_itself(unit):
    Path("m.toml").write_text(f'time_unit = "{unit}"\n{equation("-x", 1)}')
    assert main(["convert", "m.toml", "m.xml"]) == 0
    Path("m.xml").write_text(re.sub("<annotation>.*</annotation>", "", Path("m.xml").read_text(), flags=re.DOTALL))
    assert load("m.xml").model.time_unit == unit


def test_a_large_export_reads_back():
    names = [f"a_rather_long_name_{index}" for index in range(3000)]
    lines = [f"parameters.{name} = 1\nderived.d{index} = '2 * {name}'" for index, name in enumerate(names)]
    Path("m.toml").write_text(equation(" + ".join(names[:2500]) + " + d7", 0, "\n".join(lines)))
    assert main(["convert", "m.toml", "m.xml"]) == 0
    assert finish(load("m.xml").with_settings(t_end=2, points=2, columns="x"))["x"][-1] == pytest.approx(2 * 2502)


@pytest.mark.parametrize("name", ["BIOMD0000000511_Kerkhoven2013", "BIOMD0000000833_DiCamillo2016"])
def test_a_stiff_published_model_agrees_with_roadrunner(name):
    path = shared(f"data/stiff/{name}.xml")
    assert_roadrunner_agrees(path, load(path).with_settings(t_end=10))
