"""Programs as functions for a solver that is stepped from Python. A large one is worth compiling to machine code."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ztui.compiler.numpy_backend import Program
from ztui.results import Array

_LARGEST_INTERPRETED = 600  # terms


def at_one_point(program: Program, p: Array) -> Callable[[float, Array], Any]:
    """A function of t and y [state], for the parameters `p`."""
    if program.size < _LARGEST_INTERPRETED:
        raw, values = program.raw, list(p)
        return lambda t, y: raw(t, y, values)
    from ztui.compiler.llvm_backend import native

    return native(program, 1).as_function(np.array(p, float), len(program.states), len(program.outputs))


def at_many_points(program: Program, p: Array) -> Callable[[Array, Array], Array]:
    """A function of t [run] and y [state, run], for the parameters `p` [parameter, run]."""
    if program.size < _LARGEST_INTERPRETED:
        return lambda t, y: program(t, y, p)
    functions = [at_one_point(program, column) for column in p.T]
    return lambda t, y: np.transpose([function(*point) for function, *point in zip(functions, t, y.T)])
