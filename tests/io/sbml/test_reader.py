"""What the reader refuses, and what it lets pass."""

import sys
from pathlib import Path

import pytest
from helpers import finish

from ztui.cli import main
from ztui.io.targets import load
from ztui.model.errors import InputError

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
ONE = MATH.format("<cn>1</cn>")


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
def test_what_is_unsupported_or_malformed_is_refused_by_name(old, new, message):
    with pytest.raises(InputError, match=message):
        load(exported(old, new))


def test_an_optional_package_does_no_harm():
    layout = '<sbml xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1" layout:required="false" '
    assert load(exported("<sbml ", layout)).model == load("sir").model


def test_utf16_reads_the_same():
    Path("wide.xml").write_text(Path(exported()).read_text().replace("UTF-8", "UTF-16"), "utf-16")
    assert load("sir").model == load("wide.xml").model


def test_an_outdated_annotation_does_no_harm():
    assert load(exported("I = {", "Gone = {")).model.flows == load("sir").model.flows


def test_an_annotation_adds_no_dynamics_and_names_no_file():
    more = 'events = [{ at = 1, set = { S = 0 } }]\nchart.overlay = "other.toml"\ncompartment = '
    scenario = load(exported("compartment = ", more))
    assert scenario.model == load("sir").model and not scenario["overlay"]


def test_a_scenario_builds_on_sbml():
    Path("s.toml").write_text(f'model = "{exported()}"\nset.beta = 0')
    assert finish(load("s.toml"))["S"][-1] == 999


def test_a_missing_extra_says_what_to_install(monkeypatch):
    path = exported()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(InputError, match=r"pip install '\.\[sbml\]'"):
        load(path)
