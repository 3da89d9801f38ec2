"""What the first use of each kernel costs, and whether the batch solver's code is vector code."""

import os
import re
import subprocess
import sys
import tempfile

from benchmarks.measure import best_time, report

FIRST_USES = {
    "batch ODE": "sweep sir --x beta=0:0.001:9 --measure R",
    "delays": "run zombie-incubation",
    "gillespie": "run sir --engine gillespie",
    "agents": "run miranda-agents",
    "lattice": "run lattice-above",
}
# Numba shows the code of a kernel only in the process that compiled it.
ASSEMBLY = """
import ztui
from ztui.compiler import jit, llvm_backend, lowering
from ztui.engines.ode import stepping
scenario = ztui.sweep("night", x="beta=0:1:9", measure="R").scenario
print(*stepping.advance_lanes.inspect_asm().values(), "=====")
print(llvm_backend.native(lowering.system_of(scenario).rates, jit.LANES).assembly())
"""


def in_python(arguments, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, check=True, capture_output=True, text=True
    ).stdout


def main():
    for name, command in FIRST_USES.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (best_time(lambda: in_python(["-m", "ztui", *command.split()], cache), 1)[0] for _ in "12")  # noqa: B023
        report(f"cold cache: {name}", cold - warm, "s", detail=f"beyond {warm:.1f} s for the whole command")
    with tempfile.TemporaryDirectory() as cache:
        for name, assembly in zip(("solver", "model"), in_python(["-c", ASSEMBLY], cache).split("=====")):
            packed, scalar = (len(re.findall(rf"(?:mul|add|sub|div){kind}d\b", assembly)) for kind in "ps")
            report(f"vector share of the {name}'s arithmetic (x86)", 100 * packed / max(packed + scalar, 1), "%")
