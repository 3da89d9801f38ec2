"""A flow moves individuals between states at a rate, or after a wait."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from ztui.model.expressions import Expression, Inflow, written
from ztui.model.text import exact

if TYPE_CHECKING:
    from ztui.model.waits import Wait

Side = tuple[tuple[str, float], ...]  # of a flow's arrow: each state, with how many of it take part


@dataclass(frozen=True)
class Flow:
    reactants: Side
    products: Side
    rate: Expression
    name: str = ""  # several flows may share one
    wait: Wait | None = None  # it takes the place of the rate, which `with_mean_rates` then gives

    @cached_property
    def change(self) -> dict[str, float]:
        """What one unit of the flow does to each state that it changes."""
        net = dict(self.products)
        for name, count in self.reactants:
            net[name] = net.get(name, 0.0) - count
        return {name: count for name, count in net.items() if count}

    @property
    def arrow(self) -> str:
        def side(terms: Side) -> str:
            return " + ".join(name if count == 1 else f"{exact(count)} {name}" for name, count in terms)

        return f"{side(self.reactants)} -> {side(self.products)}".strip()

    def counts_towards(self, inflow: Inflow) -> float:
        """What one unit of the flow adds to an incidence. A move among the states that it counts adds nothing."""
        if inflow.left_out and self in inflow.left_out:
            return 0.0
        if inflow.flow:
            return float(self.name == inflow.flow)
        return max(sum(count for name, count in self.change.items() if name in inflow.states), 0.0)

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (self.rate, *self.wait.expressions) if self.wait else (self.rate,)

    def rewritten(self, change: Callable[[Expression], Expression]) -> Flow:
        """Return a copy with `change` applied to every expression."""
        return replace(self, rate=change(self.rate), wait=self.wait and self.wait.rewritten(change))

    @property
    def timing(self) -> str:
        """Its rate or its wait, as text."""
        return str(self.wait or written(self.rate))

    def __str__(self) -> str:
        text = f"{self.arrow} : {self.timing}"
        return f"{self.name}: {text}" if self.name else text


def with_sources(flows: Sequence[Flow]) -> Iterator[tuple[Flow, tuple[str, ...]]]:
    """Yield each flow with the states that it drains.

    One move may be written as a flow out and a flow in at the same rate. The flow in then has the other's sources.
    """
    exits = {flow.rate: tuple(flow.change) for flow in flows if not flow.products}
    for flow in flows:
        drained = tuple(name for name, count in flow.change.items() if count < 0)
        yield flow, drained or exits.get(flow.rate, ())
