"""Rates in which every branch counts, so that what holds at a few random points holds everywhere.

An identity between ratios of polynomials that holds at a random point holds at all points, with probability one
(Schwartz, J. ACM 27, 1980). A condition, a min or a sharp exponential breaks that, since a branch can be off wherever
one looks. So each that depends on the states is replaced by a further state, which takes random values too.
"""

from __future__ import annotations

from ztui.compiler.autodiff import halves
from ztui.compiler.intervals import formula
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import Call, Expression, Name, Number, dependents, names_in, rewrite

_RATIONAL = ("+", "*", "/", "neg")
_MOST_PLAIN_POWER = 8


def with_free_branches(program: Program) -> Program:
    """Return the program with a further state, after its own, for each branch. Each takes a value between 0 and 1."""
    moving = dependents(program.steps, program.states)
    free: dict[Expression, Name] = {}

    def stand_in(node: Expression) -> Name:
        return free.setdefault(node, Name(f"#free{len(free)}"))

    def mixture(node: Expression, one: Expression, other: Expression) -> Expression:
        return formula("w * a + (1 - w) * b", w=stand_in(node), a=rewrite(one, rule), b=rewrite(other, rule))

    def rule(node: Expression) -> Expression | None:
        if not isinstance(node, Call) or node.function in _RATIONAL or moving.isdisjoint(names_in(node)):
            return None
        first = node.arguments[0]
        last = node.arguments[-1]
        match node.function:
            case "if" if moving.isdisjoint(names_in(first)):
                return None
            case "if":
                return mixture(first, *node.arguments[1:])
            case "min" | "max":
                return mixture(node, *halves(node))
            case "^" if isinstance(last, Number) and abs(last.value) <= _MOST_PLAIN_POWER:
                return None
        return stand_in(node)

    definitions = tuple((name, rewrite(definition, rule)) for name, definition in program.steps)
    outputs = tuple(rewrite(output, rule) for output in program.outputs)
    free_states = [state.name for state in free.values()]
    return Program((*program.states, *free_states), program.parameters, definitions, outputs)
