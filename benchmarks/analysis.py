"""A bifurcation diagram against release 0.1.0's scan for thresholds, and a sweep of R0 against one of a peak."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import ztui
from benchmarks.measure import best_time, report

ROOT = Path(__file__).resolve().parents[1]
CASES = ROOT / "tests" / "cases"
RELEASE = "efeda87"
TIMED = """
import sys, timeit, ztui
study, target, span = sys.argv[1:]
print(min(timeit.repeat(lambda: getattr(ztui, study)(target, threshold=span), number=1, repeat=4)))
"""


def model(flows, states, infected, **parameters):
    lines = [f"flows = {flows}", *(f"parameters.{name} = {value}" for name, value in parameters.items())]
    lines += [f"states.{n} = {{ initial = {x}, infected = {str(n in infected).lower()} }}" for n, x in states.items()]
    return "\n".join(lines)


def staged_immunity(stages):
    names = [f"R{index}" for index in range(stages)]
    flows = ["S -> I : beta * S * I", "I -> R0 : 0.2 * I"]
    flows += [f"{a} -> {b} : {stages / 365} * {a}" for a, b in zip(names, [*names[1:], "S"])]
    return model(flows, {"S": 0.99, "I": 0.01, **dict.fromkeys(names, 0)}, ["I"], beta=0.3)


def age_groups(count):
    ages, flows, states = range(count), [], {}
    for i in ages:
        force = " + ".join(f"{1 / (1 + abs(i - j))} * I{j}" for j in ages)
        flows += [f"S{i} -> E{i} : beta * S{i} * ({force})", f"E{i} -> I{i} : 0.3 * E{i}", f"I{i} -> R{i} : g * I{i}"]
        states |= {f"S{i}": 0.999, f"E{i}": 0, f"I{i}": 0.001, f"R{i}": 0}
    return model(flows, states, [name for name in states if name[0] in "EI"], beta=0.2, g=0.1)


def seconds(folder, *arguments):
    """Of a warm call, with the ztui in that folder."""
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, "-P", "-c", TIMED, *map(str, arguments)]
    return float(subprocess.run(command, env=environment, check=True, capture_output=True).stdout)


def diagrams(folder):
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        print("  the diagrams are skipped: they need the git history, for 0.1.0")
        return
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    (folder / "staged.toml").write_text(staged_immunity(8))
    for name, target, span in (
        ("sir", "sir", "beta=0:0.001"),
        ("kumari", "kumari", "beta=0.001:5"),
        ("harvested prey", CASES / "harvested-prey.toml", "p=0:1"),
        ("5 states, with a cycle", CASES / "waning-stages.toml", "beta=0:10"),
        ("10 states, with a cycle", folder / "staged.toml", "beta=0:2"),
    ):
        now, then = seconds(ROOT, "bifurcate", target, span), seconds(folder, "analyse", target, span)
        report(f"diagram / 0.1.0's threshold: {name}", now / then, at_most=1, detail=f"{now:.2f} s")


def sweeps(folder):
    (folder / "ages.toml").write_text(age_groups(16))
    for name, target, values, infected in (
        ("seir", "seir", {"x": "beta=1e-4:1e-3:200", "y": "alpha=0.05:0.5:200"}, "I"),
        (
            "a state to settle in each cell",
            CASES / "vaccinated.toml",
            {"x": "mu=1e-3:0.02:200", "y": "phi=0:0.2:200"},
            "I",
        ),
        ("16 ages", folder / "ages.toml", {"x": "beta=0.05:0.5:100", "y": "g=0.05:0.5:100"}, "I0"),
        ("over a period", CASES / "seasonal.toml", {"x": "b0=0.1:0.5:40", "y": "g=0.1:0.3:40", "period": 365}, "I"),
    ):
        scenario = ztui.load(target, jobs=1, **values)
        (r0, result), (peak, _) = (
            best_time(lambda: ztui.sweep(scenario, measure=each))  # noqa: B023
            for each in ("R0()", f"peak({infected})")
        )
        assert not result.failed.any()
        report(f"R0 / peak: {name}", r0 / peak, at_most=1, detail=f"{1e6 * r0 / result.values.size:.1f} us a cell")


def main():
    with tempfile.TemporaryDirectory() as folder:
        diagrams(Path(folder))
        sweeps(Path(folder))
