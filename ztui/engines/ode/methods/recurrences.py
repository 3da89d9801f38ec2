"""The code that works out the Taylor coefficients of a model's solution, order by order.

Time is counted in units of a scale h, so the k-th coefficient is h^k y^(k) / k!, and none overflows.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

from ztui.compiler.series import Expansion, Operation, Term
from ztui.compiler.vector_code import Code, Index, Memory, Value
from ztui.compiler.vector_functions import elementary
from ztui.model.expressions import ONE, Call, Expression, Number, call

_MINUS_ONE = call("neg", ONE)
_SHARING = 4  # products in one loop, which keeps the processor's adders busy


class Recurrences:
    def __init__(self, code: Code, expansion: Expansion, order: int, states: int) -> None:
        self.code, self.expansion, self.order, self.states = code, expansion, order, states
        terms = [*expansion.outputs, *(t for o in expansion.operations for t in (*o.terms, *filter(None, [o.slope])))]
        needed = dict.fromkeys(each.constant for each in terms if _literal(each.constant) is None)
        self.places = {constant: place for place, constant in enumerate(needed)}
        self.constants = code.table(len(needed))
        # Only what later orders read is kept, so that it stays in the processor's nearest cache.
        read = [
            term
            for each in expansion.operations
            if each.kind not in ("sum", "choice")
            for term in (*each.terms, each.slope)
        ]
        kept = [*range(states), *(term.series for term in (*read, *expansion.outputs[states:]) if term)]
        kept += [index for index, each in enumerate(expansion.operations) if each.kind == "quotient"]
        self._rows = {series: row for row, series in enumerate(dict.fromkeys(s for s in kept if s is not None))}
        # Where the loops are written out, the coefficients stay in registers.
        self._table: Memory | dict[Index, Value] = {} if code.unrolls else code.table(len(self._rows) * (order + 2))
        self._latest: dict[int, Value] = {}  # of the series that are not kept
        self._inverses: dict[int, Value] = {}

    def coefficient(self, series: Index, k: Index) -> Value:
        """A series that is not kept has only the order that is being worked out."""
        if isinstance(series, int) and series not in self._rows:
            return self._latest[series]
        return self._table[k * len(self._rows) + (self._rows[series] if isinstance(series, int) else series)]

    def _set(self, series: Index, k: Index, value: Value) -> None:
        if isinstance(series, int) and series not in self._rows:
            self._latest[series] = value
        else:
            self._table[k * len(self._rows) + (self._rows[series] if isinstance(series, int) else series)] = value

    def constant(self, expression: Expression) -> Value:
        number = _literal(expression)
        return self.constants[self.places[expression]] if number is None else self.code.real(number)

    def of(self, term: Term, k: Index) -> Value:
        """The term's k-th coefficient."""
        if term.series is None:
            return self.constant(term.constant) if _is_zero(k) else self.code.real(0)
        own = self.coefficient(term.series, k)
        return own if term.constant == ONE else self.constant(term.constant) * own

    def write(self, t: Value, y: Memory, h: Value) -> None:
        """Up to the order for the states and the other outputs, and one less for what they are made of."""
        code = self.code
        operations = self.expansion.operations
        outputs = self.expansion.outputs
        for state in code.each(0, self.states):
            self._set(state, 0, y[state])
        for index, operation in [*enumerate(operations)][self.states :]:
            self._set(index, 0, t if operation.kind == "time" else self._first(index, operation))
        for state, rate in enumerate(outputs[: self.states]):
            self._set(state, 1, h * self.of(rate, 0))
        count = code.variable(0.0)
        for k in code.each(1, self.order + any((each.series or 0) >= self.states for each in outputs[self.states :])):
            count.set(count.value + 1)
            inverse = code.real(1 / k) if isinstance(k, int) else 1 / count.value
            factor = h * (1 / (k + 1)) if isinstance(k, int) else h / (count.value + 1)
            for group in self._groups():
                if len(group) > 1:
                    self._products(group, k)
                else:
                    self._set(group[0], k, self._later(group[0], operations[group[0]], k, h, inverse))
            for state, rate in enumerate(outputs[: self.states]):
                self._set(state, k + 1, factor * self.of(rate, k))

    def _groups(self) -> Iterator[list[int]]:
        """The operations, each after those that it uses. Products that do not wait for each other share a loop."""
        operations = self.expansion.operations
        depths = list[int]()
        products = defaultdict[int, list[int]](list)
        for operation in operations:
            depths.append(max((1 + depths[t.series] for t in operation.terms if t.series is not None), default=0))
        for depth, level in groupby(
            sorted(range(self.states, len(depths)), key=depths.__getitem__), depths.__getitem__
        ):
            for index in level:
                own = operations[index]
                is_full = own.kind == "product" and all(
                    operations[t.series or 0].degree > self.order for t in own.terms
                )
                if is_full and not self.code.unrolls:
                    products[depth].append(index)
                else:
                    yield [index]
            yield from (products[depth][first : first + _SHARING] for first in range(0, len(products[depth]), _SHARING))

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
        """It uses no fused operation, so that equal terms cancel exactly."""
        code, values = self.code, [self.of(term, 0) for term in operation.terms]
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
        return code.library("pow", *values) if operation.kind == "power" else elementary(operation.kind, values[0])

    def _later(self, index: int, operation: Operation, k: Index, h: Value, inverse: Value) -> Value:
        code, terms = self.code, operation.terms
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
        both = self.constant(terms[0].constant) * self.constant(operation.slope.constant)
        return self._convolution(terms[0], operation.slope, 1, k, is_weighted=True) * (both * inverse)

    def _sum(self, terms: list[Term], k: Index) -> Value:
        total = self.of(terms[0], k)
        for constant, series in terms[1:]:
            assert series is not None
            own = self.coefficient(series, k)
            if constant in (ONE, _MINUS_ONE):
                total = total + own if constant == ONE else total - own
            else:
                total = self.code.fma(self.constant(constant), own, total)
        return total

    def _convolution(self, a: Term, b: Term, first: int, k: Index, is_weighted: bool = False) -> Value:
        """The sum of a[j] b[k - j] from j = `first` up to k, each times j if `is_weighted`. Constants are left out."""
        code = self.code
        assert a.series is not None and b.series is not None
        degree = self.expansion.operations[a.series].degree
        if isinstance(k, int):
            # The newest coefficients come last, so that the rest need not wait for them.
            indices = sorted(range(first, min(k, degree) + 1), key=lambda j: max(j, k - j))
            total = code.real(0)
            for j in indices:
                own = self.coefficient(a.series, j) * j if is_weighted and j > 1 else self.coefficient(a.series, j)
                other = self.coefficient(b.series, k - j)
                total = own * other if j == indices[0] else code.fma(own, other, total)
            return total
        running, weight = code.variable(0.0), code.variable(float(first))
        for place in code.counting(first, code.least(k, degree) + 1):
            own = self.coefficient(a.series, place) * weight.value if is_weighted else self.coefficient(a.series, place)
            running.set(code.fma(own, self.coefficient(b.series, k - place), running.value))
            weight.set(weight.value + 1)
        return running.value


def _is_zero(k: Index) -> bool:
    return isinstance(k, int) and not k


def _literal(constant: Expression) -> float | None:
    if isinstance(constant, Call) and constant.function == "neg":
        return None if (inner := _literal(constant.arguments[0])) is None else -inner
    return constant.value if isinstance(constant, Number) else None
