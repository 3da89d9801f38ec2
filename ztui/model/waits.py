"""A wait stands in place of a flow's rate: whoever enters its state leaves it after a time that is drawn then."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from ztui.model.errors import InputError
from ztui.model.expressions import ONE, Expression, Name, added, call, evaluate, written
from ztui.model.flows import Flow
from ztui.model.random_values import RandomValue
from ztui.model.text import listed, rounded, shorten

SHARES_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Wait:
    length: RandomValue
    share: Expression = ONE  # of those who enter the state

    def __str__(self) -> str:
        return f"after {self.length}" if self.share == ONE else f"{written(self.share)} after {self.length}"

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (self.share, *self.length.expressions)

    def rewritten(self, change: Callable[[Expression], Expression]) -> Wait:
        return Wait(self.length.rewritten(change), change(self.share))

    def check(self, values: Mapping[str, float]) -> None:
        """Raise InputError if it is impossible at these values."""
        self.length.check(values, "the wait")
        if not evaluate(self.length.mean, values) > 0:
            raise InputError(f"the wait {shorten(str(self.length), 80)} takes no time. Give it a mean above 0.")
        share = evaluate(self.share, values)
        if not 0 <= share <= 1:
            raise InputError(f"the share {shorten(written(self.share), 80)} must be from 0 to 1, not {rounded(share)}.")


def waits_by_state(flows: Iterable[Flow]) -> dict[str, dict[int, Wait]]:
    """Return the waits of each state that has any, by the indices of their flows."""
    by_state: dict[str, dict[int, Wait]] = {}
    for index, flow in enumerate(flows):
        if flow.wait:
            ((state, _),) = flow.reactants
            by_state.setdefault(state, {})[index] = flow.wait
    return by_state


def with_mean_rates(flows: Sequence[Flow]) -> tuple[Flow, ...]:
    """Give each flow that has a wait the rate that keeps its share, and the mean time in its state.

    No run uses that rate. It lets all that only reads a model's structure treat a wait as any other flow.
    """
    rated = list(flows)
    for state, waits in waits_by_state(flows).items():
        mean = added([times(wait.share, wait.length.mean) for wait in waits.values()])
        for index, wait in waits.items():
            rated[index] = replace(flows[index], rate=call("/", times(wait.share, Name(state)), mean))
    return tuple(rated)


def times(*factors: Expression) -> Expression:
    """Return a product without its factors of 1."""
    kept = [factor for factor in factors if factor != ONE] or [ONE]
    return call("*", *kept) if len(kept) > 1 else kept[0]


def check_shares(state: str, waits: Iterable[Wait], values: Mapping[str, float]) -> None:
    """Raise InputError unless the shares of one state's waits add up to 1 at these values."""
    shares = [evaluate(wait.share, values) for wait in waits]
    if not abs(sum(shares) - 1) <= SHARES_TOLERANCE:
        raise InputError(
            f"the shares of {state}'s waits, {listed(map(rounded, shares[:10]))}, add up to {rounded(sum(shares), 7)}. "
            'Make them add up to 1, as "p after ..." and "1 - p after ..." do.'
        )


def check_one_waits(flow: Flow, waiting: Iterable[str]) -> None:
    """Raise InputError if a flow takes anything but one individual from the states that have waits."""
    taken = {name: count for name, count in flow.change.items() if count < 0 and name in waiting}
    if taken and list(taken.values()) != [-1]:
        raise InputError(
            f"a flow can take one individual at a time from a state with a wait, as {listed(taken)} has. "
            "Write a flow for each, or use rates in place of the waits."
        )
