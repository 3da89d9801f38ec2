"""Writes a model as SBML Level 3 Version 2. It is not done through libSBML, which rounds numbers to 15 digits."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ztui.io.sbml import NAMESPACE
from ztui.io.toml.writing import model_table, toml_text
from ztui.model.errors import InputError
from ztui.model.expressions import ONE, TIME, ZERO, Expression, Name, Number, call, names_in, reach, substitute
from ztui.model.functions import COMPARISONS
from ztui.model.model import Event, Model, Quantity
from ztui.model.text import exact, plain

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
    **{f"a{name}{h}": f"arc{name}{h}" for name in ("sin", "cos", "tan") for h in ("", "h")},
}
_LISTS = ("Compartments", "Species", "Parameters", "InitialAssignments", "Rules", "Reactions", "Events")


def sbml_text(model: Model) -> str:
    if not (model.flows or model.equations):
        raise InputError("SBML needs flows or equations, and this model has none.")
    root = Element("sbml", xmlns="http://www.sbml.org/sbml/level3/version2/core", level="3", version="2")
    root.append(_Writer(model).element())
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def _add(parent: Element, tag: str, **attributes: str | float | bool) -> Element:
    def text(value: Any) -> str:
        return (
            plain(value) if isinstance(value, str) else str(value).lower() if isinstance(value, bool) else exact(value)
        )

    return SubElement(parent, tag, {key: text(value) for key, value in attributes.items() if value != ""})


class _Writer:
    def __init__(self, model: Model) -> None:
        self.model, self.lists = model, {name: Element(f"listOf{name}") for name in _LISTS}
        self.ids = {name: name for name in model.names if name.isascii()}
        for name in model.names:
            self._declare(name)
        self.changing = model.changing()

    def _declare(self, name: str, stem: str = "") -> str:
        """An id of ASCII letters, which spells β as beta."""
        if name not in self.ids:
            new = re.sub(
                r"[^\x00-\x7f]",
                lambda c: unicodedata.name(c[0], "x").split()[-1].lower().replace("-", ""),
                stem or name,
            )
            while new in self.ids.values():
                new += "_"
            self.ids[name] = new
        return self.ids[name]

    def element(self) -> Element:
        model, lists, place = self.model, self.lists, self._declare("#place", "population")
        _add(lists["Compartments"], "compartment", id=place, size=1, spatialDimensions=3, constant=True)
        for state in model.states:
            species = _add(
                lists["Species"],
                "species",
                id=self.ids[state.name],
                name=state.label,
                compartment=place,
                hasOnlySubstanceUnits=True,
                boundaryCondition=False,
                constant=False,
            )
            self._start(species, "initialAmount", state)
        for parameter in model.parameters:
            self._parameter(parameter, parameter.name not in self.changing)
        for name, definition in model.derived:
            _add(lists["Parameters"], "parameter", id=self.ids[name], constant=False)
            self._math(_add(lists["Rules"], "assignmentRule", variable=self.ids[name]), definition)
        for name, equation in model.equations:
            self._math(_add(lists["Rules"], "rateRule", variable=self.ids[name]), equation)
        for index, flow in enumerate(model.flows, 1):
            reaction = _add(
                lists["Reactions"],
                "reaction",
                id=self._declare(f"#flow{index}", f"flow{index}"),
                name=flow.name,
                reversible=False,
            )
            for tag, side in (("listOfReactants", flow.reactants), ("listOfProducts", flow.products)):
                members = _add(reaction, tag) if side else reaction
                for name, count in side:
                    _add(members, "speciesReference", species=self.ids[name], stoichiometry=count, constant=True)
            others = sorted(
                names_in(flow.rate).intersection(model.state_names) - {*dict(flow.reactants + flow.products)}
            )
            members = _add(reaction, "listOfModifiers") if others else reaction
            for name in others:
                _add(members, "modifierSpeciesReference", species=self.ids[name])
            self._math(_add(reaction, "kineticLaw"), flow.rate)
        for index, event in enumerate(model.events, 1):
            self._event(event, index)
        element = Element("model", name=plain(model.name))
        _add(_add(element, "annotation"), "ztui:model", **{"xmlns:ztui": NAMESPACE}).text = self._annotation(place)
        element.extend(members for members in lists.values() if len(members))
        return element

    def _annotation(self, place: str) -> str:
        table = model_table(replace(self.model, flows=(), derived=(), events=()))
        for kind in ("states", "parameters"):
            for name, details in list(table[kind].items()):
                for key in ("initial", "value", "label") if isinstance(details, dict) else ():
                    details.pop(key, None)
                if not isinstance(details, dict) or not details:
                    del table[kind][name]
        names = {key: name for name, key in self.ids.items() if key != name and name in self.model.names}
        del table["equations"]
        if any(flow.name for flow in self.model.flows):
            table["flow_names"] = tuple(flow.name for flow in self.model.flows)
        return "\n" + toml_text({"compartment": place, "names": names, **table})

    def _parameter(self, quantity: Quantity, is_constant: bool) -> None:
        parameter = _add(
            self.lists["Parameters"], "parameter", id=self.ids[quantity.name], name=quantity.label, constant=is_constant
        )
        self._start(parameter, "value", quantity)

    def _start(self, element: Element, attribute: str, quantity: Quantity) -> None:
        if isinstance(quantity.value, Number):
            element.set(attribute, exact(quantity.value.value))
        else:
            self._math(
                _add(self.lists["InitialAssignments"], "initialAssignment", symbol=self.ids[quantity.name]),
                quantity.value,
            )

    def _own_parameter(self, stem: str, value: Expression, is_constant: bool) -> Name:
        self._declare(f"#{stem}", stem)
        self._parameter(Quantity(f"#{stem}", value), is_constant)
        return Name(f"#{stem}")

    def _event(self, event: Event, index: int) -> None:
        """SBML has only conditions. A parameter counts the firings where the time or an assignment needs them."""
        model, trigger, assignments = self.model, event.trigger, dict(event.assignments)
        if event.kind != "when" and reach(model.definitions, trigger) & self.changing:
            trigger = self._own_parameter(f"time{index}", trigger, True)
        uses_nth = "nth" in names_in(*assignments.values()) and "nth" not in model.names
        if event.kind == "every" or uses_nth:
            nth = self._own_parameter(f"nth{index}", ONE, False)
            assignments = {
                name: substitute(value, {"nth": nth} if uses_nth else {}) for name, value in assignments.items()
            }
            assignments[nth.name] = call("+", nth, ONE)
            trigger = call("*", nth, trigger) if event.kind == "every" else trigger
        element = _add(self.lists["Events"], "event", name=event.label, useValuesFromTriggerTime=event.simultaneous)
        watch = _add(
            element, "trigger", initialValue=event.kind == "when" and not event.at_start, persistent=not event.recheck
        )
        self._math(watch, trigger if event.kind == "when" else call(">=", TIME, trigger), is_condition=True)
        if len(model.events) > 1:  # or a reader may fire those due together in any order
            self._math(_add(element, "priority"), Number(-float(index)))
        members = _add(element, "listOfEventAssignments")
        for name, value in assignments.items():
            self._math(_add(members, "eventAssignment", variable=self.ids[name]), value)

    def _math(self, parent: Element, expression: Expression, is_condition: bool = False) -> None:
        self._formula(_add(parent, "math", xmlns="http://www.w3.org/1998/Math/MathML"), expression, is_condition)

    def _formula(self, parent: Element, node: Expression, is_condition: bool) -> None:
        """Many readers keep truth values and numbers apart, so each is converted where it stands for the other."""
        if is_condition != (getattr(node, "function", "") in (*COMPARISONS, *_LOGICAL)):
            node = call("!=", node, ZERO) if is_condition else call("if", node, ONE, ZERO)
        if isinstance(node, Number):
            _add(parent, "cn").text = exact(node.value)
        elif node == TIME:
            _add(parent, "csymbol", encoding="text", definitionURL="http://www.sbml.org/sbml/symbols/time").text = "t"
        elif isinstance(node, Name):
            _add(parent, "ci").text = self.ids[node.name]
        elif node.function == "if":
            piece = _add(piecewise := _add(parent, "piecewise"), "piece")
            self._formula(piece, node.arguments[1], False)
            self._formula(piece, node.arguments[0], True)
            self._formula(_add(piecewise, "otherwise"), node.arguments[2], False)
        else:
            _add(application := _add(parent, "apply"), _ELEMENTS.get(node.function, node.function))
            for argument in node.arguments:
                self._formula(application, argument, node.function in _LOGICAL)
