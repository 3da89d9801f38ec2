"""The recurrences of a small model, with code of its own for each operation."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

from ztui.compiler.series import Expansion, Operation, Term
from ztui.compiler.vector_code import Code, Index, Memory, Value
from ztui.engines.ode.methods.recurrences import Recurrences, terms_read_by
from ztui.model.expressions import Call, Expression, Number

_SHARING = 4  # products in one loop, which keeps the processor's adders busy


class WrittenRecurrences(Recurrences):
    def __init__(self, code: Code, expansion: Expansion, order: int, states: int) -> None:
        super().__init__(code, expansion, order, states)
        self.computed = _computed_constants(expansion)
        self._places = {constant: place for place, constant in enumerate(self.computed)}
        self.constants = code.table(len(self.computed))
        self._rows = {series: row for row, series in enumerate(_stored_series(expansion, states))}
        self._table: Memory | dict[Index, Value]
        if code.unrolls:
            self._table = {}  # the coefficients stay in registers
        else:
            self._table = code.table(len(self._rows) * (order + 2))
        self._latest: dict[int, Value] = {}  # the newest coefficient of each series that is not stored
        self._inverses: dict[Term, Value] = {}  # of the first coefficient of each quotient's divisor

    def coefficient(self, series: Index, k: Index) -> Value:
        """Return a series' k-th coefficient. One that is not stored has only the order that is being worked out."""
        if isinstance(series, int) and series not in self._rows:
            return self._latest[series]
        return self._table[self._place(series, k)]

    def _set(self, series: Index, k: Index, value: Value) -> None:
        if isinstance(series, int) and series not in self._rows:
            self._latest[series] = value
        else:
            self._table[self._place(series, k)] = value

    def _place(self, series: Index, k: Index) -> Index:
        # A series that is known only when the code runs is a state, and a state's row is its index.
        row = self._rows[series] if isinstance(series, int) else series
        return k * len(self._rows) + row

    def constant(self, expression: Expression) -> Value:
        number = _literal(expression)
        if number is None:
            return self.constants[self._places[expression]]
        return self.code.real(number)

    def generate(self, t: Value, y: Memory, h: Value) -> None:
        code = self.code
        operations = self.expansion.operations
        rates = self.expansion.outputs[: self.states]
        for state in code.each(0, self.states):
            self._set(state, 0, y[state])
        for index in range(self.states, len(operations)):
            operation = operations[index]
            self._set(index, 0, t if operation.kind == "time" else self._first(operation))
            if operation.kind == "quotient":
                self._inverses[operation.terms[1]] = 1 / self.of(operation.terms[1], 0)
        for state, rate in enumerate(rates):
            self._set(state, 1, h * self.of(rate, 0))
        real_k = code.variable(0.0)
        for k in code.each(1, self._last_order() + 1):
            real_k.set(real_k.value + 1)
            if isinstance(k, int):
                inverse = code.real(1 / k)
                factor = h * (1 / (k + 1))
            else:
                inverse = 1 / real_k.value
                factor = h / (real_k.value + 1)
            for group in self._groups():
                if len(group) > 1:
                    self._products(group, k)
                else:
                    self._set(group[0], k, self._later(group[0], operations[group[0]], k, h, inverse))
            for state, rate in enumerate(rates):
                self._set(state, k + 1, factor * self.of(rate, k))

    def _groups(self) -> Iterator[list[int]]:
        """Yield the operations, each after those it uses. Products that do not wait for each other share a loop."""
        operations = self.expansion.operations
        depths = self.expansion.depths()
        by_depth = sorted(range(self.states, len(operations)), key=depths.__getitem__)
        for _, level in groupby(by_depth, depths.__getitem__):
            products = []
            for index in level:
                if self._can_share_loop(operations[index]):
                    products.append(index)
                else:
                    yield [index]
            for first in range(0, len(products), _SHARING):
                yield products[first : first + _SHARING]

    def _can_share_loop(self, operation: Operation) -> bool:
        if self.code.unrolls or operation.kind != "product":
            return False
        return all(self.expansion.operations[term.series or 0].degree > self.order for term in operation.terms)

    def _products(self, group: list[int], k: Index) -> None:
        code = self.code
        totals = {index: code.variable(0.0) for index in group}
        for j in code.counting(0, k + 1):
            for index, total in totals.items():
                a, b = self.expansion.operations[index].terms
                total.set(code.fma(self.of(a, j), self.of(b, k - j), total.value))
        for index, total in totals.items():
            self._set(index, k, total.value)

    def _divided(self, dividend: Value, divisor: Term) -> Value:
        return dividend * self._inverses[divisor]

    def _convolution(self, a: Term, b: Term, first: int, k: Index, is_weighted: bool = False) -> Value:
        assert a.series is not None and b.series is not None
        if isinstance(k, int):
            return self._unrolled_convolution(a.series, b.series, first, k, is_weighted)
        last = self.code.least(k, self.expansion.operations[a.series].degree)
        return self._convolution_in_loop(a.series, b.series, first, last, k, is_weighted)

    def _unrolled_convolution(self, a: int, b: int, first: int, k: int, is_weighted: bool) -> Value:
        degree = self.expansion.operations[a].degree
        # The newest coefficients come last, so that the rest need not wait for them.
        indices = sorted(range(first, min(k, degree) + 1), key=lambda j: max(j, k - j))
        total = self.code.real(0)
        for j in indices:
            left = self.coefficient(a, j)
            if is_weighted and j > 1:
                left *= j
            right = self.coefficient(b, k - j)
            total = left * right if j == indices[0] else self.code.fma(left, right, total)
        return total


def _computed_constants(expansion: Expansion) -> list[Expression]:
    """Return the constant factors that are not plain numbers, each once."""
    terms = list(expansion.outputs)
    for operation in expansion.operations:
        terms += terms_read_by(operation)
    return list(dict.fromkeys(term.constant for term in terms if _literal(term.constant) is None))


def _stored_series(expansion: Expansion, states: int) -> list[int]:
    """Return the series whose earlier coefficients are read again. Storing no others spares the processor's cache."""
    terms: list[Term] = []
    for operation in expansion.operations:
        if operation.kind not in ("sum", "choice"):
            terms += terms_read_by(operation)
    terms += expansion.outputs[states:]
    stored = list(range(states))
    stored += [term.series for term in terms if term.series is not None]
    stored += [index for index, operation in enumerate(expansion.operations) if operation.kind == "quotient"]
    return list(dict.fromkeys(stored))


def _literal(constant: Expression) -> float | None:
    """Return the value of a number or a negated number, and None for anything else."""
    if isinstance(constant, Number):
        return constant.value
    if isinstance(constant, Call) and constant.function == "neg":
        inner = _literal(constant.arguments[0])
        return None if inner is None else -inner
    return None
