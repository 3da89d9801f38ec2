"""Python's operators on a kernel's numbers. Nothing is reordered or fused, so seeded runs keep their numbers."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable

from ztui.compiler.jit.values import Kind, Register, Unsupported, Value, kind_of
from ztui.compiler.jit.writer import Writer

Operator = type[ast.operator] | type[ast.cmpop]

# Each operator in Python, and LLVM's instruction for words, for integers and for reals.
_OPERATORS: dict[Operator, tuple[Callable[[Value, Value], Value], str, str, str]] = {
    ast.Add: (operator.add, "add", "add", "fadd"),
    ast.Sub: (operator.sub, "sub", "sub", "fsub"),
    ast.Mult: (operator.mul, "mul", "mul", "fmul"),
    ast.Div: (operator.truediv, "", "", "fdiv"),
    ast.FloorDiv: (operator.floordiv, "udiv", "sdiv", ""),
    ast.Mod: (operator.mod, "urem", "srem", "frem"),
    ast.Pow: (operator.pow, "", "", ""),
    ast.LShift: (operator.lshift, "shl", "shl", ""),
    ast.RShift: (operator.rshift, "lshr", "ashr", ""),
    ast.BitAnd: (operator.and_, "and", "and", ""),
    ast.BitOr: (operator.or_, "or", "or", ""),
    ast.BitXor: (operator.xor, "xor", "xor", ""),
    ast.Lt: (operator.lt, "icmp ult", "icmp slt", "fcmp olt"),
    ast.LtE: (operator.le, "icmp ule", "icmp sle", "fcmp ole"),
    ast.Gt: (operator.gt, "icmp ugt", "icmp sgt", "fcmp ogt"),
    ast.GtE: (operator.ge, "icmp uge", "icmp sge", "fcmp oge"),
    ast.Eq: (operator.eq, "icmp eq", "icmp eq", "fcmp oeq"),
    ast.NotEq: (operator.ne, "icmp ne", "icmp ne", "fcmp une"),
}
_BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor)


def operate(writer: Writer, sign: Operator, left: Value, right: Value) -> Value:
    """Return the result of an operator between two numbers."""
    if sign not in _OPERATORS:
        raise Unsupported(f"the operator {sign.__name__}")
    in_python, for_words, for_integers, for_reals = _OPERATORS[sign]
    kind = max(kind_of(left), kind_of(right))
    # Python's own words would warn where they wrap.
    if not (isinstance(left, Register) or isinstance(right, Register) or kind is Kind.WORD):
        return in_python(left, right)
    if sign is ast.Pow:
        return _power(writer, left, right)
    if sign is ast.Div:
        kind = max(kind, Kind.REAL)
    elif kind is Kind.TRUTH and sign not in _BITWISE:
        kind = Kind.INTEGER
    instruction = {Kind.WORD: for_words, Kind.REAL: for_reals, Kind.VECTOR: for_reals}.get(kind, for_integers)
    if not instruction:
        raise Unsupported(f"{sign.__name__} of a {kind.name.lower()}")
    operands = f"{writer.typed(left, kind)}, {writer.text(right, kind)}"
    if issubclass(sign, ast.cmpop):
        return writer.emit(Kind.MASK if kind is Kind.VECTOR else Kind.TRUTH, f"{instruction} {operands}")
    result = writer.emit(kind, f"{instruction} {operands}")
    if sign not in (ast.FloorDiv, ast.Mod) or kind is Kind.WORD:
        return result
    # LLVM rounds a quotient towards zero, and Python downwards.
    remainder = result if sign is ast.Mod else writer.emit(kind, f"srem {operands}")
    is_above, is_below = (operate(writer, comparison, remainder, 0) for comparison in (ast.Gt, ast.Lt))
    is_off = select(writer, operate(writer, ast.Lt, right, 0), is_above, is_below)
    if sign is ast.FloorDiv:
        return operate(writer, ast.Sub, result, is_off)
    return select(writer, is_off, operate(writer, ast.Add, result, right), result)


def _power(writer: Writer, base: Value, exponent: Value) -> Value:
    """A constant whole power is taken by squaring."""
    if type(exponent) is not int or exponent < 1:
        return writer.call(Kind.REAL, "llvm.pow.f64", base, exponent)
    if exponent == 1:
        return base
    half = _power(writer, operate(writer, ast.Mult, base, base), exponent // 2)
    return operate(writer, ast.Mult, base, half) if exponent % 2 else half


def select(writer: Writer, condition: Value, if_true: Value, if_false: Value) -> Value:
    """Return one of two numbers, with no branch."""
    if not isinstance(condition, Register):
        return if_true if condition else if_false
    is_by_lane = condition.kind is Kind.MASK
    kind = Kind.VECTOR if is_by_lane else max(kind_of(if_true), kind_of(if_false))
    test = writer.typed(condition, Kind.MASK if is_by_lane else Kind.TRUTH)
    return writer.emit(kind, f"select {test}, {writer.typed(if_true, kind)}, {writer.typed(if_false, kind)}")


def negated(writer: Writer, value: Value) -> Value:
    if not isinstance(value, Register):
        return -value
    if value.kind >= Kind.REAL:
        return writer.emit(value.kind, f"fneg {writer.typed(value, value.kind)}")
    return operate(writer, ast.Sub, 0, value)


def truth(writer: Writer, value: Value) -> Value:
    return writer.convert(value, Kind.TRUTH) if isinstance(value, Register) else bool(value)
