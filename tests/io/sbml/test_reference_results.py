"""Imported SBML against the SBML test suite and libSBML's own arithmetic."""

from pathlib import Path

import libsbml
import numpy as np
import pytest
from helpers import SHARED, finish

from ztui.io.targets import load

SUITE = sorted(SHARED.glob("data/sbml-suite*/**/*-sbml-l3v2.xml"))


def assert_case_passes(path, settings_path):
    settings = {k: v.strip() for k, _, v in (line.partition(":") for line in settings_path.read_text().splitlines())}
    names, concentrations = (settings[key].replace(",", " ").split() for key in ("variables", "concentration"))
    document = libsbml.readSBML(str(path))
    places = {
        name: species.getCompartment() for name in concentrations if (species := document.getModel().getSpecies(name))
    }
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


def settings_of(path):
    return path.with_name(f"{path.name[:5]}-settings.txt")


@pytest.mark.parametrize("path", SUITE, ids=lambda path: path.name[:5])
def test_a_case_of_the_sbml_suite_passes_in_level_3(path):
    assert_case_passes(path, settings_of(path))


@pytest.mark.parametrize("path", SUITE, ids=lambda path: path.name[:5])
def test_a_case_of_the_sbml_suite_passes_in_level_2_if_it_converts(path):
    document = libsbml.readSBML(str(path))
    if document.setLevelAndVersion(2, 4, True):
        libsbml.writeSBML(document, "l2.xml")
        assert_case_passes(Path("l2.xml"), settings_of(path))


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
