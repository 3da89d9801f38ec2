"""What ztui assumes of its libraries, and of the process that it runs in."""

import gc
import inspect
import os
import re
import subprocess
import sys
import tomllib
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from xml.etree import ElementTree

import pytest
from helpers import scenario_of
from packaging.requirements import Requirement

import ztui
from ztui.cli import commands, main

PACKAGE = Path(ztui.__file__).parent
TEXTUAL_NAMES = {
    "textual.app:App": ("_handle_exception", "_driver", "_loop"),
    "textual.message_pump:MessagePump": ("_dispatch_message",),
    "textual.driver:Driver": ("_app", "_loop", "_auto_restart"),
    "textual.drivers.linux_driver:LinuxDriver": (
        "_file",
        "_writer_thread",
        "_sigtstp_application",
        "_sigcont_application",
    ),
    "textual.drivers._writer_thread:WriterThread": ("_queue",),
}


@pytest.mark.parametrize(("place", "names"), [*TEXTUAL_NAMES.items()])
def test_the_private_names_that_ztui_uses_are_still_there(place, names):
    module, name = place.split(":")
    source = inspect.getsource(getattr(import_module(module), name))
    assert not [name for name in names if not re.search(rf"(def |self\.|^ +){name}\b", source, re.M)]


def modules_with(pattern, folder):
    return {path.name for path in (PACKAGE / folder).rglob("*.py") if re.search(pattern, path.read_text("utf-8"))}


def test_textuals_private_names_stand_in_one_module():
    names = "|".join(name for names in TEXTUAL_NAMES.values() for name in names)
    assert modules_with(rf"(self|app|screen)\.({names.replace('_app|', '')})\b|textual[\w.]*\._", "app") == {
        "textual_private.py"
    }


@pytest.mark.parametrize("name", ["llvmlite", "textual"])
def test_their_bounds_end_at_the_version_that_is_tested(name):
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())["project"]
    (bounds,) = (each.specifier for each in map(Requirement, project["dependencies"]) if each.name == name)
    major, minor, *_ = version(name).split(".")
    assert version(name) in bounds and f"{major}.{int(minor) + 1}" not in bounds


def test_machine_code_may_be_collected_in_any_order():
    gc.disable()
    try:
        for k in range(1, 41):
            result = ztui.simulate(scenario_of(f'flows = ["-> X : {k}"]\nstates.X = 0'), t_end=1, points=2)
            assert result["X"][-1] == pytest.approx(k)
    finally:
        gc.enable()
    assert gc.collect()


def test_threads_leave_the_warning_filters_as_they_were():
    Path("d.csv").write_text("date,I\n" + "".join(f"{day} March 2020 10:00 XYZ,{day}\n" for day in range(1, 29)))

    def work(beta):
        return ztui.simulate("sir", beta=beta)["R"][-1], ztui.fit("sir", beta=beta, data="d.csv").rmse

    betas = [1e-4 * step for step in range(1, 9)]
    expected = [*map(work, betas)]
    filters = [*warnings.filters]
    with ThreadPoolExecutor(4) as pool:
        assert [*pool.map(work, betas)] == expected
    assert warnings.filters == filters


@pytest.mark.parametrize("module", ["ztui.cli.arguments", "ztui.api", "numpy._core", "datetime"])
def test_ctrl_c_during_any_import_ends_a_command_quietly(module):
    script = f"""
import sys
from signal import SIGINT, default_int_handler, raise_signal, signal
signal(SIGINT, default_int_handler)  # a shell's background job starts with it ignored
sys.addaudithook(lambda event, about: event == "import" and about[0] == {module!r} and raise_signal(SIGINT))
from ztui.cli import main
sys.exit(main(["run", "sir"]))"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (130, "ztui: stopped.")


def test_a_commands_own_fault_is_one_line_that_names_its_traceback(monkeypatch, capsys):
    monkeypatch.setattr(commands, "catalogue", lambda: 1 / 0)
    assert main(["list"]) == os.EX_SOFTWARE
    (line,) = capsys.readouterr().err.splitlines()
    path = Path(line.split()[-1])
    assert "list_targets" in path.read_text()
    path.unlink()


def test_a_character_that_xml_forbids_leaves_figures_and_sbml_well_formed():
    Path("m.toml").write_text('name = "a\\uFFFF"\nflows = ["-> X : 1"]\nstates.X = { initial = 0, label = "b\\uFFFE" }')
    assert main(["run", "m.toml", "-o", "a.svg"]) == main(["convert", "m.toml", "a.xml"]) == 0
    assert all(ElementTree.parse(name).getroot() is not None for name in ("a.svg", "a.xml"))


@pytest.mark.parametrize("line", ["α = 0.57", "kα = 0.57", "p = { β = 1 }"])
def test_a_greek_key_is_told_to_take_quotes(line):
    with pytest.raises(ztui.InputError, match=r'Quote a name .*: "(k?α|β)"'):
        scenario_of(f"[parameters]\n{line}")
