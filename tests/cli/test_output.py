import csv
import io
import json
from pathlib import Path

import pytest
from helpers import printed, run

from ztui.cli import main


def rows_of(*arguments):
    return list(csv.reader(io.StringIO(printed(*arguments))))


def test_csv_reads_back_exactly():
    _, *rows = rows_of("run", "miranda-fig3", "--points", 7)
    assert [float(row[2]) for row in rows] == list(run("miranda-fig3", points=7)["Z"])


def test_an_undefined_value_is_an_empty_cell():
    header, *rows = rows_of("run", "miranda-fig3", "--points", 7)
    assert header == ["t", "L", "Z", "D", "Zc"] and {row[4] for row in rows} == {""}


def test_json_gives_the_outcome(capsys):
    assert main(["run", "miranda-fig4a", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["outcome"] == "Competition"


def test_a_threshold_is_told_beside_the_csv(capsys):
    assert main(["analyse", "seir", "--threshold", "beta=0:1"]) == 0
    assert "Along beta: a branch point at 0.0001" in capsys.readouterr().err


def test_a_saved_run_needs_nothing_but_its_scenario():
    Path("m.toml").write_text('flows = ["X -> : k * X"]\nstates.X = 9\nparameters.k = 1')
    assert main(["run", "m.toml", "--set", "k=0.3", "--engine", "euler", "--until", "X < 1", "-o", "a.csv"]) == 0
    Path("m.toml").unlink()
    assert main(["run", "a.ztui.toml", "-o", "b.csv"]) == 0
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()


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
