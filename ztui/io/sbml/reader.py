"""Opens an SBML file as the document of a ztui model, and refuses by name what ztui does not read."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ztui.io.extras import require
from ztui.io.sbml import LEADING_ELSEWHERE
from ztui.io.sbml.screening import Screened, screen
from ztui.io.sbml.writing import sbml_text
from ztui.io.toml.document import Document, Node, parse_document
from ztui.io.toml.model_file import LIMITS, read_model
from ztui.io.toml.writing import model_table
from ztui.model.errors import InputError, Problem
from ztui.model.text import shorten
from ztui.scenario.settings import SETTINGS, TOP_LEVEL_KEYS


def read_sbml(path: Path) -> Node:
    screened = screen(path)
    if own := _as_exported(screened, path):
        return own
    libsbml = require("sbml")
    from ztui.io.sbml.submodels import flatten
    from ztui.io.sbml.translation import Translation

    packages = [uri.rstrip("/").split("/")[-2] if uri.count("/") > 2 else uri for uri in screened.required]
    if names := ", ".join(name for name in packages if name != "comp"):
        raise InputError(Problem(f"the model requires the SBML package {names}, which ztui does not read.", str(path)))
    document = libsbml.readSBMLFromString(screened.without_remarks)
    problems = [
        Problem(f"not valid SBML: {error.getShortMessage()}. {_detail(error)}".strip(), str(path), error.getLine())
        for error in map(document.getError, range(min(document.getNumErrors(), 1000)))
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getPackage() == "core"
    ]
    source = document.getModel()
    if not problems and (source is None or document.getLevel() < 2):
        problems.append(Problem("ztui reads a model in SBML level 2 or 3, and this file has none.", str(path)))
    if not problems and (packages or document.getPlugin("comp")):
        flatten(document, str(path))
        source = document.getModel()
    if problems := problems or [Problem(reason, str(path), part.getLine()) for part, reason in _refusals(source)]:
        raise InputError(*problems)

    is_ours = bool(screened.annotation)
    with suppress(InputError, AttributeError, KeyError, TypeError):  # another tool's edits have outdated the annotation
        if is_ours:
            extras = parse_document("".join(screened.annotation), str(path)).value
            table = model_table(Translation(source, str(path), extras.pop("names", {}), is_ours).model())
            read_model(_node(table := _annotated(table, extras), path))
            return _node(table, path)
    return _node(model_table(Translation(source, str(path), {}, is_ours).model()), path)


def _as_exported(screened: Screened, path: Path) -> Node | None:
    """The model as it was written, where the file holds that and is just what exporting it gives."""
    with suppress(InputError):
        if screened.source:
            root = parse_document("".join(screened.source), str(path))
            if sbml_text(read_model(root)).split() == screened.text.split():
                return root
    return None


def _node(table: dict[str, Any], path: Path) -> Node:
    return Node(Document(str(path), ""), (), table)


def _detail(error: Any) -> str:
    return shorten(error.getMessage().strip().rpartition("\n")[2].strip().partition("Reference:")[0], 200)


def _annotated(table: dict[str, Any], extras: dict[str, Any]) -> dict[str, Any]:
    del table["parameters"][extras.pop("compartment")]
    for kind, key in (("states", "initial"), ("parameters", "value")):
        for name, details in extras.pop(kind, {}).items():
            plain = table[kind][name]
            marks = {mark: details[mark] for mark in ("infected", "min", "max") if mark in details}
            table[kind][name] = (plain if isinstance(plain, dict) else {key: plain}) | marks
    if len(flow_names := extras.pop("flow_names", ())) == len(table["flows"]):
        table["flows"] = [
            f"{name}: {flow}" if name.isidentifier() else flow for name, flow in zip(flow_names, table["flows"])
        ]
    # It adds to what the SBML says. It never changes the dynamics, and never leads to another file.
    extras = {
        key: value
        for key, value in extras.items()
        if key in ("source", "note", "time_unit", "start", "outcomes", "new_infections", *TOP_LEVEL_KEYS)
    }
    for name in LEADING_ELSEWHERE:
        extras.get(SETTINGS[name].table, {}).pop(name, None)
    return extras | {key: value for key, value in table.items() if value}


def _refusals(model: Any) -> Iterator[tuple[Any, str]]:
    def unread(part: Any, what: str) -> tuple[Any, str]:
        return part, f"{what}, which ztui does not read."

    counts = {"states": model.getNumSpecies(), "flows": model.getNumReactions(), "events": model.getNumEvents()}
    for kind, count in (counts | {"parameters": model.getNumParameters(), "derived": model.getNumRules()}).items():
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
