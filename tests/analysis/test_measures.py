import numpy as np
from helpers import equation_in_k, run, sweep, swept
from pytest import approx


def test_peaks_match_the_closed_form_of_sir():
    table = sweep("sir", x="beta=0.0002:0.002:9:log", measure="peak(I)", t_end=300).table()
    threshold = 0.1 / table["beta"]
    assert table["value"] == approx(1000 - threshold * (1 + np.log(999 / threshold)), rel=1e-5)


def test_peak_time_is_where_the_slope_is_zero():
    assert swept(equation_in_k("k - t"), "k=1:3:3", "peak_time(x)").values[0] == approx([1, 2, 3])


def test_r0_as_a_measure_has_its_closed_form():
    table = sweep("kumari", x="beta=0.01:0.4:5", y="b=1e-5:9e-5:3", measure="R0").table()
    populated = np.where(table["b"] > 0.00003562, 1 - 0.00003562 / table["b"], 331_577_721 / 4_672_507_360)
    assert table["value"] == approx(table["beta"] * populated / 0.01, rel=1e-9)


def test_eigenvalues_as_a_measure_are_columns_with_the_leading_one_first():
    table = run("kumari-fig4").table()
    assert list(table) == ["delta_m", "re1", "im1", "re2", "im2", "re3", "im3"]
    assert table["re1"].argmax() == 0 and (table["re1"] >= table["re2"]).all()
