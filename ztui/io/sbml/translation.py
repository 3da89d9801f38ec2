"""What an SBML model means, as a ztui model, by the SBML Level 3 Version 2 Core specification.

Every species is held as its amount. Where its symbol stands for a concentration, it is divided by its compartment.
"""

from __future__ import annotations

import graphlib
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ztui.io.sbml.formulas import UNDEFINED, Formulas, number, scaled, with_history
from ztui.model.calendar import UNITS
from ztui.model.errors import InputError, Problem
from ztui.model.expressions import ONE, ZERO, Call, Expression, Name, Number, added, call, calls_of, names_in, reach
from ztui.model.flows import Flow
from ztui.model.model import Event, Model, Quantity
from ztui.model.parser import RESERVED


class Translation:
    def __init__(self, source: Any, file: str, renamed: Mapping[str, str], is_ours: bool) -> None:
        self.source, self.file, self.is_ours = source, file, is_ours
        reactions = source.getListOfReactions()
        references = [each for r in reactions for each in (*r.getListOfReactants(), *r.getListOfProducts())]
        self.parts: dict[str, Any] = {}  # everything that a formula can name, by its id
        for part in (
            *source.getListOfSpecies(),
            *source.getListOfParameters(),
            *source.getListOfCompartments(),
            *references,
            *reactions,
        ):
            if part.isSetId() and self.parts.setdefault(part.getId(), part) is not part:
                raise InputError(Problem(f"the id '{part.getId()}' is used twice.", file, part.getLine()))
        self.taken = {*RESERVED, *self.parts}
        self.names = {key: self._fresh(key) if key in RESERVED else renamed.get(key, key) for key in self.parts}
        self.volumes: dict[str, Expression] = {}  # of the species whose symbol is a concentration
        for species in source.getListOfSpecies():
            with self._at(species):
                compartment = self._part(species.getCompartment(), "compartment")
            is_point = compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize()
            if not (species.getHasOnlySubstanceUnits() or is_point):
                self.volumes[species.getId()] = self._name(species.getCompartment())
        self.sizes = {self._name(each.getId()) for each in source.getListOfCompartments()}
        meanings: dict[str, Expression] = {key: self._name(key) for key in self.parts}
        meanings |= {key: call("/", meanings[key], volume) for key, volume in self.volumes.items()}
        self.formulas = Formulas({f.getId(): f for f in source.getListOfFunctionDefinitions()}, meanings, self.sizes)
        self.local_parameters: list[Quantity] = []

    def model(self) -> Model:
        source, rules = self.source, list(self.source.getListOfRules())
        derived = self._assignments([rule for rule in rules if rule.isAssignment()])
        equations = self._assignments([rule for rule in rules if rule.isRate()])
        initial = self._assignments(source.getListOfInitialAssignments())
        self.is_ruled = {*derived, *equations}
        events = [event for each in source.getListOfEvents() for event in self._event(each)]
        if self.is_ours and all(event.priority == Number(-place) for place, event in enumerate(events, 1)):
            events = [replace(event, priority=None) for event in events]  # they only spell out the order of the file
        self.is_set = {*self.is_ruled, *initial, *(name for event in events for name, _ in event.assignments)}
        rates = {self.names[each.getId()]: self._rate(each) for each in source.getListOfReactions()}
        flows, sums = self._flows(rates)
        equations |= sums

        starts = {
            key: initial.get(name) or self._start(self.parts[key])
            for key, name in self.names.items()
            if name not in derived and name not in rates
        }
        used = names_in(*derived.values(), *equations.values(), *rates.values(), *filter(None, starts.values()))
        used |= names_in(*(x for event in events for x in event.expressions))
        states, parameters = list[Quantity](), list[Quantity]()
        for key, value in starts.items():
            name, part = self.names[key], self.parts[key]
            is_species = part.getElementName() == "species"
            if value is None and (name in used or name in equations or is_species):
                with self._at(part):
                    raise InputError("it has no starting value or size. Give it one.")
            quantity = Quantity(name, value or UNDEFINED, part.getName() if part.getName() != name else "")
            (states if is_species or name in equations else parameters).append(quantity)
        if not states:
            states = [Quantity(self._fresh("elapsed"), ZERO)]
            equations = {states[0].name: ONE}
        model = Model(
            name=source.getName() or source.getId(),
            states=tuple(states),
            parameters=(*parameters, *self.local_parameters),
            flows=tuple(flows),
            equations=(*equations.items(),) or (() if flows else ((states[0].name, ZERO),)),
            derived=(*derived.items(), *((name, rate) for name, rate in rates.items() if name in used)),
            events=tuple(events),
            time_unit=self._time_unit(),
        )
        return self._checked(model)

    def _checked(self, model: Model) -> Model:
        """A species that starts at or above zero is a population. A constant with no finite value becomes derived."""
        try:
            start = model.start({})
        except graphlib.CycleError as error:
            circle = ", ".join(error.args[1][:12])
            raise InputError(Problem(f"these are defined in a circle: {circle}.", self.file)) from None
        moving = model.changing()
        for compartment in self.source.getListOfCompartments():
            if reach(model.definitions, self._name(compartment.getId())) & moving:
                with self._at(compartment):
                    raise InputError("the size changes, and ztui reads only compartments of constant size.")
        unbounded = {
            each.name: each.value
            for each in model.parameters
            if not math.isfinite(start[each.name])
            and not reach(model.definitions, Name(each.name), each.value) & moving
        }
        signed = dict(model.equations)
        if model.delays or calls_of("delay", *(each.value for each in model.quantities.values())):
            with self._at(self.source):
                model = with_history(model)
        return replace(
            model,
            states=tuple(
                replace(s, low=0.0) if start[s.name] >= 0 and s.name not in signed else s for s in model.states
            ),
            parameters=tuple(each for each in model.parameters if each.name not in unbounded),
            derived=(*model.derived, *unbounded.items()),
        )

    @contextmanager
    def _at(self, part: Any) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            which = f"the {part.getElementName()} '{part.getId()}'".removesuffix(" ''")
            raise InputError(
                *(
                    p if p.file else Problem(f"in {which}, {p.message}", self.file, part.getLine())
                    for p in error.problems
                )
            ) from None

    def _part(self, key: str, *kinds: str) -> Any:
        if key not in self.parts or self.parts[key].getElementName() not in kinds:
            raise InputError(f"'{key}' is no {kinds[0]} of this model.")
        return self.parts[key]

    def _name(self, key: str) -> Name:
        return Name(self.names[key])

    def _fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _assignments(self, parts: Any) -> dict[str, Expression]:
        """Of rules, initial assignments or an event's assignments. One without a formula does nothing."""
        assigned = {}
        for part in (part for part in parts if part.isSetMath()):
            key = part.getSymbol() if part.getElementName() == "initialAssignment" else part.getVariable()
            with self._at(part):
                self._part(key, "parameter", "species", "compartment", "speciesReference")
                if self.names[key] in assigned:
                    raise InputError(f"'{key}' is assigned twice.")
                value = self.formulas.read(part.getMath())
            assigned[self.names[key]] = scaled([value, self.volumes[key]], self.sizes) if key in self.volumes else value
        return assigned

    def _start(self, part: Any) -> Expression | None:
        match part.getElementName():
            case "species" if part.isSetInitialAmount():
                return number(part.getInitialAmount())
            case "species" if part.isSetInitialConcentration():
                amount = number(part.getInitialConcentration())
                return amount if amount == ZERO else call("*", amount, self._name(part.getCompartment()))
            case "compartment" if part.isSetSize():
                return number(part.getSize())
            case "parameter" | "localParameter" if part.isSetValue():
                return number(part.getValue())
            case "speciesReference" if not math.isnan(part.getStoichiometry()):
                return number(part.getStoichiometry())
        return None

    def _rate(self, reaction: Any) -> Expression:
        law, local = reaction.getKineticLaw(), {}
        with self._at(reaction):
            for part in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
                if (value := self._start(part)) is None:
                    raise InputError(f"the parameter '{part.getId()}' has no value. Give it one.")
                name = self._fresh(f"{reaction.getId()}_{part.getId()}" if part.getId() in self.taken else part.getId())
                local[part.getId()] = Name(name)
                self.local_parameters.append(Quantity(name, value))
            return self.formulas.read(law.getMath(), local)

    def _flows(self, rates: Mapping[str, Expression]) -> tuple[list[Flow], dict[str, Expression]]:
        """Flows; or equations, if some reaction moves a species by other than a fixed, positive number."""
        reactions = []
        for reaction in self.source.getListOfReactions():
            with self._at(reaction):
                lost, gained = (
                    [*self._terms(side)] for side in (reaction.getListOfReactants(), reaction.getListOfProducts())
                )
            reactions.append((lost, gained, self.names[reaction.getId()]))
        counts = [count for lost, gained, _ in reactions for _, count in (*lost, *gained)]
        if all(isinstance(count, Number) and 1e-4 <= count.value < 1e15 for count in counts):
            return [
                Flow(_side(lost), _side(gained), rates[name], name if not self.is_ours else "")
                for lost, gained, name in reactions
                if lost or gained
            ], {}
        terms: dict[str, list[Expression]] = {}
        for lost, gained, reaction in reactions:
            rate = rates[reaction]
            for index, (name, count) in enumerate((*lost, *gained)):
                term = rate if count == ONE else scaled([count, rate], self.sizes)
                terms.setdefault(name, []).append(call("neg", term) if index < len(lost) else term)
        return [], {name: added(each) for name, each in terms.items()}

    def _terms(self, references: Any) -> Iterator[tuple[str, Expression]]:
        for reference in references:
            species = self._part(reference.getSpecies(), "species")
            if species.getBoundaryCondition():
                continue
            if species.getConstant() or self.names[species.getId()] in self.is_ruled:
                raise InputError(f"'{species.getId()}' is constant or has a rule, so it must be a boundary species.")
            if reference.isSetStoichiometryMath():
                count: Expression | None = self.formulas.read(reference.getStoichiometryMath().getMath())
            elif self.names.get(reference.getId()) in self.is_set:
                count = self._name(reference.getId())
            else:
                count = self._start(reference)
            if count is None:
                raise InputError(f"the stoichiometry of '{species.getId()}' is not given.")
            if factor := species.getConversionFactor() or self.source.getConversionFactor():
                count = call("*", count, self._name(self._part(factor, "parameter").getId()))
            if count != ZERO:
                yield self.names[species.getId()], count

    def _event(self, event: Any) -> Iterator[Event]:
        trigger = event.getTrigger()
        assignments = self._assignments(event.getListOfEventAssignments())
        if trigger is None or not trigger.isSetMath() or not assignments:
            return
        with self._at(event):
            condition = self.formulas.read(trigger.getMath())
            after, priority = (
                self.formulas.read(part.getMath()) if part is not None and part.isSetMath() else None
                for part in (event.getDelay(), event.getPriority())
            )
        read = Event(
            "when",
            condition,
            (*assignments.items(),),
            event.getName(),
            simultaneous=event.getUseValuesFromTriggerTime(),
            after=None if after == ZERO else after,  # COPASI gives every event a delay, of zero
            priority=priority,
        )
        match condition:
            case Call(">=", (Name("t"), Number(time) as at)) if time > 0 or (
                time == 0 and not trigger.getInitialValue()
            ):
                yield replace(read, kind="at", trigger=at)
            case _:
                yield replace(read, at_start=not trigger.getInitialValue(), recheck=not trigger.getPersistent())

    def _time_unit(self) -> str:
        definition = self.source.getUnitDefinition(self.source.getTimeUnits() or "time")
        if definition is None or definition.getNumUnits() != 1:
            return "seconds" if self.source.getTimeUnits() == "second" else ""
        unit = definition.getUnit(0)
        seconds = unit.getMultiplier() * 10.0 ** min(unit.getScale(), 9) * (unit.isSecond() and unit.getExponent() == 1)
        # A month and a year have several usual lengths.
        return next((f"{name}s" for name, length in UNITS.items() if abs(seconds / length - 1) < 0.02), "")


def _side(terms: list[tuple[str, Any]]) -> tuple[tuple[str, float], ...]:
    return tuple((name, count.value) for name, count in terms)
