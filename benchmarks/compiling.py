"""The first command on a new machine against the second, and whether the batch solver's code is vector code."""

import os
import re
import subprocess
import sys
import tempfile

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
METHODS = {"Taylor's method": Method.SERIES, "Dormand and Prince's": Method.EXPLICIT, "RODAS": Method.STIFF}


def in_python(arguments, cache):
    subprocess.run(
        [sys.executable, *arguments], env=os.environ | {"ZTUI_CACHE_DIR": cache}, check=True, capture_output=True
    )


def main():
    for name, command in FIRST_USES.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (best_time(lambda: in_python(["-m", "ztui", *command.split()], cache), 1)[0] for _ in "12")  # noqa: B023
        report(f"first / second: {name}", cold / warm, at_most=2, detail=f"{cold:.1f} s; {warm:.1f} s")
    system = system_of(on_cores("night"))
    for name, method in METHODS.items():
        assembly = method_code(system, Route(False, 8, False, 12), method).kernel.machine_code.assembly()
        packed, scalar = (len(re.findall(rf"(?:mul|add|sub|div)\d*{kind}d\b", assembly)) for kind in "ps")
        report(f"vector share of the arithmetic of {name} (x86)", 100 * packed / max(packed + scalar, 1), "%")
