import re
from pathlib import Path

from fuzzing import accepted, mutated
from hypothesis import given

from ztui.charts.pages import pages_of
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.drawing import draw_charts
from ztui.charts.terminal.look import Look
from ztui.io.targets import load
from ztui.io.toml.writing import scenario_text
from ztui.results import Waiting
from ztui.scenario.presets import PRESETS
from ztui.studies.registry import run_study

TOML = [
    re.sub(r'(?s)note = """.*?"""', "", path.read_text())
    for path in sorted(PRESETS.glob("*/*.toml"))
    if path.parent.name != "claims"
]


def loaded(text):
    Path("m.toml").write_text(text, "utf-8", "replace")
    return accepted(load, "m.toml")


@given(mutated(TOML))
def test_a_file_is_refused_or_loads_again_once_saved(text):
    if scenario := loaded(text):
        Path("again.toml").write_text(scenario_text(scenario), "utf-8")
        assert load("again.toml").model.names == scenario.model.names


@given(mutated(TOML))
def test_a_file_is_refused_or_starts_and_draws(text):
    if (scenario := loaded(text)) and scenario.study != "fit":
        result = accepted(next, run_study(scenario))
        if result is not None and not isinstance(result, Waiting):
            for page in pages_of(scenario, result)[:1]:
                draw_charts(Canvas.blank(50, 16), page, Look())
