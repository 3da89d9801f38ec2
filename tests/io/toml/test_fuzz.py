import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

from fuzzing import PIECES, accepted, mutated
from helpers import scenario_of
from hypothesis import given
from hypothesis import strategies as st

from ztui.app.opening import workspace_at
from ztui.app.workspace import Bookmark
from ztui.charts.pages import pages_of
from ztui.charts.pages.model import model_page
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.layout import draw_charts
from ztui.charts.terminal.look import Look
from ztui.io.sbml.writing import sbml_text
from ztui.io.targets import load
from ztui.io.toml.writing import model_text, scenario_text
from ztui.results import Waiting
from ztui.scenario.presets import PRESETS
from ztui.studies.running import run_study

TOML = [
    re.sub(r'(?s)note = """.*?"""', "", path.read_text())
    for path in sorted(PRESETS.glob("*/*.toml"))
    if path.parent.name != "claims"
]


STRUCTURED = [
    re.sub("(?m)^(note|source|name) = .*|#.*", "", path.read_text()) for path in sorted(PRESETS.glob("structured/*"))
]
STRUCTURE = st.sampled_from(
    [
        *("[age]", "[*]", "[age + 1]", "[b in age]", "[0-4]", " for b in age", "sum(", "delay(", "incidence(", ", 7"),
        *("2024-02-30", "2021-03-01", "by", "file", "after", "priority", "scale(N)", "[[1], 2]", "{ a = 1 }", "t"),
    ]
)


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


def assert_is_refused_or_runs_and_is_written_back(text):
    if scenario := loaded(text):
        model_page(scenario, 80)
        assert scenario_of(model_text(scenario.model)).model == scenario.model
        accepted(sbml_text, scenario.model)
        accepted(lambda: [*islice(run_study(scenario), 3)])


@given(mutated(STRUCTURED, STRUCTURE | PIECES))
def test_groups_dates_and_delays_are_refused_or_run_and_are_written_back(text):
    assert_is_refused_or_runs_and_is_written_back(text)


OF_AGENTS = [
    re.sub(r'(?s)note = """.*?"""|runs = \d+', "", (PRESETS / name).read_text())
    for name in ("network/town.toml", "network/zombie-hunt.toml", "models/seir-waits.toml")
]
AGENT_PIECES = st.sampled_from(
    [
        *(
            " after ",
            "0.5 after 1",
            "gamma(",
            "mean=",
            "sd=",
            "fixed(0)",
            "cliques(size=",
            "[0.5, 0.5]",
            "among",
            "head",
        ),
        *(
            '"child"',
            '"age"',
            "weight",
            "reach",
            "move",
            "capacity = 1",
            "{ S = 1 }",
            "[[model.tracing]]",
            "1e300",
            "t",
        ),
    ]
)


@given(mutated(OF_AGENTS, AGENT_PIECES | PIECES))
def test_waits_layers_and_tracing_are_refused_or_run_and_are_written_back(text):
    assert_is_refused_or_runs_and_is_written_back(text)


LESSONS = [
    re.sub(r'(?s)(text|then) = """.*?"""', r'\1 = "Look."', path.read_text())
    for path in sorted(PRESETS.glob("lessons/*.toml"))
]
LESSON_PIECES = st.sampled_from(
    ["done", "when", "share = 2", "only", "view", "pins", "settings", "row", "task", '"Sweep"', '"x"', "steps"]
)


@given(mutated(LESSONS, LESSON_PIECES | PIECES))
def test_a_lesson_is_refused_or_each_of_its_steps_opens(text):
    if (scenario := loaded(text)) and scenario.lesson:
        for index, step in enumerate(scenario.lesson.steps):
            workspace = workspace_at(Bookmark(scenario.lesson, index))
            assert workspace.scenario.model.names == step.scenario.model.names
            if step.goal and step.goal.when:
                assert step.scenario.with_settings(measure=step.goal.when).sweep.measure[0].is_condition


QUESTIONS = [
    ("sweep", "measure", "duration(I > 50, 5, 20) + time_when(S < 900) / trough(R)"),
    ("sweep", "measure", "average(I, 0, 30) > integral(beta * S) or peak_time(I) < R0"),
    ("simulate", "uncertain", "beta=lognormal(mean=0.0003, sd=0.0001); zeta=[0.1, 0.2]"),
    ("simulate", "compare", "early: beta=0.0002, t_end=30; engine=euler"),
    ("optimise", "vary", "beta=0.0001:0.001:log; I,R=shares"),
    ("optimise", "subject_to", "peak(I, 3, 9) < 100 and R > 5"),
    ("optimise", "minimise", "integral(I) + round(beta * 1e4)"),
]


@given(st.data())
def test_a_measure_a_plan_or_an_uncertain_value_is_refused_or_starts_and_is_written_back(data):
    study, name, text = data.draw(st.sampled_from(QUESTIONS))
    start = scenario_of("sir", x="zeta=0.1:0.2:2", measure="R", vary="zeta=0.1:0.2", minimise="R", samples=4, seed=1)
    if scenario := accepted(lambda: start.with_settings(**{name: data.draw(mutated([text]))})):
        if not any(entry.source for entry in scenario.uncertainty.uncertain):  # whose path is written anew
            assert scenario_of(scenario_text(scenario))[name] == scenario[name]
        accepted(lambda: [*islice(run_study(replace(scenario, study=study)), 3)])
