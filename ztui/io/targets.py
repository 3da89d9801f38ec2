"""Opens whatever a user may name: a preset, a built-in model, or a file."""

from __future__ import annotations

import os
from pathlib import Path

from ztui.io import sbml
from ztui.io.toml.document import Node, read_document
from ztui.io.toml.scenario_file import read_file
from ztui.model.errors import InputError
from ztui.scenario.presets import locate
from ztui.scenario.scenario import Scenario


def load(target: str | os.PathLike[str]) -> Scenario:
    """Return the scenario of a preset or built-in model by name, or of a model, scenario or SBML file by path."""
    return read_file(locate(os.fspath(target)), _read)


def _read(path: Path) -> Node:
    if path.suffix.lower() not in sbml.SUFFIXES:
        return read_document(path)
    from ztui.io.sbml.reader import read_sbml

    return read_sbml(path)


def model_bytes(scenario: Scenario, suffix: str) -> bytes:
    """Return the scenario's model, with its values and events, as TOML or SBML according to `suffix`."""
    if suffix.lower() in sbml.SUFFIXES:
        from ztui.io.sbml.writing import sbml_text

        return sbml_text(scenario.as_model()).encode()
    if suffix.lower() != ".toml":
        raise InputError("the name of a model's file must end in .toml, .xml or .sbml.")
    from ztui.io.toml.writing import model_text

    return model_text(scenario.as_model()).encode()
