import numpy as np
import pytest
from pytest import approx

from ztui.compiler.autodiff import Jacobian, differentiated
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import ONE, ZERO, Name, call
from ztui.model.functions import ELEMENTARY
from ztui.model.parser import parse


@pytest.mark.parametrize(
    "text", [*(f"{name}(x * y)" for name in ELEMENTARY), "x^y", "x / n", "max(x, n, y)", "abs(-x)", "factorial(x)"]
)
def test_derivatives_match_differences(text):
    x = 1.7 if "acosh" in text else 0.3
    program = Program(("x", "y"), (), (("n", parse("x + y^2")),), (parse(text),))
    point, steps = np.array([x, 0.9]), 1e-6 * np.eye(2)
    differences = [(program(0, point + step, []) - program(0, point - step, []))[0] / 2e-6 for step in steps]
    assert Jacobian.of(program, ["x", "y"])(0, point, np.empty(0))[0] == approx(differences, rel=1e-6, abs=1e-9)


def test_the_derivative_of_an_unknown_function_raises():
    unknown = call("digamma", Name("x"))
    with pytest.raises(NotImplementedError, match="digamma"):
        Jacobian.of(Program(("x",), (), (("n", unknown),), (parse("2 * n"),)), ["x"])


def test_an_unknown_function_of_constants_is_constant():
    program = Program(("x", "y"), (), (), (call("digamma", Name("x")),))
    assert differentiated(program, [{"y": ONE}]).outputs == (ZERO,)
