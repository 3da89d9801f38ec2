"""Every input ends in a result or an InputError. To hunt for long, add --hypothesis-profile fuzz."""

import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ztui.charts.pages import pages_of
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.drawing import draw_charts
from ztui.charts.terminal.look import Look
from ztui.io.export import csv_chunks
from ztui.io.tables.reader import read_table
from ztui.io.targets import load, model_bytes
from ztui.io.toml.writing import scenario_text
from ztui.model.errors import InputError
from ztui.model.expressions import evaluate, written
from ztui.model.parser import parse
from ztui.results import Waiting
from ztui.scenario.presets import PRESETS
from ztui.scenario.settings import SETTINGS
from ztui.studies.registry import run_study

NUMBERS = ["0", "1", "-1", "2.5", "1e308", "1e-320", "1e999", "nan", "inf", "9" * 400, "0x10", "1_0", "٣"]
SIGNS = [
    *"+-*/^()<>,=!.:;[]{}\"'#\\\n\t\0",
    "**",
    "->",
    "<=",
    " and ",
    " or ",
    "not ",
    "if(",
    "min(",
    "exp(",
    "\x1b",
    "β",
]
WORDS = ["S", "Z", "t", "nth", "beta", "true", "[]", "{}", '""', "[[events]]", "1979-05-27", "model", "base", *SETTINGS]
PIECES = st.sampled_from(NUMBERS) | st.sampled_from(SIGNS) | st.sampled_from(WORDS) | st.text(max_size=3)
CELLS = [
    "2020-03-01",
    "03/04/2020",
    "31.02.20",
    "Sep 3 2021",
    "1,234",
    "1.234,5",
    "NA",
    "Total",
    "12:00",
    "0001-01-01T00:00+23:00",
    " ",
]
TABLES = ["t,Z\n0,1\n1,3\n2,8\n", 'Title\n\ndate;"n"\n13.03.2020;1,5\n14.03.2020;\nTotal;2\n', "day  a b\n1  2\n2  3\n"]
TOML = [
    re.sub(r'(?s)note = """.*?"""', "", path.read_text())
    for path in sorted(PRESETS.glob("*/*.toml"))
    if path.parent.name != "claims"
]
DEFAULTS = load("sir")
SBML = [model_bytes(load(name), ".xml").decode() for name in ("flu", "munz-fig10-drawn")]


@st.composite
def mutated(draw, texts, pieces=PIECES):
    """A good file with a few tokens replaced, inserted, or copied from elsewhere in it."""
    tokens = re.findall(r"[\w.]+|\s+|.", draw(st.sampled_from(texts)))
    for _ in range(draw(st.integers(1, 3))):
        index = draw(st.integers(0, len(tokens) - 1))
        tokens[index] = draw(pieces | st.sampled_from(tokens)) + tokens[index] * draw(st.booleans())
    return "".join(tokens)


@given(st.lists(PIECES, max_size=12).map("".join))
def test_expressions(text):
    with suppress(InputError):
        expression, values = parse(text, ("S", "Z", "t")), {"S": 2.0, "Z": -0.5, "t": 0.0}
        assert evaluate(parse(written(expression)), values) == pytest.approx(evaluate(expression, values), nan_ok=True)


@given(mutated(TOML))
def test_models_and_scenarios_load_save_and_start(text):
    Path("m.toml").write_text(text, "utf-8", "replace")
    with suppress(InputError):
        scenario = load("m.toml")
        Path("again.toml").write_text(scenario_text(scenario))
        for result in islice(run_study(scenario), 1 if scenario.study != "fit" else 0):
            for page in [] if isinstance(result, Waiting) else pages_of(scenario, result)[:1]:
                draw_charts(Canvas.blank(50, 16), page, Look())
    if Path("again.toml").exists():
        assert load("again.toml").model.names
        Path("again.toml").unlink()


@given(mutated(SBML))
def test_sbml(text):
    Path("m.xml").write_text(text, "utf-8", "replace")
    with suppress(InputError):
        assert model_bytes(load("m.xml"), ".toml")


@given(mutated(TABLES, PIECES | st.sampled_from(CELLS)).map(lambda text: text.encode("utf-8", "replace")) | st.binary())
def test_data(content):
    Path("d.csv").write_bytes(content)
    with suppress(InputError):
        table = read_table(Path("d.csv"), DEFAULTS)
        assert b"".join(csv_chunks(table.table())).count(b"\n") == len(table.lines) + 1
        assert np.isfinite(table.column(table.time).values).all()
