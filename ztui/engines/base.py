"""What an engine must do, and the loop that drives it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ztui.compiler.lowering import program_of
from ztui.engines.batch import Batch
from ztui.engines.events import EventSchedule
from ztui.model.expressions import Expression
from ztui.results import Array
from ztui.scenario.scenario import Scenario


class Engine(ABC):
    """Advances `runs`. `numbers` pick the runs' random streams."""

    runs: Batch

    @abstractmethod
    def __init__(self, runs: Batch, scenario: Scenario, numbers: Array) -> None: ...

    @abstractmethod
    def advance(self) -> None:
        """Do a short spell of work on the running runs; see `Batch`."""

    @classmethod  # noqa: B027  (most engines run any scenario)
    def check(cls, scenario: Scenario) -> None:
        """Raise InputError if the engine cannot run the scenario."""

    @classmethod
    def kernels(cls) -> tuple[Any, ...]:
        return ()

    @classmethod
    def bytes_per_run(cls, scenario: Scenario) -> int:
        return 8 * (len(scenario.model.states) + len(scenario.model.parameters))

    def track(self, expressions: Sequence[Expression]) -> None:  # noqa: B027
        """Be told, before the runs start, what `peaks` will be asked for."""

    def peaks(self, expressions: Sequence[Expression]) -> Array:
        """The greatest value of each expression in each run, and its time. Here they are read off the rows."""
        values = self.runs.evaluate_rows(program_of(self.runs.system.model, *expressions))
        return np.array([values.max(axis=2), np.minimum(self.runs.times[values.argmax(axis=2)], self.runs.t)])

    def picture(self) -> Array | None:
        """The state on each site, if the first run has a place for each individual."""
        return None


def drive(engine: Engine) -> Iterator[None]:
    """Take the runs to their end, yielding often enough that the caller can draw them or stop."""
    runs = engine.runs
    agenda = EventSchedule(runs)
    while (running := runs.running).size:
        agenda.settle(running)
        if runs.running.size:
            with np.errstate(all="ignore"):
                engine.advance()
            yield
    runs.pad_rows()
