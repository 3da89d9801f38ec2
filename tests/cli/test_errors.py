from pathlib import Path

import pytest
from driving import ztui

from ztui.cli import main


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run munz-fig33", "Did you mean 'munz-fig3'"),
        ("run gone.toml", "gone.toml: cannot read it"),
        ("run sir --set bta=1", "Did you mean 'beta'"),
        ("run sir --set beta", "write NAME=VALUE"),
        ("run sir --t-end -1", "t_end: must be at least"),
        ("run sir --points 1e12", "points: must be at most"),
        ("run sir --engine rk4", "ode, euler"),
        ("run sir --until Q>1", "unknown name 'Q'"),
        ("run sir -o no/where.csv", "folder does not exist"),
        ("run sir -o /dev/full", "No space left"),
        ("sir", "ztui run sir"),
        ("run sir -o out.xlsx", "does not save results as .xlsx"),
        ("run sir --set Beta=1", "Did you mean 'beta'"),
        ("sweep sir --x beta=0:1:3", "needs --measure"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(arguments, message, capsys):
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err


def test_a_failed_run_exits_with_1_and_keeps_its_rows(capsys):
    Path("m.toml").write_text('states.x = 1\nequations.x = "x^2"')
    assert main(["run", "m.toml", "--t-end", "2", "--points", "4"]) == 1
    output = capsys.readouterr()
    assert len(output.out.splitlines()) == 3 and "x grows without bound" in output.err


def test_a_full_standard_output_is_one_message():
    with open("/dev/full", "w") as full:
        done = ztui("run", "sir", stdout=full)
    assert (done.returncode, done.stderr) == (2, "ztui: cannot write the output: No space left on device.\n")
