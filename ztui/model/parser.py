"""Text to expression trees, by precedence climbing. Nothing that a user writes is ever handed to Python."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import pairwise
from numbers import Real

from ztui.model.calendar import DATE, LIKELY_DATE, LOOSE_DATE, Calendar, time_of
from ztui.model.errors import InputError, unknown
from ztui.model.expressions import (
    PRECEDENCE,
    Call,
    Expression,
    Name,
    Number,
    call,
    evaluate,
    modulo,
    modulo_arguments,
    names_in,
    substitute,
    walk,
)
from ztui.model.functions import COMPARISONS, CONSTANTS, FUNCTIONS, LOOPS, Arity
from ztui.model.groups import is_indexed
from ztui.model.text import shorten

MAX_LENGTH = 1_000_000
MAX_DEPTH = 60
_MAX_MODULO_TERMS = 2000  # in its arguments, which it holds twice

NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
RESERVED = ("t", "and", "or", "not")

INDEXED = rf"{NAME}(?:\s*\[[^\[\]]*\])?"  # a name with its indices, if it has any, which stay text

_TOKEN = re.compile(rf"{LIKELY_DATE}|{NUMBER}|{INDEXED}|\*\*|[<>=!]=|\S")
_TOKEN_BESIDE_CALENDAR = re.compile(f"{DATE}|{LOOSE_DATE}|{_TOKEN.pattern}")
# Signs that come with a formula pasted from a paper.
_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="}
_INFIX = {sign: level for sign, level in PRECEDENCE.items() if sign not in ("neg", "not")}
_INFIX |= {"-": PRECEDENCE["+"], "%": PRECEDENCE["*"]}
_ADVICE = {
    "=": "write == to compare",
    "&": "write 'and'",
    "|": "write 'or'",
    "!": "write 'not'",
    "–": "this is a word processor's dash, so write - to subtract",
    "[": "write a member as S[child]",
    "for": "write sum(I[b] for b in age)",
}


def parse(
    text: str,
    known: Collection[str] | None = None,
    functions: Mapping[str, Arity] = FUNCTIONS,
    calendar: Calendar | None = None,
) -> Expression:
    """Parse an expression. With `known`, any other name is a constant such as pi, or an error.

    A function of no arguments becomes the name "f()", a date its time, and sum(X for b in age) one of the `LOOPS`.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than {MAX_LENGTH:,} characters. Name its parts under [derived].")
    expression = _Parser(text, functions, calendar).parse_all()
    if known is None:
        return expression
    others = {name for name in names_in(expression) if name not in known and not name.endswith("()")}
    if not others:
        return expression
    unknown_names = sorted(others - CONSTANTS.keys())
    if unknown_names:
        raise InputError(*(unknown("name", name, known) for name in unknown_names[:10]))
    return substitute(expression, {name: Number(CONSTANTS[name]) for name in others})


def parse_number(raw: object, calendar: Calendar | None = None) -> float:
    """Read a finite number from a number, from arithmetic such as 1/365, or from a date. Raises InputError."""
    time = time_of(raw, calendar)
    if time is not None:
        return time
    value = math.nan
    if isinstance(raw, str):
        if not raw.strip():
            raise InputError("the value is empty. Give a number, such as 0.5 or 1e-3.")
        try:
            value = evaluate(parse(raw, (), calendar=calendar), {})
        except InputError:
            value = math.nan
    elif isinstance(raw, Real) and not isinstance(raw, bool):
        with suppress(OverflowError):
            value = float(raw)
    if not math.isfinite(value):
        raise InputError(f"'{shorten(str(raw), 40)}' is not a finite number. Give one such as 0.5 or 1e-3.")
    return value


def check_name(name: str) -> None:
    if name in RESERVED:
        raise InputError(f"'{name}' is part of the expression language. Choose another name.")
    if not re.fullmatch(NAME, name) or len(name) > 200:
        raise InputError(f"'{shorten(name, 40)}' is not a name. Use up to 200 letters, digits and _, a letter first.")


def tidied(name: str) -> str:
    """Return a name without needless spaces: `C[a, b]` becomes `C[a,b]`, and `S[b in age]` stays as it is."""
    if not is_indexed(name):
        return name.strip()
    return re.sub(r" ?([\[\],+-]) ?", r"\1", " ".join(name.split()))


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Split the text at each separator, but not at one in brackets, as in `I[child,high]` or `incidence(I, 7)`."""
    parts = []
    level = 0
    start = 0
    for match in re.finditer(rf"[\[\]()]|{re.escape(separator)}", text):
        if match[0] in "[(":
            level += 1
        elif match[0] in "])":
            level = max(level - 1, 0)
        elif level == 0:
            parts.append(text[start : match.start()])
            start = match.end()
    return [*parts, text[start:]]


def depth(expression: Expression) -> int:
    """Return how many levels the tree has."""
    levels = 0
    layer = [expression]
    while layer:
        levels += 1
        # By identity, since a chained comparison shares its middle operands.
        children = {id(child): child for node in layer if isinstance(node, Call) for child in node.arguments}
        layer = list(children.values())
    return levels


def _modulo(value: Expression, divisor: Expression) -> Expression:
    if sum(1 for _ in walk(call("/", value, divisor))) > _MAX_MODULO_TERMS:
        raise InputError("the arguments of mod are too long, or hold too many more. Name them under [derived].")
    return modulo(value, divisor)


def _joined(sign: str, left: Expression, operands: list[Expression]) -> Expression:
    """Apply an operator. A chain such as a * b * c becomes one call, which keeps the tree shallow."""
    if sign == "%":
        return _modulo(left, operands[0])
    if sign not in "/^" and isinstance(left, Call) and left.function == sign and not modulo_arguments(left):
        return call(sign, *left.arguments, *operands)
    return call(sign, left, *operands)


class _Parser:
    def __init__(self, text: str, functions: Mapping[str, Arity], calendar: Calendar | None) -> None:
        pattern = _TOKEN_BESIDE_CALENDAR if calendar else _TOKEN
        tokens = [_SPELLINGS.get(token, token) for token in pattern.findall(text)]
        self.tokens = ["", *reversed(tokens)]  # a stack, with "" for the end of the text
        self.functions = functions
        self.calendar = calendar
        self.nesting = 0
        self.copied = 0  # how many middle terms of chained comparisons have been duplicated

    @property
    def ahead(self) -> str:
        return self.tokens[-1]

    def parse_all(self) -> Expression:
        if not self.ahead:
            raise InputError("the expression is empty.")
        expression = self.expression(0)
        self.expect("")
        if depth(expression) > MAX_DEPTH:
            raise self.too_deep()
        return expression

    def expression(self, loosest: int) -> Expression:
        """Parse for as long as the operators bind at least as tightly as `loosest`."""
        self.nesting += 1
        if self.nesting > 2 * MAX_DEPTH:
            raise self.too_deep()
        left = self.operand()
        while (level := _INFIX.get(self.ahead, -1)) >= loosest:
            if self.ahead in COMPARISONS:
                left = self.comparison(left)
                continue
            sign, right = self.signed_operand(level)
            operands = [right]
            while sign == "+" and self.ahead in ("+", "-"):  # at once, or a long sum would be copied for each term
                _, term = self.signed_operand(level)
                operands.append(term)
            left = _joined(sign, left, operands)
        self.nesting -= 1
        return left

    def signed_operand(self, level: int) -> tuple[str, Expression]:
        """Parse an operator and its right operand. A subtraction comes back as the addition of a negative."""
        sign = self.tokens.pop()
        right = self.expression(level if sign == "^" else level + 1)
        return ("+", call("neg", right)) if sign == "-" else (sign, right)

    def comparison(self, first: Expression) -> Expression:
        """`a < b < c` means `a < b and b < c`, as it does on paper."""
        signs: list[str] = []
        sides = [first]
        while self.ahead in COMPARISONS:
            signs.append(self.tokens.pop())
            copied_before = self.copied
            sides.append(self.expression(PRECEDENCE["+"]))
            if self.ahead in COMPARISONS:
                # A middle term is written twice, so chains within chains would double at every level.
                if self.copied > copied_before:
                    raise InputError("a chain of comparisons stands inside another. Join them with 'and'.")
                self.copied += 1
        links = [call(sign, *pair) for sign, pair in zip(signs, pairwise(sides))]
        return links[0] if len(links) == 1 else call("and", *links)

    def operand(self) -> Expression:
        token = self.ahead
        if not token:
            raise InputError("the expression ends too early.")
        self.tokens.pop()
        if token in ("+", "-"):
            inner = self.expression(PRECEDENCE["neg"])
            if token == "+":
                return inner
            return Number(-inner.value) if isinstance(inner, Number) else call("neg", inner)
        if token == "not":
            return call("not", self.expression(PRECEDENCE["not"]))
        if token == "(":
            inner = self.expression(0)
            self.expect(")")
            return inner
        if re.fullmatch(NUMBER, token):
            if math.isinf(float(token)):
                raise InputError(f"{shorten(token, 40)} is too large for a number.")
            return Number(float(token))
        time = time_of(token, self.calendar)
        if time is not None:
            return Number(time)
        if re.fullmatch(INDEXED, token) and token not in _INFIX:
            return self.function_call(token) if self.ahead == "(" else Name(tidied(token))
        advice = f": {_ADVICE[token]}" if token in _ADVICE else ""
        raise InputError(f"expected a number, a name or '(' but found '{token}'{advice}.")

    def function_call(self, function: str) -> Expression:
        if function not in self.functions:
            message = unknown("function", function, self.functions)
            raise InputError(message.replace("'. ", f"'. To multiply, write {shorten(function, 60)} * (...). ", 1))
        if self.functions[function] == 0:
            self.expect("(")
            self.expect(")")
            return Name(f"{function}()")
        arguments: list[Expression] = []
        while not arguments or self.ahead == ",":
            self.tokens.pop()
            arguments.append(self.expression(0))
        count = self.functions[function]
        is_loop = f"{function} for" in LOOPS and "sum" in self.functions and len(arguments) == 1
        if is_loop and (count == 1 or self.ahead == "for"):
            return self.loops(function, arguments[0])
        self.expect(")")
        counts = (count,) if isinstance(count, int) else count
        is_count_right = len(arguments) in counts if counts else len(arguments) >= 2
        if not is_count_right:
            wanted = " or ".join(map(str, counts or (2, "more")))
            raise InputError(f"{function}() takes {wanted} argument(s), not {len(arguments)}.")
        return _modulo(*arguments) if function == "mod" else call(function, *arguments)

    def loops(self, function: str, term: Expression) -> Expression:
        """The rest of sum(TERM for b in age for c in risk), or of a product, a min or a max."""
        clauses: list[tuple[Name, Name]] = []
        while not clauses or self.ahead == "for":
            words = [self.tokens.pop() if self.ahead else "" for _ in range(4)]
            if words[::2] != ["for", "in"] or not all(re.fullmatch(NAME, word) for word in words[1::2]):
                noun = {"prod": "product"}.get(function, function)
                raise InputError(
                    f"a {noun} is written as in {function}(I[b] for b in age). A bare name such as I is its total."
                )
            clauses.append((Name(words[1]), Name(words[3])))
        self.expect(")")
        for index, group in reversed(clauses):
            term = call(f"{function} for", term, index, group)
        return term

    def expect(self, token: str) -> None:
        if self.ahead == token:
            self.tokens.pop()
            return
        if not self.ahead:
            raise InputError("a '(' is never closed.")
        message = f"unexpected '{shorten(self.ahead, 40)}'"
        if self.ahead in _ADVICE:
            message += f": {_ADVICE[self.ahead]}"
        elif re.match(r"[\w(]", self.ahead):
            message += ": write * to multiply"
        raise InputError(f"{message}.")

    @staticmethod
    def too_deep() -> InputError:
        return InputError(f"the expression nests deeper than {MAX_DEPTH} levels. Name its parts under [derived].")
