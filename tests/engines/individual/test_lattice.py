"""The lattice against known rates and thresholds, and against a plain version of its rules."""

import random

import numpy as np
import pytest
from helpers import ends, run, scenario_of
from pytest import approx
from scipy import stats

from ztui.model.errors import InputError
from ztui.studies.running import run_study


def test_large_lattice_outbreaks_appear_only_below_the_critical_ratio():
    def large(alpha):
        result = run("lattice-critical", alpha=alpha, size=300, t_end=1e4, points=2, runs=100, each=True)
        return np.mean(ends(result, "S") < 0.7 * 300**2)

    assert large(0.39) > 0.3 and large(0.49) == 0


def test_a_flow_of_two_acts_on_each_pair_of_neighbours():
    """The lone zombie has four neighbours, so it is killed before it bites at the rate 4 alpha."""
    result = run("szr", engine="lattice", size=9, beta=0, alpha=0.5, t_end=1, points=3, runs=8000, seed=1)
    assert result["Z_mean"] == approx(np.exp(-2 * result["t"]), abs=0.02) and result["S_mean"][0] == 80


def test_a_flow_of_one_acts_on_each_individual():
    decay = run("sir", engine="lattice", size=100, beta=0, S=9000, I=4000, zeta=1, t_end=1, points=2, seed=1)
    assert decay["I"] == approx([4000, 4000 / np.e], rel=0.06)


def test_the_lattice_agrees_with_a_plain_grid():
    def plain(rng, size=4):
        grid, t = {(x, y): "S" for x in range(size) for y in range(size)} | {(2, 2): "I"}, 0
        while True:
            sick = [site for site, kind in grid.items() if kind == "I"]
            near = [
                ((x + dx) % size, (y + dy) % size) for x, y in sick for dx, dy in ((0, 1), (1, 0), (0, -1), (-1, 0))
            ]
            moves = [(site, "R") for site in sick] + [(site, "I") for site in near if grid[site] == "S"]
            if not moves or (t := t + rng.expovariate(len(moves))) > 1:
                return list(grid.values()).count("S")
            grid.update([rng.choice(moves)])

    rng = random.Random(1)
    result = run("sir", engine="lattice", size=4, beta=1, zeta=1, t_end=1, points=2, runs=10_000, each=True, seed=1)
    assert stats.ks_2samp([plain(rng) for _ in range(3000)], ends(result, "S")).pvalue > 1e-3


@pytest.fixture(scope="module")
def frames():
    return [result for result in run_study(scenario_of("lattice-below")) if hasattr(result, "picture")]


def test_the_picture_starts_with_the_lone_zombie_at_its_centre(frames):
    assert frames[0].picture[48, 48] > 0


def test_a_run_has_enough_pictures_to_play(frames):
    assert len(frames) > 100


def test_the_picture_matches_the_counts(frames):
    assert np.bincount(frames[-1].picture.ravel()).tolist() == [frames[-1][name][-1] for name in "SZR"]


@pytest.mark.parametrize(
    ("source", "values", "message"),
    [
        ("flu", {}, r"cannot run 'S -> I : beta \* S \* I / N'"),
        ("munz-basic", {}, "cannot run '-> S : Pi'"),
        ("sir", {"size": 3, "I": 20}, "Raise size"),
    ],
)
def test_what_the_lattice_cannot_run_is_refused_by_name(source, values, message):
    with pytest.raises(InputError, match=message):
        run(source, engine="lattice", **values)
