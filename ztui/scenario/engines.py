"""The engines, and what each can do."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class EngineSpec:
    """An engine's capabilities, against which `engines.checks` checks a scenario."""

    name: str
    implementation: str  # a subclass of Engine, as a path under ztui.engines; imported when first used
    settings: tuple[str, ...] = ()  # those that matter only to the engines that list them
    second_implementation: str = ""  # by which its results are checked
    with_histories: str = ""  # the class that follows each individual, and so takes waits exactly
    defaults: tuple[tuple[str, object], ...] = ()  # of settings, where they differ from the usual ones
    is_stochastic: bool = False  # it draws random numbers, and counts whole individuals
    is_adaptive: bool = False  # it controls its error, so it must stop at every jump in a rate
    takes_equations: bool = False  # and flows of part of an individual
    takes_delays: bool = False
    takes_waits: bool = True  # exactly, or as hidden stages
    follows_agents: bool = False  # it has layers, individuals who differ, and tracing
    events_set_states: bool = True
    has_own_rules: bool = False  # in place of the model's flows

    def uses(self, setting: str) -> bool:
        """Whether the setting matters to this engine. One that no engine lists matters to them all."""
        return setting in self.settings or setting not in _LISTED


_ENSEMBLE = ("runs", "seed", "each")
_FILTERED = (("draws", 4000),)  # each draw costs a particle filter
# fmt: off
ENGINES = {engine.name: engine for engine in (
    EngineSpec("ode", "ode.lanes.Lanes", ("tolerance", "check"), "ode.lanes.SecondRoute", is_adaptive=True,
               takes_equations=True, takes_delays=True),
    EngineSpec("euler", "ode.euler.Euler", ("dt",), takes_equations=True, takes_delays=True),
    EngineSpec("gillespie", "stochastic.gillespie.Gillespie", (*_ENSEMBLE, "with_ode", "particles"),
               with_histories="stochastic.gillespie_waits.GillespieWithWaits", defaults=_FILTERED, is_stochastic=True),
    EngineSpec("agents", "individual.miranda.Miranda", (*_ENSEMBLE, "pairing", "step"), is_stochastic=True,
               has_own_rules=True),
    EngineSpec("lattice", "individual.lattice.Lattice", (*_ENSEMBLE, "size"), is_stochastic=True,
               takes_waits=False, events_set_states=False),
    EngineSpec("binomial", "stochastic.binomial.Binomial", (*_ENSEMBLE, "with_ode", "particles", "dt"),
               defaults=_FILTERED, is_stochastic=True),
    EngineSpec("network", "network.engine.Network", (*_ENSEMBLE, "with_ode", "graph", "edges", "targeting",
               "transmissions", "nodes", "mean_degree"), with_histories="network.agents.engine.Agents",
               defaults=(("with_ode", True),), is_stochastic=True, follows_agents=True),
)}
# fmt: on

_LISTED = {setting for engine in ENGINES.values() for setting in engine.settings}
