"""What an SBML model means, as a ztui model, by the SBML Level 3 Version 2 Core specification.

Every species is held as its amount. Where its symbol stands for a concentration, it is divided by its compartment.
"""

from __future__ import annotations

import graphlib
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from ztui.io.sbml.formulas import UNDEFINED, Formulas, number, scaled, with_history
from ztui.model.calendar import UNITS
from ztui.model.errors import InputError, Problem
from ztui.model.events import Event
from ztui.model.expressions import ONE, ZERO, Call, Expression, Name, Number, added, call, calls_of, names_in, reach
from ztui.model.flows import Flow
from ztui.model.model import Model, Quantity
from ztui.model.parser import RESERVED


class _Term(NamedTuple):
    """A species on one side of a reaction."""

    species: str
    stoichiometry: Expression


class _Reaction(NamedTuple):
    name: str
    reactants: list[_Term]
    products: list[_Term]


class Translation:
    """Translates libSBML's model, `source`, into a ztui model.

    `renamed` gives ztui's names for SBML's ids where they differ, and `is_from_ztui` says that ztui exported the file.
    """

    def __init__(self, source: Any, file: str, renamed: Mapping[str, str], is_from_ztui: bool) -> None:
        self.source = source
        self.file = file
        self.is_from_ztui = is_from_ztui
        self.parts = self._parts_by_id()
        self.taken = {*RESERVED, *self.parts}
        self.names = {key: self._fresh(key) if key in RESERVED else renamed.get(key, key) for key in self.parts}
        self.volumes = self._volumes()
        self.sizes = {self._name(compartment.getId()) for compartment in source.getListOfCompartments()}
        meanings: dict[str, Expression] = {key: self._name(key) for key in self.parts}
        meanings |= {key: call("/", meanings[key], volume) for key, volume in self.volumes.items()}
        functions = {function.getId(): function for function in source.getListOfFunctionDefinitions()}
        self.formulas = Formulas(functions, meanings, self.sizes)
        self.local_parameters: list[Quantity] = []
        self.names_with_rules: set[str] = set()
        self.assigned_names: set[str] = set()  # by a rule, an initial assignment or an event

    def _parts_by_id(self) -> dict[str, Any]:
        """Return everything that a formula can name."""
        reactions = self.source.getListOfReactions()
        references = []
        for reaction in reactions:
            references += [*reaction.getListOfReactants(), *reaction.getListOfProducts()]
        parts: dict[str, Any] = {}
        for part in (
            *self.source.getListOfSpecies(),
            *self.source.getListOfParameters(),
            *self.source.getListOfCompartments(),
            *references,
            *reactions,
        ):
            if not part.isSetId():
                continue
            if part.getId() in parts:
                raise InputError(Problem(f"the id '{part.getId()}' is used twice.", self.file, part.getLine()))
            parts[part.getId()] = part
        return parts

    def _volumes(self) -> dict[str, Expression]:
        """Return the compartment of each species whose symbol stands for a concentration, by the species' id."""
        volumes: dict[str, Expression] = {}
        for species in self.source.getListOfSpecies():
            with self._at(species):
                compartment = self._part(species.getCompartment(), "compartment")
            is_point = compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize()
            if not (species.getHasOnlySubstanceUnits() or is_point):
                volumes[species.getId()] = self._name(species.getCompartment())
        return volumes

    def model(self) -> Model:
        """Return the translated model, or raise an InputError that names the part at fault."""
        source = self.source
        rules = list(source.getListOfRules())
        derived = self._assignments([rule for rule in rules if rule.isAssignment()])
        equations = self._assignments([rule for rule in rules if rule.isRate()])
        initial = self._assignments(source.getListOfInitialAssignments())
        events = self._events()
        self.names_with_rules = {*derived, *equations}
        set_by_events = {name for event in events for name, _ in event.assignments}
        self.assigned_names = {*self.names_with_rules, *initial, *set_by_events}

        rates = {self.names[reaction.getId()]: self._rate(reaction) for reaction in source.getListOfReactions()}
        reactions = [self._reaction(reaction) for reaction in source.getListOfReactions()]
        flows = []
        if all(map(_can_be_flow, reactions)):
            flows = self._as_flows(reactions, rates)
        else:
            equations |= self._as_equations(reactions, rates)

        starts = {
            key: initial.get(name) or self._start(self.parts[key])
            for key, name in self.names.items()
            if name not in derived and name not in rates
        }
        used = names_in(*derived.values(), *equations.values(), *rates.values(), *filter(None, starts.values()))
        used |= names_in(*(expression for event in events for expression in event.expressions))
        states: list[Quantity] = []
        parameters: list[Quantity] = []
        for key, value in starts.items():
            is_state = self.parts[key].getElementName() == "species" or self.names[key] in equations
            quantity = self._quantity(key, value, needs_value=is_state or self.names[key] in used)
            if is_state:
                states.append(quantity)
            else:
                parameters.append(quantity)

        # A ztui model needs a state, and a flow or an equation.
        if not states:
            states = [Quantity(self._fresh("elapsed"), ZERO)]
            equations = {states[0].name: ONE}
        if not equations and not flows:
            equations = {states[0].name: ZERO}
        model = Model(
            name=source.getName() or source.getId(),
            states=tuple(states),
            parameters=(*parameters, *self.local_parameters),
            flows=tuple(flows),
            equations=tuple(equations.items()),
            derived=(*derived.items(), *((name, rate) for name, rate in rates.items() if name in used)),
            events=tuple(events),
            time_unit=self._time_unit(),
        )
        return self._checked(model)

    def _quantity(self, key: str, value: Expression | None, needs_value: bool) -> Quantity:
        name = self.names[key]
        part = self.parts[key]
        if value is None and needs_value:
            with self._at(part):
                raise InputError("it has no starting value or size. Give it one.")
        label = part.getName() if part.getName() != name else ""
        return Quantity(name, value or UNDEFINED, label)

    def _checked(self, model: Model) -> Model:
        """Check a model's starting values, and return it with what they imply.

        A species that starts at or above zero is a population. A constant with no finite value becomes derived.
        """
        try:
            start = model.start({})
        except graphlib.CycleError as error:
            circle = ", ".join(error.args[1][:12])
            raise InputError(Problem(f"these are defined in a circle: {circle}.", self.file)) from None
        changing = model.changing()
        for compartment in self.source.getListOfCompartments():
            if reach(model.definitions, self._name(compartment.getId())) & changing:
                with self._at(compartment):
                    raise InputError("the size changes, and ztui reads only compartments of constant size.")
        non_finite = {
            parameter.name: parameter.value
            for parameter in model.parameters
            if not math.isfinite(start[parameter.name])
            and not reach(model.definitions, Name(parameter.name), parameter.value) & changing
        }
        if model.delays or calls_of("delay", *(quantity.value for quantity in model.quantities.values())):
            with self._at(self.source):
                model = with_history(model)
        equations = dict(model.equations)
        states = []
        for state in model.states:
            is_population = start[state.name] >= 0 and state.name not in equations
            states.append(replace(state, low=0.0) if is_population else state)
        return replace(
            model,
            states=tuple(states),
            parameters=tuple(parameter for parameter in model.parameters if parameter.name not in non_finite),
            derived=(*model.derived, *non_finite.items()),
        )

    @contextmanager
    def _at(self, part: Any) -> Iterator[None]:
        """Give any problem in the block the name and line of `part`, unless it has a place already."""
        try:
            yield
        except InputError as error:
            which = f"the {part.getElementName()} '{part.getId()}'".removesuffix(" ''")
            problems = [
                problem if problem.file else Problem(f"in {which}, {problem.message}", self.file, part.getLine())
                for problem in error.problems
            ]
            raise InputError(*problems) from None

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
        """Read rules, initial assignments or an event's assignments, as formulas by the name that each sets."""
        assigned = {}
        for part in parts:
            if not part.isSetMath():  # it does nothing
                continue
            key = part.getSymbol() if part.getElementName() == "initialAssignment" else part.getVariable()
            with self._at(part):
                self._part(key, "parameter", "species", "compartment", "speciesReference")
                if self.names[key] in assigned:
                    raise InputError(f"'{key}' is assigned twice.")
                value = self.formulas.read(part.getMath())
            if key in self.volumes:  # from a concentration to an amount
                value = scaled([value, self.volumes[key]], self.sizes)
            assigned[self.names[key]] = value
        return assigned

    def _start(self, part: Any) -> Expression | None:
        """Return the starting value in a part's attributes, as an amount for a species, or None if it has none."""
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
        """Read a reaction's kinetic law. Its local parameters become the model's, under unique names."""
        law = reaction.getKineticLaw()
        parameters = law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        local_names = {}
        with self._at(reaction):
            for parameter in parameters:
                key = parameter.getId()
                value = self._start(parameter)
                if value is None:
                    raise InputError(f"the parameter '{key}' has no value. Give it one.")
                name = self._fresh(f"{reaction.getId()}_{key}" if key in self.taken else key)
                local_names[key] = Name(name)
                self.local_parameters.append(Quantity(name, value))
            return self.formulas.read(law.getMath(), local_names)

    def _reaction(self, reaction: Any) -> _Reaction:
        with self._at(reaction):
            reactants = list(self._terms(reaction.getListOfReactants()))
            products = list(self._terms(reaction.getListOfProducts()))
        return _Reaction(self.names[reaction.getId()], reactants, products)

    def _as_flows(self, reactions: list[_Reaction], rates: Mapping[str, Expression]) -> list[Flow]:
        flows = []
        for reaction in reactions:
            if reaction.reactants or reaction.products:
                name = "" if self.is_from_ztui else reaction.name  # ztui's annotation has the real names
                flows.append(Flow(_side(reaction.reactants), _side(reaction.products), rates[reaction.name], name))
        return flows

    def _as_equations(self, reactions: list[_Reaction], rates: Mapping[str, Expression]) -> dict[str, Expression]:
        """Return each species' rate of change, summed over the reactions."""

        def flux(count: Expression, rate: Expression) -> Expression:
            return rate if count == ONE else scaled([count, rate], self.sizes)

        changes: dict[str, list[Expression]] = {}
        for reaction in reactions:
            rate = rates[reaction.name]
            for species, count in reaction.reactants:
                changes.setdefault(species, []).append(call("neg", flux(count, rate)))
            for species, count in reaction.products:
                changes.setdefault(species, []).append(flux(count, rate))
        return {species: added(terms) for species, terms in changes.items()}

    def _terms(self, references: Any) -> Iterator[_Term]:
        for reference in references:
            species = self._part(reference.getSpecies(), "species")
            if species.getBoundaryCondition():
                continue
            if species.getConstant() or self.names[species.getId()] in self.names_with_rules:
                raise InputError(f"'{species.getId()}' is constant or has a rule, so it must be a boundary species.")
            if reference.isSetStoichiometryMath():
                count: Expression | None = self.formulas.read(reference.getStoichiometryMath().getMath())
            elif self.names.get(reference.getId()) in self.assigned_names:
                count = self._name(reference.getId())
            else:
                count = self._start(reference)
            if count is None:
                raise InputError(f"the stoichiometry of '{species.getId()}' is not given.")
            factor = species.getConversionFactor() or self.source.getConversionFactor()
            if factor:
                count = call("*", count, self._name(self._part(factor, "parameter").getId()))
            if count != ZERO:
                yield _Term(self.names[species.getId()], count)

    def _events(self) -> list[Event]:
        events = [event for event in map(self._event, self.source.getListOfEvents()) if event is not None]
        is_in_file_order = all(event.priority == Number(-place) for place, event in enumerate(events, 1))
        if self.is_from_ztui and is_in_file_order:  # the priorities were added on export, and are ztui's default
            return [replace(event, priority=None) for event in events]
        return events

    def _event(self, part: Any) -> Event | None:
        """Translate an event, or return None if it has no trigger or sets nothing."""
        trigger = part.getTrigger()
        assignments = self._assignments(part.getListOfEventAssignments())
        if trigger is None or not trigger.isSetMath() or not assignments:
            return None
        with self._at(part):
            condition = self.formulas.read(trigger.getMath())
            after = self._optional_formula(part.getDelay())
            priority = self._optional_formula(part.getPriority())
        event = Event(
            "when",
            condition,
            tuple(assignments.items()),
            part.getName(),
            simultaneous=part.getUseValuesFromTriggerTime(),
            after=None if after == ZERO else after,  # COPASI gives every event a delay, of zero
            priority=priority,
        )
        at_start = not trigger.getInitialValue()
        match condition:
            case Call(">=", (Name("t"), Number(time) as at)) if time > 0 or (time == 0 and at_start):
                return replace(event, kind="at", trigger=at)
            case _:
                return replace(event, at_start=at_start, recheck=not trigger.getPersistent())

    def _optional_formula(self, part: Any) -> Expression | None:
        if part is None or not part.isSetMath():
            return None
        return self.formulas.read(part.getMath())

    def _time_unit(self) -> str:
        definition = self.source.getUnitDefinition(self.source.getTimeUnits() or "time")
        if definition is None or definition.getNumUnits() != 1:
            return "seconds" if self.source.getTimeUnits() == "second" else ""
        unit = definition.getUnit(0)
        if not unit.isSecond() or unit.getExponent() != 1:
            return ""
        seconds = unit.getMultiplier() * 10.0 ** min(unit.getScale(), 9)
        # A month and a year have several usual lengths.
        return next((f"{name}s" for name, length in UNITS.items() if abs(seconds / length - 1) < 0.02), "")


def _can_be_flow(reaction: _Reaction) -> bool:
    """Return whether a reaction moves each species by a fixed, positive number."""
    counts = (term.stoichiometry for term in (*reaction.reactants, *reaction.products))
    return all(isinstance(count, Number) and 1e-4 <= count.value < 1e15 for count in counts)


def _side(terms: list[_Term]) -> tuple[tuple[str, float], ...]:
    return tuple((species, count.value) for species, count in terms if isinstance(count, Number))
