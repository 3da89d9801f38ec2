"""libSBML's syntax trees as ztui's expressions, with function definitions written out in place."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import libsbml

from ztui.io.sbml.screening import MAX_TERMS
from ztui.model.errors import InputError
from ztui.model.expressions import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    call,
    dependents,
    reach,
    rewrite,
    substitute,
    walk,
)
from ztui.model.model import Model
from ztui.model.parser import MAX_DEPTH, parse

UNDEFINED = call("/", ZERO, ZERO)
INFINITY = call("/", ONE, ZERO)
# The name of each of libSBML's node types, such as "function_sin" for AST_FUNCTION_SIN.
_KINDS = {
    value: name[4:].lower() for name, value in vars(libsbml).items() if name.startswith("AST_") and type(value) is int
}
_QUOTIENT = "if(x / y < 0, ceil(x / y), floor(x / y))"
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
# MathML's functions of one argument, x, or of two, x and y.
_TEMPLATE_TEXTS = {
    **{name: f"{name}(x)" for name in ("exp", "abs", "floor", "factorial", *_TRIGONOMETRIC)},
    **{f"arc{name}": f"a{name}(x)" for name in _TRIGONOMETRIC},
    **{name: f"1 / {base}(x)" for name, base in _RECIPROCALS.items()},
    **{f"arc{name}": f"a{base}(1 / x)" for name, base in _RECIPROCALS.items()},
    "ceiling": "ceil(x)",
    "ln": "log(x)",
    "log": "log(y) / log(x)",
    "root": "y^(1 / x)",
    "power": "x^y",
    "divide": "x / y",
    "quotient": _QUOTIENT,
    "rem": f"x - y * {_QUOTIENT}",
    "not": "not x",
    "implies": "not x or y",
}
_TEMPLATES = {name: parse(text) for name, text in _TEMPLATE_TEXTS.items()}

_CONSTANTS = {"e": math.e, "pi": math.pi, "true": 1.0, "false": 0.0, "avogadro": 6.02214179e23}
_RELATIONS = {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
# Operators of any number of arguments: ztui's name, and the value with no arguments.
_FOLDS = {"plus": ("+", ZERO), "times": ("*", ONE), "and": ("and", ONE), "or": ("or", ZERO)}


def number(value: float) -> Expression:
    """Return a float as an expression. NaN and infinity become divisions by zero, since a Number is finite."""
    if math.isfinite(value):
        return Number(value)
    if math.isnan(value):
        return UNDEFINED
    return INFINITY if value > 0 else call("neg", INFINITY)


def scaled(factors: Collection[Expression], sizes: Collection[Expression]) -> Expression:
    """Return a product in which the `sizes` of compartments cancel: V * k * (S / V) * (I / V) is k * S * I / V."""
    above: list[Expression] = []
    below: list[Expression] = []
    pending = list(factors)[::-1]
    while pending:
        node = pending.pop()
        match node:
            case Call("*", parts):
                pending += parts[::-1]
            case Call("/", (top, size)) if size in sizes:
                pending.append(top)
                below.append(size)
            case _:
                above.append(node)
    for size in list(below):
        if size in above:
            above.remove(size)
            below.remove(size)
    return reduce(lambda top, size: call("/", top, size), below, _folded("*", above, ONE))


def _folded(function: str, parts: list[Expression], empty: Expression) -> Expression:
    """Apply an associative function to the parts as one flat call. With no parts, return `empty`."""
    flat: list[Expression] = []
    for part in parts:
        if isinstance(part, Call) and part.function == function:
            flat += part.arguments
        else:
            flat.append(part)
    if not flat:
        return empty
    return call(function, *flat) if len(flat) > 1 else flat[0]


def _number_in(tree: Any) -> Expression:
    if tree.getType() == libsbml.AST_REAL_E and math.isfinite(tree.getMantissa()):
        return number(float(f"{tree.getMantissa():.17f}e{tree.getExponent()}"))
    return number(tree.getValue())


class Formulas:
    """Reads one model's formulas.

    `functions` are its function definitions by id, `meanings` gives the expression that each other id stands for, and
    `sizes` are the names of its compartments.
    """

    def __init__(self, functions: Mapping[str, Any], meanings: Mapping[str, Expression], sizes: Collection[Expression]):
        self.functions = functions
        self.meanings = meanings
        self.sizes = sizes
        self.terms_left = 0

    def read(self, tree: Any, local: Mapping[str, Expression] | None = None) -> Expression:
        """Return a syntax tree as an expression. `local` holds a kinetic law's own parameters, by id."""
        self.terms_left = MAX_TERMS  # functions that call each other could double a formula again and again
        return self._read(tree, {**self.meanings, **local} if local else self.meanings, 0)

    def _read(self, tree: Any, scope: Mapping[str, Expression], depth: int) -> Expression:
        self.terms_left -= 1
        if self.terms_left < 0 or depth > 2 * MAX_DEPTH:
            raise _too_large()
        if tree.isNumber():
            return _number_in(tree)
        kind = _KINDS.get(tree.getType(), "unknown")
        if kind == "name":
            if tree.getName() not in scope:
                raise InputError(f"its formula uses '{tree.getName()}', which the model does not define.")
            return scope[tree.getName()]
        arguments = [self._read(child, scope, depth + 1) for child in _children(tree, kind)]
        if kind == "function":
            return self._called(tree.getName(), arguments, depth)
        kind = kind.partition("_")[2] or kind  # "function_sin" is "sin"
        if kind not in _TEMPLATES and not (tree.hasCorrectNumberArguments() or kind in _RELATIONS):
            raise InputError(f"'{kind}' has the wrong number of arguments in its formula.")
        return _bounded(self._applied(kind, arguments))

    def _called(self, name: str, arguments: list[Expression], depth: int) -> Expression:
        function = self.functions.get(name)
        if function is None or not function.getBody() or function.getNumArguments() != len(arguments):
            raise InputError(
                f"its formula calls {name}() with {len(arguments)} argument(s), and no such function is defined."
            )
        scope = {function.getArgument(index).getName(): argument for index, argument in enumerate(arguments)}
        return self._read(function.getBody(), scope, depth + 1)

    def _applied(self, kind: str, arguments: list[Expression]) -> Expression:
        """Apply one of MathML's built-in operators."""
        match kind, arguments:
            case "time", _:
                return TIME
            case _ if kind in _CONSTANTS:
                return Number(_CONSTANTS[kind])
            case "delay", [_, _]:
                return call("delay", *arguments)
            case "times", _:
                return scaled(arguments, self.sizes)
            case _ if kind in _FOLDS:
                function, empty = _FOLDS[kind]
                return _folded(function, arguments, empty)
            case "minus", [only]:
                return Number(-only.value) if isinstance(only, Number) else call("neg", only)
            case "minus", [left, right]:
                return _folded("+", [left, call("neg", right)], ZERO)
            case "min" | "max", _:
                return _folded(kind, arguments, UNDEFINED)
            case "xor", _:
                truths: list[Expression] = [call("!=", argument, ZERO) for argument in arguments]
                return reduce(partial(call, "!="), truths or [ZERO])
            case _ if kind in _RELATIONS:
                return _folded("and", [call(_RELATIONS[kind], *pair) for pair in pairwise(arguments)], ONE)
            case "piecewise", _:  # pairs of a value and its condition, and perhaps a last value for all other cases
                otherwise = arguments[-1] if len(arguments) % 2 else UNDEFINED
                for value, condition in reversed(list(zip(arguments[::2], arguments[1::2]))):
                    otherwise = call("if", condition, value, otherwise)
                return otherwise
            case ("log", [Number(10.0), only]) | ("log", [only]):
                return call("log10", only)
            case ("root", [Number(2.0), only]) | ("root", [only]):
                return call("sqrt", only)
            case _ if kind in _TEMPLATES:
                template = _TEMPLATES[kind]
                expected = 2 if Name("y") in walk(template) else 1
                if len(arguments) != expected:
                    raise InputError(f"'{kind}' has the wrong number of arguments in its formula.")
                return substitute(template, dict(zip("xy", arguments)))
        raise InputError(f"its formula uses {kind.replace('rate_of', 'rateOf')}, which ztui does not read.")


def with_history(model: Model) -> Model:
    """Return the model with SBML's meaning of a delay.

    In SBML a formula in t holds before t = 0 too, so a delay of one reads that formula until its lag has passed.
    """
    starts = model.starting_definitions(())
    definitions = dict(starts)
    changing = dependents(starts, model.changing())

    def earlier(node: Expression, time: Expression, depth: int) -> Expression:
        def rule(part: Expression) -> Expression | None:
            if part == TIME:
                return time
            if isinstance(part, Name) and part.name in changing:
                return earlier(definitions[part.name], time, depth + 1)
            if isinstance(part, Call) and part.function == "delay":
                return earlier(part.arguments[0], call("+", time, call("neg", part.arguments[1])), depth + 1)
            return None

        if depth > MAX_DEPTH:
            raise _too_large()
        return _bounded(rewrite(node, rule))

    def with_formula(node: Expression) -> Expression | None:
        if not (isinstance(node, Call) and node.function == "delay" and "t" in reach(starts, node.arguments[0])):
            return None
        inner, lag = node.arguments
        later = call("delay", rewrite(inner, with_formula), lag)
        return call("if", call(">=", TIME, lag), later, earlier(node, TIME, 0))

    return model.rewritten(lambda expression: rewrite(expression, with_formula))


def _children(tree: Any, kind: str) -> list[Any]:
    """Return a node's arguments. libSBML makes a long sum a chain of pairs, which is undone without recursion."""
    later: list[Any] = []
    while kind in _FOLDS and tree.getNumChildren() == 2 and tree.getChild(0).getType() == tree.getType():
        later.append(tree.getChild(1))
        tree = tree.getChild(0)
    return [*map(tree.getChild, range(tree.getNumChildren())), *later[::-1]]


def _bounded(expression: Expression) -> Expression:
    """Return the expression, or raise InputError if it is too deep or has too many terms."""
    layer = [expression]
    count = 0
    for _ in range(MAX_DEPTH):
        count += len(layer)
        layer = [argument for node in layer if isinstance(node, Call) for argument in node.arguments]
        if not layer:
            return expression
        if count + len(layer) > MAX_TERMS:
            break
    raise _too_large()


def _too_large() -> InputError:
    return InputError(f"its formula, with functions written out, passes {MAX_TERMS:,} terms or {MAX_DEPTH} levels.")
