import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import printed, run

from ztui.cli import main, status
from ztui.execution import time_left
from ztui.io.export import json_chunks
from ztui.results import Waiting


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


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "link.csv"])
@pytest.mark.parametrize("redirection", [">>", ">"])
def test_a_descriptor_is_written_in_place(name, redirection):
    Path("log").write_text("old\n")
    Path("link.csv").symlink_to("/dev/stdout")
    command = f"'{sys.executable}' -m ztui run sir --points 2 -o {name}"
    subprocess.run(f"{{ echo first; {command}; echo last; }} {redirection} log", shell=True, check=True)
    table = printed("run", "sir", "--points", 2)
    assert Path("log").read_text() == "old\n" * (redirection == ">>") + f"first\n{table}last\n"
    assert not [*Path().glob("*.toml")]


def test_json_in_chunks_is_the_json_of_the_whole():
    long = np.arange(120_001) / 7
    long[70_000] = np.nan
    value = {"a": {"long": long, "none": np.empty(0), "rows": np.eye(2)}, "b": {}, "c": [np.inf, np.int64(3)]}
    whole = {"long": [None if each != each else each for each in long.tolist()], "none": [], "rows": np.eye(2).tolist()}
    assert b"".join(json_chunks(value)).decode() == json.dumps({"a": whole, "b": {}, "c": [None, 3]}) + "\n"


def test_the_time_left_is_from_the_pace_since_the_first_progress(monkeypatch):
    clock = iter([0, 30, 100, 110])
    for module in (status, time_left):
        monkeypatch.setattr(module, "monotonic", lambda: next(clock))
    shown = status.Status("Working")
    assert shown.line() == "Working, 30 s so far"
    shown.watch(Waiting(progress=0.5))
    shown.watch(Waiting(progress=0.75))
    assert shown.line() == "75%, about 10 s left"
