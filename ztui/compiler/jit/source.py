"""Finds a function's syntax tree, and the names that it takes from outside itself."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from ztui.compiler.jit.values import Unsupported

Function = TypeVar("Function", bound=Callable[..., Any])


def helper(function: Function) -> Function:
    """Declare a function that is written out in each kernel that calls it. Python can still call it as it is."""
    vars(function)["is_helper"] = True
    return function


@cache
def _definitions(path: str) -> dict[int, ast.FunctionDef]:
    """Return a file's decorated functions, by the line of their decorator."""
    nodes = list(ast.parse(Path(path).read_bytes()).body)
    for node in nodes:  # which grows on the way
        nodes += node.body if isinstance(node, ast.FunctionDef) else ()
    functions = (node for node in nodes if isinstance(node, ast.FunctionDef) and node.decorator_list)
    return {function.decorator_list[0].lineno: function for function in functions}


def definition_of(function: Callable[..., Any]) -> ast.FunctionDef:
    definition = _definitions(function.__code__.co_filename).get(function.__code__.co_firstlineno)
    if not definition or definition.name != function.__name__:
        raise Unsupported(f"the source of {function.__name__} has changed since it was imported")
    return definition


@cache
def names_set_in(statement: ast.stmt) -> tuple[str, ...]:
    """Return the variables that a statement assigns to, at any depth."""
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
    return tuple(dict.fromkeys(name.id for name in names))


def outer_value(function: Callable[..., Any], name: str) -> Any:
    """Return what a name that is no variable of a function stands for."""
    enclosed = function.__code__.co_freevars
    if function.__closure__ and name in enclosed:
        return function.__closure__[enclosed.index(name)].cell_contents
    if name not in function.__code__.co_varnames:
        for namespace in (function.__globals__, vars(builtins)):
            if name in namespace:
                return namespace[name]
    raise Unsupported(f"{name} has no value on some path, or not one form on all")
