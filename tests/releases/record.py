"""Writes what a release does into a folder, for the tests beside it to hold later versions to.

Run it once for each release, with that release installed: python tests/releases/record.py tests/releases/VERSION
It uses only what is promised to users: the commands, the app's keys and the Python interface.
"""

import contextlib
import inspect
import io
import json
import os
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from driving import LEFT, terminal

import ztui
from ztui.app.actions import ACTIONS
from ztui.cli import main

MODEL = """\
format = 1
name = "Waning immunity with a lockdown"
time_unit = "days"
t_end = 60
flows = ["S -> I : beta * S * I / N", "I -> R : gamma * I", "R -> S : if(t > 20, omega, 0) * R"]

[states]
S = { initial = 495, label = "Susceptible" }
I = { initial = 5, infected = true }
R = 0

[parameters]
beta = { value = 0.6, min = 0, max = 5 }
gamma = "1 / 5"
omega = 0.02

[derived]
N = "S + I + R"

[[events]]
when = "I > 100"
set = { beta = "beta / 2" }

[[events]]
every = 25
set = { I = "I + nth" }

[outcomes]
Over = "I < 1"
"""
GROUPED_MODEL = """\
format = 1
name = "Two ages, with a calendar, inputs and a late lockdown"
time_unit = "days"
start = 2024-09-01
t_end = 2024-11-30
flows = [
  "infection: S[age] -> I[age] : q * open * S[age] * sum(C[age, b] * I[b] / N[b] for b in age)",
  "I[age] -> R[age] : gamma * I[age]",
  "S[adult] -> R[adult] : uptake * S[adult]",
]

[groups]
age = ["child", "adult"]

[states]
S = { by = "age", initial = "N[age] - I[age]" }
I = { by = "age", initial = [4, 2], infected = true }
R = { by = "age", initial = 0 }

[parameters]
N = { by = "age", value = { child = 300, adult = 700 } }
C = { by = ["age", "age"], file = "contacts.csv" }
q = 0.05
gamma = 0.25

[inputs]
uptake = { t = [2024-09-01, 2024-09-20], value = [0, 0.01] }
open = { file = "open.csv", interpolate = "linear" }

[[events]]
when = "I > 60"
after = 3
once = true
set = { C = "0.6 * C" }
"""
FILES = {
    "model.toml": MODEL,
    "ages.toml": GROUPED_MODEL,
    "contacts.csv": ",child,adult\nchild,9,4\nadult,2,7\n",
    "open.csv": "date,open\n2024-09-01,1\n2024-10-01,0.7\n2024-11-01,1\n",
    "edges.csv": "from,to,weight\n" + "".join(f"n{i},n{(i + k) % 30},{k}\n" for i in range(30) for k in (1, 3)),
}
DATA = "Made-up counts\nDate;In bed\n" + "".join(
    f"{day}.01.2025;{count}\n" for day, count in enumerate((4, 11, 33, 90, 205, 270, 262, 190, 141, 88), 13)
)
SCHOOL = (
    "flu --data school.csv --origin 2025-01-12 --observe 'I=in bed' --set S=762 --set I=1 "
    "--free 'beta=normal(2,1)' --free 'alpha=uniform(0,2)' --seed 1"
)
RUNS = {
    "run-ode": "run model.toml --points 13",
    "run-ode-until": "run munz-fig3 --points 11 --until 'S < 100' --columns Z,beta",
    "run-ode-kumari": "run kumari-fig6b --points 11",
    "run-euler": "run model.toml --engine euler --dt 0.1 --points 13",
    "run-gillespie": "run model.toml --engine gillespie --seed 3 --points 13",
    "run-agents": "run miranda-agents --t-end 300 --seed 3 --points 11",
    "run-agents-generations": "run miranda-agents --t-end 20 --pairing draw --step generation --seed 3 --points 11",
    "run-lattice": "run lattice-below --size 24 --t-end 10 --seed 3 --points 11",
    "ensemble-gillespie": "run model.toml --engine gillespie --runs 40 --seed 3 --points 5",
    "ensemble-gillespie-each": "run sir --engine gillespie --runs 3 --each --seed 3 --points 5",
    "ensemble-agents": "run miranda-agents --t-end 300 --runs 20 --seed 3 --points 5",
    "ensemble-lattice": "run lattice-below --size 16 --t-end 5 --runs 20 --seed 3 --points 5",
    "phase-ode": "run sir --planes S,I --points 11",
    "sweep-ode": "sweep model.toml --x beta=0.3:1:4 --y gamma=0.05:0.4:3:log --measure 'peak(I)' --contour 100",
    "sweep-ode-r0": "sweep seir --x beta=1e-4:1e-3:4 --measure R0",
    "sweep-ode-eigenvalues": "sweep kumari-fig5 --x beta=0:0.05:4",
    "sweep-euler": "sweep sir --engine euler --dt 0.5 --x beta=1e-4:1e-3:4 --measure R",
    "sweep-gillespie": "sweep sir --engine gillespie --runs 5 --seed 3 --x beta=1e-4:1e-3:4 --measure 'peak(I)'",
    "sweep-agents": "sweep miranda-fig11 --t-end 200 --seed 3 --x delta=0:1:3 --y alpha=0:1:3",
    "sweep-lattice": "sweep lattice-below --size 16 --t-end 5 --seed 3 --x alpha=0.1:0.9:4 --measure Z",
    "analyse": "analyse kumari --threshold beta=0.001:1",
    "analyse-at": "analyse munz-fig3 --set delta=0 --at Z=0",
    "analyse-balance": "analyse miranda-fig4a",
    "sensitivity": "analyse seir --sensitivity 'peak(I)'",
    "fit-least-squares": f"fit {SCHOOL} --method least-squares --window 2025-01-13..2025-01-21",
    "fit-seasons": f"fit {SCHOOL} --method least-squares --seasons 5 --free 'I=uniform(0,400)'",
    "fit-mcmc": f"fit {SCHOOL} --noise negbin",
    "run-groups": "run ages.toml --points 10 --set 'C[child,child]=8' --columns 'I[age],R,open,incidence(I, 7),Rt'",
    "run-groups-gillespie": "run ages.toml --engine gillespie --seed 3 --points 10",
    "run-delay": "run zombie-incubation --points 11",
    "run-compared": "run model.toml --points 5 --compare 'slower: beta=0.4'",
    "run-binomial": "run model.toml --engine binomial --dt 0.25 --seed 3 --points 13",
    "run-binomial-default-step": "run sir --engine binomial --seed 3 --points 11",
    "run-euler-default-step": "run sir --engine euler --points 11",
    "run-network": "run network-small --seed 3 --points 11",
    "run-network-edges": "run sir --graph edges.csv --set S=29 --set beta=0.02 --seed 3 --transmissions",
    "ensemble-binomial": "run ages.toml --engine binomial --dt 0.5 --runs 40 --seed 3 --points 4",
    "ensemble-network": "run sir --graph 'small-world(degree=6, rewire=0.1)' --runs 10 --seed 3 --points 5",
    "sweep-groups": "sweep ages.toml --x 'scale(C)=0.5:2:4' --measure 'peak(incidence(I[adult], 7))'",
    "sweep-binomial": "sweep sir --engine binomial --dt 0.5 --runs 5 --seed 3 --x beta=1e-4:1e-3:4 --measure R",
    "sweep-network": "sweep sir --graph regular --runs 3 --seed 3 --x degree=2:8:4 --measure R",
    "analyse-groups": "analyse ages.toml",
    "diagram-backward": "bifurcate backward",
    "diagram-hopf": "bifurcate hopf",
    "forecast-least-squares": f"forecast {SCHOOL} --method least-squares --noise poisson --hold-out 2 --horizon 4",
    "filter-binomial": (
        "fit flu --data school.csv --origin 2025-01-12 --observe 'I=in bed' --set S=760 --set I=3 --set beta=1.5 "
        "--set alpha=0.4 --engine binomial --dt 0.25 --noise negbin --known noise_I=10 --particles 500 --seed 1"
    ),
}
LONG_JOB = "run sir --engine gillespie --runs 160000 --seed 3 --points 3 --jobs 1"
COMMANDS = ("", "list", "run", "sweep", "analyse", "bifurcate", "fit", "forecast", "data", "convert", "verify")
SETTINGS = ("t_end", "points", "engine", "until", "columns", "x", "y", "measure", "threshold", "at", "free", "window")


def output(command):
    captured = io.TextIOWrapper(io.BytesIO())
    with contextlib.redirect_stdout(captured), contextlib.suppress(SystemExit):
        assert main(shlex.split(command)) == 0, command
    captured.seek(0)
    return captured.read()


def write_json(path, value):
    Path(path).write_text(json.dumps(value, indent=1) + "\n")


def record_runs():
    for name, text in FILES.items():
        Path(name).write_text(text)
    Path("school.csv").write_text(DATA)
    for name, command in RUNS.items():
        summary = json.loads(output(f"{command} -o {name}.csv --json"))
        if "columns" in summary:  # the CSV has their numbers
            summary["columns"] = {column: [] for column in summary["columns"]}
        write_json(f"{name}.json", summary)
    draws = Path("fit-mcmc.csv")  # a posterior is held to its summaries
    draws.write_text("".join(draws.read_text().splitlines(keepends=True)[:3]))
    output("convert model.toml model.xml")
    output("convert ages.toml ages.xml")
    output("data school.csv -o school-read.csv")


def record_interface():
    def flags(command):
        return sorted(set(re.findall(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*", output(f"{command} --help"))))

    functions = {name: getattr(ztui, name) for name in ztui.__all__ if inspect.isfunction(getattr(ztui, name))}
    claims = json.loads(output("verify --json"))
    interface = {
        "flags": {command: flags(command) for command in COMMANDS},
        "keys": {key: action.shown for action in ACTIONS for key in action.keys.split(",")},
        "presets": [entry["name"] for entry in json.loads(output("list --json"))],
        "names": ztui.__all__,
        "arguments": {name: list(inspect.signature(function).parameters) for name, function in functions.items()},
        "scenario": [name for name in dir(ztui.load("sir")) if not name.startswith("_")],
        "claim_keys": list(claims[0]),
        "verdicts": {claim["claim"]: claim["verdict"] for claim in claims},
    }
    write_json("interface.json", interface)
    scenarios = {name: ztui.load(f"{name}.ztui.toml") for name in ("run-ode-until", "sweep-ode", "fit-least-squares")}
    write_json("settings.json", {name: {key: each[key] for key in SETTINGS} for name, each in scenarios.items()})


def record_user_folders():
    """Change the look, pin a run, visit each view, and drop the line."""
    with tempfile.TemporaryDirectory() as home:
        folders = {f"XDG_{kind.upper()}_HOME": f"{home}/{kind}" for kind in ("config", "state", "data")}
        values = (
            "points=11",
            "x=beta=0.5:1.5:4",
            "y=alpha=0.5:1:3",
            "method=least-squares",
            "threshold=beta=0.5:1.5",
            "t_end=0.5",
        )
        with terminal("witkowski-fig2", *(f"--set={each}" for each in values), "--seed=1", **folders) as screen:
            screen.sees("Converged")
            for keys, phrase in (
                ("1", "At the end"),
                ("p", "Pinned"),
                (LEFT, "*beta"),
                ("5", "Converged"),
                ("2", "against"),
                ("3", "is least"),
                ("4", "Equilibria"),
                ("7", "The bars"),
                ("t", "Theme: light"),
                ("g1", "At the end"),
            ):
                screen.type(keys)
                screen.sees(phrase, "done")
            screen.vanish()
            screen.process.wait()
        shutil.copy(f"{home}/config/ztui/config.toml", "config.toml")
        (kept,) = Path(home, "state/ztui").glob("*.npz")
        shutil.copy(kept, kept.name)


def record_checkpoint():
    """Kill a long job once it has written a checkpoint, and then let it run to its end."""
    with tempfile.TemporaryDirectory() as home:
        with terminal(*shlex.split(LONG_JOB), XDG_STATE_HOME=home) as screen:
            screen.wait_until(lambda: any(Path(home).glob("ztui/unfinished/[!.]*")))
        shutil.copytree(f"{home}/ztui/unfinished", "unfinished")
    write_json("unfinished.json", {"command": LONG_JOB, "csv": output(LONG_JOB)})


if __name__ == "__main__":
    os.makedirs(sys.argv[1])
    os.chdir(sys.argv[1])
    record_runs()
    record_interface()
    record_user_folders()
    record_checkpoint()
