"""An SEIR by age: its launch and its answer to a key at 16 ages, and how time and memory grow with its terms."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

from benchmarks.growth import peak_megabytes
from benchmarks.measure import finish, report
from benchmarks.screen import BRAILLE, LEFT, RIGHT, launched
from ztui.io.targets import load

SEIR = """t_end = 200
flows = [
  "S[age] -> E[age] : force[age] * S[age]", "E[age] -> I[age] : E[age] / 3", "I[age] -> R[age] : gamma * I[age]",
]
groups.age = {ages}
states.S = {{ by = "age", initial = "N[age] - I[age]" }}
states.E = {{ by = "age", initial = 0, infected = true }}
states.I = {{ by = "age", initial = 1, infected = true }}
states.R = {{ by = "age", initial = 0 }}
parameters.q = 0.04
parameters.gamma = 0.2
parameters.N = {{ by = "age", value = "1e5 + 1e3 * age" }}
parameters.C = {{ by = ["age", "age"], file = "contacts-{ages}.csv" }}
derived.force = {{ by = "age", value = "q * sum(C[age, b] * I[b] / N[b] for b in age)" }}
"""


def seir(folder, ages):
    """The path of the model, with made-up contacts that favour one's own age."""
    rows = ([f"{40 / ages / (1 + 16 * abs(a - b) / ages):.5g}" for b in range(ages)] for a in range(ages))
    Path(folder, f"contacts-{ages}.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    Path(folder, f"seir-{ages}.toml").write_text(SEIR.format(ages=ages))
    return str(Path(folder, f"seir-{ages}.toml"))


def launch_and_key(target):
    """The seconds to the first curve, and from an arrow to the next."""
    started = perf_counter()
    with launched(target) as line:
        line.until(BRAILLE)
        launch, answers = perf_counter() - started, []
        line.drain(1.5)
        for key in (RIGHT, LEFT) * 5:
            started = perf_counter()
            line.press(key)
            line.until(BRAILLE)
            answers.append(perf_counter() - started)
            line.drain()
    return launch, median(answers)


def load_and_run(folder, ages):
    """In a process of its own, after a small model has loaded the libraries."""
    finish(load(seir(folder, 12)))
    idle, started = peak_megabytes(), perf_counter()
    finish(load(seir(folder, ages)))
    print(json.dumps([perf_counter() - started, peak_megabytes() - idle]))


def main():
    with tempfile.TemporaryDirectory() as folder:
        targets = "munz-fig3", seir(folder, 16)
        rounds = [[launch_and_key(target) for target in targets] for _ in range(3)]
        (launch, key), (launch_16, key_16) = (map(min, zip(*each)) for each in zip(*rounds))
        report("16 ages: launch against a preset's", launch_16 / launch, at_most=2, detail=f"{launch_16:.2f} s")
        report("16 ages: key to curve against a preset's", key_16 / key, detail=f"{1000 * key_16:.0f} ms")

        def measured(ages):
            code = f"from benchmarks.groups import load_and_run; load_and_run({folder!r}, {ages})"
            runs = (json.loads(subprocess.check_output([sys.executable, "-c", code])) for _ in range(3))
            return [*map(min, zip(*runs))]

        small, large, terms = measured(32), measured(100), (100 / 32) ** 2
        for work, unit, before, after in zip(("time", "memory"), ("s", "MB"), small, large):
            detail = f"{before:.2f} to {after:.2f} {unit}"
            report(f"32 to 100 ages: {work} for each contact term", after / before / terms, at_most=1, detail=detail)
