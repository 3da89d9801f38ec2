import csv
import io
import json
from contextlib import suppress

import numpy as np
from helpers import FORMULAS, case, outbreak, printed, run, study, told, words_in
from hypothesis import given, settings
from pytest import approx
from scipy.integrate import solve_ivp

import ztui
from ztui.cli import main
from ztui.model.errors import InputError


def bifurcate(model, x):
    return study("bifurcate", model, threshold=x)


def test_the_csv_holds_the_branches_of_sis(tmp_path):
    (tmp_path / "m.toml").write_text(case("sis"))
    header, *rows = csv.reader(io.StringIO(printed("bifurcate", "m.toml", "--x", "beta=0:1")))
    assert header == ["branch", "beta", "S", "I", "stability"] and {row[0] for row in rows} == {"1", "2"}
    for _, beta, _, infected, stability in rows:
        if abs(float(beta) - 0.2) > 1e-6:
            assert (stability == "stable") == (float(infected) == approx(max(0, 1000 - 200 / max(float(beta), 0.1))))


def test_the_json_has_the_crossings_of_the_analysis():
    diagram, analysis = (
        json.loads(printed(command, "backward", flag, "beta=0:0.5", "--json"))["crossings"]
        for command, flag in (("bifurcate", "--x"), ("analyse", "--threshold"))
    )
    assert diagram == analysis and [each["kind"] for each in diagram] == ["fold"]


def test_a_diagram_saves_as_a_figure_and_a_scenario(tmp_path):
    ztui.save("d.svg", diagram := ztui.bifurcate("hopf", x="beta=0.1:0.25"))
    assert {"stable", "unstable", "cycle", "H", "B"} <= words_in("d.svg")
    assert ztui.run("d.ztui.toml").thresholds == diagram.thresholds


def test_a_range_is_asked_for(capsys):
    assert main(["bifurcate", "sir"]) == 2 and "--x beta=" in capsys.readouterr().err


def test_kumaris_invasion_is_at_its_closed_form():
    (point,) = run("kumari-invasion").thresholds
    assert point.value == approx(0.01 / (1 - 0.00003562 / 0.000065753), rel=1e-10)


def test_both_arms_of_a_pitchfork_are_drawn():
    table = bifurcate(outbreak("u' = r * u - u^3", "u=0.1", r=1), "r=-1:1").table()
    arms = np.abs(table["u"]) > 1e-6
    assert table["u"][arms] ** 2 == approx(table["r"][arms]) and np.ptp(table["u"]) == approx(2)


def test_the_cycle_of_the_normal_form_is_a_circle():
    rates = "m = a - u^2 - v^2\nu' = m * u - 2 * v\nv' = 2 * u + m * v"
    (cycle,) = bifurcate(outbreak(rates, "u=1 v", a=1), "a=-1:4").cycles
    assert cycle.is_stable.all() and cycle.periods == approx(np.pi) and cycle.values[-1] == approx(4)
    assert cycle.greatest[0] == approx(np.sqrt(cycle.values), rel=1e-3) and -cycle.least == approx(
        cycle.greatest, rel=1e-3
    )


def test_an_unstable_cycle_is_followed_round_its_fold_to_the_stable_one():
    rates = "q = u^2 + v^2\nm = a + q - q^2\nu' = m * u - v\nv' = u + m * v"
    table = bifurcate(outbreak(rates, "u=1 v", a=1), "a=-1:1").table()
    drawn = table["stability"] == "cycle max"
    squares = table["u"][drawn] ** 2
    assert table["a"][drawn] == approx(squares**2 - squares, abs=2e-3) and squares.min() == approx(0.55, abs=0.06)


def test_a_cycle_of_outbreaks_is_the_one_that_a_long_run_reaches():
    (cycle,) = run("hopf").cycles
    index = np.abs(cycle.values - 0.29).argmin()

    def rates(t, y):  # with the logarithm of I, and S as the rest
        infected, lost = np.exp(y[0]), 5 / 365 * y[1:]
        return [
            cycle.values[index] * (1 - (infected + y[1:].sum()) / 1000) - 0.2,
            *(np.append(0.2 * infected, lost[:-1]) - lost),
        ]

    times = np.linspace(60000, 61000, 5000)
    infected = np.exp(solve_ivp(rates, (0, 61000), [2, 0, 0, 0, 0, 0], "LSODA", times, rtol=1e-9).y[0])
    assert (cycle.least[1, index], cycle.greatest[1, index]) == approx((infected.min(), infected.max()), rel=5e-3)


def test_a_cycle_between_two_hopf_points_is_followed_once():
    assert [cycle.end for cycle in bifurcate(case("waning-stages"), "beta=0:10").cycles] == ["hopf"]


def test_a_cycle_that_ends_in_an_infinite_period_says_so():
    assert "Near 0.7081 its period grows without bound" in told(bifurcate(case("harvested-prey"), "p=0:1"))


@given(FORMULAS, FORMULAS)
@settings(max_examples=min(settings().max_examples // 2, 2000), deadline=None)
def test_fuzz_any_equations_give_a_diagram_or_an_error(first, second):
    model = outbreak(f"x' = k - x + {first}\ny' = {second} - y * k", "x=1 y=2", k=1)
    table = None
    with suppress(InputError):
        table = bifurcate(model, "k=0.5:3").table()
    if table is not None:
        assert np.isfinite([table["x"], table["y"]]).all() and ((table["k"] > 0.4999) & (table["k"] < 3.0001)).all()
