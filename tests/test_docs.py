"""The manual's examples run, and it leaves nothing out."""

import doctest
import inspect
import re
import runpy
import shlex
from dataclasses import is_dataclass
from pathlib import Path

import pytest

import ztui
from ztui import results
from ztui.app.actions import ACTIONS
from ztui.cli import main
from ztui.scenario.presets import catalogue
from ztui.scenario.settings import SETTINGS

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path: path.read_text("utf-8")
    for path in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md")))
}
BLOCK = re.compile(r"^```(toml|text|console|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
REFERENCE = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
DOCUMENTED = REFERENCE["DOCUMENTED"]


@pytest.mark.parametrize("page", [path for path, text in PAGES.items() if BLOCK.search(text)], ids=lambda p: p.name)
def test_the_examples_run(page, capsys):
    for kind, text in BLOCK.findall(PAGES[page]):
        if kind == "python":
            exec(text, {})
        elif kind == "console":
            for line in text.splitlines():
                assert main(shlex.split(line.removeprefix("$ ztui"))) == 0, line
                assert any(capsys.readouterr()) or "convert" in line
        else:
            name, _, content = text.partition("\n")
            Path(name.removeprefix("# ")).write_text(content, "utf-8")


def test_every_link_leads_somewhere():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
            assert (page.parent / target).exists(), target
            headings = re.findall(r"^#+ (.*)", PAGES.get(page.parent / target, ""), re.MULTILINE)
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def missing(names, *pages):
    return [name for name in names if not any(f"`{name}`" in PAGES[ROOT / "docs" / page] for page in pages)]


def test_every_key_setting_and_preset_is_there():
    assert not missing([action.shown for action in ACTIONS], "keys.md")
    assert not missing(
        SETTINGS, "commands.md", "fitting.md", "outbreaks.md", "places.md", "data.md", "individuals.md", "decisions.md"
    )
    pages = ("lessons.md", "papers.md", "individuals.md", "agents.md", "places.md", "decisions.md")
    assert not missing([entry.target for entry in catalogue()], *pages)


def test_the_python_reference_is_up_to_date():
    assert PAGES[ROOT / "docs" / "python.md"] == REFERENCE["reference"](), "Run: python docs/make_reference.py"


def test_the_python_reference_has_every_public_name_and_every_class_of_a_field():
    assert {getattr(ztui, name) for name in ztui.__all__ if name != "__version__"} <= set(DOCUMENTED)
    annotations = " ".join(str(inspect.get_annotations(subject)) for subject in DOCUMENTED)
    mentioned = [getattr(results, name) for name in results.__all__ if re.search(rf"\b{name}\b", annotations)]
    assert set(filter(is_dataclass, mentioned)) <= set(DOCUMENTED)


@pytest.mark.parametrize("subject", DOCUMENTED, ids=lambda subject: subject.__name__)
def test_a_docstring_names_every_argument_or_field_and_its_example_runs(subject):
    names = set(inspect.get_annotations(subject)) - {"return"}
    assert names <= set(re.findall(r"^ +\**(\w+): ", subject.__doc__, re.MULTILINE))
    example = doctest.DocTestParser().get_doctest(subject.__doc__, {"ztui": ztui}, subject.__name__, None, None)
    assert example.examples or subject is results.Note  # which Result's example shows
    assert not doctest.DocTestRunner(verbose=False).run(example).failed
