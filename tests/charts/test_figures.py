import sys

import pytest
from fitting import QUICK_PRIORS
from helpers import words_in

from ztui.cli import main


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run munz-fig10-drawn", {"Time (days)", "Zombies", "event"}),
        ("run kumari-fig6c", {"Time (years)", "1e6"}),
        ("run szr --engine gillespie --runs 20", {"mean, 5-95%"}),
        ("run lattice-above", {"Zombies"}),
        ("run sir", {"Population"}),
        ("run kumari-fig7b", {"stable", "start", "N' = 0", "D Dead"}),
        ("run miranda-fig7", {"Birth rate (alpha)", "Living strength (delta)", "eq. 2", "the living's lead"}),
        ("run kumari-fig4", {"Rising unbitten (delta_m)", "λ1"}),
        ("analyse sir", {"Conserved: S + I + R = 1000"}),
        ("analyse sir --sensitivity R0", {"Infection rate", "+1"}),
        (f"fit witkowski-fig2 --draws 1000 --free {QUICK_PRIORS.replace(' ', '')}", {"data", "95%", "alpha", "zeta"}),
    ],
)
def test_every_kind_of_chart_saves_as_a_labelled_figure(command, words):
    assert main([*command.split(), "-o", "f.svg"]) == 0
    assert words <= words_in("f.svg")


def test_a_figure_without_the_extra_is_refused_before_any_work(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["run", "sir", "--engine", "euler", "--dt", "1e-6", "-o", "f.png"]) == 2
    assert "pip install matplotlib" in capsys.readouterr().err
