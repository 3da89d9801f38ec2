import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest
from driving import ztui
from helpers import run

from ztui.cli import main
from ztui.io.atomic import write_files
from ztui.model.errors import InputError


def test_csv_reads_back_exactly_and_an_undefined_value_is_empty(capsys):
    assert main(["run", "miranda-fig3", "--points", "7"]) == 0
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    assert header == ["t", "L", "Z", "D", "Zc"] and {row[4] for row in rows} == {""}
    assert [float(row[2]) for row in rows] == list(run("miranda-fig3", points=7)["Z"])


def test_a_saved_run_needs_nothing_but_its_scenario():
    Path("m.toml").write_text('flows = ["X -> : k * X"]\nstates.X = 9\nparameters.k = 1')
    assert main(["run", "m.toml", "--set", "k=0.3", "--engine", "euler", "--until", "X < 1", "-o", "a.csv"]) == 0
    Path("m.toml").unlink()
    assert main(["run", "a.ztui.toml", "-o", "b.csv"]) == 0
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()


def test_json_gives_the_outcome(capsys):
    assert main(["run", "miranda-fig4a", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["outcome"] == "Competition"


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


def test_a_save_that_fails_half_way_changes_nothing(tmp_path):
    def failing():
        yield b"new"
        raise OSError(28, "No space left on device")

    Path("a").write_text("old")
    with pytest.raises(InputError, match="No space"):
        write_files({Path("a"): [b"new"], Path("b"): failing()})
    assert [path.name for path in tmp_path.iterdir()] == ["a"] and Path("a").read_text() == "old"


@pytest.mark.parametrize(("argument", "phrase"), [("list", "munz-fig3"), ("--help", "list"), ("--version", "ztui 0.")])
def test_quick_commands_import_nothing_heavy(argument, phrase):
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "ztui", argument], capture_output=True, text=True)
    assert done.returncode == 0 and phrase in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "ztui.cli" in imported and not imported & {"numpy", "scipy", "numba", "sympy", "textual"}


@pytest.mark.parametrize(
    "command",
    ["data d.csv -o d.csv", "convert m.toml m.toml", "fit m.toml --data d.csv --free k=uniform(0,1) -o ./d.csv"],
)
def test_an_input_is_never_written_over(command, capsys):
    files = {
        Path("d.csv"): "t;X\n0;9\n1;3\n",
        Path("m.toml"): 'flows = ["X -> : k * X"]\nstates.X = 9\nparameters.k = 1',
    }
    for path, text in files.items():
        path.write_text(text)
    assert main(command.split()) == 2 and "is an input" in capsys.readouterr().err
    assert {path: path.read_text() for path in files} == files


def test_a_threshold_is_told_beside_the_csv(capsys):
    assert main(["analyse", "seir", "--threshold", "beta=0:1"]) == 0
    assert "Stability changes at beta = 0.0001" in capsys.readouterr().err
