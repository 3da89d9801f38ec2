"""The Python interface."""

from pathlib import Path

import pandas
import pytest

import ztui
from ztui.cli import main


def frame(result):
    return pandas.DataFrame(result.table())


def test_a_run_goes_into_pandas():
    run = ztui.simulate("sir", beta=0.0005, points=11)
    assert frame(run).set_index("t").sum(axis=1).tolist() == pytest.approx([1000] * 11)


def test_a_sweep_goes_into_pandas():
    swept = frame(ztui.sweep("sir", x="beta=0:0.001:3", measure="R0"))
    assert swept["value"].tolist() == pytest.approx([0, ztui.analyse("sir", beta=0.0005).R0, 10])


def test_analyse_gives_sensitivities_when_asked():
    assert ztui.analyse("sir", sensitivity="R0").values.tolist() == pytest.approx([-1, 1], rel=1e-5)


def test_a_fit_of_what_pandas_wrote_goes_into_pandas():
    frame(ztui.simulate("sir", beta=0.0005, points=11)).to_csv("d.csv", index=False)
    fit = ztui.fit("sir", data="d.csv", free="beta=uniform(0,0.01)", method="least-squares")
    assert frame(fit)["best"][0] == pytest.approx(0.0005)


def test_a_saved_result_is_what_the_command_gives(capsys):
    ztui.save("a.csv", ztui.simulate("szr", engine="gillespie"))
    assert main(["run", "a.ztui.toml"]) == 0 and capsys.readouterr().out == Path("a.csv").read_text()


def test_bad_input_raises():
    with pytest.raises(ztui.InputError, match="Did you mean 'beta'"):
        ztui.simulate("sir", bta=1)


def test_a_failed_run_raises_with_its_rows():
    Path("m.toml").write_text('states.x = 1\nequations.x = "x^2"')
    with pytest.raises(ztui.RunError, match="without bound") as caught:
        ztui.simulate(Path("m.toml"), t_end=2)
    assert 0.99 < caught.value.result["t"][-1] <= 1


def test_a_sweep_takes_its_axis_although_the_model_has_a_state_x(tmp_path):
    (tmp_path / "m.toml").write_text('states.x = 0\nparameters.k = 1\nequations.x = "k"\nt_end = 2')
    assert ztui.sweep("m.toml", x="k=0:1:3", measure="x").values[0] == pytest.approx([0, 1, 2])
    assert ztui.simulate("m.toml", x="1/2")["x"][0] == 0.5
