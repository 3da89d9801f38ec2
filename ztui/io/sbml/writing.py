"""Writes a model as SBML Level 3 Version 2. It is not done through libSBML, which rounds numbers to 15 digits."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ztui.io.sbml import LEADING_ELSEWHERE, NAMESPACE
from ztui.io.sbml.lowering import lowered
from ztui.io.toml.writing import model_table, model_text, toml_text
from ztui.model.calendar import seconds_in
from ztui.model.errors import InputError
from ztui.model.expressions import ONE, TIME, ZERO, Call, Expression, Name, Number, call, names_in
from ztui.model.functions import COMPARISONS
from ztui.model.model import Event, Model, Quantity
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
    **{f"a{name}{h}": f"arc{name}{h}" for name in ("sin", "cos", "tan") for h in ("", "h")},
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
    if not (model.flows or model.equations):
        raise InputError("SBML needs flows or equations, and this model has none.")
    model = replace(model, settings=tuple(each for each in model.settings if each[0] not in LEADING_ELSEWHERE))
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
    def __init__(self, source: Model) -> None:
        self.source, self.model = source, lowered(source)
        self.lists = {name: Element(f"listOf{name}") for name in _LISTS}
        self.ids = {name: name for name in self.model.names if name.isascii() and name.isidentifier()}
        self.taken = set(self.ids)
        for name in self.model.names:
            self._declare(name)
        self.changing, self.states = self.model.changing(), set(source.state_names)

    def _declare(self, name: str) -> str:
        """An id of ASCII letters, which spells β as beta and I[child] as I_child."""
        if name not in self.ids:
            new = re.sub(
                r"[^\x00-\x7f]", lambda c: unicodedata.name(c[0], "x").split()[-1].lower().replace("-", ""), name
            )
            new = re.sub(r"\W", "_", new.removeprefix("#").removesuffix("]"))
            while new in self.taken:
                new += "_"
            self.ids[name] = new
            self.taken.add(new)
        return self.ids[name]

    def element(self) -> Element:
        model, lists, place = self.model, self.lists, self._declare("#population")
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
                id=self._declare(f"#flow{index}"),
                name=flow.name,
                reversible=False,
            )
            for tag, side in (("listOfReactants", flow.reactants), ("listOfProducts", flow.products)):
                members = _add(reaction, tag) if side else reaction
                for name, count in side:
                    _add(members, "speciesReference", species=self.ids[name], stoichiometry=count, constant=True)
            others = sorted((names_in(flow.rate) & self.states) - {*dict(flow.reactants + flow.products)})
            members = _add(reaction, "listOfModifiers") if others else reaction
            for name in others:
                _add(members, "modifierSpeciesReference", species=self.ids[name])
            self._math(_add(reaction, "kineticLaw"), flow.rate)
        for event in model.events:
            self._event(event)
        element = Element("model", name=plain(model.name))
        if seconds := seconds_in(model.time_unit):
            unit = "second" if seconds == 1 else self._declare(f"#{model.time_unit.strip().lower().removesuffix('s')}")
            element.set("timeUnits", unit)
            if seconds > 1:
                units = _add(_add(lists["UnitDefinitions"], "unitDefinition", id=unit), "listOfUnits")
                _add(units, "unit", kind="second", exponent=1, scale=0, multiplier=seconds)
        own = _add(_add(element, "annotation"), "ztui:model", **{"xmlns:ztui": NAMESPACE})
        own.text = self._annotation(place)
        if (source := self.source).grouped or source.inputs or source.events or source.delays or source.inflows:
            _add(own, "ztui:source").text = "\n" + model_text(source)
        element.extend(members for members in lists.values() if len(members))
        return element

    def _annotation(self, place: str) -> str:
        if self.source.grouped:  # its source says all this
            return "\n" + toml_text({"compartment": place})
        table = model_table(replace(self.source, flows=(), derived=(), events=(), inputs=()))
        for kind in ("states", "parameters"):
            for name, details in list(table[kind].items()):
                for key in ("initial", "value", "label") if isinstance(details, dict) else ():
                    details.pop(key, None)
                if not isinstance(details, dict) or not details:
                    del table[kind][name]
        names = {key: name for name, key in self.ids.items() if key != name and not name.startswith("#")}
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

    def _event(self, event: Event) -> None:
        element = _add(self.lists["Events"], "event", name=event.label, useValuesFromTriggerTime=event.simultaneous)
        watch = _add(element, "trigger", initialValue=not event.at_start, persistent=not event.recheck)
        self._math(watch, event.trigger, is_condition=True)
        for tag, value in (("priority", event.priority), ("delay", event.after)):
            if value:
                self._math(_add(element, tag), value)
        members = _add(element, "listOfEventAssignments")
        for name, value in event.assignments:
            self._math(_add(members, "eventAssignment", variable=self.ids[name]), value)

    def _math(self, parent: Element, expression: Expression, is_condition: bool = False) -> None:
        self._formula(_add(parent, "math", xmlns="http://www.w3.org/1998/Math/MathML"), expression, is_condition)

    def _formula(self, parent: Element, node: Expression, is_condition: bool) -> None:
        """Many readers keep truth values and numbers apart, so each is converted where it stands for the other."""
        if is_condition != (getattr(node, "function", "") in (*COMPARISONS, *_LOGICAL)):
            node = call("!=", node, ZERO) if is_condition else call("if", node, ONE, ZERO)
        assert isinstance(node, Number | Name | Call), "inputs and incidences have been written out"
        if isinstance(node, Number):
            _add(parent, "cn").text = exact(node.value)
        elif node == TIME:
            _add(parent, "csymbol", encoding="text", definitionURL=f"{_SYMBOLS}/time").text = "t"
        elif isinstance(node, Name):
            _add(parent, "ci").text = self.ids[node.name]
        elif node.function == "if":
            piece = _add(piecewise := _add(parent, "piecewise"), "piece")
            self._formula(piece, node.arguments[1], False)
            self._formula(piece, node.arguments[0], True)
            self._formula(_add(piecewise, "otherwise"), node.arguments[2], False)
        else:
            application, arguments = _add(parent, "apply"), node.arguments
            if node.function == "delay":
                _add(application, "csymbol", encoding="text", definitionURL=f"{_SYMBOLS}/delay").text = "delay"
            else:
                _add(application, _ELEMENTS.get(node.function, node.function))
            if len(arguments) > _LONGEST_SUM:
                parts = (arguments[first : first + _LONGEST_SUM] for first in range(0, len(arguments), _LONGEST_SUM))
                arguments = tuple(call(node.function, *part) if part[1:] else part[0] for part in parts)
            for argument in arguments:
                self._formula(application, argument, node.function in _LOGICAL)
