import sys
from pathlib import Path

import libsbml
import numpy as np
import pytest
from helpers import SHARED, finish, shared

from ztui.cli import main
from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.scenario.presets import catalogue

SUITE = sorted((SHARED / "data/sbml-suite").rglob("*-sbml-l3v2.xml"))
FLOW_MODELS = [entry.target for entry in catalogue() if entry.group == "Models" and entry.target != "miranda-agents"]
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
ONE = MATH.format("<cn>1</cn>")
BUSY = """
flows = ["S + I -> 2 I : β * S * I / N * (1 + 0.5 * sin(t)) * (t < 15)", "I -> : pi * I^1.1"]
t_end = 20
states = { S = "N - I", I = 5, time = 0 }
parameters = { "β" = 0.9, pi = 0.1, N = 1000 }
equations.time = "if(I > 50 and not S < 1, sqrt(I), -log10(N)) + min(1, I, 2)"
events = [{ every = 4.25, set = { S = "S + 10 * nth" } }, { when = "I > 100", set = { pi = 0.3 } }]
"""


def assert_case_passes(path, settings_path):
    settings = {k: v.strip() for k, _, v in (line.partition(":") for line in settings_path.read_text().splitlines())}
    names, concentrations = (settings[key].replace(",", " ").split() for key in ("variables", "concentration"))
    document = libsbml.readSBML(str(path))
    places = {name: each.getCompartment() for name in concentrations if (each := document.getModel().getSpecies(name))}
    columns = [*names, *places.values()]
    result = finish(
        load(path).with_settings(t_end=settings["duration"], points=int(settings["steps"]) + 1, columns=columns)
    )
    expected = np.loadtxt(str(settings_path).replace("settings.txt", "results.csv"), delimiter=",", skiprows=1)
    for name, column in zip(names, expected.T[1:]):
        values = result[name] / (result[places[name]] if name in places else 1)
        np.testing.assert_allclose(
            values, column, float(settings["relative"]), float(settings["absolute"]), err_msg=name
        )


@pytest.mark.parametrize("path", SUITE, ids=lambda path: path.name[:5])
def test_the_sbml_suite_in_level_3_and_where_it_converts_in_level_2(path):
    settings = path.with_name(f"{path.name[:5]}-settings.txt")
    assert_case_passes(path, settings)
    document = libsbml.readSBML(str(path))
    if document.setLevelAndVersion(2, 4, True):
        libsbml.writeSBML(document, "l2.xml")
        assert_case_passes(Path("l2.xml"), settings)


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


def test_published_models_agree_with_roadrunner_also_as_toml():
    paths = sorted(shared("data").glob("BIOMD*.xml"))
    assert len(paths) == 2
    for path in paths:
        assert main(["convert", str(path), "m.toml"]) == 0
        assert load("m.toml").model == load(path).model
        assert_roadrunner_agrees(path, load("m.toml"))


@pytest.mark.parametrize("source", [*FLOW_MODELS, "munz-fig10-drawn", "witkowski-fig6-early", "busy.toml"])
def test_export_is_valid_runs_in_roadrunner_and_reads_back(source):
    Path("busy.toml").write_text(BUSY)
    scenario = load(source)
    assert main(["convert", source, "m.xml"]) == 0
    document = libsbml.readSBML("m.xml")
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR), document.getErrorLog().toString()
    assert_roadrunner_agrees("m.xml", scenario)
    back = load("m.xml")
    if not any(event.kind == "every" for event in scenario.all_events):  # those come back as a condition and a counter
        assert back.model == scenario.as_model()
    again = finish(back)
    for name, column in finish(scenario).rows.items():
        np.testing.assert_allclose(again[name], column, 1e-8, 1e-9)


def exported(old="", new=""):
    assert main(["convert", "sir", "m.xml"]) == 0
    text = Path("m.xml").read_text()
    assert old in text
    Path("m.xml").write_text(text.replace(old, new, 1))
    return "m.xml"


def event(part):
    trigger = f'<trigger initialValue="true" persistent="true">{MATH.format("<true/>")}</trigger>'
    return f'<listOfEvents><event useValuesFromTriggerTime="true">{trigger}{part}</event></listOfEvents></model>'


def symbol(name, arguments):
    return f'<apply><csymbol definitionURL="http://www.sbml.org/sbml/symbols/{name}">f</csymbol>{arguments}</apply>'


TWICE = "<apply><plus/>" + "<apply><ci>f0</ci><ci>x</ci></apply>" * 2 + "</apply>"
DOUBLING = f'<functionDefinition id="f0">{MATH.format(f"<lambda><bvar><ci>x</ci></bvar>{TWICE}</lambda>")}'
DOUBLING += "</functionDefinition>"
RULE = f'<rateRule variable="beta">{MATH.format("<apply><ci>f0</ci><cn>1</cn></apply>")}</rateRule>'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</model>", event(f"<delay>{ONE}</delay>"), "has a delay"),
        ("</model>", event(f"<priority>{ONE}</priority>"), "has a priority"),
        ("</model>", f"<listOfRules><algebraicRule>{ONE}</algebraicRule></listOfRules></model>", "algebraic rule"),
        (
            "</model>",
            f'<listOfRules><rateRule variable="population">{ONE}</rateRule></listOfRules></model>',
            "size changes",
        ),
        ("</model>", f"<listOfConstraints><constraint>{ONE}</constraint></listOfConstraints></model>", "constraint"),
        (
            "</model>",
            f"<listOfFunctionDefinitions>{DOUBLING}</listOfFunctionDefinitions>"
            f"<listOfRules>{RULE}</listOfRules></model>",
            "written out",
        ),
        ("<ci>beta</ci>", symbol("delay", "<ci>S</ci><cn>1</cn>"), "uses delay"),
        ("<ci>beta</ci>", symbol("rateOf", "<ci>S</ci>"), "uses rateOf"),
        ("<ci>beta</ci>", "<ci>bta</ci>", "line [0-9]+: in the reaction 'flow1'.*'bta'"),
        ("<ci>beta</ci>", "<apply><abs/>" * 9999 + "<cn>1</cn>" + "</apply>" * 9999, "nests deeper"),
        ("<ci>beta</ci>", "<cn>1</cn>" * 9999, "2,000 arguments"),
        (' initialAmount="999"', "", "'S', it has no starting value"),
        (
            "<sbml ",
            '<sbml xmlns:c="http://www.sbml.org/sbml/level3/version1/comp/version1" c:required="true" ',
            "package comp",
        ),
        ("<sbml ", '<!DOCTYPE sbml [<!ENTITY x SYSTEM "other.txt">]><sbml ', "no DOCTYPE"),
        ("</sbml>", "", "not well-formed"),
        ("<listOfParameters>", "<listOfParameters>" + "<parameter/>" * 10_001, "10,000 members"),
        (' id="flow1"', "", "reaction has no id"),
    ],
    ids=lambda text: text[:20],
)
def test_the_rest_is_refused_by_name(old, new, message):
    with pytest.raises(InputError, match=message):
        load(exported(old, new))


def test_an_optional_package_utf16_and_an_outdated_annotation_do_no_harm():
    layout = '<sbml xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1" layout:required="false" '
    assert load(exported("<sbml ", layout)).model == load("sir").model
    Path("wide.xml").write_text(Path("m.xml").read_text().replace("UTF-8", "UTF-16"), "utf-16")
    assert load("sir").model == load("wide.xml").model
    assert load(exported("I = {", "Gone = {")).model.flows == load("sir").model.flows


def test_a_scenario_builds_on_sbml_and_a_missing_extra_says_what_to_install(monkeypatch):
    Path("s.toml").write_text(f'model = "{exported()}"\nset.beta = 0')
    assert finish(load("s.toml"))["S"][-1] == 999
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(InputError, match=r"pip install '\.\[sbml\]'"):
        load("m.xml")


def test_every_operator_of_mathml_means_what_it_does_to_libsbml():
    trig = [
        f"{arc}{name}{h}"
        for arc in ("", "arc")
        for name in ("sin", "cos", "tan", "sec", "csc", "cot")
        for h in ("", "h")
    ]
    formulas = [
        f"{name}({x})" for name in (*trig, "ln", "exp", "ceil", "floor", "abs", "sqrt") for x in (-0.4, 0.3, 1.7)
    ]
    formulas.remove("arccsch(-0.4)")  # libSBML's own formula for it holds only above zero
    formulas += ["log(3, 81)", "log10(5)", "root(3, 8)", "2^-0.5", "factorial(4)", "pi + exponentiale", "avogadro"]
    formulas += ["plus()", "times()", "times(3)", "and()", "or()", "xor(true, true)", "xor()", "1.5e-3", "max(2)"]
    formulas += ["lt(1, 2, 2)", "geq(3, 2, 2)", "eq(1, 1, 1)", "implies(true, false)", "1 - (2 - 3) - -4", "!(1 != 1)"]
    formulas += ["piecewise(1, false, 2, true, 3)", "piecewise(7)", "min(3, 1, 2)", "quotient(9, 2)", "rem(9, 2)"]
    document = libsbml.SBMLDocument(3, 2)
    model, expected = document.createModel(), {}
    for index, formula in enumerate(formulas):
        parameter, rule, tree = model.createParameter(), model.createAssignmentRule(), libsbml.parseL3Formula(formula)
        parameter.setId(f"p{index}"), parameter.setConstant(False), rule.setVariable(f"p{index}"), rule.setMath(tree)
        expected[f"p{index}"] = libsbml.SBMLTransforms.evaluateASTNode(tree)
    libsbml.writeSBML(document, "m.xml")
    result = finish(load("m.xml"))
    for formula, (name, value) in zip(formulas, expected.items()):
        assert result[name][0] == pytest.approx(value, nan_ok=True), formula


def test_an_annotation_adds_no_dynamics_and_names_no_file():
    more = 'events = [{ at = 1, set = { S = 0 } }]\nchart.overlay = "other.toml"\ncompartment = '
    scenario = load(exported("compartment = ", more))
    assert scenario.model == load("sir").model and not scenario["overlay"]
