"""The sentences on R0: where it was taken, what it counts, and why there is none."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from ztui.analysis.reproduction.infection_free import infection_free_of
from ztui.analysis.reproduction.matrices import Doubt, next_generation_of
from ztui.analysis.reproduction.number import Basis, Reproduction, periodic_of
from ztui.analysis.reproduction.periodic import repeated_events
from ztui.analysis.reproduction.split import split_of
from ztui.model.groups import without_indices
from ztui.model.model import Model
from ztui.model.text import listed, listed_values, shorten
from ztui.results import Note, NoteKind, Worded
from ztui.scenario.scenario import Scenario

_MOST_NAMED = 4
_KIND = NoteKind.REPRODUCTION_NUMBER


def state_of(model: Model, point: Reproduction) -> dict[str, float]:
    """Return the state at which R0 was taken, by name."""
    return dict(zip(model.state_names, point.y[:, 0].tolist()))


def taken_at(scenario: Scenario, point: Reproduction) -> str:
    """Return the kind of state, as it would follow "R0 is taken at"."""
    rest = "the start of the periodic solution" if periodic_of(scenario) else "the equilibrium"
    standing = "the start with the infected put back, since without them"
    return {
        Basis.GIVEN: "the given state, with the infected at zero",
        Basis.SETTLED: f"{rest} without infection",
        Basis.NEVER_SETTLES: f"{standing} the model never settles",
        Basis.NOBODY_LEFT: f"{standing} nobody would be left to infect",
    }[point.bases[0]]


def of_basic_number(scenario: Scenario, point: Reproduction, lead: str = "") -> Iterator[Note]:
    """Say where R0 was taken at one point, and what it leaves out. `lead` says which point that is."""
    model = scenario.model
    if point.doubts[0] != Doubt.NONE:
        yield Note.warning(_KIND, "{lead}R0 is not given: {reason}", lead=lead, reason=doubt(scenario, point))
        return
    if next_generation_of(model).alternates:
        message = "R0 is for one passage, as from host to vector. That for the round trip is its square, R0^2."
        yield Note.detail(_KIND, message)
    yield _of_state(scenario, point, lead)
    unmarked = _unmarked_carriers(model, point)
    if unmarked:
        template = "R0 leaves out the infection that comes by way of {states}, which is not marked infected."
        yield Note.warning(_KIND, template, states=unmarked)
    yield from _of_immunity(scenario, point)
    yield from _of_time(scenario)
    has_moved = point.bases[0] == Basis.SETTLED and not np.allclose(point.y, point.start, 0.01, 0.01 * point.y.max())
    if has_moved and model.inputs and not periodic_of(scenario):
        yield Note.warning(
            _KIND,
            "That state is where the inputs' first values would lead if they held for ever, far from the start. "
            "Rt, as a column, gives the number at the start and after.",
        )


def _of_state(scenario: Scenario, point: Reproduction, lead: str) -> Note:
    state = state_of(scenario.model, point)
    values = {"lead": lead, "basis": taken_at(scenario, point), "state": Worded(state, listed_values(state))}
    template = "{lead}R0 is taken at {basis}: {state}."
    if point.bases[0] in (Basis.NEVER_SETTLES, Basis.NOBODY_LEFT):
        template += " It holds for that start only. The setting at gives another state."
        return Note.warning(_KIND, template, **values)
    return Note.detail(_KIND, template, **values)


def _of_immunity(scenario: Scenario, point: Reproduction) -> Iterator[Note]:
    if scenario.analyse.at:
        return
    infection_free = infection_free_of(scenario.model)
    settled = (periodic_of(scenario) or infection_free).settled
    immune = infection_free.immune_only_from_start(point.start, point.y, point.p, settled)
    if immune:
        template = (
            "Those in {states} are immune only because the model starts so. For R0 with everyone susceptible, start "
            "without them."
        )
        yield Note.warning(_KIND, template, states=Worded(immune, _some(immune)))


def _of_time(scenario: Scenario) -> Iterator[Note]:
    periodic = periodic_of(scenario)
    if periodic:
        template = "R0 is over a period of {period}."
        if len(scenario.all_events) > len(periodic.events):
            template += " Events that happen only once are left out."
        yield Note.detail(_KIND, template, period=Worded(periodic.period, scenario.clock.span(periodic.period)))
    elif scenario.model.is_timed:
        yield Note.warning(_KIND, "The rates depend on t, so R0 holds for t = 0 only. If they repeat, set period.")
    elif any(event.kind == "every" for event in repeated_events(scenario)):
        yield Note.warning(_KIND, "R0 leaves out the repeated events. To take them in, set period to their interval.")


def of_samples(scenario: Scenario, samples: Iterable[tuple[str, Reproduction]]) -> Iterator[Note]:
    """Describe R0 at many points, given one of each kind with its values in words. No sentence is said twice."""
    notes: list[Note] = []
    for values, point in samples:
        notes += of_basic_number(scenario, point, f"For {values}, " if values else "")
    yield from dict.fromkeys(notes)


def of_split(model: Model) -> Iterator[Note]:
    """Name what was counted as a new infection, and the gains that were not, though nobody moves between states."""
    new = new_infections(model)
    if not new:
        return
    yield Note.detail(_KIND, "New infections: {terms}.", terms=Worded(new, _some(without_repeats(new), "; ")))
    gains = [term for term in split_of(model) if term.count > 0 and not term.is_new and not term.sources]
    if gains and not model.new_infections:
        remedy = "name the flows" if model.flows else "write the model as named flows, and list them"
        labels = tuple(dict.fromkeys(term.label for term in gains))
        template = "Not counted as new infections: {terms}. To choose, " + remedy + " under new_infections."
        yield Note.detail(_KIND, template, terms=Worded(labels, _some(labels, "; ")))


def without_repeats(terms: Sequence[str]) -> list[str]:
    """Return the terms, each once and with no members named if some differ only in their members of a group."""
    general = list(dict.fromkeys(map(without_indices, terms)))
    return general if len(general) < len(terms) else list(terms)


def new_infections(model: Model) -> tuple[str, ...]:
    """Return the labels of the flows or terms that R0 counts as new infections."""
    return tuple(dict.fromkeys(term.label for term in split_of(model) if term.is_new))


def of_hidden_names(model: Model, names: Collection[str]) -> Iterator[Note]:
    """Warn where the model's own R0 or Rt was asked for, and the reproduction number may have been meant."""
    for name in ("R0", "Rt"):
        if name in names and name in model.names and model.infected:
            role = "state" if name in model.state_names else "value"
            template = "{name} here is the model's own {role}. The reproduction number is {name}()."
            yield Note.warning(_KIND, template, name=name, role=role)


def _unmarked_carriers(model: Model, point: Reproduction) -> str:
    """Name the states not marked infected that the infected feed, and that feed them."""
    growth = next_generation_of(model).growth
    is_carrier = growth.carriers(growth.program(0.0, point.y, point.p))[:, 0]
    names = growth.states[is_carrier & ~growth.is_infected].tolist()
    return _some(names) if names else ""


def doubt(scenario: Scenario, point: Reproduction) -> str:
    """Say why there is no R0, and what would settle it."""
    model = scenario.model
    growth = next_generation_of(model).growth
    entries = growth.program(0.0, point.y, point.p)
    where = f"at the state without infection ({listed_values(state_of(model, point))})"
    choose = "Name the flows that are new infections under new_infections"
    if not model.flows:
        choose = "Write the model as named flows, and list the new infections under new_infections"
    unmarked = _unmarked_carriers(model, point)
    if unmarked:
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
    if len(names) > _MOST_NAMED:
        shown.append(f"{len(names) - _MOST_NAMED:,} more")
    return separator.join(shown) if separator else listed(shown)
