"""Exact derivatives of expression trees. Derived values stay named, and the chain rule goes through them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import (
    ONE,
    ZERO,
    Call,
    Definitions,
    Expression,
    Name,
    Number,
    added,
    call,
    substitute,
)
from ztui.model.functions import COMPARISONS, STEPPED
from ztui.model.parser import parse
from ztui.results import Array

Gradient = dict[int, Expression]  # the derivatives that are not zero, by the number of their direction

# These are flat between their jumps. An incidence and a delayed value come from the past, which no present value moves.
_PIECEWISE_CONSTANT = (*COMPARISONS, "and", "or", "not", *STEPPED, "steps", "incidence", "delay")
# The derivative of each function of one argument, x.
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
        "erf": f"{2 / math.sqrt(math.pi)} * exp(-x^2)",
        # These two are inexact: the language has no digamma function.
        "lgamma": "(lgamma(x * 1.00001) - lgamma(x * 0.99999)) / (2e-5 * x)",
        "factorial": "(factorial(x + 1e-6) - factorial(x - 1e-6)) / 2e-6",
    }.items()
}


def total(*terms: Expression) -> Expression:
    """Return the sum of expressions, without the terms that are zero."""
    return added([term for term in terms if type(term) is not Number or term.value])


def product(*factors: Expression) -> Expression:
    """Return the product of expressions, without the factors that are one. It is ZERO if any factor is."""
    remaining = []
    for factor in factors:  # by type, since this is the commonest step of all, and == takes thrice as long
        if type(factor) is not Number or factor.value not in (0, 1):
            remaining.append(factor)
        elif not factor.value:
            return ZERO
    if len(remaining) > 1:
        return Call("*", tuple(remaining))
    return remaining[0] if remaining else ONE


def negated(expression: Expression) -> Expression:
    """Return minus an expression. ZERO stays ZERO."""
    return ZERO if expression == ZERO else call("neg", expression)


def halves(extreme: Call) -> tuple[Expression, Expression]:
    """Split a min or max of any number of arguments into two expressions, whose min or max it is."""

    def extreme_of(arguments: tuple[Expression, ...]) -> Expression:
        return call(extreme.function, *arguments) if len(arguments) > 1 else arguments[0]

    middle = len(extreme.arguments) // 2
    return extreme_of(extreme.arguments[:middle]), extreme_of(extreme.arguments[middle:])


def _gradient(node: Expression, of_names: Mapping[str, Gradient]) -> Gradient:
    """Return an expression's derivatives along all the directions at once, so that the work follows the non-zeros."""
    if type(node) is Name:
        return of_names.get(node.name, {})
    if not isinstance(node, Call) or node.function in _PIECEWISE_CONSTANT:
        return {}
    if node.function in ("min", "max"):
        left, right = halves(node)
        node = call("if", call("<=" if node.function == "min" else ">=", left, right), left, right)
    x = node.arguments
    inner = [_gradient(argument, of_names) for argument in x]
    if node.function == "+":
        return _summed(inner)
    if node.function == "*":
        return _summed(_scaled(gradient, x[:i], x[i + 1 :]) for i, gradient in enumerate(inner) if gradient)
    directions = dict.fromkeys(direction for gradient in inner for direction in gradient)
    slopes = ((key, _by_chain_rule(node, [gradient.get(key, ZERO) for gradient in inner])) for key in directions)
    return {direction: slope for direction, slope in slopes if slope is not ZERO}


def _scaled(gradient: Gradient, before: tuple[Expression, ...], after: tuple[Expression, ...]) -> Gradient:
    """Multiply each derivative by the factors on either side of it."""
    if ZERO in before or ZERO in after:
        return {}
    if ONE in before or ONE in after:
        return {direction: product(*before, slope, *after) for direction, slope in gradient.items()}
    return {
        direction: product(*before, slope, *after) if type(slope) is Number else Call("*", (*before, slope, *after))
        for direction, slope in gradient.items()
    }


def _summed(gradients: Iterable[Gradient]) -> Gradient:
    moving = [gradient for gradient in gradients if gradient]
    if len(moving) == 1:
        return moving[0]
    terms: dict[int, list[Expression]] = defaultdict(list)
    for gradient in moving:
        for direction, slope in gradient.items():
            terms[direction].append(slope)
    return {direction: added(slopes) for direction, slopes in terms.items()}


def _by_chain_rule(expression: Call, dx: list[Expression]) -> Expression:
    """Return the derivative of a call that is no sum or product, given the derivatives `dx` of its arguments."""
    function = expression.function
    x = expression.arguments
    match function:
        case "neg":
            return call("neg", dx[0])
        case "/" if dx[1] is ZERO:
            return call("/", dx[0], x[1])
        case "/":
            return call("/", total(dx[0], negated(product(expression, dx[1]))), x[1])
        case "^":
            base, exponent = x
            by_base = product(exponent, _one_power_lower(base, exponent), dx[0])
            by_exponent = product(expression, call("log", base), dx[1])
            return total(by_base, by_exponent)
        case "if":
            return ZERO if dx[1] == dx[2] == ZERO else call("if", x[0], dx[1], dx[2])
    if function in SLOPES:
        return product(substitute(SLOPES[function], {"x": x[0]}), dx[0])
    raise NotImplementedError(f"the derivative of {function} is not known")


def _one_power_lower(base: Expression, exponent: Expression) -> Expression:
    lowered = Number(exponent.value - 1) if isinstance(exponent, Number) else total(exponent, Number(-1.0))
    return base if lowered == ONE else call("^", base, lowered)


def differentiated(program: Program, directions: Sequence[Mapping[str, Expression]]) -> Program:
    """Return the program of every output's derivative along the first direction, then along the second, and so on.

    A direction gives the derivative of each input that moves along it. Jumps count as flat. Raises NotImplementedError
    for a function whose derivative is not known.
    """
    definitions, gradients = _gradients(program, directions)
    slopes = (gradient.get(direction, ZERO) for direction in range(len(directions)) for gradient in gradients)
    return program.computing(slopes, definitions)


def _gradients(program: Program, directions: Sequence[Mapping[str, Expression]]) -> tuple[Definitions, list[Gradient]]:
    """Return the derivatives of the program's derived values, and each output's gradient in terms of those."""
    of_names: dict[str, Gradient] = defaultdict(dict)
    for direction, slopes in enumerate(directions):
        for name, slope in slopes.items():
            if slope != ZERO:
                of_names[name][direction] = slope
    definitions = []
    for name, definition in program.steps:
        if name in of_names:  # a direction names it, so it counts as an input
            continue
        gradient = dict(_gradient(definition, of_names))
        for direction, slope in gradient.items():
            if type(slope) is Call:
                gradient[direction] = Name(f"{name}'{direction}")
                definitions.append((f"{name}'{direction}", slope))
        of_names[name] = gradient
    return tuple(definitions), [_gradient(output, of_names) for output in program.outputs]


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The entries of d(output)/d(variable) that are not always zero."""

    entries: Program  # has an output for each entry
    rows: Array  # [entry]: the index of its output
    columns: Array  # [entry]: the index of its variable
    shape: tuple[int, int]

    @classmethod
    def of(cls, program: Program, variables: Sequence[str]) -> Jacobian:
        """Differentiate a program's outputs by the `variables`. A derived value among them counts as an input."""
        definitions, gradients = _gradients(program, [{name: ONE} for name in variables])
        rows = np.repeat(np.arange(len(gradients)), [*map(len, gradients)])
        columns = np.array([column for gradient in gradients for column in gradient], np.int64)
        slopes = [slope for gradient in gradients for slope in gradient.values()]
        order = np.lexsort((rows, columns))
        entries = program.computing(map(slopes.__getitem__, order.tolist()), definitions)
        return cls(entries, rows[order], columns[order], (len(program.outputs), len(variables)))

    def __call__(self, t: Array | float, y: Array, p: Array) -> Array:
        """Return dense matrices [..., output, variable], as NumPy's linear algebra wants them."""
        values = np.moveaxis(self.entries(t, y, p), 0, -1)
        matrices = np.zeros((*values.shape[:-1], *self.shape))
        matrices[..., self.rows, self.columns] = values
        return matrices


def with_zeros(program: Program, names: Iterable[str]) -> Program:
    """Return the program with these inputs set to zero, and without the terms that then vanish."""
    zeros = set(names)

    def folded(node: Expression) -> Expression:
        if not isinstance(node, Call):
            return ZERO if type(node) is Name and node.name in zeros else node
        x = [*map(folded, node.arguments)]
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
        value = folded(definition)
        if value == ZERO:
            zeros.add(name)
        else:
            definitions.append((name, value))
    return Program(program.states, program.parameters, tuple(definitions), tuple(map(folded, program.outputs)))


def gross(program: Program) -> Program:
    """Return the program with the sizes of each output's terms added. An output's rounding error is in proportion."""

    def size(node: Expression) -> Expression:
        if isinstance(node, Call) and node.function in ("+", "*"):
            return call(node.function, *map(size, node.arguments))
        if isinstance(node, Call) and node.function == "neg":
            return size(node.arguments[0])
        return call("abs", node)

    return program.computing(map(size, program.outputs))


def rounding_scale(program: Program) -> Program:
    """Return the program that gives, for each output, a size whose last few bits are the output's rounding error.

    Unlike `gross`, it follows the errors of the time and the states through derived values and functions: Higham,
    "Accuracy and Stability of Numerical Algorithms" (2002), section 3.3.
    """
    scales = {name: Name(f"#scale {name}") for name, _ in program.steps}

    def scale(node: Expression) -> Expression:
        size = call("abs", node)
        if isinstance(node, Name):
            return scales.get(node.name, size)
        if not isinstance(node, Call):
            return size
        first = node.arguments[0]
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
