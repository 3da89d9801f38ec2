"""Time and peak memory at the usual size and at ten times that, each in a process of its own."""

import json
import re
import subprocess
import sys
from pathlib import Path
from time import perf_counter

from benchmarks.measure import finish, on_cores, report

# Each makes a scenario of a size. The sizes are: one to load the kernels, the usual one, and the larger one.
JOBS = {
    "runs": (lambda n: on_cores("szr", engine="gillespie", runs=n, seed=1), (2, 10_000, 100_000)),
    "rows": (lambda n: on_cores("munz-fig3", points=n), (2, 100_000, 1_000_000)),
    "lattice": (lambda n: on_cores("lattice-below", size=n, t_end=2 * n, points=21), (8, 324, 1024)),
}


def peak_megabytes():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure_here(name, size):
    make, (least, *_) = JOBS[name]
    finish(make(least))
    scenario, idle, started = make(size), peak_megabytes(), perf_counter()
    finish(scenario)
    print(json.dumps([perf_counter() - started, peak_megabytes() - idle, peak_megabytes()]))


def measure(name, size):
    command = [sys.executable, "-m", "benchmarks.growth", name, str(size)]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def main():
    for name, (_, (_, *sizes)) in JOBS.items():
        measure(name, sizes[0])  # so that no compiler's memory is counted
        usual, large = (measure(name, size) for size in sizes)
        detail = f"{usual[0]:.2f} s, {usual[1]:.0f} MB -> {large[0]:.2f} s, {large[1]:.0f} MB beyond idle"
        report(f"time, {name} {sizes[1]:,} / {sizes[0]:,}", large[0] / usual[0], detail=detail)
        if name == "runs":
            report("peak memory, 100,000 runs / 10,000", large[2] / usual[2], at_most=1.05)
        if name == "lattice":
            report("memory of a 1024 x 1024 lattice beyond idle", large[1], "MB", at_most=100)


if __name__ == "__main__":
    measure_here(sys.argv[1], int(sys.argv[2]))
