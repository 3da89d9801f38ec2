"""Writes out the submodels of the `comp` package, by libSBML, once it is clear that this opens no file and ends."""

from __future__ import annotations

import graphlib
from typing import Any

import libsbml

from ztui.model.errors import InputError, Problem
from ztui.model.text import shorten

MAX_SUBMODELS, MAX_PARTS = 500, 50_000  # once they are written out


def flatten(document: Any, file: str) -> None:
    """In place. Raises InputError."""
    plugin = document.getPlugin("comp")
    if plugin is None:
        raise InputError(Problem("ztui reads version 1 of the SBML package comp, and this file has another.", file))
    for part in plugin.getListOfExternalModelDefinitions():
        reason = f"the submodel '{part.getId()}' is in another file, which ztui never opens. Merge the files first."
        raise InputError(Problem(reason, file, part.getLine()))
    _check_size(
        {None: document.getModel(), **{each.getId(): each for each in plugin.getListOfModelDefinitions()}}, file
    )
    for category in (libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, libsbml.LIBSBML_CAT_MODELING_PRACTICE):
        document.setConsistencyChecks(category, False)
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        errors = map(document.getError, range(min(document.getNumErrors(), 1000)))
        raise InputError(
            Problem("its submodels cannot be put together. Check the file with an SBML validator.", file),
            *(
                Problem(shorten(" ".join(error.getShortMessage().split()), 200), file, error.getLine())
                for error in errors
                if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR
            ),
        )


def _check_size(models: dict[str | None, Any], file: str) -> None:
    uses = {
        key: [each.getModelRef() for each in model.getPlugin("comp").getListOfSubmodels()]
        for key, model in models.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        raise InputError(
            Problem(f"submodels hold each other in a circle: {', '.join(error.args[1][:12])}.", file)
        ) from None
    copies, parts = dict[str | None, int](), dict[str | None, int]()
    for key in order:
        if key not in models:
            raise InputError(Problem(f"a submodel is of '{key}', which the file does not define.", file))
        copies[key] = sum(1 + copies[each] for each in uses[key])
        parts[key] = len(models[key].getListOfAllElements()) + sum(parts[each] for each in uses[key])
        if copies[key] > MAX_SUBMODELS or parts[key] > MAX_PARTS:
            reason = f"written out, the model passes the limit of {MAX_SUBMODELS} submodels or {MAX_PARTS:,} parts."
            raise InputError(Problem(reason, file))
