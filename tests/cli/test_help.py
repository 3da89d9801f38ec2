"""Each command's help, and completion in the shell."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from driving import ztui
from helpers import printed

from ztui.cli import main
from ztui.cli.examples import EXAMPLES
from ztui.scenario.settings import SETTINGS


def help_of(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    return capsys.readouterr().out


def examples_in(text):
    return [shlex.split(line)[1:] for line in text.split("\n\n")[1].replace("\\\n", "").splitlines()[1:]]


@pytest.mark.parametrize("command", EXAMPLES)
def test_help_starts_with_two_examples_that_fit_the_screen(command, capsys):
    text = help_of(command, capsys)
    assert len(examples_in(text)) == 2 and max(map(len, text.split("\n\n")[1].splitlines())) <= 80


@pytest.mark.parametrize("command", [name for name in EXAMPLES if name not in ("", "verify", "completion")])
def test_the_examples_run(command, capsys):
    new = [round(25 / (1 + ((day - 35) / 12) ** 4)) for day in range(60)]
    rows = (f"{day},{cases},{sum(new[: day + 1])}\n" for day, cases in enumerate(new))
    Path("cases.csv").write_text("day,cases,total\n" + "".join(rows))
    for words in examples_in(help_of(command, capsys)):
        assert main(words) == 0, words


def test_flags_for_presets_are_left_out_and_still_work(capsys):
    text = help_of("run", capsys) + help_of("fit", capsys)
    flags = {name: f"--{name.replace('_', '-')} " in text for name, each in SETTINGS.items() if each.is_for_presets}
    assert "pairing" in flags and not any(flags.values())
    run = "run", "miranda-agents", "--seed", 1
    assert printed(*run, "--pairing", "draw") != printed(*run, "--pairing", "equation")


def test_flags_are_grouped_by_purpose(capsys):
    groups = dict(re.findall(r"^(\w.*):\n((?: .*\n)+)", help_of("run", capsys), re.M))
    assert "--set" in groups["the model"] and "--graph" in groups["stochastic engines and contacts"]
    assert "--json" in groups["the output"] and "--jobs" in groups["cores"]


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("ztui bif", {"bifurcate"}),
        ("ztui network-z", {"network-zombies"}),
        ("ztui run min", {"mine.toml"}),
        ("ztui run sir --engine gi", {"gillespie"}),
        ("ztui sweep sir --mea", {"--measure", "--mean-degree"}),
        ("ztui sir --no-m", {"--no-mouse"}),
    ],
)
def test_bash_completes(line, offered):
    Path("mine.toml").touch()
    Path("ztui").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m ztui "$@"')
    Path("ztui").chmod(0o755)
    script = f"""{ztui("completion", "bash").stdout}
    COMP_LINE='{line}' COMP_POINT={len(line)}; _python_argcomplete ztui; echo "${{COMPREPLY[@]}}" """
    environment = os.environ | {"PATH": f"{os.getcwd()}:{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True)
    assert set(done.stdout.split()) == offered
