"""The evaluators give one value for an expression, and interval bounds hold every value of it."""

import itertools
import math
import re

import numpy as np
import pytest
from helpers import FORMULAS, as_if_large
from hypothesis import given, settings
from hypothesis import strategies as st

from ztui.compiler.intervals import bounds_of
from ztui.compiler.kernel import Kernel, KernelCall
from ztui.compiler.llvm_backend import native
from ztui.compiler.numpy_backend import Program
from ztui.compiler.series import Expansion
from ztui.compiler.vector_code import Code
from ztui.engines.ode.methods.looped_recurrences import LoopedRecurrences
from ztui.engines.ode.methods.written_recurrences import WrittenRecurrences
from ztui.model.expressions import Name, Number, Steps, call, evaluate
from ztui.model.functions import COMPARISONS, ELEMENTARY
from ztui.model.parser import parse

LANES = 4
SIZES = (0.0, 1e-310, 0.5, 1.0, 2.0, 3.0, 171.5, 730.0, 1e308, math.inf)
VALUES = (*SIZES, *(-size for size in SIZES[1:]), math.nan)
POINTS = np.array([*itertools.product(VALUES, VALUES)]).T  # x and y
SMOOTH = [
    *(f"{name}(x)" for name in ELEMENTARY if name not in ("floor", "ceil")),
    *(f"x {sign} y" for sign in "+-*/"),
    *("x^2", "x^3", "x^1.5", "x^-1", "1 / (1 + exp(x))", "erf(x)"),
]
OTHERS = [
    *(f"x {sign} y" for sign in (*COMPARISONS, "^", "%", "and", "or")),
    *(f"{name}(x)" for name in ("floor", "ceil", "abs", "factorial", "sign", "round", "lgamma")),
    *("not x", "min(x, y)", "max(y, x, 1)", "if(x, y, 2)", "1 / floor(x)", "1 / ceil(x)", "x^0.5"),
]


def program(*texts):
    return Program(("x", "y"), (), (), tuple(map(parse, texts)))


def by_machine_code(source, generate):
    """Return values [output, point]. `generate` is given the code and the tables of a block's states and outputs."""
    code = Code(LANES, unrolls=True)
    count = len(source.outputs)
    for block in code.counting(0, POINTS.shape[1] // LANES):
        arguments = generate(code, code.array("states").after(2 * block), code.array("outputs").after(count * block))
    states = POINTS.reshape(2, -1, LANES).swapaxes(0, 1).copy()
    outputs = np.zeros((len(states), count, LANES))
    KernelCall(Kernel(code), {"states": states, "outputs": outputs, **arguments})()
    return outputs.swapaxes(0, 1).reshape(count, -1)


def by_llvm(source):
    def generate(code, states, outputs):
        code.call("program", states, states, states, outputs)
        return {"program": native(source, LANES)}

    return by_machine_code(source, generate)


def by_series(source, recurrences):
    def generate(code, states, outputs):
        series = recurrences(code, Expansion(source), 1, 2)
        code.call("constants", states, states, states, series.constants)
        series.generate(code.real(0), states, code.real(1))
        outputs[0] = series.coefficient(0, 1)
        return {"constants": native(source.computing(series.computed), LANES)}

    return by_machine_code(source, generate)


def by_one_call(source, states):
    """Return values [output, lane] from code with a lane for each column of the states."""
    lanes = states.shape[1]
    code = Code(lanes, unrolls=False)
    code.call("program", *(code.array(name) for name in ("states", "states", "states", "outputs")))
    outputs = np.zeros((len(source.outputs), lanes))
    KernelCall(Kernel(code), {"states": states.copy(), "outputs": outputs, "program": native(source, lanes)})()
    return outputs


def by_numpy_loops(source, states):
    """Return values [output, point] as a large program finds them."""
    large = source.computing([*source.outputs, *[Number(0.0)] * 500])
    pieces = [large(0.0, piece, []) for piece in np.array_split(states, 2, axis=1)]
    assert "layout" in vars(large)
    return np.hstack(pieces)[: len(source.outputs)]


def by_walking(text):
    expression = parse(text)
    return [evaluate(expression, {"x": x, "y": y}) for x, y in POINTS.T.tolist()]


def assert_same(found, expected, where=slice(None)):
    np.testing.assert_allclose(np.array(found)[where], np.array(expected)[where], rtol=1e-13, atol=1e-300)


@pytest.mark.parametrize("text", [*SMOOTH, *OTHERS])
def test_every_operation_has_one_value_at_infinity_and_nan_too(text):
    expected = by_walking(text)
    assert_same(program(text)(0.0, POINTS, [])[0], expected)
    assert_same(by_llvm(program(text))[0], expected)
    assert_same(by_numpy_loops(program(text), POINTS)[0], expected)


@pytest.mark.parametrize("lanes", [1, 4, 32])
def test_compiled_arithmetic_is_neither_fused_nor_reordered(lanes):
    source = program("x * y + x", "x * y - y * y", "x + y + 1e9 - x", "x / y / 3", "x * y * 0.1 * 3")
    for states in np.random.default_rng(1).normal(size=(10, 2, lanes)):
        np.testing.assert_array_equal(by_one_call(source, states), source(0.0, states, []))


@pytest.mark.parametrize("lanes", [1, 16])
@pytest.mark.parametrize("count", [0, 1, 2, 3, 7, 8])
def test_a_table_of_steps_changes_at_each_of_its_times(count, lanes):
    table = Steps(tuple(map(float, range(count))), tuple(10.0 + index for index in range(count + 1)))
    source = Program(("x",), (), (), (call("steps", Name("x"), table),))
    for states in np.arange(-4, 12, 0.5).reshape(-1, 1, lanes):
        np.testing.assert_array_equal(by_one_call(source, states), source(0.0, states, []))
        np.testing.assert_array_equal(by_numpy_loops(source, states), source(0.0, states, []))


@pytest.mark.parametrize("recurrences", [WrittenRecurrences, LoopedRecurrences])
@pytest.mark.parametrize("text", SMOOTH)
def test_a_series_begins_with_that_value(text, recurrences):
    found = by_series(program(text, "0"), recurrences)[0]
    is_angle_known = ~(np.abs(POINTS[0]) == 1e308)  # a double is not within a turn of it
    assert_same(found, by_walking(text), is_angle_known)


@given(st.lists(FORMULAS.filter(lambda text: "sin" not in text and "%" not in text), min_size=4, max_size=4))
def test_any_formula_has_one_value(texts):
    """Without the functions that turn a last digit into any value at all."""
    for text, by_numpy, compiled in zip(texts, program(*texts)(0.0, POINTS, []), by_llvm(program(*texts))):
        np.testing.assert_allclose([by_numpy, compiled], [by_walking(text)] * 2, rtol=1e-6, atol=1e-9, err_msg=text)


@given(st.lists(FORMULAS, min_size=4, max_size=4))
def test_a_large_program_has_the_values_of_a_small_one(texts):
    source = program(*texts)
    np.testing.assert_allclose(by_numpy_loops(source, POINTS), source(0.0, POINTS, []), rtol=1e-9, atol=1e-300)


@settings(max_examples=30)
@given(st.lists(FORMULAS, min_size=2, max_size=2), st.sampled_from([1, 4, 16]))
def test_compiled_loops_give_every_digit_of_straight_code(texts, lanes):
    swapped = [re.sub(r"\b[xy]\b", lambda name: "xy"[name[0] == "x"], text).replace("2", "3") for text in texts]
    long = [" + ".join(f"({text})" for text in texts * 7), f"max({', '.join(swapped * 7)})"]
    source = program(*texts, *swapped, *texts, *long)
    states = np.random.default_rng(1).normal(size=(2, lanes))
    with as_if_large():
        looped = by_one_call(source, states)
    assert "layout" in vars(source)
    np.testing.assert_array_equal(looped, by_one_call(source, states))


@pytest.mark.parametrize(
    "shapes", [((), (), ()), ((3,), (3,), ()), ((), (4, 1), (3,)), ((3,), (), (2, 3)), ((), (0,), ())]
)
def test_a_large_program_broadcasts_as_a_small_one(shapes):
    small = Program(("x", "y"), ("a",), (("z", parse("a * x + t")),), (parse("z - y"), parse("a"), parse("2")))
    large = small.computing(small.outputs * 200)
    random = np.random.default_rng(1)
    t, y, p = random.random(shapes[0]), random.random((2, *shapes[1])), random.random((1, *shapes[2]))
    np.testing.assert_array_equal(large(t, y, p)[:3], small(t, y, p))


def assert_bounds_hold(text, seed):
    random = np.random.default_rng(seed)
    lows = random.normal(0, 3, (2, 300))
    highs = lows + 10 ** random.uniform(-3, 1, lows.shape)
    low, high = bounds_of(program(text))(0.0, np.vstack([lows, highs, np.zeros(300)]), [])
    for shares in random.uniform(0, 1, (20, 2, 300)):
        values = program(text)(0.0, lows + shares * (highs - lows), [])[0]
        slack = 1e-12 * np.abs(np.nan_to_num(values))
        assert not ((values < low - slack) | (values > high + slack)).any(), text
    return (np.isfinite(low) & np.isfinite(high)).mean()


@pytest.mark.parametrize("text", [*SMOOTH, *OTHERS])
def test_the_bounds_of_every_operation_hold_and_are_often_finite(text):
    assert assert_bounds_hold(text, 1) > 0.1


@settings(max_examples=150)
@given(FORMULAS, st.integers(0, 1000))
def test_the_bounds_of_any_formula_hold(text, seed):
    assert_bounds_hold(text, seed)
