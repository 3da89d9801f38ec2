import math

import pytest
from helpers import ARITHMETIC, FORMULAS, equation, run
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


def test_pi_is_known():
    assert run(equation("cos(pi * t)"), t_end=0.5)["x"][-1] == approx(1 / math.pi)


def test_a_run_stops_at_every_jump_of_a_remainder():
    assert run(equation("t % 7 < 0.001"), t_end=699)["x"][-1] == approx(0.1)


def test_a_remainder_is_written_as_it_was_read():
    assert written(parse("2 * (t % 7) + mod(a + b, 3)")) == "2 * mod(t, 7) + mod(a + b, 3)"


def test_remainders_nested_past_all_use_are_refused_at_once():
    with pytest.raises(InputError, match="arguments of mod"):
        parse("t" + " % 7" * 50)
