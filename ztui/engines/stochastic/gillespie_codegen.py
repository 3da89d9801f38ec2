"""Gillespie's inner loop, written out for one model so that its states stay in registers.

It takes only plain events. At a row, a stop, a changed condition, a bad rate or a rare branch of the ziggurat it
returns, and the general kernel takes that step. Both draw the same numbers and do the same arithmetic, so a run does
not depend on which of them took an event.
"""

from __future__ import annotations

import math

import numpy as np

from ztui.compiler.llvm_backend import Writer
from ztui.compiler.numpy_backend import Program
from ztui.engines.rng import EDGES, GOLDEN, MIXERS
from ztui.model.expressions import TIME, ZERO, Call, Expression, Name, Number, call
from ztui.model.flows import Flow

# What the loop takes from the general kernel and gives back. It returns before `limit`, or after `budget` events.
LOOP_STATE = np.dtype([("t", "f8"), ("hazard", "f8"), ("limit", "f8"), ("stream", "u8"), ("budget", "i8")])
_field = LOOP_STATE.names.index  # type: ignore[union-attr]  # every field is one word long


class GillespieLoopWriter(Writer):
    """Writes f(loop_state, y, p, watched), where `watched` holds the watched values as they were at the last stop.

    The program is Gillespie's: the watched values, the running sums of the rates, and whether a rate is negative.
    """

    def __init__(self, program: Program, flows: tuple[Flow, ...]) -> None:
        super().__init__(program, 1)
        self.flows = flows

    def text(self) -> str:
        program, count = self.program, len(self.program.outputs) - len(self.flows) - 1
        watched = program.outputs[:count]
        sums = program.outputs[count:-1]
        negative = program.outputs[-1]
        last_watched = [f"#watched{index}" for index in range(count)]
        self.inputs |= {name: ("t", _field(name.lstrip("#"))) for name in ("t", "#hazard", "#limit")}
        self.inputs |= {name: ("out", index) for index, name in enumerate(last_watched)}
        carried = ("t", "#hazard", *program.states)
        first = [self.value(Name(name)) for name in carried]
        places = [self.place(*self.inputs[name]) for name in carried]
        entry, self.lines = self.lines, []
        self.named |= {name: f"%c{index}" for index, name in enumerate(carried)}

        unguarded = []
        for name, definition in program.steps:
            # Check a rate's guard, but do not wait for it, which keeps it off the critical path.
            if name.startswith("#rate"):
                assert isinstance(definition, Call)
                has_reactants, definition, _ = definition.arguments
                unguarded.append(call("or", has_reactants, call("==", definition, ZERO)))
            self.named[name] = self.value(definition)
        self.named["#uniform"] = self.fraction(self.draw("%stream")[1])
        stream, word = self.draw(self.draw("%stream")[0])
        layer = self.emit(f"and i64 {word}, 255")
        edge, inner = (self.edge(layer, offset) for offset in (0, 1))
        self.named |= {"#exponential": self.emit(f"fmul double {self.fraction(word)}, {edge}"), "#inner": inner}

        when = call("+", TIME, call("/", Name("#hazard"), sums[-1]))
        passed: list[Expression] = [call("<=", each, call("*", Name("#uniform"), sums[-1])) for each in sums[:-1]]
        after = [when, Name("#exponential"), *(self.changed(name, passed) for name in program.states)]
        is_plain = call(
            "and",
            call("<", when, Name("#limit")),
            call("<", Name("#exponential"), Name("#inner")),
            call("<", sums[-1], Number(math.inf)),
            call("not", negative),
            *unguarded,
            *(call("==", value, Name(name)) for value, name in zip(watched, last_watched)),
        )
        following = [self.value(each) for each in after]
        goes_on = self.emit(f"and i1 {self.truth(is_plain)}, {self.emit('icmp sgt i64 %budget, 1')}")
        # One test, not a chain of branches, which would take the choice of flow out of the vector unit and back.
        goes_on = self.emit(f"freeze i1 {goes_on}")
        return "\n".join(
            [
                *sorted(self.declarations),
                f"@edges = constant [{len(EDGES)} x double] [{', '.join(f'double {self.constant(x)}' for x in EDGES)}]",
                "define void @f(ptr %t, ptr %y, ptr %p, ptr %out) {",
                f"entry: %stream_field = getelementptr i64, ptr %t, i64 {_field('stream')}",
                f"%budget_field = getelementptr i64, ptr %t, i64 {_field('budget')}",
                "%stream0 = load i64, ptr %stream_field",
                "%budget0 = load i64, ptr %budget_field",
                *entry,
                "br label %body",
                f"body: %stream = phi i64 [%stream0, %entry], [{stream}, %body]",
                "%budget = phi i64 [%budget0, %entry], [%less, %body]",
                *(f"%c{i} = phi double [{a}, %entry], [{b}, %body]" for i, (a, b) in enumerate(zip(first, following))),
                *self.lines,
                "%less = sub i64 %budget, 1",
                f"br i1 {goes_on}, label %body, label %end",
                "end: store i64 %stream, ptr %stream_field",
                "store i64 %budget, ptr %budget_field",
                *(f"store double %c{index}, ptr {place}" for index, place in enumerate(places)),
                "ret void }",
            ]
        )

    def changed(self, state: str, passed: list[Expression]) -> Expression:
        """The state after the chosen flow, which is the first whose running sum the draw has not passed."""
        changes = [flow.change.get(state, 0.0) for flow in self.flows]
        for index, change in enumerate(changes):
            value = self.value(call("+", Name(state), Number(change)) if change else Name(state))
            if not index:
                self.named[f"#{state}"] = value
            elif change != changes[index - 1]:
                self.named[f"#{state}"] = self.select(self.truth(passed[index - 1]), value, self.named[f"#{state}"])
        return Name(f"#{state}")

    def draw(self, stream: str) -> tuple[str, str]:
        """The registers of the advanced stream and of its random word, as in `rng`."""
        word = stream = self.emit(f"add i64 {stream}, u0x{GOLDEN:X}")
        for shift, factor in MIXERS:
            word = self.emit(f"xor i64 {word}, {self.emit(f'lshr i64 {word}, {shift}')}")
            word = self.emit(f"mul i64 {word}, u0x{factor:X}")
        return stream, word

    def fraction(self, word: str) -> str:
        """The register of a uniform draw made from a random word."""
        whole = self.emit(f"sitofp i64 {self.emit(f'lshr i64 {word}, 11')} to double")
        return self.emit(f"fmul double {whole}, {self.constant(2.0**-53)}")

    def edge(self, layer: str, offset: int) -> str:
        """The register of the ziggurat's edge at `layer` + `offset`."""
        place = self.emit(f"getelementptr double, ptr @edges, i64 {self.emit(f'add i64 {layer}, {offset}')}")
        return self.emit(f"load double, ptr {place}")
