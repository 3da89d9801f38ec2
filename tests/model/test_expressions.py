import math

import pytest
from helpers import ARITHMETIC, FORMULAS, run
from hypothesis import given, settings
from pytest import approx

from ztui.model.errors import InputError
from ztui.model.expressions import evaluate, written
from ztui.model.parser import parse


@pytest.mark.parametrize(("text", "value"), ARITHMETIC)
def test_arithmetic_is_that_of_mathematics(text, value):
    assert evaluate(parse(text), {}) == value


@given(FORMULAS)
@settings(max_examples=200)
def test_a_written_expression_parses_to_the_same_tree(text):
    tree = parse(text)
    assert parse(written(tree)) == tree


@pytest.mark.parametrize("text", ["__import__('os')", "x.real", "[x]", "x; y", "(" * 500 + "x", "-" * 900 + "x", "2 x"])
def test_what_is_not_an_expression_is_refused(text):
    with pytest.raises(InputError):
        parse(text)


@pytest.mark.parametrize("name", ["gamma", "E", "I", "N", "lambda", "pi", "β", "exp", "y", "p", "nth", "dt"])
def test_any_name_is_the_users(name):
    result = run(f'flows = ["X -> : {name} * X"]\nstates.X = 1\nparameters."{name}" = 1', t_end=1, **{name: 2})
    assert result["X"][-1] == approx(math.exp(-2))
