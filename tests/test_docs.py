"""The manual's examples run, and it leaves nothing out."""

import re
import shlex
from pathlib import Path

import pytest

from ztui.app.actions import ACTIONS
from ztui.cli import main
from ztui.scenario.presets import catalogue
from ztui.scenario.settings import SETTINGS

ROOT = Path(__file__).resolve().parents[1]
PAGES = {path: path.read_text("utf-8") for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
BLOCK = re.compile(r"^```(toml|text|console|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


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
            assert not anchor or anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def missing(names, *pages):
    return [name for name in names if not any(f"`{name}`" in PAGES[ROOT / "docs" / page] for page in pages)]


def test_every_key_setting_and_preset_is_there():
    assert not missing([action.shown for action in ACTIONS], "keys.md")
    assert not missing(SETTINGS, "commands.md", "fitting.md", "data.md", "individuals.md")
    assert not missing([entry.target for entry in catalogue()], "papers.md", "individuals.md")
