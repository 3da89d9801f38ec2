"""The sentences on R0: where it was taken, what it counts, and why there is none."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from ztui.analysis.reproduction.infection_free import infection_free_of
from ztui.analysis.reproduction.matrices import Doubt, next_generation_of
from ztui.analysis.reproduction.number import Basis, Reproduction, periodic_of
from ztui.analysis.reproduction.periodic import repeated_events
from ztui.analysis.reproduction.split import split_of
from ztui.model.model import Model
from ztui.model.text import listed, listed_values, shorten
from ztui.results import Note, Rank
from ztui.scenario.scenario import Scenario

_MOST_NAMED = 4


def state_of(model: Model, point: Reproduction) -> dict[str, float]:
    return dict(zip(model.state_names, point.y[:, 0].tolist()))


def taken_at(scenario: Scenario, point: Reproduction) -> str:
    """The kind of state, as it would follow "R0 is taken at"."""
    rest = "the start of the periodic solution" if periodic_of(scenario) else "the equilibrium"
    standing = "the start with the infected put back, since without them"
    return {
        Basis.GIVEN: "the given state, with the infected at zero",
        Basis.SETTLED: f"{rest} without infection",
        Basis.NEVER_SETTLES: f"{standing} the model never settles",
        Basis.NOBODY_LEFT: f"{standing} nobody would be left to infect",
    }[point.bases[0]]


def of_basic_number(scenario: Scenario, point: Reproduction, lead: str = "") -> Iterator[Note]:
    """On R0 at one point. `lead` says which point that is."""
    model = scenario.model
    if point.doubts[0] != Doubt.NONE:
        yield Note(f"{lead}R0 is not given: {doubt(scenario, point)}", Rank.WARNING)
        return
    if next_generation_of(model).alternates:
        yield Note("R0 is for one passage, as from host to vector. That for the round trip is its square, R0^2.")
    where = f"{lead}R0 is taken at {taken_at(scenario, point)}: {listed_values(state_of(model, point))}."
    if point.bases[0] in (Basis.NEVER_SETTLES, Basis.NOBODY_LEFT):
        yield Note(f"{where} It holds for that start only. The setting at gives another state.", Rank.WARNING)
    else:
        yield Note(where)
    if unmarked := _unmarked_carriers(model, point):
        yield Note(
            f"R0 leaves out the infection that comes by way of {unmarked}, which is not marked infected.", Rank.WARNING
        )
    free = infection_free_of(model)
    settled = (periodic_of(scenario) or free).settled
    if not scenario.analyse.at and (immune := free.immune_by_start(point.start, point.y, point.p, settled)):
        yield Note(
            f"Those in {_some(immune)} are immune only because the model starts so. For R0 with everyone susceptible, "
            "start without them.",
            Rank.WARNING,
        )
    yield from _of_time(scenario)
    has_moved = point.bases[0] == Basis.SETTLED and not np.allclose(point.y, point.start, 0.01, 0.01 * point.y.max())
    if has_moved and model.inputs and not periodic_of(scenario):
        yield Note(
            "That state is where the inputs' first values would lead if they held for ever, far from the start. "
            "Rt, as a column, gives the number at the start and after.",
            Rank.WARNING,
        )


def _of_time(scenario: Scenario) -> Iterator[Note]:
    if periodic := periodic_of(scenario):
        once = len(scenario.all_events) > len(periodic.events)
        yield Note(
            f"R0 is over a period of {scenario.clock.span(periodic.period)}."
            + (" Events that happen only once are left out." if once else "")
        )
    elif scenario.model.is_timed:
        yield Note("The rates depend on t, so R0 holds for t = 0 only. If they repeat, set period.", Rank.WARNING)
    elif any(event.kind == "every" for event in repeated_events(scenario)):
        yield Note("R0 leaves out the repeated events. To take them in, set period to their interval.", Rank.WARNING)


def of_samples(scenario: Scenario, samples: Iterable[tuple[str, Reproduction]]) -> Iterator[Note]:
    """On R0 at many points, from one of each kind with the values that it has. No sentence is said twice."""
    notes = [note for where, point in samples for note in of_basic_number(scenario, point, where and f"For {where}, ")]
    yield from dict.fromkeys(notes)


def of_split(model: Model) -> Iterator[Note]:
    """What was counted as a new infection, and the gains that were not although nobody moves between states."""
    new = new_infections(model)
    if new:
        yield Note(f"New infections: {_some(new, '; ')}.")
    others = [term for term in split_of(model) if term.count > 0 and not term.is_new and not term.sources]
    if new and others and not model.new_infections:
        remedy = "name the flows" if model.flows else "write the model as named flows, and list them"
        labels = _some(tuple(dict.fromkeys(term.label for term in others)), "; ")
        yield Note(f"Not counted as new infections: {labels}. To choose, {remedy} under new_infections.")


def new_infections(model: Model) -> tuple[str, ...]:
    return tuple(dict.fromkeys(term.label for term in split_of(model) if term.is_new))


def of_hidden_names(model: Model, names: Collection[str]) -> Iterator[Note]:
    """Where the model's own R0 or Rt was asked for, and the reproduction number may have been meant."""
    for name in ("R0", "Rt"):
        if name in names and name in model.names and model.infected:
            kind = "state" if name in model.state_names else "value"
            yield Note(f"{name} here is the model's own {kind}. The reproduction number is {name}().", Rank.WARNING)


def _unmarked_carriers(model: Model, point: Reproduction) -> str:
    """The states not marked infected that the infected feed, and that feed them."""
    growth = next_generation_of(model).growth
    names = growth.states[growth.carriers(growth.program(0.0, point.y, point.p))[:, 0] & ~growth.is_infected].tolist()
    return _some(names) if names else ""


def doubt(scenario: Scenario, point: Reproduction) -> str:
    """Why there is no number, and what would settle it."""
    model, growth = scenario.model, next_generation_of(scenario.model).growth
    entries = growth.program(0.0, point.y, point.p)
    where = f"at the state without infection ({listed_values(state_of(model, point))})"
    choose = "Name the flows that are new infections under new_infections"
    if not model.flows:
        choose = "Write the model as named flows, and list the new infections under new_infections"
    if unmarked := _unmarked_carriers(model, point):
        choose = f"Infection also comes by way of {unmarked}. Mark that infected = true, or set its rate to 0"
    match point.doubts[0]:
        case Doubt.NO_INFECTIONS:
            return f"none of the states marked infected leads to a new infection. {choose}."
        case Doubt.UNDEFINED:
            return (
                f"the rates have no derivative {where}, as with a power of the infected below 1, or a division by an "
                "empty population. Give another state with the setting at, or change the rate."
            )
        case Doubt.NEGATIVE:
            return f"a rate of infection, or of moving between infected states, is negative {where}. Check the rates."
        case Doubt.NO_EXIT:
            return (
                f"the infected never leave {_some(next_generation_of(model).states)}, or multiply there by flows that "
                f"do not count as new infections. Check that they have a way out. {choose}."
            )
        case Doubt.NOT_PERIODIC:
            period = scenario.clock.span(scenario.run.period or 0)
            return (
                f"the rates or events do not repeat every {period}. Set period to a time in which they all do, or "
                "leave it out for the number at t = 0."
            )
        case Doubt.UNSOLVED:
            return "the model could not be solved over the period. Check the rates, or set a shorter period."
    is_below = point.doubts[0] == Doubt.GROWS_ANYWAY
    rate = f"{growth.rate(entries)[0]:+.3g}"
    return (
        f"the next-generation matrix and the eigenvalues disagree. It is {'below' if is_below else 'above'} 1, yet the "
        f"infected have the growth rate {rate} {where}. {choose}."
    )


def _some(names: tuple[str, ...] | list[str], separator: str = "") -> str:
    shown = [shorten(name, 70) for name in names[:_MOST_NAMED]]
    shown += [f"{len(names) - _MOST_NAMED:,} more"] if len(names) > _MOST_NAMED else []
    return separator.join(shown) if separator else listed(shown)
