"""Binomial steps without their randomness, which show the error that the length of a step makes."""

from __future__ import annotations

from functools import lru_cache

from ztui.compiler.intervals import formula
from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.engines.ode.euler import STEP, Euler
from ztui.model.expressions import Expression, Name, added, call


class BinomialMean(Euler):
    """Each flow takes the mean of its draw: a state loses the share 1 - exp(-hazard) of those in it."""

    @staticmethod
    def rates_of(system: System) -> Program:
        return _mean_rates(system)


@lru_cache(maxsize=16)
def _mean_rates(system: System) -> Program:
    model = system.model
    rates = [Name(f"#flow{index}") for index in range(len(model.flows))]
    exits: dict[str, list[int]] = {}  # the flows out of each state
    for index, flow in enumerate(model.flows):
        if min(flow.change.values(), default=0) < 0:
            source = min(flow.change, key=flow.change.__getitem__)
            exits.setdefault(source, []).append(index)
    definitions: list[tuple[str, Expression]] = []
    means: list[Expression] = list(rates)
    for state, flows in exits.items():
        hazard = Name(f"#hazard {state}")
        share = Name(f"#share {state}")
        total = added([rates[index] for index in flows])
        definitions.append((hazard.name, formula("h * total / abs(x)", h=STEP, total=total, x=Name(state))))
        definitions.append((share.name, formula("if(x > 1e-4, (1 - exp(-x)) / x, if(x > 0, 1 - x / 2, 1))", x=hazard)))
        for index in flows:
            means[index] = call("*", rates[index], share)
    return system.rates.with_parameters(STEP.name).computing(model.net_rates(means, {}), tuple(definitions))
