"""The recurrences of a large model. Operations of one kind that do not wait for each other are one loop.

The code's length follows the depth of the model's formulas, and its tables say which series each operation reads.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ztui.compiler.series import Expansion, Operation, Term
from ztui.compiler.vector_code import Code, Index, Memory, Value
from ztui.compiler.vector_loops import each_member, inner_product
from ztui.engines.ode.methods.recurrences import Recurrences, terms_read_by
from ztui.model.expressions import Expression, Name, Number, Vector

_LONGEST_UNROLLED_SUM = 8  # terms


class LoopedRecurrences(Recurrences):
    """Every series is stored, in a table [order, series]. One more series is the number 1, for the constant terms."""

    def __init__(self, code: Code, expansion: Expansion, order: int, states: int) -> None:
        super().__init__(code, expansion, order, states)
        self._unit = len(expansion.operations)
        self._stride = (self._unit + 8) // 16 * 16 + 8  # an odd count of cache lines, so that orders do not collide
        self._table = code.table(self._stride * (order + 2))
        self._places: dict[Expression, int] = {}  # among the constants
        self._first_weights: dict[Vector, int] = {}  # likewise
        self._of_member: dict[Expression, Value] = {}  # the constants of the loop that is being generated
        self._list_constants()
        self.constants = code.table(len(self.computed))
        self._loops = self._alike_operations()

    def _list_constants(self) -> None:
        terms = list(self.expansion.outputs)
        weights: dict[Vector, None] = {}
        for operation in self.expansion.operations:
            if operation.weights:
                weights[operation.weights] = None
            else:
                terms += terms_read_by(operation)
        for constant, _ in terms:
            self._places.setdefault(constant, len(self._places))
        self.computed = list(self._places)
        for vector in weights:
            self._first_weights[vector] = len(self.computed)
            self.computed += vector.items

    def _alike_operations(self) -> list[list[int]]:
        """Return the operations of each loop. A loop comes after those that it uses."""
        loops = defaultdict(list)
        depths = self.expansion.depths()
        for index, operation in enumerate(self.expansion.operations[self.states :], self.states):
            length = len(operation.terms)
            if operation.kind == "sum":
                length = min(length, _LONGEST_UNROLLED_SUM + 1)
            loops[depths[index], operation.kind, length, operation.degree > 0].append(index)
        return [loops[key] for key in sorted(loops)]

    def coefficient(self, series: Index, k: Index) -> Value:
        return self._table[k * self._stride + series]

    def _set(self, series: Index, k: Index, value: Value | float) -> None:
        self._table[k * self._stride + series] = value

    def constant(self, expression: Expression) -> Value:
        if isinstance(expression, Number):
            return self.code.real(expression.value)
        if expression in self._of_member:
            return self._of_member[expression]
        return self.constants[self._places[expression]]

    def _divided(self, dividend: Value, divisor: Term) -> Value:
        return dividend / self.of(divisor, 0)

    def _convolution(self, a: Term, b: Term, first: int, k: Index, is_weighted: bool = False) -> Value:
        assert a.series is not None and b.series is not None
        return self._convolution_in_loop(a.series, b.series, first, k, k, is_weighted)

    def generate(self, t: Value, y: Memory, h: Value) -> None:
        code = self.code
        for state in code.counting(0, self.states):
            self._set(state, 0, y[state])
        self._set(self._unit, 0, 1)
        self._order(0, t, h)
        for k in code.counting(1, self._last_order() + 1):
            self._set(self._unit, k, 0)
            self._order(k, t, h)

    def _order(self, k: Index, t: Value, h: Value) -> None:
        """Work out the k-th coefficient of every operation, and the next of every state. An int k is 0."""
        code = self.code
        real_k = code.real(0) if isinstance(k, int) else code.as_real(k)
        inverse = 1 / real_k
        for indices in self._loops:
            example = self.expansion.operations[indices[0]]
            if example.kind == "inner":
                self._inner_products(indices, k)
            elif example.kind == "sum" and len(example.terms) > _LONGEST_UNROLLED_SUM:
                self._long_sums(indices, k)
            else:
                for index, operation in self._each_operation(indices):
                    if not isinstance(k, int):
                        self._set(index, k, self._later(cast(int, index), operation, k, h, inverse))
                    else:
                        self._set(index, 0, t if operation.kind == "time" else self._first(operation))
        factor = h / (real_k + 1)
        rates = [(rate,) for rate in self.expansion.outputs[: self.states]]
        for state, (rate,) in self._each_with_terms(range(self.states), rates):
            self._set(state, k + 1, factor * self.of(rate, k))

    def _each_operation(self, indices: list[int]) -> Iterator[tuple[Index, Operation]]:
        """Generate a loop over alike operations. It yields one whose terms stand for those of each in turn."""
        operations = [self.expansion.operations[index] for index in indices]
        example = operations[0]
        count = len(example.terms)
        for index, terms in self._each_with_terms(indices, [*map(terms_read_by, operations)]):
            yield index, replace(example, terms=terms[:count], slope=terms[count] if example.slope else None)

    def _each_with_terms(
        self, indices: Sequence[int], terms: Sequence[Sequence[Term]]
    ) -> Iterator[tuple[Index, tuple[Term, ...]]]:
        """Generate a loop over series, each with equally many `terms` [series][term]. It yields one of each."""
        columns = list(zip(*terms))
        places = [[self._places[term.constant] for term in column] for column in columns]
        series = [[*map(self._series, column)] for column in columns]
        for index, *entries in each_member(self.code, np.array([indices, *places, *series])):
            current = []
            for position, column in enumerate(columns):
                constant = column[0].constant
                if not isinstance(entries[position], int):  # it differs from member to member
                    constant = Name(f"#constant{position}")
                    self._of_member[constant] = self.constants[entries[position]]
                current.append(Term(constant, cast(int, entries[len(columns) + position])))
            yield index, tuple(current)

    def _series(self, term: Term) -> int:
        return self._unit if term.series is None else term.series

    def _long_sums(self, indices: list[int], k: Index) -> None:
        code = self.code
        operations = [self.expansion.operations[index] for index in indices]
        terms = [term for operation in operations for term in operation.terms]
        places = code.integers([self._places[term.constant] for term in terms])
        series = code.integers([*map(self._series, terms)])
        starts = np.cumsum([0, *(len(operation.terms) for operation in operations)])
        for index, first, stop in each_member(code, (np.array(indices), starts[:-1], starts[1:])):
            total = code.variable(0.0)
            if isinstance(k, int) or operations[0].degree:
                for term in code.counting(first, stop):  # not fused, so that equal terms cancel exactly
                    total.set(total.value + self.constants[places.word(term)] * self.coefficient(series.word(term), k))
            self._set(index, k, total.value)

    def _inner_products(self, indices: list[int], k: Index) -> None:
        operations = [self.expansion.operations[index] for index in indices]
        weights = [self._first_weights[cast(Vector, operation.weights)] for operation in operations]
        series = [self._series(operation.terms[0]) for operation in operations]
        for index, first_weight, first_series in each_member(self.code, np.array([indices, weights, series])):
            left = self.constants.after(first_weight)
            right = self._table.after(k * self._stride + first_series)
            self._set(index, k, inner_product(self.code, left, right, len(operations[0].terms)))
