"""With ZTUI_DEBUG=1, whatever is generated, compiled or loaded from the disk cache is logged."""

import re

import pytest
from helpers import scenario_of

from ztui.compiler.llvm_backend import native
from ztui.compiler.numpy_backend import Program
from ztui.engines.launch import system_of
from ztui.engines.ode.blocks import Method
from ztui.engines.ode.compiling import Route, method_code
from ztui.model.parser import parse

LONG_ENOUGH_TO_CACHE = Program(("x",), (), (), tuple(parse(f"x + {number}") for number in range(50)))


@pytest.fixture
def logged(monkeypatch, tmp_path, capsys):
    """Turn the log on, with an empty cache, and give a function that returns the new lines without their times."""
    monkeypatch.setenv("ZTUI_DEBUG", "1")
    monkeypatch.setenv("ZTUI_CACHE_DIR", str(tmp_path / "cache"))
    return lambda: re.findall(r"^ztui debug: (.*) in \d+\.\d+ s$", capsys.readouterr().err, re.M)


def test_machine_code_is_compiled_and_then_loaded(logged):
    name = "machine code for a model's expressions (terms: 150, lanes: 1)"
    native.__wrapped__(LONG_ENOUGH_TO_CACHE, 1)
    assert logged() == [f"{name}: compiled"]
    native.__wrapped__(LONG_ENOUGH_TO_CACHE, 1)
    assert logged() == [f"{name}: loaded from the disk cache"]


def test_an_ode_method_is_generated_once(logged):
    system = system_of(scenario_of('flows = ["X -> : 0.123456 * X"]\nstates.X = 1'))
    route = Route(is_second=False, lanes=1, is_traced=False, order=12)
    name = "the ODE method Taylor (states: 1, lanes: 1)"
    method_code(system, route, Method.SERIES)
    assert {f"code for {name}: generated", f"machine code for {name}: compiled"} <= set(logged())
    method_code(system, route, Method.SERIES)
    assert logged() == []


def test_nothing_is_logged_unless_asked_for(logged, monkeypatch):
    monkeypatch.delenv("ZTUI_DEBUG")
    native.__wrapped__(LONG_ENOUGH_TO_CACHE, 1)
    assert logged() == []
