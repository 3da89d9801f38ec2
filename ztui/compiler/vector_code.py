"""Generates one function in LLVM's text form, from Python's own operators and loops.

The function works on several runs at once, one in each *lane* of a vector. `vector_values` has its kinds of value.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from ztui.compiler.function_text import KERNEL, FunctionText, Signature, hexadecimal
from ztui.compiler.vector_values import Index, Kind, Memory, Real, Value, Variable

__all__ = ["Code", "Index", "Memory", "Real", "Signature", "Value", "Variable"]

_MOST_UNROLLED = 64  # iterations of a loop
_MOST_ON_STACK = 300  # rows of a table
_ON_DOUBLES = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_ON_DOUBLES |= {"<": "fcmp olt", "<=": "fcmp ole", ">": "fcmp ogt", ">=": "fcmp oge"}
_ON_DOUBLES |= {"==": "fcmp oeq", "!=": "fcmp une"}
_ON_INTEGERS = {"+": "add", "-": "sub", "*": "mul", "%": "srem"}
_ON_INTEGERS |= {"&": "and", "|": "or", "^": "xor", ">>": "ashr", ">>>": "lshr"}
_ON_INTEGERS |= {"<": "icmp slt", "<=": "icmp sle", ">": "icmp sgt", ">=": "icmp sge", "==": "icmp eq", "!=": "icmp ne"}
_COMPARISONS = frozenset(("<", "<=", ">", ">=", "==", "!="))


class Code(FunctionText):
    """A function that is being generated.

    With the default signature it is a kernel, which asks for its arguments by name. `word_names` and `number_names`
    then give their order in the arrays `words` and `numbers`.

    With `unrolls`, `each` unrolls short loops. With `is_scalar`, the one lane is a plain double, not a vector of one.
    """

    def __init__(self, lanes: int, unrolls: bool, signature: Signature = KERNEL, is_scalar: bool = False) -> None:
        super().__init__(lanes, signature, is_scalar)
        self.unrolls = unrolls
        self.scratch_rows = 0
        self.word_names: list[str] = []
        self.number_names: list[str] = []
        self._arguments: dict[str, Value] = {}
        self._loop_ends: list[str] = []

    def _emit(self, kind: Kind, instruction: str) -> Value:
        return Value(self, kind, self._register(instruction))

    # Arguments

    def pointer(self, name: str) -> Memory:
        """Return the memory at one of the signature's pointers."""
        return Memory(self, f"%{name}")

    def word(self, name: str) -> Value:
        """Return the kernel's argument of this name, which is an integer or an address."""
        return self._argument(name, self.word_names, self.pointer("words").word)

    def number(self, name: str) -> Value:
        """Return the kernel's argument of this name, which is a double, in every lane."""
        return self._argument(name, self.number_names, self.pointer("numbers").number)

    def array(self, name: str) -> Memory:
        """Return the kernel's argument of this name, which is a contiguous array of doubles or of 64-bit integers."""
        return self.memory_at(self.word(name))

    def _argument(self, name: str, names: list[str], load: Callable[[int], Value]) -> Value:
        if name not in self._arguments:
            with self._at_entry():
                self._arguments[name] = load(len(names))
            names.append(name)
        return self._arguments[name]

    # Memory

    def variable(self, first: Value | float, kind: Kind = "real") -> Variable:
        """Return a variable that is set to `first` here. The `kind` matters only if that is a Python number."""
        if isinstance(first, Value):
            kind = first.kind
        with self._at_entry():
            variable = Variable(self, kind, self._register(f"alloca {self._types[kind]}"))
        variable.set(first)
        return variable

    def read(self, variable: Variable) -> Value:
        return self._emit(variable.kind, f"load {self._types[variable.kind]}, ptr {variable.pointer}")

    def assign(self, variable: Variable, value: Value | float) -> None:
        self._lines.append(f"store {self._typed(value, variable.kind)}, ptr {variable.pointer}")

    def table(self, rows: int) -> Memory:
        """Return uninitialised working memory, with a double for each lane in each row."""
        with self._at_entry():
            if rows <= _MOST_ON_STACK:
                size = max(rows, 1) * self.lanes
                return Memory(self, self._register(f"alloca [{size} x double], align {8 * min(self.lanes, 8)}"))
            table = self.pointer("scratch").after(self.scratch_rows)
            self.scratch_rows += rows
            return table

    def constants(self, numbers: Sequence[float]) -> Memory:
        """Return a read-only array of doubles, to be read by `Memory.number` or `Memory.double`."""
        name = f"@c{next(self._serial_numbers)}"
        items = ", ".join(f"double {hexadecimal(number)}" for number in numbers)
        self._declarations.add(f"{name} = internal constant [{len(numbers)} x double] [{items}]")
        return Memory(self, name)

    def integers(self, numbers: Sequence[int]) -> Memory:
        """Return a read-only array of integers, to be read by `Memory.word`."""
        name = f"@c{next(self._serial_numbers)}"
        items = ", ".join(f"i64 {number}" for number in numbers)
        self._declarations.add(f"{name} = internal constant [{len(numbers)} x i64] [{items}]")
        return Memory(self, name)

    @contextmanager
    def allocated(self, rows: int) -> Iterator[Memory]:
        """Give working memory from the heap, for a function that has no scratch array and may need much."""
        self._declarations |= {"declare ptr @aligned_alloc(i64, i64)", "declare void @free(ptr)"}
        cache_lines = rows * self.lanes // 8 + 1
        table = Memory(self, self._register(f"call ptr @aligned_alloc(i64 64, i64 {64 * cache_lines})"))
        yield table
        self._lines.append(f"call void @free(ptr {table.pointer})")

    def memory_at(self, address: Value) -> Memory:
        return Memory(self, self._register(f"inttoptr i64 {address.text} to ptr"))

    def address(self, memory: Memory, word: Index) -> str:
        """Return the register that points to a word of an array."""
        return self._register(f"getelementptr i64, ptr {memory.pointer}, i64 {self._operand(word, 'int')}")

    def load(self, kind: Kind, memory: Memory, word: Index) -> Value:
        """Read the value that starts at a word of an array."""
        return self._emit(kind, f"load {self._types[kind]}, ptr {self.address(memory, word)}, align 8")

    def store(self, kind: Kind, memory: Memory, word: Index, value: Value | float) -> None:
        """Write a value, starting at a word of an array."""
        self._lines.append(f"store {self._typed(value, kind)}, ptr {self.address(memory, word)}, align 8")

    # Arithmetic

    def real(self, value: Real) -> Value:
        """Return a Python number as a constant in every lane, or a real as it is."""
        return Value(self, "real", self._operand(value, "real"))

    def binary(self, sign: str, kind: Kind, left: Value | float, right: Value | float) -> Value:
        """Apply an operator to two operands of one kind."""
        operation = _ON_DOUBLES[sign] if kind in ("real", "double") else _ON_INTEGERS[sign]
        instruction = f"{operation} {self._types[kind]} {self._operand(left, kind)}, {self._operand(right, kind)}"
        if sign in _COMPARISONS:
            kind = "mask" if kind == "real" else "bit"
        return Value(self, kind, self._register(instruction))

    def negative(self, value: Value) -> Value:
        return self._emit("real", f"fneg {self._typed(value, 'real')}")

    def where(self, condition: Value, then: Value | float, otherwise: Value | float) -> Value:
        """Choose without a branch. Two Python numbers become ints if the condition is a bit, and else reals."""
        kind: Kind = "int" if condition.kind == "bit" else "real"
        for choice in (then, otherwise):
            if isinstance(choice, Value):
                kind = choice.kind
        choices = f"{self._typed(then, kind)}, {self._typed(otherwise, kind)}"
        return self._emit(kind, f"select {self._typed(condition, condition.kind)}, {choices}")

    def least(self, a: Value, b: Value | float) -> Value:
        """Return the lesser, or b where either is NaN."""
        return self.where(a < b, a, b)

    def greatest(self, a: Value, b: Value | float) -> Value:
        """Return the greater, or b where either is NaN."""
        return self.where(a > b, a, b)

    def finite_or_zero(self, value: Value) -> Value:
        return self.where(abs(value) < math.inf, value, 0)

    def fma(self, a: Real, b: Real, c: Real) -> Value:
        """Return a b + c, fused into one operation if the processor has it."""
        return self.intrinsic("fmuladd", a, b, c)

    def dot(self, weights: Sequence[float], values: Sequence[Value]) -> Value:
        """Return the weighted sum of the first values, as many as there are weights, by `fma`."""
        total = weights[0] * values[0]
        for weight, value in zip(weights[1:], values[1:]):
            if weight:
                total = self.fma(weight, value, total)
        return total

    def packed_products(self, left: Memory, right: Memory, vectors: int) -> Value:
        """Return the inner product of two arrays of so many times 8 doubles, by vector instructions. For one lane."""
        wide = "<8 x double>"
        self._declarations.add(f"declare {wide} @llvm.fmuladd.v8f64({wide}, {wide}, {wide})")
        self._declarations.add(f"declare double @llvm.vector.reduce.fadd.v8f64(double, {wide})")
        total = "zeroinitializer"
        for first in range(0, 8 * vectors, 8):
            a, b = (self._register(f"load {wide}, ptr {self.address(side, first)}, align 8") for side in (left, right))
            total = self._register(f"call {wide} @llvm.fmuladd.v8f64({wide} {a}, {wide} {b}, {wide} {total})")
        reduction = f"call reassoc double @llvm.vector.reduce.fadd.v8f64(double -0.0, {wide} {total})"
        return self.in_every_lane(self._emit("double", reduction))

    def polynomial(self, coefficients: Sequence[Value], x: Real) -> Value:
        """Evaluate a polynomial by Horner's rule, with `fma`. The constant term comes first."""
        total = coefficients[-1]
        for coefficient in reversed(coefficients[:-1]):
            total = self.fma(total, x, coefficient)
        return total

    def rough_power(self, x: Value, power: float) -> Value:
        """Return x ** power within 8%.

        A double's upper 32 bits are nearly linear in its logarithm: Schraudolph, Neural Comput. 11 (1999).
        """
        real = self._types["real"]
        words = f"<{self.lanes} x i64>"
        halves = f"<{self.lanes} x i32>"
        upper_bits_of_one = float(1023 << 20)
        bits = self._register(f"bitcast {real} {x.text} to {words}")
        bits = self._register(f"lshr {words} {bits}, splat (i64 32)")
        bits = self._register(f"trunc {words} {bits} to {halves}")
        logarithm = self._emit("real", f"sitofp {halves} {bits} to {real}")
        scaled = self.fma(logarithm, power, upper_bits_of_one - upper_bits_of_one * power)
        bits = self._register(f"fptosi {real} {scaled.text} to {halves}")
        bits = self._register(f"zext {halves} {bits} to {words}")
        bits = self._register(f"shl {words} {bits}, splat (i64 32)")
        return self._emit("real", f"bitcast {words} {bits} to {real}")

    def frozen(self, value: Value) -> Value:
        """Return the same value, which LLVM then treats as a whole and does not take apart."""
        return self._emit(value.kind, f"freeze {self._typed(value, value.kind)}")

    # Calls

    def call(self, name: str, t: Memory, y: Memory, p: Memory, outputs: Memory) -> None:
        """Call the kernel's argument of this name, which is a `Native`."""
        pointers = ", ".join(f"ptr {memory.pointer}" for memory in (t, y, p, outputs))
        self._lines.append(f"call void {self.array(name).pointer}({pointers})")

    def intrinsic(self, name: str, *arguments: Real) -> Value:
        """Call LLVM's function of this name on reals."""
        suffix = "f64" if self._is_scalar else f"v{self.lanes}f64"
        return self._call_function(f"llvm.{name}.{suffix}", "real", arguments)

    def library(self, name: str, *arguments: Real) -> Value:
        """Call the C library's function of this name on reals. It has no vector form, so it takes each lane in turn."""
        return self.lane_by_lane(lambda *doubles: self._call_function(name, "double", doubles), *arguments)

    def _call_function(self, name: str, kind: Kind, arguments: Sequence[Real]) -> Value:
        type_name = self._types[kind]
        self._declarations.add(f"declare {type_name} @{name}({', '.join([type_name] * len(arguments))})")
        operands = ", ".join(self._typed(argument, kind) for argument in arguments)
        return self._emit(kind, f"call {type_name} @{name}({operands})")

    # Lanes

    def lane_by_lane(self, function: Callable[..., Value], *arguments: Real) -> Value:
        """Apply a function of single doubles to each lane of some reals, and return its results as a real."""
        result = Value(self, "real", "poison")
        for lane in range(self.lanes):
            doubles = [self._lane(argument, lane) for argument in arguments]
            result = self._with_lane(result, lane, function(*doubles))
        return result

    def _lane(self, real: Real, lane: int) -> Value:
        if self._is_scalar:
            return Value(self, "double", self._operand(real, "real"))
        return self._emit("double", f"extractelement {self._typed(real, 'real')}, i32 {lane}")

    def _with_lane(self, real: Value, lane: int, double: Value) -> Value:
        if self._is_scalar:
            return Value(self, "real", double.text)
        return self._emit("real", f"insertelement {self._typed(real, 'real')}, double {double.text}, i32 {lane}")

    def in_every_lane(self, double: Value) -> Value:
        """Return a real that has this one double in every lane."""
        first = self._with_lane(Value(self, "real", "poison"), 0, double)
        if self._is_scalar:
            return first
        real = self._types["real"]
        shuffle = f"shufflevector {real} {first.text}, {real} poison, <{self.lanes} x i32> zeroinitializer"
        return self._emit("real", shuffle)

    def whole(self, value: Value) -> Value:
        """Return a real's first lane as an int, rounded towards zero."""
        return self._emit("int", f"fptosi double {self._lane(value, 0).text} to i64")

    def as_real(self, whole: Value) -> Value:
        """Return an int as a double in every lane, or ints each as a double in its own."""
        if whole.kind == "ints":
            return self._emit("real", f"sitofp {self._typed(whole, 'ints')} to {self._types['real']}")
        return self.in_every_lane(self._emit("double", f"sitofp i64 {whole.text} to double"))

    def looked_up(self, table: Memory, indices: Value) -> Value:
        """Return the real that has in each lane the table's double at that lane's index."""
        if self._is_scalar:
            return table.number(indices)
        result = Value(self, "real", "poison")
        for lane in range(self.lanes):
            index = self._emit("int", f"extractelement {self._typed(indices, 'ints')}, i32 {lane}")
            result = self._with_lane(result, lane, table.double(index))
        return result

    def bits(self, mask: Value) -> Value:
        """Return a mask as an int with a bit for each lane. Lane 0 is the lowest."""
        packed = self._register(f"bitcast {self._typed(mask, mask.kind)} to i{self.lanes}")
        return self._emit("int", f"zext i{self.lanes} {packed} to i64")

    def count(self, mask: Value) -> Value:
        """Return as an int how many lanes of a mask are true."""
        self._declarations.add("declare i64 @llvm.ctpop.i64(i64)")
        return self._emit("int", f"call i64 @llvm.ctpop.i64(i64 {self.bits(mask).text})")

    def any(self, mask: Value) -> Value:
        """Return a bit that says whether any lane of a mask is true."""
        if self._is_scalar:
            return Value(self, "bit", mask.text)
        return self.bits(mask) > 0

    # Control flow. A condition is a bit, or a mask that holds if any of its lanes does.

    def _as_bit(self, condition: Value) -> Value:
        return self.any(condition) if condition.kind == "mask" else condition

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        """Generate a block that runs only if the condition holds."""
        then = self._label()
        after = self._label()
        bit = self._as_bit(condition)
        self._lines.append(f"br i1 {bit.text}, label %{then}, label %{after} {then}:")
        yield
        self._lines.append(f"br label %{after} {after}:")

    @contextmanager
    def loop(self) -> Iterator[None]:
        """Generate a block that repeats until `leave_if` ends it."""
        start = self._label()
        self._loop_ends.append(self._label())
        self._lines.append(f"br label %{start} {start}:")
        yield
        self._lines.append(f"br label %{start} {self._loop_ends.pop()}:")

    def leave_if(self, condition: Value) -> None:
        """End the innermost loop if the condition holds."""
        bit = self._as_bit(condition)
        rest = self._label()
        self._lines.append(f"br i1 {bit.text}, label %{self._loop_ends[-1]}, label %{rest} {rest}:")

    def mark(self) -> str:
        """Return a label for this point of the code, to which `repeat_if` can go back."""
        label = self._label()
        self._lines.append(f"br label %{label} {label}:")
        return label

    def repeat_if(self, condition: Value, mark: str) -> None:
        """Go back to a mark if the condition holds. Unlike `loop`, this leaves a body without branches in one block."""
        bit = self._as_bit(condition)
        after = self._label()
        self._lines.append(f"br i1 {bit.text}, label %{mark}, label %{after} {after}:")

    def counting(self, start: Index, stop: Index, step: int = 1) -> Iterator[Value]:
        """Generate a loop over a range. Python's `for` runs once, with the counter as an int value."""
        counter = self.variable(start, "int")
        with self.loop():
            index = counter.value
            self.leave_if(index >= stop if step > 0 else index <= stop)
            yield index
            counter.set(index + step)

    def each(self, start: Index, stop: Index, step: int = 1) -> Iterator[Index]:
        """Generate a loop over a range, unrolled if it is short and known now. The index is then a Python int."""
        most = _MOST_UNROLLED if self.unrolls else 1
        if isinstance(start, int) and isinstance(stop, int) and len(range(start, stop, step)) <= most:
            return iter(range(start, stop, step))
        return self.counting(start, stop, step)

    def lanes_in(self, mask: Value) -> Iterator[Value]:
        """Generate a loop over the indices of the lanes in which a mask is true."""
        self._declarations.add("declare i64 @llvm.cttz.i64(i64, i1)")
        remaining = self.variable(self.bits(mask))
        with self.loop():
            bits = remaining.value
            self.leave_if(bits.equals(0))
            yield self._emit("int", f"call i64 @llvm.cttz.i64(i64 {bits.text}, i1 true)")
            remaining.set(bits & (bits - 1))
