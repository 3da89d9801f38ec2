import json
from pathlib import Path

import pytest

from ztui.io.targets import load
from ztui.io.toml.document import parse_document
from ztui.io.toml.scenario_file import read_scenario
from ztui.studies.registry import run_study

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared(name):
    """A file of other people's, which is never copied into the project."""
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is absent")
    return SHARED / name


def reference():
    return json.loads(shared("papers/reference.json").read_text())


def scenario_of(source, **values):
    """From the text of a model or scenario, or the name of a built-in one."""
    is_text = "=" in source
    scenario = read_scenario(parse_document(source, "m.toml"), Path("m.toml")) if is_text else load(source)
    return scenario.with_values(values)


def finish(scenario):
    *_, result = run_study(scenario)
    return result


def run(source, **values):
    return finish(scenario_of(source, **values))


def told(result):
    return " ".join(note.text for note in result.notes)
