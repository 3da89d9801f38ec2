"""Exact derivatives of expression trees. Derived values stay named, and the chain rule goes through them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import ONE, ZERO, Call, Expression, Name, Number, added, call, names_in, substitute, walk
from ztui.model.functions import COMPARISONS
from ztui.model.parser import parse
from ztui.results import Array

_LONG = 8  # terms of a sum
# Between their jumps. An incidence and a delayed value come from the past, which no present value moves.
_PIECEWISE_CONSTANT = (*COMPARISONS, "and", "or", "not", "floor", "ceil", "steps", "incidence", "delay")
SLOPES = {
    name: parse(text)
    for name, text in {
        "exp": "exp(x)",
        "log": "1 / x",
        "log10": f"1 / (x * {math.log(10)})",
        "sqrt": "0.5 / sqrt(x)",
        "sin": "cos(x)",
        "cos": "-sin(x)",
        "tan": "1 + tan(x)^2",
        "asin": "1 / sqrt(1 - x^2)",
        "acos": "-1 / sqrt(1 - x^2)",
        "atan": "1 / (1 + x^2)",
        "sinh": "cosh(x)",
        "cosh": "sinh(x)",
        "tanh": "1 - tanh(x)^2",
        "asinh": "1 / sqrt(x^2 + 1)",
        "acosh": "1 / sqrt(x^2 - 1)",
        "atanh": "1 / (1 - x^2)",
        "abs": "if(x < 0, -1, 1)",
        # The one inexact entry: the language has no digamma function.
        "factorial": "(factorial(x + 1e-6) - factorial(x - 1e-6)) / 2e-6",
    }.items()
}


def total(*terms: Expression) -> Expression:
    return added([term for term in terms if term != ZERO])


def product(*factors: Expression) -> Expression:
    kept = [factor for factor in factors if factor != ONE]
    return ZERO if ZERO in kept else call("*", *kept) if len(kept) > 1 else kept[0] if kept else ONE


def negated(expression: Expression) -> Expression:
    return ZERO if expression == ZERO else call("neg", expression)


def halves(extreme: Call) -> tuple[Expression, Expression]:
    """Two expressions whose min or max is this one, which may have any number of arguments."""
    middle = len(extreme.arguments) // 2
    parts = extreme.arguments[:middle], extreme.arguments[middle:]
    left, right = (call(extreme.function, *part) if len(part) > 1 else part[0] for part in parts)
    return left, right


def derivative(expression: Expression, slopes: Mapping[str, Expression]) -> Expression:
    """The derivative, given those of the names; any other name is constant. Steps count as flat."""
    if not isinstance(expression, Call):
        return slopes.get(expression.name, ZERO) if isinstance(expression, Name) else ZERO
    return _by_chain_rule(expression, [derivative(argument, slopes) for argument in expression.arguments], slopes)


def _by_chain_rule(expression: Call, dx: list[Expression], slopes: Mapping[str, Expression]) -> Expression:
    """The derivative of a call, given those of its arguments."""
    function, x = expression.function, expression.arguments
    if all(slope == ZERO for slope in dx):
        return ZERO
    match function:
        case "+":
            return total(*dx)
        case "neg":
            return negated(dx[0])
        case "*":
            return total(*(product(*x[:i], slope, *x[i + 1 :]) for i, slope in enumerate(dx) if slope != ZERO))
        case "/":
            return call("/", total(dx[0], negated(product(expression, dx[1]))), x[1])
        case "^":
            lowered = Number(x[1].value - 1) if isinstance(x[1], Number) else total(x[1], Number(-1.0))
            power = x[0] if lowered == ONE else call("^", x[0], lowered)
            return total(product(x[1], power, dx[0]), product(expression, call("log", x[0]), dx[1]))
        case "if":
            return ZERO if dx[1] == dx[2] == ZERO else call("if", x[0], dx[1], dx[2])
        case "min" | "max":
            left, right = halves(expression)
            first_wins = call("<=" if function == "min" else ">=", left, right)
            return call("if", first_wins, derivative(left, slopes), derivative(right, slopes))
    if function in SLOPES:
        return product(substitute(SLOPES[function], {"x": x[0]}), dx[0])
    if function in _PIECEWISE_CONSTANT:
        return ZERO
    raise NotImplementedError(f"the derivative of {function} is not known")


def differentiated(program: Program, directions: Sequence[Mapping[str, Expression]]) -> Program:
    """Every output's derivative along the first direction, then along the second, and so on."""
    steps = [(name, _Terms(definition)) for name, definition in program.steps]
    outputs = [_Terms(output) for output in program.outputs]
    definitions, slopes_of_outputs = [], []
    for index, direction in enumerate(directions):
        slopes = dict(direction)
        for name, terms in steps:
            if (slope := terms.derivative(slopes)) != ZERO:
                definitions.append((f"{name}'{index}", slope))
                slopes[name] = Name(f"{name}'{index}")
        slopes_of_outputs += [terms.derivative(slopes) for terms in outputs]
    return program.computing(slopes_of_outputs, tuple(definitions))


class _Terms:
    """An expression that knows which parts use which names, so that a long sum costs only the terms that move."""

    def __init__(self, expression: Expression) -> None:
        self.expression, self.places = expression, dict[str, list[int]]()
        self.names = names_in(expression)
        has_long_sum = any(isinstance(node, Call) and len(node.arguments) > _LONG for node in walk(expression))
        self.parts = [*map(_Terms, expression.arguments)] if has_long_sum and isinstance(expression, Call) else []
        for place, part in enumerate(self.parts):
            for name in part.names:
                self.places.setdefault(name, []).append(place)

    def derivative(self, slopes: Mapping[str, Expression]) -> Expression:
        if slopes.keys().isdisjoint(self.names):
            return ZERO
        if not self.parts or not isinstance(self.expression, Call):
            return derivative(self.expression, slopes)
        if self.expression.function == "+":
            moving = sorted({place for name in slopes.keys() & self.names for place in self.places[name]})
            return total(*(self.parts[place].derivative(slopes) for place in moving))
        return _by_chain_rule(self.expression, [part.derivative(slopes) for part in self.parts], slopes)


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The entries of d(output)/d(variable) that are not always zero."""

    entries: Program
    rows: Array
    columns: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, program: Program, variables: Sequence[str]) -> Jacobian:
        full = differentiated(program, [{name: ONE} for name in variables])
        kept = np.array([index for index, entry in enumerate(full.outputs) if entry is not ZERO], dtype=np.int64)
        columns, rows = np.divmod(kept, max(len(program.outputs), 1))
        entries = full.computing(full.outputs[index] for index in kept)
        return cls(entries, rows, columns, (len(program.outputs), len(variables)))

    def __call__(self, t: Array | float, y: Array, p: Array) -> Array:
        """Dense matrices in the last two axes, as NumPy's linear algebra wants them."""
        values = np.moveaxis(self.entries(t, y, p), 0, -1)
        matrices = np.zeros((*values.shape[:-1], *self.shape))
        matrices[..., self.rows, self.columns] = values
        return matrices


def with_zeros(program: Program, names: Iterable[str]) -> Program:
    """The program where these inputs are zero, without the terms that then vanish."""
    zeros = set(names)

    def folded(node: Expression) -> Expression:
        if not isinstance(node, Call):
            return ZERO if isinstance(node, Name) and node.name in zeros else node
        x = [folded(argument) for argument in node.arguments]
        match node.function:
            case "+":
                return total(*x)
            case "*":
                return product(*x)
            case "neg" | "/" if x[0] == ZERO:
                return ZERO
            case "if" if x[1] == x[2] == ZERO:
                return ZERO
        return call(node.function, *x)

    definitions = []
    for name, definition in program.steps:
        if (value := folded(definition)) == ZERO:
            zeros.add(name)
        else:
            definitions.append((name, value))
    return Program(program.states, program.parameters, tuple(definitions), tuple(map(folded, program.outputs)))


def gross(program: Program) -> Program:
    """Each output with its terms added and never subtracted. Its rounding error is in proportion to this."""

    def size(node: Expression) -> Expression:
        if isinstance(node, Call) and node.function in ("+", "*"):
            return call(node.function, *map(size, node.arguments))
        return size(node.arguments[0]) if isinstance(node, Call) and node.function == "neg" else call("abs", node)

    return program.computing(map(size, program.outputs))


def rounding_scale(program: Program) -> Program:
    """For each output, a size of which its rounding error is a few units in the last place.

    Unlike `gross`, it follows the errors of the time and the states through derived values and functions: Higham,
    "Accuracy and Stability of Numerical Algorithms" (2002), section 3.3.
    """
    scales = {name: Name(f"#scale {name}") for name, _ in program.steps}

    def scale(node: Expression) -> Expression:
        if not isinstance(node, Call):
            return scales.get(node.name, call("abs", node)) if isinstance(node, Name) else call("abs", node)
        first, size = node.arguments[0], call("abs", node)
        match node.function:
            case "+" | "*":
                return call(node.function, *map(scale, node.arguments))
            case "neg":
                return scale(first)
            case "if":
                return call("if", first, *map(scale, node.arguments[1:]))
            case "/":
                divisor = node.arguments[1]
                return call("/", total(scale(first), product(size, scale(divisor))), call("abs", divisor))
            case "^":
                return product(size, call("/", scale(first), call("abs", first)))
            case name if name in SLOPES:
                return total(size, product(call("abs", substitute(SLOPES[name], {"x": first})), scale(first)))
        return size

    definitions = tuple((scales[name].name, scale(definition)) for name, definition in program.steps)
    return program.computing(map(scale, program.outputs), definitions)
