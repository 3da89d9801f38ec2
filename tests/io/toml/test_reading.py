from pathlib import Path

import pytest
from helpers import scenario_of

from ztui.io.targets import load
from ztui.io.toml.writing import model_text
from ztui.model.errors import InputError

BROKEN = """\
name = "Broken"
flows = [
  # a comment, with a comma
  "S -> Z : betta * S * Z",
  "Z -> Q : 1",
  "S Z",
]

[states]
S = { initial = 5, lable = "x" }
Z = nan

[parameters]
beta = 1

[[events]]
at = 1
set = { S = 0 }

[[events]]
when = "Z >"
set = { Z = 0 }
"""


@pytest.fixture
def error():
    with pytest.raises(InputError) as caught:
        scenario_of(BROKEN)
    return caught.value


def test_every_error_comes_at_once_with_its_line(error):
    assert [problem.line for problem in error.problems] == [4, 5, 6, 10, 11, 21]


def test_a_misspelt_name_gets_its_place_and_a_suggestion(error):
    assert "m.toml, line 4: unknown name 'betta'. Did you mean 'beta'?" in str(error)


def test_a_misspelt_key_gets_a_suggestion(error):
    assert "Did you mean 'label'?" in str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('states.x = 1\n[derived]\na = "b"\nb = "a"', "in a circle"),
        ('states.t = 1\nequations.t = "1"', "part of the expression language"),
        ('flows = ["x -> : 1"]\nstates.x = -1', "x must be at least 0"),
        ('flows = ["x -> : 1"]\nstates.x = 1\nparameters.x = 1', "declared twice"),
        ("format = 2", "Upgrade ztui"),
        ("flows = " + "[" * 5000, "nests deeper"),
        ('[states]\nx = 1\nflows = ["x -> : 1"]', "Move it up"),
        ("[states]\nx = 2 * y", "line 2: not valid TOML"),
        ("[states]\nx = -.5  # half", "Write -0.5."),
        ("[states]\nx = { initial = 1, infected = True }", "Write true."),
        ("[states]\nx = true_share * 2", "in quotes"),
        ('flows = [\n"x -> : x"\n"-> x : 1"]', "Put a comma after the item before"),
        ('states.x = 1\nequations.x = "x(1 - x)"', "To multiply, write x"),
        ('states.x = 1\nequations.x = "1 – x"', "write - to subtract"),
        ('states.x = 1\nequations.x = "–x"', "write - to subtract"),
        ('states.x = 1\nequations.x = "x²"', r"For a power, write x\^2"),
        ("states.x = 1\nequations.x = “x”", 'Write " in place'),
        ("states.x =\u00a01", "plain space in place of the pasted one"),
        ("states.x\u00a0= 1", "plain space in place of the pasted one"),
        ('format = "1"', "with no quotes"),
        ('model = "munz-basik"', "Did you mean 'munz-basic'"),
        ('model = "sir"\n[set]\nbeta = -1', "line 3: beta must be at least 0"),
    ],
)
def test_a_bad_file_is_told_what_to_mend(text, message):
    with pytest.raises(InputError, match=message):
        scenario_of(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_on_windows_reads_the_same(encoding, tmp_path):
    text = 'name = "β"\nflows = [\n"x -> : β * x",\n]\nstates.x = 1\nparameters."β" = 2\n'
    (tmp_path / "m.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load("m.toml").model == scenario_of(text).model


def test_a_scenario_finds_its_model_beside_itself():
    Path("in").mkdir()
    Path("in/m.toml").write_text(model_text(load("sir").model))
    Path("in/s.toml").write_text('model = "m.toml"\nset.S = 5')
    assert load("in/s.toml").start()["S"] == 5


def test_a_scenario_cannot_build_on_itself():
    Path("in").mkdir()
    Path("in/loop.toml").write_text('base = "loop.toml"')
    with pytest.raises(InputError, match="circle"):
        load("in/loop.toml")
