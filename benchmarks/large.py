"""Models of an agency's size: 16 ages in 10 and in 100 regions, travel among 50 regions, and stiff ones."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.groups import launch_and_key
from benchmarks.growth import peak_megabytes
from benchmarks.measure import best_time, best_times_in_turn, finish, on_cores, report
from ztui.execution.collector import collect_seldom

FOLDER = Path(__file__).parent / "large_models"
AGES = str(FOLDER / "age16x10.toml")
CHAIN = """t_end = 100
points = 101
groups.x = 1500
flows = [
  "S[x] -> I[x] : 0.5 * S[x] * I[x]", "I[x] -> : 0.1 * I[x]",
  "I[x] -> I[x + 1] : 1e4 * I[x]", "I[x] -> I[x - 1] : 1e4 * I[x]",
]
states.S = { by = "x", initial = 1 }
states.I = { by = "x", initial = "0.01 * (1 + cos(pi * x / 1500))", infected = true }
"""


def with_regions(folder, count):
    """The path of the same model in more regions, with made-up travel."""
    travel = 0.9 * np.eye(count) + np.random.default_rng(1).random((count, count)) * 0.2 / count
    np.savetxt(Path(folder, f"M{count}.csv"), travel, "%.5g", ",")
    Path(folder, "C16.csv").write_text((FOLDER / "C16.csv").read_text())
    text = Path(AGES).read_text().replace("M10.csv", f"M{count}.csv")
    text = text.replace(*(str([f"r{region}" for region in range(regions)]) for regions in (10, count)))
    Path(folder, f"age16x{count}.toml").write_text(text)
    return str(Path(folder, f"age16x{count}.toml"))


def by_numpy(tolerance):
    """The total of I at each row, by matrix products under SciPy's DOP853."""
    contacts, travel = (np.genfromtxt(FOLDER / name, delimiter=",")[1:, 1:] for name in ("C16.csv", "M10.csv"))
    admitted = 0.1 * np.arange(1, 17)[:, None] / 16

    def rates(_, y):
        S, E, P, I, A, H, _, _ = y.reshape(8, 16, 10)
        new = 0.035 * S * (contacts @ ((P + I + 0.5 * A) / 50_000) @ travel.T)
        infected = [new - 0.3 * E, 0.18 * E - P / 2, P / 2 - 0.2 * I, 0.12 * E - 0.2 * A, 0.2 * admitted * I - 0.1 * H]
        return np.ravel([-new, *infected, 0.2 * (A + (1 - admitted) * I) + 0.08 * H, 0.02 * H])

    start = np.repeat([50_000.0, 1, 0, 0, 0, 0, 0, 0], 160)
    rows = solve_ivp(rates, (0, 365), start, "DOP853", np.arange(366), rtol=tolerance, atol=tolerance).y
    return rows[480:640].sum(axis=0)


def warm_run():
    scenario = on_cores(AGES, columns="I", check="off")
    truth = by_numpy(1e-13)

    def error_of(rows):
        return np.abs(rows - truth).max() / truth.max()

    for error in (error_of(finish(scenario)["I"]), 1e-7):
        tolerance = next(each for each in 10 ** -np.arange(6, 13.1, 0.5) if error_of(by_numpy(each)) <= error)
        ours, theirs = best_times_in_turn([partial(finish, scenario), partial(by_numpy, tolerance)], 9)
        detail = f"{ours * 1e3:.0f} ms; {theirs * 1e3:.0f} ms at {tolerance:.0e}"
        report(f"a warm run of 16 x 10 / NumPy within {error:.0e}", theirs / ours, at_least=2, detail=detail)


def command(*arguments):
    return partial(subprocess.run, [sys.executable, "-m", "ztui", *arguments], check=True, capture_output=True)


def commands(folder):
    output = ("--jobs", "1", "-o", f"{folder}/out.csv")
    runs = [command("run", target, "--columns", "I", *output) for target in ("seir", AGES)]
    preset, large = best_times_in_turn(runs)
    report("its command / a preset's", large / preset, at_most=3, detail=f"{large:.2f} s")
    rounds = [[launch_and_key(target)[1] for target in ("munz-fig3", AGES)] for _ in range(2)]
    preset, large = np.min(rounds, axis=0)
    report("a key to its curve / a preset's", large / preset, at_most=3, detail=f"{1000 * large:.0f} ms")
    targets = ("seir", AGES, str(FOLDER / "travel50.toml"))
    preset, *times = best_times_in_turn([command("analyse", target, *output) for target in targets], 3)
    for name, seconds in zip(("16 x 10", "50 regions"), times):
        report(f"analyse of {name} / a preset's", seconds / preset, at_most=4, detail=f"{seconds:.1f} s")


def load_and_run(path):
    """In a process of its own, after a small model has loaded the libraries."""
    collect_seldom()
    finish(on_cores("measles-school"))
    started = perf_counter()
    finish(on_cores(path, columns="I"))
    print(json.dumps([perf_counter() - started, peak_megabytes()]))


def more_regions(folder):
    def measured(path):
        code = f"from benchmarks.large import load_and_run; load_and_run({path!r})"
        return np.min([json.loads(subprocess.check_output([sys.executable, "-c", code])) for _ in range(3)], axis=0)

    (few, _), (many, megabytes) = measured(AGES), measured(with_regions(folder, 100))
    report("100 regions / 10, to load, run and check", many / few, at_most=12, detail=f"{many:.1f} s")
    report("the memory of 100 regions", megabytes, "MB", at_most=4000)


def stiff_chain():
    """Against SciPy's BDF, which is told where the Jacobian has entries."""
    from scipy.sparse import bmat, diags, identity

    def rates(_, y):
        S, I = y.reshape(2, -1)
        spread = np.diff(np.diff(I), prepend=0, append=0)
        return np.concatenate([-0.5 * S * I, 0.5 * S * I - 0.1 * I + 1e4 * spread])

    one = identity(1500)
    pattern = bmat([[one, one], [one, diags([1.0, 1.0, 1.0], [-1, 0, 1], (1500, 1500))]])
    start = np.append(np.ones(1500), 0.01 * (1 + np.cos(np.pi * np.arange(1, 1501) / 1500)))
    options = {"rtol": 1e-10, "atol": 1e-14, "jac_sparsity": pattern}
    theirs, solution = best_time(lambda: solve_ivp(rates, (0, 100), start, "BDF", np.arange(101), **options))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "chain.toml").write_text(CHAIN)
        scenario = on_cores(f"{folder}/chain.toml", columns="I", check="off")
    ours, run = best_time(partial(finish, scenario))
    np.testing.assert_allclose(run["I"], solution.y[1500:].sum(axis=0), rtol=1e-6)
    report("a warm stiff run of 3,000 states / SciPy's sparse BDF", theirs / ours, detail=f"{ours:.2f} s")


def main():
    warm_run()
    with tempfile.TemporaryDirectory() as folder:
        commands(folder)
        more_regions(folder)
    stiff_chain()
