"""The Python interface, and figures."""

import sys
from pathlib import Path
from xml.etree import ElementTree

import pandas
import pytest
from driving import using

import ztui
from ztui.cli import main


def test_each_study_goes_into_pandas_in_one_line():
    run = ztui.simulate("sir", beta=0.0005, points=11)
    assert pandas.DataFrame(run.table()).set_index("t").sum(axis=1).tolist() == pytest.approx([1000] * 11)
    swept = pandas.DataFrame(ztui.sweep("sir", x="beta=0:0.001:3", measure="R0").table())
    assert swept["value"].tolist() == pytest.approx([0, ztui.analyse("sir", beta=0.0005).R0, 9.99])
    assert ztui.analyse("sir", sensitivity="R0").values.tolist() == pytest.approx([-1, 1], rel=1e-5)
    pandas.DataFrame(run.table()).to_csv("d.csv", index=False)
    fit = ztui.fit("sir", data="d.csv", free="beta=uniform(0,0.01)", method="least-squares")
    assert pandas.DataFrame(fit.table())["best"][0] == pytest.approx(0.0005)


def test_a_saved_result_is_what_the_command_gives(capsys):
    ztui.save("a.csv", ztui.simulate("szr", engine="gillespie"))
    assert main(["run", "a.ztui.toml"]) == 0 and capsys.readouterr().out == Path("a.csv").read_text()


def test_bad_input_and_a_failed_run_raise():
    with pytest.raises(ztui.InputError, match="Did you mean 'beta'"):
        ztui.simulate("sir", bta=1)
    Path("m.toml").write_text('states.x = 1\nequations.x = "x^2"')
    with pytest.raises(ztui.RunError, match="without bound") as caught:
        ztui.simulate(Path("m.toml"), t_end=2)
    assert 0.99 < caught.value.result["t"][-1] <= 1


def words_in(path):
    return {text.strip() for text in ElementTree.parse(path).getroot().itertext()}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run munz-fig10-drawn", {"Time (days)", "Population", "Zombies", "event"}),
        ("run kumari-fig6c", {"Time (years)", "1e6"}),
        ("run szr --engine gillespie --runs 20", {"5-95%"}),
        ("run lattice-above", {"Zombies"}),
        ("run kumari-fig7b", {"stable", "start", "N' = 0", "D Dead"}),
        ("run miranda-fig7", {"alpha", "delta", "eq. 2", "(L - Z) / (L + Z)"}),
        ("run kumari-fig4", {"delta_m", "λ1"}),
        ("analyse sir", {"Conserved: S + I + R = 1000"}),
        ("analyse sir --sensitivity R0", {"beta", "+1"}),
        ("fit witkowski-fig2 --draws 1000", {"data", "95%", "draws", "zeta"}),
    ],
)
def test_every_kind_of_chart_saves_as_a_labelled_figure(command, words):
    assert main([*command.split(), "-o", "f.svg"]) == 0
    assert words <= words_in("f.svg")


async def test_the_app_saves_figures_and_a_label_stays_text():
    Path("m.toml").write_text('flows = ["X -> : X"]\nstates.X = { initial = 0, label = "_$a^$ <b>" }\nchart.log = true')
    async with using("m.toml") as user:
        for name in ("f.svg", "g.png", "h.pdf"):
            await user.press("s")
            await user.enter(name)
            await user.sees(f"{name[0]}.ztui.toml.")
        await user.press("s")
        await user.enter("m.xml")
        await user.sees("Saved the model")
    assert ztui.load("m.xml").model == ztui.load("m.toml").model
    assert "_$a^$ <b>" in words_in("f.svg")
    assert Path("g.png").read_bytes()[1:4] == b"PNG" and Path("h.pdf").read_bytes()[:4] == b"%PDF"


def test_a_figure_without_the_extra_is_refused_before_any_work(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["run", "sir", "--engine", "euler", "--dt", "1e-6", "-o", "f.png"]) == 2
    assert "pip install '.[figures]'" in capsys.readouterr().err
