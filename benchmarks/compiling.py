"""The first command on a new machine against the second, and whether the batch solver's code is vector code."""

import os
import re
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.measure import best_time, on_cores, report
from ztui.engines.launch import system_of
from ztui.engines.ode.blocks import Method
from ztui.engines.ode.compiling import Route, method_code

FIRST_USES = {
    "a run": "run munz-fig3",
    "a sweep": "sweep sir --x beta=0:0.001:100 --measure R",
    "a sweep that turns stiff": "sweep night --x beta=0:5:100 --measure peak(Z)",
    "a sweep with groups": "sweep measles-school --x q=0.01:0.1:20 --measure R",
    "a fit": "fit witkowski-fig3 --method least-squares",
    "an ensemble": "run sir --engine gillespie --runs 1000",
    "a network's ensemble": "run network-zombies",
    "binomial steps": "run sir --engine binomial --runs 100",
    "delays": "run zombie-incubation",
}
ONE_RUN = {
    "gillespie": "sir --engine gillespie",
    "gillespie with waits": "seir-waits --engine gillespie",
    "binomial": "sir --engine binomial",
    "network": "sir --engine network",
    "network with layers": "zombie-hunt",
    "lattice": "sir --engine lattice",
    "agents": "miranda-agents",
}
METHODS = {"Taylor's method": Method.SERIES, "Dormand and Prince's": Method.EXPLICIT, "RODAS": Method.STIFF}


def in_python(arguments, cache):
    subprocess.run(
        [sys.executable, *arguments], env=os.environ | {"ZTUI_CACHE_DIR": cache}, check=True, capture_output=True
    )


def first_and_second(command):
    """The least times of a few tries, each on an empty cache."""
    tries = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            run = partial(in_python, ["-m", "ztui", *command.split()], cache)
            tries.append([best_time(run, 1)[0], best_time(run, 1)[0]])
    return map(min, zip(*tries))


def main():
    for name, command in FIRST_USES.items():
        cold, warm = first_and_second(command)
        report(f"first / second: {name}", cold / warm, at_most=2, detail=f"{cold:.1f} s; {warm:.1f} s")
    _, of_ode = first_and_second("run sir")
    for name, arguments in ONE_RUN.items():
        cold, warm = first_and_second(f"run {arguments}")
        report(f"first / second: one run of {name}", cold / warm, at_most=3, detail=f"{cold:.2f} s; {warm:.2f} s")
        report("that second / an ODE's", warm / of_ode, at_most=2)
    system = system_of(on_cores("night"))
    for name, method in METHODS.items():
        assembly = method_code(system, Route(False, 8, False, 12), method).kernel.machine_code.assembly()
        packed, scalar = (len(re.findall(rf"(?:mul|add|sub|div)\d*{kind}d\b", assembly)) for kind in "ps")
        report(f"vector share of the arithmetic of {name} (x86)", 100 * packed / max(packed + scalar, 1), "%")
