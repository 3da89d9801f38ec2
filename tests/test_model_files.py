import math
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import run, scenario_of
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ztui.compiler.autodiff import Jacobian
from ztui.compiler.numpy_backend import Program
from ztui.io.targets import load
from ztui.io.toml.writing import model_text, scenario_text
from ztui.model.errors import InputError
from ztui.model.expressions import evaluate, written
from ztui.model.functions import ELEMENTARY
from ztui.model.parser import parse
from ztui.scenario.presets import catalogue
from ztui.scenario.settings import SETTINGS

formulas = st.recursive(
    st.sampled_from(["x", "y", "0", "2", "0.5", "3e-1"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/^"), inner),
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "<", ">=", "and", "or"]), inner),
        st.builds("{}({})".format, st.sampled_from(["-", "abs", "exp", "sin", "tanh"]), inner),
        st.builds("{}({}, {}, {})".format, st.sampled_from(["if", "min", "max"]), inner, inner, inner),
    ),
    max_leaves=12,
)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8 / 4 / 2", 1),
        ("8 / 4 * 2", 4),
        ("1 - 2 - 3", -4),
        ("1 - (2 - 3)", 2),
        ("3 > 2 > 1", 1),
        ("not 1 > 2 and 0 or 1", 1),
        ("(1 < 2) + (1 < 3)", 2),
        ("if(0, 1 / 0, 7)", 7),
        ("min(3, 1, 2) + floor(2.7) × 2", 5),
    ],
)
def test_arithmetic_is_that_of_mathematics(text, value):
    assert evaluate(parse(text), {}) == value
    assert Program((), (), (), (parse(text),))(0, [], [])[0] == value


@given(formulas)
@settings(max_examples=200)
def test_an_expression_survives_writing_and_compiling(text):
    tree, values = parse(text), {"x": 1.3, "y": -0.7}
    assert parse(written(tree)) == tree
    if math.isfinite(value := evaluate(tree, values)) and not re.search(r"[/^]", text):
        assert Program(("x",), ("y",), (), (tree,))(0, [1.3], [-0.7])[0] == approx(value, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    "text", [*(f"{name}(x * y)" for name in ELEMENTARY), "x^y", "x / n", "max(x, n, y)", "abs(-x)", "factorial(x)"]
)
def test_derivatives_match_differences(text):
    x = 1.7 if "acosh" in text else 0.3
    program = Program(("x", "y"), (), (("n", parse("x + y^2")),), (parse(text),))
    point, steps = np.array([x, 0.9]), 1e-6 * np.eye(2)
    differences = [(program(0, point + step, []) - program(0, point - step, []))[0] / 2e-6 for step in steps]
    assert Jacobian.of(program, ["x", "y"])(0, point, np.empty(0))[0] == approx(differences, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("text", ["__import__('os')", "x.real", "[x]", "x; y", "(" * 500 + "x", "-" * 900 + "x", "2 x"])
def test_what_is_not_an_expression_is_refused(text):
    with pytest.raises(InputError):
        parse(text)


@pytest.mark.parametrize("name", ["gamma", "E", "I", "N", "lambda", "pi", "β", "exp", "y", "p", "nth", "dt"])
def test_any_name_is_the_users(name):
    result = run(f'flows = ["X -> : {name} * X"]\nstates.X = 1\nparameters."{name}" = 1', t_end=1, **{name: 2})
    assert result["X"][-1] == approx(math.exp(-2))


BROKEN = """\
name = "Broken"
flows = [
  # a comment, with a comma
  "S -> Z : betta * S * Z",
  "Z -> Q : 1",
  "S Z",
]

[states]
S = { initial = 5, lable = "x" }
Z = nan

[parameters]
beta = 1

[[events]]
at = 1
set = { S = 0 }

[[events]]
when = "Z >"
set = { Z = 0 }
"""


def test_every_error_comes_at_once_with_its_line():
    with pytest.raises(InputError) as caught:
        scenario_of(BROKEN)
    assert [problem.line for problem in caught.value.problems] == [4, 5, 6, 10, 11, 21]
    assert "m.toml, line 4: unknown name 'betta'. Did you mean 'beta'?" in str(caught.value)
    assert "Did you mean 'label'?" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('states.x = 1\n[derived]\na = "b"\nb = "a"', "in a circle"),
        ('states.t = 1\nequations.t = "1"', "part of the expression language"),
        ('flows = ["x -> : 1"]\nstates.x = -1', "x must be at least 0"),
        ('flows = ["x -> : 1"]\nstates.x = 1\nparameters.x = 1', "declared twice"),
        ("format = 2", "Upgrade ztui"),
        ("flows = " + "[" * 5000, "nests deeper"),
        ('[states]\nx = 1\nflows = ["x -> : 1"]', "Move it up"),
        ("[states]\nx = 2 * y", "line 2: not valid TOML"),
        ('model = "munz-basik"', "Did you mean 'munz-basic'"),
        ('model = "sir"\n[set]\nbeta = -1', "line 3: beta must be at least 0"),
    ],
)
def test_a_bad_file_is_told_what_to_mend(text, message):
    with pytest.raises(InputError, match=message):
        scenario_of(text)


@pytest.mark.parametrize("value", ["nan", "inf", "1e999", "", "1/0", "0,5", float("nan"), True])
def test_a_value_that_is_no_finite_number_is_refused(value):
    with pytest.raises(InputError, match="beta: "):
        scenario_of("sir", beta=value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_on_windows_reads_the_same(encoding, tmp_path):
    text = 'name = "β"\nflows = [\n"x -> : β * x",\n]\nstates.x = 1\nparameters."β" = 2\n'
    (tmp_path / "m.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load("m.toml").model == scenario_of(text).model


def test_a_scenario_finds_its_model_beside_itself_and_cannot_build_on_itself(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/m.toml").write_text(model_text(load("sir").model))
    (tmp_path / "in/s.toml").write_text('model = "m.toml"\nset.S = 5')
    (tmp_path / "in/loop.toml").write_text('base = "loop.toml"')
    assert load("in/s.toml").start()["S"] == 5
    with pytest.raises(InputError, match="circle"):
        load("in/loop.toml")


@pytest.mark.parametrize("name", [entry.target for entry in catalogue()])
def test_a_written_scenario_reads_back_the_same(name):
    scenario = replace(load(name), title='quote " and \x1b \x7f \U0001f9df')
    again = scenario_of(scenario_text(scenario))
    for part in ("model", "values", "events", "data", "study", "title"):
        assert getattr(again, part) == getattr(scenario, part)
    assert all(again[setting] == scenario[setting] for setting in SETTINGS)
