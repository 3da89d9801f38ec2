"""A brief has the result's own numbers, fetches nothing, keeps a user's text as text, and can be made again."""

import base64
import re
import shlex
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from driving import using
from markdown_it import MarkdownIt
from scipy.optimize import brentq

import ztui
from ztui.cli import main
from ztui.scenario.studies import VIEWED_STUDIES

HOSTILE = '<script>alert(1)</script> "><img src=http://x/y> **b** [a](http://x) `c` | $x$ &amp; www.x.org'
TAGS = {"html", "head", "meta", "title", "style", "body", "h1", "h2", "h3", "p", "section", "ul", "li", "div", "figure"}
TAGS |= {"figcaption", "picture", "source", "img", "table", "caption", "thead", "tbody", "tr", "th", "td", "pre"}
TAGS |= {"footer", "details", "summary", "strong", "code"}


class Read(HTMLParser):
    """A page's words, the rows of its tables and its images. It fails on anything that runs or is fetched."""

    def __init__(self, path):
        super().__init__()
        self.words, self.rows, self.images, self.is_in_cell = "", [], [], False
        text = Path(path).read_text("utf-8")
        self.feed(MarkdownIt("commonmark").enable("table").render(text) if str(path).endswith(".md") else text)
        self.words = " ".join(self.words.split())

    def handle_starttag(self, tag, attributes):
        assert tag in TAGS
        for name, value in attributes:
            assert not name.startswith("on") and name != "href"
            if name in ("src", "srcset"):
                assert value.startswith("data:image/")
                self.images.append(base64.b64decode(value.partition(",")[2]))
        if tag == "tr":
            self.rows.append([])
        if tag in ("th", "td"):
            self.rows[-1].append("")
        self.is_in_cell = tag in ("th", "td")

    def handle_endtag(self, tag):
        self.is_in_cell = False

    def handle_data(self, data):
        assert "url(" not in data and "@import" not in data
        self.words += data
        if self.is_in_cell:
            self.rows[-1][-1] += data

    def row(self, name):
        return next(row[1:] for row in self.rows if row[0].strip() == name)


@pytest.fixture
def in_characters(monkeypatch):
    monkeypatch.setattr("ztui.charts.brief.page.is_installed", lambda _: False)


@pytest.mark.parametrize("name", ["brief.html", "brief.md"])
def test_a_brief_has_every_part_with_the_closed_forms_and_its_command_makes_it_again(name):
    assert main(["report", "sir", "--set", "beta=0.0005", "--t-end", "400", "-o", name]) == 0
    page = Read(name)
    peak = 1000 - 200 * (1 + np.log(999 / 200))
    spared = brentq(lambda s: np.log(s / 999) + (1000 - s) / 200, 1, 200)
    assert f"Infected peak at {peak:.1f}" in page.words and page.row("peak Infected") == [f"{peak:.1f}"]
    assert float(*page.row("final Susceptible")) == pytest.approx(spared, rel=1e-3)
    assert page.row("Infection rate (beta)") == ["0.0005", "/pair/day"] and page.row("End") == ["400"]
    assert "│ S │" in page.words and f"ztui {ztui.__version__}, Python 3." in page.words and page.images
    first = Path(name).read_bytes()
    Path(name).unlink()
    assert main(shlex.split(re.search(r"ztui (report \S+ -o brief\.(html|md))", page.words)[1])) == 0
    again = Read(name)
    assert again.images == page.images and again.rows[:7] == page.rows[:7] and len(first) < 200_000


@pytest.mark.parametrize("name", ["brief.html", "brief.md"])
def test_labels_places_and_notes_stay_text(name):
    Path("m.toml").write_text(
        f"name = '{HOSTILE}'\nnote = '# {HOSTILE}'\nflows = ['I -> : k * I']\n"
        f"states.I = {{ initial = 100, label = '{HOSTILE}' }}\nparameters.k = {{ value = 0.1, unit = '<b>' }}"
    )
    ztui.report("m.toml", name)
    page = Read(name)
    assert f"# {HOSTILE}" in page.words and page.row(f"final {HOSTILE}") and page.row("k") == ["0.1", "<b>"]
    if name.endswith(".html"):
        assert not [node for node in ElementTree.fromstring(page.images[0]).iter() if "script" in node.tag]

    place = HOSTILE.replace('"', '""')
    rows = (f'"{where}",{day},{50 * 2**day}\n' for where in (place, "1. b") for day in range(9))
    Path("p.csv").write_text("place,day,cases\n" + "".join(rows))
    ztui.report(ztui.rt("p.csv", by="place", generation="fixed(1)"), name)
    page = Read(name)
    assert page.row(HOSTILE)[2:] == page.row("1. b")[2:] == ["2.00", "growing"] and len(page.images) == 2
    assert "p.csv (SHA-256" in page.words and str(Path.cwd()) not in page.words


FIT = {"data": "d.csv", "observe": "I=n", "free": "zeta=uniform(0.01,1)", "method": "least-squares", "origin": "0"}
# The values that ask for each study, a row of its table, and that row's first number.
STUDIES = {
    "simulate": ({"compare": "Slow: beta=0", "measure": "peak(I)"}, "Slow", 1),
    "phase": ({"planes": "S,I", "set": "beta=0", "t_end": 10}, "final Infected", np.exp(-1)),
    "sweep": ({"x": "beta=0:0.001:3", "y": "zeta=0.1:0.2:2", "measure": "R0"}, "0.0005", 5),
    "analyse": ({"study": "analyse"}, "Susceptible", 1000),
    "bifurcate": ({"threshold": "beta=0:0.001"}, "0.0001", None),
    "sensitivity": ({"sensitivity": "R0"}, "Recovery rate (zeta)", -1),
    "optimise": ({"vary": "beta=0:0.001", "maximise": "beta", "subject_to": "R0 < 2"}, "Infection rate (beta)", 2e-4),
    "fit": (FIT, "Recovery rate (zeta)", 0.1),
    "forecast": (FIT | {"horizon": 2}, "12", None),
    "backtest": (FIT | {"origins": "8..8"}, "all", None),
    "rt": ({"data": "d.csv", "observe": "I=n", "generation": "fixed(1)"}, "10", None),
}


@pytest.mark.parametrize("study", VIEWED_STUDIES)
def test_every_study_has_an_answer_a_chart_and_a_table(study, in_characters):
    values, row, expected = STUDIES[study]
    run = ztui.simulate("sir", t_end=10, points=11)
    Path("d.csv").write_text("t,n\n" + "".join(f"{t},{n:.3f}\n" for t, n in zip(run["t"], run["I"])))
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in values.items()]
    assert main(["report", "sir", *flags]) == 0
    assert ztui.load("brief.ztui.toml").study == study
    html = Path("brief.html").read_text()
    assert '<p class="answer">' in html and ('<pre role="img"' in html or study == "analyse")
    cells = Read("brief.html").row(row)
    assert expected is None or float(cells[0].removesuffix("%")) == pytest.approx(expected, rel=0.011)


def test_a_warning_stands_above_the_charts_and_what_varies_is_not_given_a_value(in_characters):
    ztui.report("sir", "b.md", uncertain="beta=uniform(0,0.001)", lag="fixed(1)", seed=1)
    page = Read("b.md")
    assert page.words.index("Warnings") < page.words.index("is not used") < page.words.index("Results")
    assert page.row("Infection rate (beta)")[0] == "uncertain" and page.row("Seed") == ["1"]


def test_a_plan_is_given_by_its_labels_and_an_aim_that_is_varied_stands_once(in_characters):
    ztui.report("sir", "b.md", vary="beta=0:0.001", maximise="beta", subject_to="R0 < 2")
    page = Read("b.md")
    assert "Best: Infection rate = 0.0002." in page.words and ["Infection rate", "0.0002"] not in page.rows


def test_what_places_share_stands_once(in_characters):
    run = ztui.simulate("sir", t_end=10, points=11)
    rows = (f"{place},{t},{n:.3f}\n" for place in "ab" for t, n in zip(run["t"], run["I"]))
    Path("d.csv").write_text("place,t,n\n" + "".join(rows))
    result = ztui.fit("sir", by="place", shared="zeta", known="noise_n=0.01", **FIT)
    ztui.report(result, "b.md")
    page = Read("b.md")
    assert page.row("Recovery rate (zeta)")[0] == "0.1" and "In all places" not in page.words
    assert any(note.text.startswith("In all places, zeta is 0.1") for note in result.notes)


def test_a_name_in_another_format_is_refused_before_the_work():
    with pytest.raises(ztui.InputError, match=r"ends in \.html or \.md"):
        ztui.report("miranda-fig11", "brief.pdf")


@pytest.mark.parametrize(("keys", "name"), [(["s"], "a.html"), (["C", "s"], "b.md")])
async def test_the_app_saves_a_brief_of_the_compared_runs(in_characters, keys, name):
    async with using("munz-fig3") as user:
        await user.sees("The zombies win")
        await user.press("p", "<", "<")
        await user.sees("The living win")
        await user.press(*keys)
        await user.enter(name)
        await user.sees("Saved")
        page = Read(name)
        assert page.row("beta") == ["0.0095", "0.002375"]
        assert page.row("outcome") == ["The zombies win", "The living win"]


def test_a_forecast_has_the_dates_that_the_file_would_give(in_characters):
    sundays = np.datetime64("2025-01-05") + 7 * np.arange(16)
    Path("d.csv").write_text("week ending,n\n" + "".join(f"{day},100\n" for day in sundays))
    ztui.report("weekly-counts", "a.html", data="d.csv", seed=1)
    page = Read("a.html")
    assert "In the week from 2025-05-12" in page.words and float(page.row("2025-05-18")[0]) == pytest.approx(
        100, rel=0.2
    )
