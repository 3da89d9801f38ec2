"""Gillespie's inner loop, generated for one model so that its states stay in registers. Each lane has a run.

It takes only ordinary events. At a row, a stop, a changed condition, a bad rate or a rare branch of the ziggurat a run
waits, and the general kernel takes that step. Both draw the same numbers and do the same arithmetic, so a run does
not depend on which of them took an event.
"""

from __future__ import annotations

import math
import operator
from enum import IntEnum
from functools import reduce
from typing import NamedTuple

from ztui.compiler.llvm_backend import Input, Translator, inputs_in
from ztui.compiler.numpy_backend import Program
from ztui.compiler.vector_code import Code, Signature, Value
from ztui.compiler.vector_values import Kind
from ztui.engines.rng import EDGES, GOLDEN, MIXERS
from ztui.model.expressions import Call, Name
from ztui.model.flows import Flow


class Row(IntEnum):
    """The rows of the table [row, lane] that the loop takes from the general kernel and gives back."""

    TIME = 0
    HAZARD = 1
    LIMIT = 2  # no event is taken from this time on. It is minus infinity in a lane with no run.
    STREAM = 3  # as the bits of an integer
    BUDGET = 4  # in the first lane, as an integer: the rounds of the loop that are left
    WAITING = 5  # likewise: a bit for each lane whose next step is not an ordinary event


_SIGNATURE = Signature(("loop_state", "y", "p", "watched"))


class _Draws(NamedTuple):
    """The random numbers of one event."""

    stream: Value  # after both draws
    uniform: Value  # chooses the flow
    exponential: Value  # times the next event, if it is below `inner_edge`
    inner_edge: Value  # of the ziggurat's layer


class GillespieLoopWriter:
    """Generates f(loop_state, y, p, watched), where `watched` holds the watched values as they were at the last stop.

    The program's outputs are the watched values, the running sums of the rates, and whether a rate is negative.
    """

    def __init__(self, program: Program, flows: tuple[Flow, ...], lanes: int) -> None:
        self.program = program
        self.flows = flows
        self.lanes = lanes
        watched_count = len(program.outputs) - len(flows) - 1
        self._watched = program.outputs[:watched_count]
        self._sums = program.outputs[watched_count:-1]
        self._any_negative = program.outputs[-1]

    def description(self) -> str:
        return f"Gillespie's inner loop (flows: {len(self.flows)}, lanes: {self.lanes})"

    def generate(self) -> Code:
        lanes = self.lanes
        code = Code(lanes, unrolls=False, signature=_SIGNATURE, is_scalar=lanes == 1)
        table = code.pointer("loop_state")
        rows = {"t": Row.TIME, "#hazard": Row.HAZARD, "#stream": Row.STREAM}
        places = {name: Input(table, row * lanes) for name, row in rows.items()}
        places |= inputs_in(code.pointer("y"), self.program.states, lanes)
        kinds: dict[str, Kind] = {name: "ints" if name == "#stream" else "real" for name in places}
        variables = {name: code.variable(code.load(kinds[name], *place)) for name, place in places.items()}
        budget = code.variable(table.word(Row.BUDGET * lanes))

        start = code.mark()
        before = {name: variable.value for name, variable in variables.items()}
        with code.straight_line():
            after, is_ordinary = self._event(code, before)
        rounds_left = budget.value - 1
        budget.set(rounds_left)
        if lanes == 1:
            goes_on = code.any(is_ordinary)
        else:  # a lane that waits tries the same event again, until enough wait to be worth a return
            after = {name: code.where(is_ordinary, after[name], before[name]) for name in after}
            goes_on = code.count(is_ordinary) > lanes // 2
        for name, variable in variables.items():
            variable.set(after[name])
        # One test, not a chain of branches, which would take the choice of flow out of the vector unit and back.
        code.repeat_if(code.frozen(goes_on & (rounds_left > 0)), start)

        # The last round is left to the general kernel.
        for name, value in before.items():
            code.store(value.kind, *places[name], value)
        table.set_word(Row.BUDGET * lanes, rounds_left)
        table.set_word(Row.WAITING * lanes, code.bits(~is_ordinary))
        return code

    def _event(self, code: Code, before: dict[str, Value]) -> tuple[dict[str, Value], Value]:
        """Return the loop's variables after the next event, and the mask of the lanes in which it may take that."""
        translator = Translator(code, inputs_in(code.pointer("p"), self.program.parameters, self.lanes))
        translator.named |= before
        guards_hold = self._define_rates(translator)
        draws = _draw(before["#stream"])
        sums = [translator.value(running_sum) for running_sum in self._sums]
        total_rate = sums[-1]

        after = {
            "t": before["t"] + before["#hazard"] / total_rate,
            "#hazard": draws.exponential,
            "#stream": draws.stream,
        }
        is_passed = [running_sum <= draws.uniform * total_rate for running_sum in sums[:-1]]
        for state in self.program.states:
            after[state] = self._after_flow(state, before[state], is_passed)

        conditions = [
            after["t"] < code.pointer("loop_state")[Row.LIMIT],
            draws.exponential < draws.inner_edge,
            total_rate < math.inf,
            translator.value(self._any_negative).equals(0),
            *guards_hold,
        ]
        for index, watched in enumerate(self._watched):
            conditions.append(translator.value(watched).equals(code.pointer("watched")[index]))
        return after, reduce(operator.and_, conditions)

    def _define_rates(self, translator: Translator) -> list[Value]:
        """Translate the program's definitions, and return for each rate whether its guard would have left it alone.

        A guard makes a rate zero if its flow has no reactants. Checking it apart keeps it off the critical path.
        """
        guards_hold = []
        for name, definition in self.program.steps:
            if name.startswith("#rate"):
                assert isinstance(definition, Call)
                has_reactants, rate, _ = definition.arguments
                translator.named[name] = translator.value(rate)
                guards_hold.append(translator.truth(has_reactants) | translator.value(Name(name)).equals(0))
            else:
                translator.named[name] = translator.value(definition)
        return guards_hold

    def _after_flow(self, state: str, count: Value, is_passed: list[Value]) -> Value:
        """Return a state's count after the chosen flow: the first whose running sum the draw has not passed."""
        changes = [flow.change.get(state, 0.0) for flow in self.flows]
        outcomes = [count + change if change else count for change in changes]
        chosen = outcomes[0]
        for index in range(1, len(changes)):
            if changes[index] != changes[index - 1]:
                chosen = count.code.where(is_passed[index - 1], outcomes[index], chosen)
        return chosen


def _draw(stream: Value) -> _Draws:
    """Generate the arithmetic of `rng.uniform`, and then of the common branch of `rng.exponential`."""
    stream += int(GOLDEN)
    uniform = _fraction(_mixed(stream))
    stream += int(GOLDEN)
    word = _mixed(stream)
    edges = stream.code.constants(EDGES.tolist())
    layer = word & 255
    outer_edge, inner_edge = (stream.code.looked_up(edges.from_word(shift), layer) for shift in (0, 1))
    return _Draws(stream, uniform, _fraction(word) * outer_edge, inner_edge)


def _mixed(word: Value) -> Value:
    for shift, factor in MIXERS:
        word = (word ^ word.unsigned_shift_right(int(shift))) * int(factor)
    return word


def _fraction(word: Value) -> Value:
    return word.code.as_real(word.unsigned_shift_right(11)) * 2.0**-53
