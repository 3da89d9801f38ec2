"""What the reader refuses, and what it lets pass."""

import sys
from pathlib import Path

import numpy as np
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


def symbol(name, arguments):
    return f'<apply><csymbol definitionURL="http://www.sbml.org/sbml/symbols/{name}">f</csymbol>{arguments}</apply>'


TWICE = "<apply><plus/>" + "<apply><ci>f0</ci><ci>x</ci></apply>" * 2 + "</apply>"
DOUBLING = f'<functionDefinition id="f0">{MATH.format(f"<lambda><bvar><ci>x</ci></bvar>{TWICE}</lambda>")}'
DOUBLING += "</functionDefinition>"
RULE = f'<rateRule variable="beta">{MATH.format("<apply><ci>f0</ci><cn>1</cn></apply>")}</rateRule>'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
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
        ("<ci>beta</ci>", symbol("delay", "<ci>S</ci><ci>I</ci>"), "a lag is a number or a parameter.*changes with I"),
        ("<ci>beta</ci>", symbol("rateOf", "<ci>S</ci>"), "uses rateOf"),
        ("<ci>beta</ci>", "<ci>bta</ci>", "line [0-9]+: in the reaction 'flow1'.*'bta'"),
        ("<ci>beta</ci>", "<apply><abs/>" * 9999 + "<cn>1</cn>" + "</apply>" * 9999, "nests deeper"),
        ("<ci>beta</ci>", "<cn>1</cn>" * 9999, "2,000 arguments"),
        (' initialAmount="999"', "", "'S', it has no starting value"),
        (
            "<sbml ",
            '<sbml xmlns:c="http://www.sbml.org/sbml/level3/version1/qual/version1" c:required="true" ',
            "qual",
        ),
        ("<sbml ", '<!DOCTYPE sbml [<!ENTITY x SYSTEM "other.txt">]><sbml ', "no DOCTYPE"),
        ("</sbml>", "", "not well-formed"),
        ("<listOfParameters>", "<listOfParameters>" + "<parameter/>" * 200_001, "200,000 members"),
        (' id="flow1"', "", "reaction has no id"),
        ("<listOfParameters>", "<listOfParameters><notes>" + "<p/>" * 2_000_000 + "</notes>", "2,000,000 elements"),
        ("<ci>beta</ci>", ("<apply><plus/>" + "<cn>1</cn>" * 1000 + "</apply>") * 101, "100,000 terms"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_unsupported_or_malformed_is_refused_by_name(old, new, message):
    with pytest.raises(InputError, match=message):
        load(exported(old, new))


def test_a_mistake_after_notes_is_reported_on_its_own_line():
    notes = '<notes><body xmlns="http://www.w3.org/1999/xhtml">\n<p>Zürich\n→ Genève</p>\n</body></notes\n>'
    path = Path(exported("<listOfParameters>", "<listOfParameters>" + notes))
    path.write_text(text := path.read_text().replace(' id="flow1"', ' name="nameless"'))
    with pytest.raises(InputError, match=f"line {text[: text.index('nameless')].count(chr(10)) + 1}: this reaction"):
        load(path)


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
    with pytest.raises(InputError, match="pip install python-libsbml"):
        load(path)


def with_submodels(definitions, used="a"):
    return f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"
    xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true">
    <model id="top">{submodels(used)}</model>{definitions}</sbml>"""


def submodels(*names):
    members = "".join(f'<comp:submodel comp:id="s{i}" comp:modelRef="{name}"/>' for i, name in enumerate(names))
    return f"<comp:listOfSubmodels>{members}</comp:listOfSubmodels>" * bool(names)


def defined(**uses):
    members = (
        f'<comp:modelDefinition id="{name}">{submodels(*used)}</comp:modelDefinition>' for name, used in uses.items()
    )
    return f"<comp:listOfModelDefinitions>{''.join(members)}</comp:listOfModelDefinitions>"


EXTERNAL = """<comp:listOfExternalModelDefinitions>
<comp:externalModelDefinition comp:id="a" comp:source="other.xml"/></comp:listOfExternalModelDefinitions>"""


@pytest.mark.parametrize(
    ("definitions", "message"),
    [
        (EXTERNAL, "line 4: the submodel 'a' is in another file"),
        (defined(a="b", b="a"), "in a circle"),
        (defined(a="z"), "'z', which the file does not define"),
        (defined(**{chr(97 + i): chr(98 + i) * 3 for i in range(25)}, z=""), "limit of 500 submodels"),
    ],
    ids=["external", "circle", "missing", "doubling"],
)
def test_submodels_that_lead_elsewhere_or_never_end_are_refused(definitions, message):
    assert main(["convert", "sir", "other.xml"]) == 0
    Path("m.xml").write_text(with_submodels(definitions))
    with pytest.raises(InputError, match=message):
        load("m.xml")


def test_a_delay_of_a_formula_in_time_reads_that_formula_before_the_start():
    time = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
    rules = {"x": f"<apply><sin/>{time}</apply>", "y": symbol("delay", "<ci>x</ci><cn>0.5</cn>")}
    listed = "".join(
        f'<assignmentRule variable="{name}">{MATH.format(f)}</assignmentRule>' for name, f in rules.items()
    )
    more = '<parameter id="x" constant="false"/><parameter id="y" constant="false"/></listOfParameters>'
    result = finish(
        load(exported("</listOfParameters>", f"{more}<listOfRules>{listed}</listOfRules>")).with_settings(t_end=3)
    )
    assert result["y"] == pytest.approx(np.sin(result["t"] - 0.5), abs=1e-8)


def test_a_source_that_no_longer_matches_its_sbml_is_not_used():
    assert main(["convert", "two-towns", "m.xml"]) == 0
    Path("m.xml").write_text(Path("m.xml").read_text().replace('value="0.45"', 'value="0.5"'))
    assert load("m.xml").start()["beta_port"] == 0.5
