"""Opens an SBML file as the document of a ztui model, and refuses by name what ztui does not read."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ztui.io.extras import require
from ztui.io.sbml import SETTINGS_WITH_PATHS
from ztui.io.sbml.screening import Screened, screen
from ztui.io.sbml.writing import sbml_text
from ztui.io.toml.document import Document, Node, parse_document
from ztui.io.toml.model_file import LIMITS, read_model
from ztui.io.toml.writing import model_table
from ztui.model.errors import InputError, Problem
from ztui.model.text import shorten
from ztui.scenario.settings import SETTINGS, TOP_LEVEL_KEYS


def read_sbml(path: Path) -> Node:
    """Read an SBML file, and return the root of the TOML document that describes the same model."""
    screened = screen(path)
    exported = _as_exported(screened, path)
    if exported:
        return exported
    document = _parsed_document(screened, path)  # it owns the model's memory, so it must outlive the translation
    source = document.getModel()
    from ztui.io.sbml.translation import Translation  # it imports libSBML, which is optional

    is_from_ztui = bool(screened.annotation)
    if is_from_ztui:
        with suppress(InputError, AttributeError, KeyError, TypeError):  # another tool's edits outdate the annotation
            annotation = parse_document("".join(screened.annotation), str(path)).value
            model = Translation(source, str(path), annotation.pop("names", {}), is_from_ztui).model()
            table = _annotated(model_table(model), annotation)
            read_model(_node(table, path))  # only to check it
            return _node(table, path)
    return _node(model_table(Translation(source, str(path), {}, is_from_ztui).model()), path)


def _parsed_document(screened: Screened, path: Path) -> Any:
    """Return libSBML's document, with any submodels flattened. Raise InputError if it is invalid or unsupported."""
    libsbml = require("sbml")
    from ztui.io.sbml.submodels import flatten

    packages = [_package_name(uri) for uri in screened.required]
    unsupported = ", ".join(name for name in packages if name != "comp")
    if unsupported:
        reason = f"the model requires the SBML package {unsupported}, which ztui does not read."
        raise InputError(Problem(reason, str(path)))
    document = libsbml.readSBMLFromString(screened.without_remarks)
    problems = [
        Problem(f"not valid SBML: {error.getShortMessage()}. {_detail(error)}".strip(), str(path), error.getLine())
        for error in map(document.getError, range(min(document.getNumErrors(), 1000)))
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getPackage() == "core"
    ]
    if problems:
        raise InputError(*problems)
    if document.getModel() is None or document.getLevel() < 2:
        raise InputError(Problem("ztui reads a model in SBML level 2 or 3, and this file has none.", str(path)))
    if packages or document.getPlugin("comp"):
        flatten(document, str(path))
    problems = [Problem(reason, str(path), part.getLine()) for part, reason in _refusals(document.getModel())]
    if problems:
        raise InputError(*problems)
    return document


def _package_name(uri: str) -> str:
    """Return "comp" for ".../level3/version1/comp/version1"."""
    return uri.rstrip("/").split("/")[-2] if uri.count("/") > 2 else uri


def _as_exported(screened: Screened, path: Path) -> Node | None:
    """Return the TOML that ztui embedded on export, unless the file has none or has been edited since."""
    with suppress(InputError):
        if screened.source:
            root = parse_document("".join(screened.source), str(path))
            if sbml_text(read_model(root)).split() == screened.text.split():
                return root
    return None


def _node(table: dict[str, Any], path: Path) -> Node:
    return Node(Document(str(path), ""), (), table)


def _detail(error: Any) -> str:
    last_line = error.getMessage().strip().rpartition("\n")[2].strip()
    return shorten(last_line.partition("Reference:")[0], 200)


def _annotated(table: dict[str, Any], annotation: dict[str, Any]) -> dict[str, Any]:
    """Add what ztui's annotation holds to a translated model. It never changes the dynamics, or names another file."""
    del table["parameters"][annotation.pop("compartment")]
    for kind, key in (("states", "initial"), ("parameters", "value")):
        for name, details in annotation.pop(kind, {}).items():
            entry = table[kind][name]
            if not isinstance(entry, dict):
                entry = {key: entry}
            marks = ("infected", "min", "max", "unit")
            table[kind][name] = entry | {mark: details[mark] for mark in marks if mark in details}
    flow_names = annotation.pop("flow_names", ())
    if len(flow_names) == len(table["flows"]):
        table["flows"] = [
            f"{name}: {flow}" if name.isidentifier() else flow for name, flow in zip(flow_names, table["flows"])
        ]
    allowed = ("source", "note", "time_unit", "start", "outcomes", "new_infections", *TOP_LEVEL_KEYS)
    extras = {key: value for key, value in annotation.items() if key in allowed}
    for name in SETTINGS_WITH_PATHS:
        extras.get(SETTINGS[name].table, {}).pop(name, None)
    return extras | {key: value for key, value in table.items() if value}


def _refusals(model: Any) -> Iterator[tuple[Any, str]]:
    """Yield each part of libSBML's model that ztui cannot read, with the reason."""

    def unread(part: Any, what: str) -> tuple[Any, str]:
        return part, f"{what}, which ztui does not read."

    counts = {
        "states": model.getNumSpecies(),
        "flows": model.getNumReactions(),
        "events": model.getNumEvents(),
        "parameters": model.getNumParameters(),
        "derived": model.getNumRules(),
    }
    for kind, count in counts.items():
        if count > LIMITS[kind]:
            yield model, f"the model would have {count:,} {kind}; the limit is {LIMITS[kind]:,}."
            return
    for part in (
        *model.getListOfCompartments(),
        *model.getListOfSpecies(),
        *model.getListOfParameters(),
        *model.getListOfReactions(),
    ):
        if not part.isSetId():
            yield part, f"this {part.getElementName()} has no id. Give it one."
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            yield unread(rule, "this is an algebraic rule")
    for part in model.getListOfConstraints():
        yield unread(part, "this is a constraint")
    for reaction in model.getListOfReactions():
        if reaction.getFast():
            yield unread(reaction, f"'{reaction.getId()}' is a fast reaction")
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            yield reaction, f"the reaction '{reaction.getId()}' has no kinetic law, so its rate is unknown."
