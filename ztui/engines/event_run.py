"""How the event kernel reaches one run: its columns of the batch's arrays, its model's code, and its pauses."""

from __future__ import annotations

from dataclasses import dataclass

from ztui.compiler.vector_code import Code, Index, Memory, Real, Value
from ztui.engines.batch import SAME_TIME
from ztui.engines.event_tables import Notice, Pause, Trait


@dataclass(frozen=True)
class Column:
    """One run's part of an array [row, run]."""

    memory: Memory
    run: Value
    runs: Value

    def __getitem__(self, row: Index) -> Value:
        return self.memory[row * self.runs + self.run]

    def __setitem__(self, row: Index, value: Real) -> None:
        self.memory[row * self.runs + self.run] = value


class RunCode:
    """Generates the code that reads and writes the run that was last given to `load`."""

    def __init__(self) -> None:
        code = Code(lanes=1, unrolls=False)
        self.code = code
        self.event_count = code.word("event_count")
        self.state_count = code.word("state_count")
        self.parameter_count = code.word("parameter_count")
        self.place_count = code.word("place_count")  # for pending events, in each run
        self.end = code.number("end")
        # One run's values, side by side as a model's code takes them. The parameters are followed by `nth`.
        self.time = code.table(1)
        self.point = code.array("point")
        # The outputs of `System.signals`, in their order.
        self.modes = code.array("signals")
        self.watched_now = self.modes.after(code.word("mode_count"))
        self.conditions = self.watched_now.after(code.word("watched_count"))
        self.waits = self.conditions.after(self.event_count + 1)
        self.priorities = self.waits.after(self.event_count)
        self.breaks = self.priorities.after(self.event_count)
        self.values = code.array("values")  # the outputs of `System.assignments`

    def load(self, run: Value) -> None:
        """Turn to a run, and copy its time, states and parameters to where a model's code reads them."""
        code = self.code
        self.run = run
        self.y = self.column("y")
        self.p = self.column("p")
        self.watched = self.column("watched")
        self.tally = self.column("tally")
        self.firings = self.column("firings")
        self.t = code.array("t")[run]
        self.time[0] = self.t
        self.now = code.fma(SAME_TIME, self.end, self.t)
        for state in code.counting(0, self.state_count):
            self.point[state] = self.y[state]
        for parameter in code.counting(0, self.parameter_count):
            self.point[self.state_count + parameter] = self.p[parameter]

    def column(self, name: str) -> Column:
        """Return the run's part of the kernel's argument of this name."""
        return Column(self.code.array(name), self.run, self.code.word("run_count"))

    def call(self, name: str, outputs: Memory) -> None:
        """Call the model's code of this name at the run's time, states and parameters."""
        self.code.call(name, self.time, self.point, self.point.after(self.state_count), outputs)

    def has(self, event: Index, trait: Trait) -> Value:
        """Return a bit that says whether an event has a trait."""
        return self.trait(event, trait) > 0

    def trait(self, event: Index, trait: Trait) -> Value:
        """Return an entry of the table of events, as an int."""
        return self.code.array("traits").word(event * len(Trait) + trait)

    def is_true(self, value: Value) -> Value:
        return self.code.any(~value.equals(0))

    def notify(self, notice: Index) -> None:
        """Set a flag in the table of notices, for the kernel's caller to warn of."""
        self.code.array("notices").set_word(Notice.ANY, 1)
        self.code.array("notices").set_word(notice, 1)

    def pause_if(self, condition: Value, pause: Pause, detail: Index = 0) -> None:
        """Mark the run to be left for the kernel's caller to deal with, if the condition holds."""
        code = self.code
        with code.when(condition):
            code.array("pauses").set_word(self.run, pause)
            code.array("details").set_word(self.run, detail)
            self.notify(Notice.ANY)

    def is_paused(self) -> Value:
        return self.code.array("pauses").word(self.run) > Pause.NONE
