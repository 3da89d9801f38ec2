import math
import re

import pytest
from helpers import ARITHMETIC, FORMULAS
from hypothesis import given, settings
from pytest import approx

from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import evaluate
from ztui.model.parser import parse


@pytest.mark.parametrize(("text", "value"), ARITHMETIC)
def test_compiled_arithmetic_is_that_of_mathematics(text, value):
    assert Program((), (), (), (parse(text),))(0, [], [])[0] == value


@given(FORMULAS)
@settings(max_examples=200)
def test_a_compiled_expression_keeps_its_value(text):
    tree, values = parse(text), {"x": 1.3, "y": -0.7}
    if math.isfinite(value := evaluate(tree, values)) and not re.search(r"[/^]", text):
        assert Program(("x",), ("y",), (), (tree,))(0, [1.3], [-0.7])[0] == approx(value, rel=1e-9, abs=1e-12)
