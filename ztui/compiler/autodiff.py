"""Exact derivatives of expression trees. Derived values stay named, and the chain rule goes through them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np

from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import ONE, ZERO, Call, Expression, Name, Number, added, call, names_in, substitute, walk
from ztui.model.functions import COMPARISONS, STEPPED
from ztui.model.parser import parse
from ztui.results import Array

_LONG_SUM = 8  # terms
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


def derivative(expression: Expression, slopes: Mapping[str, Expression]) -> Expression:
    """Return an expression's derivative, given the derivatives of names in `slopes`. Any other name is constant.

    Jumps count as flat. Raises NotImplementedError for a function whose derivative is not known.
    """
    if type(expression) is Name:
        return slopes.get(expression.name, ZERO)
    if not isinstance(expression, Call):
        return ZERO
    return _by_chain_rule(expression, [derivative(argument, slopes) for argument in expression.arguments], slopes)


def _by_chain_rule(expression: Call, dx: list[Expression], slopes: Mapping[str, Expression]) -> Expression:
    """Return the derivative of a call, given the derivatives `dx` of its arguments."""
    function = expression.function
    x = expression.arguments
    moving = [index for index, slope in enumerate(dx) if type(slope) is not Number or slope.value]
    if not moving:
        return ZERO
    match function:
        case "+":
            return total(*dx)
        case "neg":
            return negated(dx[0])
        case "*":
            return total(*(product(*x[:i], dx[i], *x[i + 1 :]) for i in moving))
        case "/":
            return call("/", total(dx[0], negated(product(expression, dx[1]))), x[1])
        case "^":
            base, exponent = x
            by_base = product(exponent, _one_power_lower(base, exponent), dx[0])
            by_exponent = product(expression, call("log", base), dx[1])
            return total(by_base, by_exponent)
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


def _one_power_lower(base: Expression, exponent: Expression) -> Expression:
    lowered = Number(exponent.value - 1) if isinstance(exponent, Number) else total(exponent, Number(-1.0))
    return base if lowered == ONE else call("^", base, lowered)


def differentiated(program: Program, directions: Sequence[Mapping[str, Expression]]) -> Program:
    """Return the program of every output's derivative along the first direction, then along the second, and so on.

    A direction gives the derivative of each input that moves along it.
    """
    names = [name for name, _ in program.steps]
    parts = [_Terms(part) for part in (*dict(program.steps).values(), *program.outputs)]
    users: dict[str, list[int]] = defaultdict(list)
    for place, terms in enumerate(parts):
        for name in terms.names:
            users[name].append(place)
    definitions = []
    slopes_of_outputs: list[Expression] = []
    for index, direction in enumerate(directions):
        slopes = dict(direction)
        of_outputs: list[Expression] = [ZERO] * len(program.outputs)
        reached = {place for name in slopes for place in users[name]}
        pending = sorted(reached)  # a heap, so that each part comes after those that it uses
        while pending:
            place = heappop(pending)
            slope = parts[place].derivative(slopes)
            if place >= len(names):
                of_outputs[place - len(names)] = slope
            elif slope != ZERO:
                name = names[place]
                definitions.append((f"{name}'{index}", slope))
                slopes[name] = Name(f"{name}'{index}")
                for user in users[name]:
                    if user not in reached:
                        reached.add(user)
                        heappush(pending, user)
        slopes_of_outputs += of_outputs
    return program.computing(slopes_of_outputs, tuple(definitions))


class _Terms:
    """An expression that knows which parts use which names, so that a long sum costs only the terms that move."""

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.names = names_in(expression)
        self.parts: list[_Terms] = []  # its arguments, if a long sum lies within it
        self.places: dict[str, list[int]] = {}  # for each name, the indices of the parts that use it
        has_long_sum = any(isinstance(node, Call) and len(node.arguments) > _LONG_SUM for node in walk(expression))
        if has_long_sum and isinstance(expression, Call):
            self.parts = [_Terms(argument) for argument in expression.arguments]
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

    entries: Program  # has an output for each entry
    rows: Array  # [entry]: the index of its output
    columns: Array  # [entry]: the index of its variable
    shape: tuple[int, int]

    @classmethod
    def of(cls, program: Program, variables: Sequence[str]) -> Jacobian:
        """Differentiate a program's outputs with respect to the inputs named in `variables`."""
        full = differentiated(program, [{name: ONE} for name in variables])
        non_zero = np.array([index for index, entry in enumerate(full.outputs) if entry is not ZERO], dtype=np.int64)
        columns, rows = np.divmod(non_zero, max(len(program.outputs), 1))
        entries = full.computing(full.outputs[index] for index in non_zero)
        return cls(entries, rows, columns, (len(program.outputs), len(variables)))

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
