"""A Numba type that holds one number for each lane, so that a kernel's arithmetic is vector code as written.

Plain loops over the lanes vectorise too, but behind checks for aliasing that cost more than the arithmetic.
A table is a contiguous array whose rows are LANES long. Comparisons give masks, which `where` and `bits` take.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from ztui.compiler.jit import LANES, array_data, declare_function, inlined_overload
from ztui.results import Array

# It exists only inside compiled code, so Python has no class to annotate it with.
Vector: TypeAlias = Any  # a double for each lane

_REALS = ir.VectorType(ir.DoubleType(), LANES)
_WORDS = ir.VectorType(ir.IntType(64), LANES)
_HALVES = ir.VectorType(ir.IntType(32), LANES)
_CACHE_LINE = 8  # doubles


class _PerLane(types.Type):
    pass


_VECTOR = _PerLane("vector")
_MASK = _PerLane("mask")


@register_model(_PerLane)
class _Layout(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PerLane) -> None:
        super().__init__(manager, kind, _REALS if kind == _VECTOR else ir.VectorType(ir.IntType(1), LANES))


def table(*shape: int) -> Array:
    """Return zeros of shape [*shape, lane]. They start on a cache line, or every load would straddle two."""
    size = int(np.prod(shape)) * LANES
    room = np.zeros(size + _CACHE_LINE)
    start = -room.ctypes.data // 8 % _CACHE_LINE
    return room[start : start + size].reshape(*shape, LANES)


def _in_every_lane(builder: Any, vector_type: Any, scalar: Any) -> Any:
    first = builder.insert_element(vector_type(None), scalar, _HALVES.element(0))
    return builder.shuffle_vector(first, first, _HALVES(None))


def _operation(result: Any, build: Callable[..., Any], *kinds: Any) -> Any:
    """Return the signature and the code of an operation on vectors. A plain number stands for itself in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = []
        for value, kind in zip(values, kinds):
            if isinstance(kind, _PerLane):
                operands.append(value)
            else:
                operands.append(_in_every_lane(builder, _REALS, context.cast(builder, value, kind, types.float64)))
        return build(builder, *operands)

    return result(*kinds), generate


def _define(function: Any, result: Any, build: Callable[..., Any]) -> None:
    """Overload a binary operator for the case in which either operand is a vector or a mask."""
    operation: Any = intrinsic(lambda _, a, b: _operation(result, build, a, b))

    def choose(a: Any, b: Any) -> Any:
        def apply(a: Any, b: Any) -> Any:
            return operation(a, b)

        return apply if isinstance(a, _PerLane) or isinstance(b, _PerLane) else None

    inlined_overload(function)(choose)


def _compare(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _least(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)  # b, where either is NaN


_define(operator.add, _VECTOR, ir.IRBuilder.fadd)
_define(operator.sub, _VECTOR, ir.IRBuilder.fsub)
_define(operator.mul, _VECTOR, ir.IRBuilder.fmul)
_define(operator.truediv, _VECTOR, ir.IRBuilder.fdiv)
_define(operator.lt, _MASK, _compare("<"))
_define(operator.le, _MASK, _compare("<="))
_define(operator.gt, _MASK, _compare(">"))
_define(operator.ge, _MASK, _compare(">="))
_define(operator.eq, _MASK, _compare("=="))
_define(operator.and_, _MASK, ir.IRBuilder.and_)
_define(operator.or_, _MASK, ir.IRBuilder.or_)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = array_data(context, builder, signature.args[0], values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _REALS.as_pointer()), [index])


def _row(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _VECTOR(array, index), generate


def _put(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.void(array, index, _VECTOR), generate


def _calling(name: str) -> Any:
    """Return an intrinsic that calls LLVM's function of this name on one vector."""

    def build(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_REALS, [_REALS])
        return builder.call(declare_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [x])

    return intrinsic(lambda _, x: _operation(_VECTOR, build, x))


def _words(value: int) -> Any:
    return _WORDS([value] * LANES)


def _exponent(builder: Any, x: Any) -> Any:
    field = builder.trunc(builder.lshr(builder.bitcast(x, _WORDS), _words(52)), _HALVES)
    return builder.fsub(builder.sitofp(field, _REALS), _REALS([1023.0] * LANES))


def _unit_scale(builder: Any, x: Any) -> Any:
    field = builder.and_(builder.bitcast(x, _WORDS), _words(2047 << 52))
    return builder.bitcast(builder.sub(_words(2046 << 52), field), _REALS)


def hashing(mixers: Sequence[tuple[np.uint64, np.uint64]]) -> Any:
    """Return the intrinsic hashed(words, offset), which gives a fraction in (0, 1) for each lane.

    It adds the offset to the lane's bits, and mixes them by each of the `mixers`: an xor-shift, and then a factor.
    """

    def hashed(_: Any, words: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            offsets = _in_every_lane(builder, _WORDS, values[1])
            word = builder.add(builder.bitcast(values[0], _WORDS), offsets)
            for shift, factor in mixers:
                word = builder.mul(builder.xor(word, builder.lshr(word, _words(int(shift)))), _words(int(factor)))
            above_one = builder.bitcast(builder.or_(builder.lshr(word, _words(12)), _words(1023 << 52)), _REALS)
            return builder.fsub(above_one, _REALS([1 - 2.0**-53] * LANES))  # so never 0 or 1

        return _VECTOR(words, types.uint64), generate

    return intrinsic(hashed)


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))


row: Any = intrinsic(_row)  # row(table, index)
put: Any = intrinsic(_put)  # put(table, index, vector)
every: Any = intrinsic(lambda _, x: _operation(_VECTOR, lambda _, x: x, x))  # a number, in every lane
where: Any = intrinsic(lambda _, mask, a, b: _operation(_VECTOR, ir.IRBuilder.select, mask, a, b))
least: Any = intrinsic(lambda _, a, b: _operation(_VECTOR, _least, a, b))
magnitude = _calling("fabs")
root = _calling("sqrt")
floored = _calling("floor")
exponent: Any = intrinsic(lambda _, x: _operation(_VECTOR, _exponent, x))  # of a positive number, to base 2
unit_scale: Any = intrinsic(lambda _, x: _operation(_VECTOR, _unit_scale, x))  # 2 ** -exponent(x)
bits: Any = intrinsic(lambda _, mask: _operation(types.int64, _bits, mask))  # lane 0 is the lowest
