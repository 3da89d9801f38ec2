"""Has libSBML flatten the submodels of the `comp` package, after checking that this opens no file and will end."""

from __future__ import annotations

import graphlib
from typing import Any

import libsbml

from ztui.model.errors import InputError, Problem
from ztui.model.text import shorten

# Limits on the flattened model
MAX_SUBMODELS = 500
MAX_PARTS = 50_000


def flatten(document: Any, file: str) -> None:
    """Merge the submodels of libSBML's document into its main model, in place, or raise InputError."""
    plugin = document.getPlugin("comp")
    if plugin is None:
        raise InputError(Problem("ztui reads version 1 of the SBML package comp, and this file has another.", file))
    if plugin.getNumExternalModelDefinitions():
        part = plugin.getExternalModelDefinition(0)
        reason = f"the submodel '{part.getId()}' is in another file, which ztui never opens. Merge the files first."
        raise InputError(Problem(reason, file, part.getLine()))
    definitions = {definition.getId(): definition for definition in plugin.getListOfModelDefinitions()}
    _check_size({None: document.getModel(), **definitions}, file)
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
    """Refuse submodels that are circular, undefined or too many. `models` is by id, with None for the main one."""
    uses = {
        key: [submodel.getModelRef() for submodel in model.getPlugin("comp").getListOfSubmodels()]
        for key, model in models.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        raise InputError(
            Problem(f"submodels hold each other in a circle: {', '.join(error.args[1][:12])}.", file)
        ) from None
    copies: dict[str | None, int] = {}
    parts: dict[str | None, int] = {}
    for key in order:
        if key not in models:
            raise InputError(Problem(f"a submodel is of '{key}', which the file does not define.", file))
        copies[key] = sum(1 + copies[used] for used in uses[key])
        parts[key] = len(models[key].getListOfAllElements()) + sum(parts[used] for used in uses[key])
        if copies[key] > MAX_SUBMODELS or parts[key] > MAX_PARTS:
            reason = f"written out, the model passes the limit of {MAX_SUBMODELS} submodels or {MAX_PARTS:,} parts."
            raise InputError(Problem(reason, file))
