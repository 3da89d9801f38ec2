"""Time and peak memory at the usual size and at ten times that, each in a process of its own."""

import atexit
import json
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from time import perf_counter

from benchmarks.measure import finish, on_cores, report
from ztui.io.tables.reader import read_table
from ztui.io.toml.document import parse_document
from ztui.io.toml.scenario_file import read_scenario


def chain_of(states):
    """An infection that passes through many stages."""
    flows = [f"X0 -> X1 : beta * X0 * X{states // 2}", *(f"X{n} -> X{n + 1} : k * X{n}" for n in range(1, states - 1))]
    text = f"flows = {flows}\nparameters = {{ beta = 0.01, k = 5 }}\nt_end = 40\n[states]\nX0 = 990\n"
    text += "".join(f"X{n} = 1\n" for n in range(1, states))
    return read_scenario(parse_document(text, "chain"), Path("chain"))


def swept(scenario, cells):
    return replace(on_cores(scenario, x=f"beta=0.001:0.1:{cells}", measure="t"), study="sweep")


def written(header, lines, **settings):
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    with (path := Path(folder.name) / "data.csv").open("w") as file:
        file.write(header)
        file.writelines(lines)
    return path, on_cores("sir", **settings).table


def data_file(rows):
    return written(
        "t,cases,share\n", (f"{row / 10},{row * 7919 % 10007},{row % 977 / 977:.5f}\n" for row in range(rows))
    )


def case_list(rows, **settings):
    days = [str(date(2020, 1, 1) + timedelta(day)) for day in range(701)]
    lines = (f"{row},{row % 97},{'fm'[row % 2]},{days[row * 7919 % 701]}\n" for row in range(rows))
    return written("id,age,sex,onset\n", lines, time="onset", **settings)


def outbreak_on(nodes):
    """On a Poisson degree of mean 10, with infection at 0.3 along each edge and recovery at 1."""
    values = {"S": nodes - 10, "I": 10, "beta": 3 / nodes, "zeta": 1}
    return on_cores("sir", engine="network", graph="random(degree=10)", with_ode=False, t_end=30, seed=1, **values)


def work(job):
    return read_table(*job) if isinstance(job, tuple) else finish(job)


# Each makes a scenario of a size. The sizes are: one to load the kernels, the usual one, and the larger one.
JOBS = {
    "cells": (lambda n: swept("night", n), (2, 40_000, 400_000)),
    "states, one run": (chain_of, (4, 20, 200)),
    "states, a sweep": (lambda n: swept(chain_of(n), 10_000), (4, 20, 200)),
    "data rows": (data_file, (10, 100_000, 1_000_000)),
    "cases, read": (case_list, (10, 100_000, 1_000_000)),
    "cases, counted": (lambda n: case_list(n, count="day"), (10, 100_000, 1_000_000)),
    "runs": (lambda n: on_cores("szr", engine="gillespie", runs=n, seed=1), (2, 10_000, 100_000)),
    "rows": (lambda n: on_cores("munz-fig3", points=n), (2, 100_000, 1_000_000)),
    "nodes": (outbreak_on, (1000, 100_000, 1_000_000)),
    "lattice": (lambda n: on_cores("lattice-below", size=n, Z=20, t_end=2 * n, points=21), (8, 324, 1024)),
}


def peak_megabytes():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure_here(name, size):
    make, (least, *_) = JOBS[name]
    work(make(least))
    scenario, idle, started = make(size), peak_megabytes(), perf_counter()
    work(scenario)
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
        if name == "cases, read":
            read = large
        if name == "cases, counted":
            report("time, a million cases counted / read", large[0] / read[0], at_most=1)
            report("memory, a million cases counted / read", large[1] / read[1], at_most=1)
        if name == "runs":
            report("peak memory, 100,000 runs / 10,000", large[2] / usual[2], at_most=1.05)
        if name == "lattice":
            report("memory of a 1024 x 1024 lattice beyond idle", large[1], "MB", at_most=100)


if __name__ == "__main__":
    measure_here(sys.argv[1], int(sys.argv[2]))
