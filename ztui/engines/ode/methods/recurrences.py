"""Generates the code that works out the Taylor coefficients of a model's solution, order by order.

Time is counted in units of a scale h, so the k-th coefficient is h^k y^(k) / k!, and none overflows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

from ztui.compiler.series import Expansion, Operation, Term
from ztui.compiler.vector_code import Code, Index, Memory, Value
from ztui.compiler.vector_functions import elementary
from ztui.model.expressions import ONE, Expression, Number, call

_LONGEST_CHAIN = 8  # terms of a sum, each of which waits for the one before
_MINUS_ONE = call("neg", ONE)


class Recurrences(ABC):
    """The coefficients of every series of an expansion, up to `order`. The first series are the `states`.

    Before the code runs, the table `constants` must hold the values of the expressions in `computed`.
    """

    computed: list[Expression]
    constants: Memory

    def __init__(self, code: Code, expansion: Expansion, order: int, states: int) -> None:
        self.code = code
        self.expansion = expansion
        self.order = order
        self.states = states

    @abstractmethod
    def generate(self, t: Value, y: Memory, h: Value) -> None:
        """Work out the series at time t and states y, on the scale h.

        The states and the other outputs get all coefficients up to the order. What they are made of may get one fewer.
        """

    @abstractmethod
    def coefficient(self, series: Index, k: Index) -> Value:
        """Return a series' k-th coefficient."""

    @abstractmethod
    def constant(self, expression: Expression) -> Value:
        """Return the value of a term's constant factor."""

    @abstractmethod
    def _divided(self, dividend: Value, divisor: Term) -> Value:
        """Divide by the first coefficient of a quotient's divisor."""

    @abstractmethod
    def _convolution(self, a: Term, b: Term, first: int, k: Index, is_weighted: bool = False) -> Value:
        """Return the sum of a[j] b[k - j] for j from `first` to k, each times j if `is_weighted`, without constants."""

    def of(self, term: Term, k: Index) -> Value:
        """Return a term's k-th coefficient."""
        if term.series is None:
            is_first = isinstance(k, int) and k == 0
            return self.constant(term.constant) if is_first else self.code.real(0)
        coefficient = self.coefficient(term.series, k)
        if term.constant == ONE:
            return coefficient
        return self.constant(term.constant) * coefficient

    def _last_order(self) -> int:
        """A state's coefficient follows from its rate's one before, but any other output needs the order itself."""
        for term in self.expansion.outputs[self.states :]:
            if (term.series or 0) >= self.states:
                return self.order
        return self.order - 1

    def _first(self, operation: Operation) -> Value:
        """Return an operation's coefficient of order 0. Nothing is fused, so that equal terms cancel exactly."""
        code = self.code
        values = [self.of(term, 0) for term in operation.terms]
        match operation.kind:
            case "sum":
                return sum(values[1:], values[0])
            case "product":
                return values[0] * values[1]
            case "quotient":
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
                return self._divided(self.of(terms[0], k) - rest, terms[1])
        # z' = slope a', so k z[k] is the sum of j a[j] slope[k - j].
        assert operation.slope
        constants = self.constant(terms[0].constant) * self.constant(operation.slope.constant)
        return self._convolution(terms[0], operation.slope, 1, k, is_weighted=True) * (constants * inverse)

    def _sum(self, terms: list[Term], k: Index) -> Value:
        if len(terms) > _LONGEST_CHAIN:
            middle = len(terms) // 2
            return self._sum(terms[:middle], k) + self._sum(terms[middle:], k)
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

    def _convolution_in_loop(self, a: Index, b: Index, first: int, last: Index, k: Index, is_weighted: bool) -> Value:
        code = self.code
        total = code.variable(0.0)
        real_j = code.variable(float(first))
        for j in code.counting(first, last + 1):
            left = self.coefficient(a, j)
            if is_weighted:
                left *= real_j.value
            total.set(code.fma(left, self.coefficient(b, k - j), total.value))
            real_j.set(real_j.value + 1)
        return total.value


def terms_read_by(operation: Operation) -> tuple[Term, ...]:
    return (*operation.terms, operation.slope) if operation.slope else operation.terms
