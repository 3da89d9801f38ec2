"""What the tests of many folders share."""

import io
import json
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch
from xml.etree import ElementTree

import pytest
from hypothesis import strategies as st

from ztui.cli import main
from ztui.compiler import llvm_backend
from ztui.engines.ode import compiling
from ztui.io.tables.reader import read_table
from ztui.io.targets import load
from ztui.io.toml.document import parse_document
from ztui.io.toml.scenario_file import read_scenario
from ztui.studies.running import run_study

SHARED = Path(__file__).resolve().parents[2] / "shared"
CASES = Path(__file__).parent / "cases"
ARITHMETIC = [
    ("-2^2", -4),
    ("2^3^2", 512),
    ("2**-1", 0.5),
    ("8 / 4 / 2", 1),
    ("8 / 4 * 2", 4),
    ("1 - 2 - 3", -4),
    ("1 - (2 - 3)", 2),
    ("3 > 2 > 1", 1),
    ("not 1 > 2 and 0 or 1", 1),
    ("(1 < 2) + (1 < 3)", 2),
    ("if(0, 1 / 0, 7)", 7),
    ("-7 % 3 + 2 * 7 % 4", 4),
    ("mod(7.5, -2) + 1", 0.5),
    ("min(3, 1, 2) + floor(2.7) × 2", 5),
]
FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "0", "2", "0.5", "3e-1"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/^"), inner),
        st.builds(
            "({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "%", "<", ">=", "and", "or"]), inner
        ),
        st.builds("{}({})".format, st.sampled_from(["-", "abs", "exp", "sin", "tanh"]), inner),
        st.builds("{}({}, {}, {})".format, st.sampled_from(["if", "min", "max"]), inner, inner, inner),
    ),
    max_leaves=12,
)


def shared(name):
    """A file of other people's, which is never copied into the project."""
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is absent")
    return SHARED / name


def case(name):
    """The text of a model in tests/cases."""
    return (CASES / f"{name}.toml").read_text()


def outbreak(rates, states, **parameters):
    """The text of a model, from flows or equations on separate lines. A * marks an infected state, as in "S=9 I*=1"."""
    lines = [line.strip() for line in rates.strip().splitlines()]
    text = f"flows = {[line for line in lines if '->' in line]}\n"
    for name, _, value in (line.partition(" = ") for line in lines if "->" not in line):
        text += f'{"equations" if name.endswith(chr(39)) else "derived"}.{name.rstrip(chr(39))} = "{value}"\n'
    for name, _, value in (each.partition("=") for each in states.split()):
        text += f"states.{name.rstrip('*')} = {{ initial = {value or 0}, infected = {str('*' in name).lower()} }}\n"
    return text + "".join(f"parameters.{name} = {value!r}\n" for name, value in parameters.items())


def reference():
    return json.loads(shared("papers/reference.json").read_text())


def scenario_of(source, **values):
    """From the text of a model or scenario, or the name of a built-in one."""
    is_text = "=" in source
    scenario = read_scenario(parse_document(source, "m.toml"), Path("m.toml")) if is_text else load(source)
    return scenario.with_values(values)


def table_of(source, **settings):
    """From a file's path, or from its lines."""
    if not isinstance(path := source, Path):
        (path := Path("d.csv")).write_text("\n".join(source) + "\n")
    return read_table(path, load("sir").with_settings(**settings).table)


def finish(scenario):
    *_, result = run_study(scenario)
    return result


def run(source, **values):
    return finish(scenario_of(source, **values))


def study(name, source, **values):
    return finish(replace(scenario_of(source, **values), study=name))


def analyse(source, **values):
    return study("analyse", source, **values)


def sweep(source, **values):
    return study("sweep", source, **values)


def swept(source, axis, measure, **values):
    """For models that have a state named x."""
    return finish(replace(scenario_of(source, **values).with_settings(x=axis, measure=measure), study="sweep"))


def gillespie(flows, states, more="", **values):
    text = f"flows = {flows}\nstates = {{ {states} }}\n{more}"
    return run(text, **{"engine": "gillespie", "seed": 1, "points": 5, "t_end": 2} | values)


def ends(result, name):
    """The last count of a state in each run of an ensemble."""
    return result.runs[:, -1, result.states.index(name)]


def told(result):
    return " ".join(note.text for note in result.notes)


def equation(rate, start=0, more=""):
    """The text of a model with the one state x."""
    return f'states = {{ x = {start} }}\nequations = {{ x = "{rate}" }}\n{more}'


def equation_in_k(rate, start=0, more=""):
    """The same, with the parameter k = 1."""
    return equation(rate, start, f"parameters.k = 1\n{more}")


def events(*tables):
    return "".join(f"[[events]]\n{table}\n" for table in tables)


def only(result, *positive):
    (point,) = (each for each in result.equilibria if {name for name, x in each.state.items() if x} == set(positive))
    return point


def words_in(path):
    return {text.strip() for text in ElementTree.parse(path).getroot().itertext()}


def printed(*arguments):
    """The standard output of a command that must succeed. It needs no fixture, so a cached function may call it."""
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as output:
        assert main(list(map(str, arguments))) == 0
    output.seek(0)
    return output.read()


@contextmanager
def as_if_large():
    """Compile whatever is new as loops, as only a large model otherwise is."""
    llvm_backend.native.cache_clear()
    with patch.object(llvm_backend, "LEAST_LOOPED", 0), patch.object(compiling, "MOST_WRITTEN_TERMS", 0):
        yield
    llvm_backend.native.cache_clear()
