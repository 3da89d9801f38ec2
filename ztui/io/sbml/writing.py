"""Writes a model as SBML Level 3 Version 2. It is not done through libSBML, which rounds numbers to 15 digits."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ztui.io.sbml import NAMESPACE, SETTINGS_WITH_PATHS
from ztui.io.sbml.lowering import lowered
from ztui.io.toml.writing import model_table, model_text, toml_text
from ztui.model.agents import Agents
from ztui.model.calendar import seconds_in
from ztui.model.errors import InputError
from ztui.model.events import Event
from ztui.model.expressions import ONE, TIME, ZERO, Call, Expression, Name, Number, call, names_in, substitute
from ztui.model.flows import Flow
from ztui.model.functions import COMPARISONS
from ztui.model.model import Model, Quantity
from ztui.model.parser import parse
from ztui.model.stages import Staging, stage_counts, with_stages
from ztui.model.text import exact, plain

_SYMBOLS = "http://www.sbml.org/sbml/symbols"
_LOGICAL = ("and", "or", "not")
_ELEMENTS = {
    "+": "plus",
    "*": "times",
    "/": "divide",
    "^": "power",
    "neg": "minus",
    "log": "ln",
    "log10": "log",
    "<": "lt",
    "<=": "leq",
    ">": "gt",
    ">=": "geq",
    "==": "eq",
    "!=": "neq",
    "sqrt": "root",
    "ceil": "ceiling",
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
_SPELLED_OUT = {  # the functions that MathML lacks
    "sign": parse("if(x > 0, 1, if(x < 0, -1, 0))"),
    "round": parse("if(x < 0, ceil(x - 0.5), floor(x + 0.5))"),
    "lgamma": parse("log(abs(factorial(x - 1)))"),
}
_LONGEST_SUM = 200  # libSBML makes a chain of a longer one, and recurses along it
_LISTS = (
    "UnitDefinitions",
    "Compartments",
    "Species",
    "Parameters",
    "InitialAssignments",
    "Rules",
    "Reactions",
    "Events",
)


def sbml_text(model: Model) -> str:
    """Return a model as an SBML document, or raise InputError if SBML cannot express it."""
    if not (model.flows or model.equations):
        raise InputError("SBML needs flows or equations, and this model has none.")
    if model.agents.tracings:
        raise InputError("SBML has no contacts to trace. Take [[tracing]] out, or save the model as .toml.")
    settings = tuple((name, value) for name, value in model.settings if name not in SETTINGS_WITH_PATHS)
    model = replace(model, settings=settings)
    root = Element("sbml", xmlns="http://www.sbml.org/sbml/level3/version2/core", level="3", version="2")
    root.append(_Writer(model).element())
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def _add(parent: Element, tag: str, **attributes: str | float | bool) -> Element:
    """Append and return a child element. Empty attributes are left out."""
    return SubElement(parent, tag, {key: _attribute_text(value) for key, value in attributes.items() if value != ""})


def _attribute_text(value: str | float | bool) -> str:
    if isinstance(value, str):
        return plain(value)
    if isinstance(value, bool):
        return str(value).lower()
    return exact(value)


def _letter_name(letter: re.Match[str]) -> str:
    """Return the last word of a letter's Unicode name, as beta from GREEK SMALL LETTER BETA."""
    return unicodedata.name(letter[0], "x").split()[-1].lower().replace("-", "")


def _needs_whole_text(model: Model) -> bool:
    """Whether SBML has other states than the model, or none of its contacts."""
    return bool(model.grouped or model.waits or model.agents)


class _Writer:
    """Builds the <model> element. `source` is the user's model, and `model` is that in SBML's terms."""

    def __init__(self, source: Model) -> None:
        self.source = source
        with_rates = replace(source, agents=Agents())
        if source.waits:
            with_rates = with_stages(with_rates, (), Staging(stage_counts(source, (), {}, ()))).model
        self.model = lowered(with_rates)
        self.lists = {name: Element(f"listOf{name}") for name in _LISTS}
        self.ids = {name: name for name in self.model.names if name.isascii() and name.isidentifier()}
        self.taken = set(self.ids)
        for name in self.model.names:
            self._declare(name)
        self.changing = self.model.changing()
        self.states = set(with_rates.state_names)

    def _declare(self, name: str) -> str:
        """Return a name's unique ASCII id, which spells β as beta and I[child] as I_child."""
        if name not in self.ids:
            spelled = re.sub(r"[^\x00-\x7f]", _letter_name, name)
            identifier = re.sub(r"\W", "_", spelled.removeprefix("#").removesuffix("]"))
            while identifier in self.taken:
                identifier += "_"
            self.ids[name] = identifier
            self.taken.add(identifier)
        return self.ids[name]

    def element(self) -> Element:
        model = self.model
        compartment = self._declare("#population")
        _add(self.lists["Compartments"], "compartment", id=compartment, size=1, spatialDimensions=3, constant=True)
        for state in model.states:
            self._species(state, compartment)
        for parameter in model.parameters:
            self._parameter(parameter, parameter.name not in self.changing)
        for name, definition in model.derived:
            _add(self.lists["Parameters"], "parameter", id=self.ids[name], constant=False)
            self._math(_add(self.lists["Rules"], "assignmentRule", variable=self.ids[name]), definition)
        for name, equation in model.equations:
            self._math(_add(self.lists["Rules"], "rateRule", variable=self.ids[name]), equation)
        for number, flow in enumerate(model.flows, 1):
            self._reaction(flow, self._declare(f"#flow{number}"))
        for event in model.events:
            self._event(event)
        element = Element("model", name=plain(model.name))
        self._set_time_unit(element)
        self._annotate(element, compartment)
        element.extend(members for members in self.lists.values() if len(members))
        return element

    def _species(self, state: Quantity, compartment: str) -> None:
        species = _add(
            self.lists["Species"],
            "species",
            id=self.ids[state.name],
            name=state.label,
            compartment=compartment,
            hasOnlySubstanceUnits=True,
            boundaryCondition=False,
            constant=False,
        )
        self._start(species, "initialAmount", state)

    def _reaction(self, flow: Flow, identifier: str) -> None:
        reaction = _add(self.lists["Reactions"], "reaction", id=identifier, name=flow.name, reversible=False)
        for tag, side in (("listOfReactants", flow.reactants), ("listOfProducts", flow.products)):
            if side:
                references = _add(reaction, tag)
                for name, count in side:
                    _add(references, "speciesReference", species=self.ids[name], stoichiometry=count, constant=True)
        participants = {name for name, _ in flow.reactants + flow.products}
        modifiers = sorted((names_in(flow.rate) & self.states) - participants)
        if modifiers:
            references = _add(reaction, "listOfModifiers")
            for name in modifiers:
                _add(references, "modifierSpeciesReference", species=self.ids[name])
        self._math(_add(reaction, "kineticLaw"), flow.rate)

    def _set_time_unit(self, element: Element) -> None:
        seconds = seconds_in(self.model.time_unit)
        if not seconds:
            return
        singular = self.model.time_unit.strip().lower().removesuffix("s")
        unit = "second" if seconds == 1 else self._declare(f"#{singular}")
        element.set("timeUnits", unit)
        if seconds > 1:
            definition = _add(self.lists["UnitDefinitions"], "unitDefinition", id=unit)
            _add(_add(definition, "listOfUnits"), "unit", kind="second", exponent=1, scale=0, multiplier=seconds)

    def _annotate(self, element: Element, compartment: str) -> None:
        """Add ztui's annotation, and in it the model's whole TOML if SBML would lose some of its form."""
        annotation = _add(_add(element, "annotation"), "ztui:model", **{"xmlns:ztui": NAMESPACE})
        annotation.text = "\n" + self._annotation_text(compartment)
        source = self.source
        if _needs_whole_text(source) or source.inputs or source.events or source.delays or source.inflows:
            _add(annotation, "ztui:source").text = "\n" + model_text(source)

    def _annotation_text(self, compartment: str) -> str:
        """Return, as TOML, the parts of the model that SBML has no place for."""
        if _needs_whole_text(self.source):  # its whole TOML follows
            return toml_text({"compartment": compartment})
        table = model_table(replace(self.source, flows=(), derived=(), events=(), inputs=()))
        for kind in ("states", "parameters"):
            for name, details in list(table[kind].items()):
                if isinstance(details, dict):
                    for key in ("initial", "value", "label"):
                        details.pop(key, None)
                if not isinstance(details, dict) or not details:
                    del table[kind][name]
        names = {key: name for name, key in self.ids.items() if key != name and not name.startswith("#")}
        del table["equations"]
        if any(flow.name for flow in self.model.flows):
            table["flow_names"] = tuple(flow.name for flow in self.model.flows)
        return toml_text({"compartment": compartment, "names": names, **table})

    def _parameter(self, quantity: Quantity, is_constant: bool) -> None:
        parameter = _add(
            self.lists["Parameters"], "parameter", id=self.ids[quantity.name], name=quantity.label, constant=is_constant
        )
        self._start(parameter, "value", quantity)

    def _start(self, element: Element, attribute: str, quantity: Quantity) -> None:
        if isinstance(quantity.value, Number):
            element.set(attribute, exact(quantity.value.value))
        else:
            assignment = _add(self.lists["InitialAssignments"], "initialAssignment", symbol=self.ids[quantity.name])
            self._math(assignment, quantity.value)

    def _event(self, event: Event) -> None:
        element = _add(self.lists["Events"], "event", name=event.label, useValuesFromTriggerTime=event.simultaneous)
        trigger = _add(element, "trigger", initialValue=not event.at_start, persistent=not event.recheck)
        self._math(trigger, event.trigger, is_condition=True)
        for tag, value in (("priority", event.priority), ("delay", event.after)):
            if value:
                self._math(_add(element, tag), value)
        members = _add(element, "listOfEventAssignments")
        for name, value in event.assignments:
            self._math(_add(members, "eventAssignment", variable=self.ids[name]), value)

    def _math(self, parent: Element, expression: Expression, is_condition: bool = False) -> None:
        self._formula(_add(parent, "math", xmlns="http://www.w3.org/1998/Math/MathML"), expression, is_condition)

    def _formula(self, parent: Element, node: Expression, is_condition: bool) -> None:
        """Append an expression as MathML: as a truth value if `is_condition`, and otherwise as a number."""
        # Many readers keep truth values and numbers apart, so each is converted where it stands for the other.
        is_truth_value = isinstance(node, Call) and node.function in (*COMPARISONS, *_LOGICAL)
        if is_condition and not is_truth_value:
            node = call("!=", node, ZERO)
        elif is_truth_value and not is_condition:
            node = call("if", node, ONE, ZERO)
        assert isinstance(node, Number | Name | Call), "inputs and incidences have been lowered"
        if isinstance(node, Number):
            _add(parent, "cn").text = exact(node.value)
        elif node == TIME:
            _add(parent, "csymbol", encoding="text", definitionURL=f"{_SYMBOLS}/time").text = "t"
        elif isinstance(node, Name):
            _add(parent, "ci").text = self.ids[node.name]
        elif node.function in _SPELLED_OUT:
            self._formula(parent, substitute(_SPELLED_OUT[node.function], {"x": node.arguments[0]}), False)
        elif node.function == "erf":
            raise InputError("SBML has no erf(). Write it another way, or save the model as .toml.")
        elif node.function == "if":
            condition, if_true, if_false = node.arguments
            piecewise = _add(parent, "piecewise")
            piece = _add(piecewise, "piece")
            self._formula(piece, if_true, is_condition=False)
            self._formula(piece, condition, is_condition=True)
            self._formula(_add(piecewise, "otherwise"), if_false, is_condition=False)
        else:
            application = _add(parent, "apply")
            if node.function == "delay":
                _add(application, "csymbol", encoding="text", definitionURL=f"{_SYMBOLS}/delay").text = "delay"
            else:
                _add(application, _ELEMENTS.get(node.function, node.function))
            for argument in _bundled_arguments(node):
                self._formula(application, argument, is_condition=node.function in _LOGICAL)


def _bundled_arguments(node: Call) -> tuple[Expression, ...]:
    """Return a call's arguments. Those of a very long sum or product are gathered into shorter ones."""
    arguments = node.arguments
    if len(arguments) <= _LONGEST_SUM:
        return arguments
    bundles = (arguments[first : first + _LONGEST_SUM] for first in range(0, len(arguments), _LONGEST_SUM))
    return tuple(call(node.function, *bundle) if len(bundle) > 1 else bundle[0] for bundle in bundles)
