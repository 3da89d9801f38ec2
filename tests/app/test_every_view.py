"""Every preset and some other models, in every view and page, saved in every format.

The fixture `own_folders` fails a test in which a fault was logged. Figures are slow, so unless `make views` asks for
all, each is saved only of the first page of its kind.
"""

import os
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
from driving import using
from helpers import CASES

import ztui
from ztui.app.screens.save import save_run
from ztui.app.views import VIEWS, with_default_questions
from ztui.io.folders import user_folder
from ztui.scenario.presets import catalogue

SAVES_ALL = bool(os.environ.get("ZTUI_EVERY_FIGURE"))
SMALL_FIT = {"data": "d.csv", "observe": "I=n", "noise": "poisson", "origin": ""}
ONE_FREE = {"free": "gamma=uniform(0.1,0.3)"}
OTHERS = [
    (CASES / "two-ages.toml", {}),
    (CASES / "mackey-glass.toml", {}),
    (CASES / "together.toml", SMALL_FIT | {"horizon": 3, "free": "gamma=uniform(0.1,0.3)"}),
    (CASES / "together.toml", SMALL_FIT | {"engine": "binomial", "particles": 50, "dt": 0.1}),
    (CASES / "together.toml", SMALL_FIT | {"data": "long.csv", "drift": "q", "lag": "fixed(1)", "horizon": 3}),
    (CASES / "together.toml", SMALL_FIT | {"data": "places.csv", "by": "place", "shared": "gamma"} | ONE_FREE),
    (CASES / "together.toml", SMALL_FIT | {"data": "places.csv", "by": "place", "origins": "5..6"} | ONE_FREE),
    ("sir", {"data": "long.csv", "observe": "incidence(I)=n", "generation": "fixed(2)", "smooth": 3}),
    *((CASES / "together.toml", {"engine": engine}) for engine in ("euler", "gillespie", "network")),
    (CASES / "together.toml", {"uncertain": "q=uniform(0.07,0.09)", "vary": "gamma=0.1:0.3", "minimise": "peak(I)"}),
    ("sir", {"uncertain": "zeta=[0.1,0.2,0.15]", "compare": "beta=0", "measure": ["peak(I)", "time_when(I > 50)"]}),
    ("seir", {"compare": "beta=0", "threshold": "beta=0:1e-3"}),
]
TARGETS = [(entry.target, {}) for entry in catalogue() if entry.group != "Lessons"] + OTHERS
_drawn = set()


def made_small(scenario):
    scenario = with_default_questions(scenario)
    axes = {name: replace(axis, count=2)._written() for name, axis in zip("xy", scenario.sweep.axes)}
    quick = {"method": "least-squares"}
    if scenario.fit.rivals:  # which only MCMC compares
        quick = {"free": scenario["free"][:1], "draws": 1000}
    return scenario.with_settings(**axes, **quick, runs=min(scenario.run.runs, 2), points=21, samples=16, check="off")


def kind_of(result, page):
    styles = {series.style for chart in page.charts for series in chart.series}
    fields = any(chart.field for chart in page.charts)
    return type(result), frozenset(styles), fields, page.is_corner, bool(page.picture)


async def save_in_every_format(session, page):
    figures = [".png", ".svg", ".pdf"]
    kind = kind_of(session.result, page)
    if not SAVES_ALL:
        figures = [] if kind in _drawn else [figures[len(_drawn) % 3]]
    if figures:
        figures += [".html", ".md"] if SAVES_ALL else [[".html", ".md"][len(_drawn) % 2]]
    _drawn.add(kind)
    for suffix in (".csv", ".json", ".toml", ".xml", *figures):
        note = await save_run(Path(f"out{suffix}"), session.run, [page])
        assert note.tone == "outcome" or suffix == ".xml", note
        if suffix in (".svg", ".xml") and note.tone == "outcome":
            ElementTree.parse(f"out{suffix}")
        for path in (*Path().glob("out.*"), *user_folder("data").glob("*/*")):  # ext4 is slow to replace a file
            path.unlink()


@pytest.mark.parametrize("part", range(4))
async def test_no_view_of_any_model_fails(part, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    Path("d.csv").write_text("date,n\n2025-01-02,220\n2025-01-03,260\n2025-01-04,300\n2025-01-05,330\n")
    Path("long.csv").write_text("date,n\n" + "".join(f"2025-01-0{day},{140 + 40 * day}\n" for day in range(2, 10)))
    rows = (f"{place},{day},{140 + 40 * day}\n" for place in "ab" for day in range(1, 9))
    Path("places.csv").write_text("place,t,n\n" + "".join(rows))
    async with using("sir") as user:
        session = user.app.session
        chart = user.app.main.chart_view
        session.runner.play(0)
        for target, values in TARGETS[part::4]:
            session.open(made_small(ztui.load(target, seed=1, **values)))
            for number, view in enumerate(VIEWS):
                user.app.main.action_view(number)
                await session.idle.wait()
                assert session.run or session.runner.error or session.awaits_data or session.awaits_question, (
                    target,
                    view,
                )
                user.app.main.show_page()
                for _ in chart.pages:
                    assert user.screen.strip()
                    if session.run and (
                        SAVES_ALL or not chart.page_number or kind_of(session.result, chart.page) not in _drawn
                    ):
                        await save_in_every_format(session, chart.page)
                    chart.turn_page(1)
                assert not user.app.last_fault, (target, view)
