"""Generates the code that works out the Taylor coefficients of a model's solution, order by order.

Time is counted in units of a scale h, so the k-th coefficient is h^k y^(k) / k!, and none overflows.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

from ztui.compiler.series import Expansion, Operation, Term
from ztui.compiler.vector_code import Code, Index, Memory, Value
from ztui.compiler.vector_functions import elementary
from ztui.model.expressions import ONE, Call, Expression, Number, call

_MINUS_ONE = call("neg", ONE)
_SHARING = 4  # products in one loop, which keeps the processor's adders busy


class Recurrences:
    """The coefficients of every series of an expansion, up to `order`. The first series are the `states`.

    Before the code runs, the table `constants` must hold the value of each expression in `places`.
    """

    def __init__(self, code: Code, expansion: Expansion, order: int, states: int) -> None:
        self.code = code
        self.expansion = expansion
        self.order = order
        self.states = states
        self.places = {constant: place for place, constant in enumerate(_computed_constants(expansion))}
        self.constants = code.table(len(self.places))
        self._rows = {series: row for row, series in enumerate(_stored_series(expansion, states))}
        self._table: Memory | dict[Index, Value]
        if code.unrolls:
            self._table = {}  # the coefficients stay in registers
        else:
            self._table = code.table(len(self._rows) * (order + 2))
        self._latest: dict[int, Value] = {}  # the newest coefficient of each series that is not stored
        self._inverses: dict[int, Value] = {}  # of the first coefficient of each quotient's divisor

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
        """Return the value of a term's constant factor."""
        number = _literal(expression)
        if number is None:
            return self.constants[self.places[expression]]
        return self.code.real(number)

    def of(self, term: Term, k: Index) -> Value:
        """Return a term's k-th coefficient."""
        if term.series is None:
            is_first = isinstance(k, int) and k == 0
            return self.constant(term.constant) if is_first else self.code.real(0)
        coefficient = self.coefficient(term.series, k)
        if term.constant == ONE:
            return coefficient
        return self.constant(term.constant) * coefficient

    def generate(self, t: Value, y: Memory, h: Value) -> None:
        """Work out the series at time t and states y, on the scale h.

        The states and the other outputs get all coefficients up to the order. What they are made of may get one fewer.
        """
        code = self.code
        operations = self.expansion.operations
        rates = self.expansion.outputs[: self.states]
        for state in code.each(0, self.states):
            self._set(state, 0, y[state])
        for index in range(self.states, len(operations)):
            operation = operations[index]
            self._set(index, 0, t if operation.kind == "time" else self._first(index, operation))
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

    def _last_order(self) -> int:
        """A state's coefficient follows from its rate's one before, but any other output needs the order itself."""
        for term in self.expansion.outputs[self.states :]:
            if (term.series or 0) >= self.states:
                return self.order
        return self.order - 1

    def _groups(self) -> Iterator[list[int]]:
        """Yield the operations, each after those it uses. Products that do not wait for each other share a loop."""
        operations = self.expansion.operations
        depths: list[int] = []
        for operation in operations:
            used = [term.series for term in operation.terms if term.series is not None]
            depths.append(max((depths[series] + 1 for series in used), default=0))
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

    def _first(self, index: int, operation: Operation) -> Value:
        """Return an operation's coefficient of order 0. Nothing is fused, so that equal terms cancel exactly."""
        code = self.code
        values = [self.of(term, 0) for term in operation.terms]
        match operation.kind:
            case "sum":
                return sum(values[1:], values[0])
            case "product":
                return values[0] * values[1]
            case "quotient":
                self._inverses[index] = 1 / values[1]
                return values[0] / values[1]
            case "choice":
                return code.where(values[0].equals(0), values[2], values[1])
            case "power" if operation.terms[1].constant == Number(0.5):
                return code.intrinsic("sqrt", values[0])
            case "power":
                return code.library("pow", *values)
        return elementary(operation.kind, values[0])

    def _later(self, index: int, operation: Operation, k: Index, h: Value, inverse: Value) -> Value:
        """Return an operation's k-th coefficient, for k of 1 or more. `inverse` is 1 / k."""
        code = self.code
        terms = operation.terms
        if not operation.degree or (isinstance(k, int) and k > operation.degree):
            return code.real(0)
        match operation.kind:
            case "time":
                return h if isinstance(k, int) else code.where(k > 1, 0, h)
            case "sum":
                return self._sum([term for term in terms if term.series is not None], k)
            case "choice":
                return code.where(self.of(terms[0], 0).equals(0), self.of(terms[2], k), self.of(terms[1], k))
            case "product":
                return self._convolution(terms[1], terms[0], 0, k)
            case "quotient":
                rest = self._convolution(terms[1], Term(ONE, index), 1, k)
                return (self.of(terms[0], k) - rest) * self._inverses[index]
        # z' = slope a', so k z[k] is the sum of j a[j] slope[k - j].
        assert operation.slope
        constants = self.constant(terms[0].constant) * self.constant(operation.slope.constant)
        return self._convolution(terms[0], operation.slope, 1, k, is_weighted=True) * (constants * inverse)

    def _sum(self, terms: list[Term], k: Index) -> Value:
        total = self.of(terms[0], k)
        for constant, series in terms[1:]:
            assert series is not None
            coefficient = self.coefficient(series, k)
            if constant == ONE:
                total = total + coefficient
            elif constant == _MINUS_ONE:
                total = total - coefficient
            else:
                total = self.code.fma(self.constant(constant), coefficient, total)
        return total

    def _convolution(self, a: Term, b: Term, first: int, k: Index, is_weighted: bool = False) -> Value:
        """Return the sum of a[j] b[k - j] for j from `first` to k, each times j if `is_weighted`, without constants."""
        assert a.series is not None and b.series is not None
        if isinstance(k, int):
            return self._unrolled_convolution(a.series, b.series, first, k, is_weighted)
        code = self.code
        degree = self.expansion.operations[a.series].degree
        total = code.variable(0.0)
        real_j = code.variable(float(first))
        for j in code.counting(first, code.least(k, degree) + 1):
            left = self.coefficient(a.series, j)
            if is_weighted:
                left *= real_j.value
            total.set(code.fma(left, self.coefficient(b.series, k - j), total.value))
            real_j.set(real_j.value + 1)
        return total.value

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


def _terms_read_by(operation: Operation) -> tuple[Term, ...]:
    return (*operation.terms, operation.slope) if operation.slope else operation.terms


def _computed_constants(expansion: Expansion) -> list[Expression]:
    """Return the constant factors that are not plain numbers, each once."""
    terms = list(expansion.outputs)
    for operation in expansion.operations:
        terms += _terms_read_by(operation)
    return list(dict.fromkeys(term.constant for term in terms if _literal(term.constant) is None))


def _stored_series(expansion: Expansion, states: int) -> list[int]:
    """Return the series whose earlier coefficients are read again. Storing no others spares the processor's cache."""
    terms: list[Term] = []
    for operation in expansion.operations:
        if operation.kind not in ("sum", "choice"):
            terms += _terms_read_by(operation)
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
