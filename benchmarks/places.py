"""The command's time and memory for a week's forecast of many places, on one core. `against_stan` reports them.

If FLUSIGHT names the hub's final counts, its reports.csv and places.csv beside it are used. Otherwise they are made up.
"""

import os
import subprocess
import sys
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.measure import report

WEEKS = 152


def made_up(folder, places, weeks):
    """Return the flags for a file of yearly waves, whose size and timing differ by place and by year."""
    rng = np.random.default_rng(1)
    dates = np.datetime64("2025-01-04") - 7 * np.arange(weeks)[::-1]
    populations = np.exp(rng.normal(15, 1, places)).round()
    angles = 2 * np.pi * (np.arange(weeks) - weeks + rng.normal(0, 1.5, (places, 1))) / 52.18
    means = 4e-6 * populations[:, None] * np.exp(2.5 * np.cos(angles) + rng.normal(0, 0.08, weeks).cumsum())
    counts = rng.negative_binomial(100, 100 / (100 + means))
    rows = (f"{dates[week]},{place:03},{count}\n" for (place, week), count in np.ndenumerate(counts))
    folder = Path(folder)
    (folder / "weeks.csv").write_text("date,location,value\n" + "".join(rows))
    sizes = (f"{place:03},{size}\n" for place, size in enumerate(populations))
    (folder / "places.csv").write_text("location,population\n" + "".join(sizes))
    return ["--data", folder / "weeks.csv", "--values", f"N={folder / 'places.csv'}:population"]


def cost(flags):
    """Return the seconds and the peak megabytes of the whole command."""
    command = [sys.executable, "-m", "ztui", "forecast", "weekly-flu", "--by", "location", "--jobs", "1", "--seed", "1"]
    command += ["--hub", "wk inc flu hosp", "--reference-date", "2025-01-11", *flags]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    start = perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0
    return perf_counter() - start, usage.ru_maxrss / 1000


def costs(folder):
    """Report the memory and the growth, and return the seconds for 52 places."""
    cost(made_up(folder, 2, 52))  # which compiles
    (few, small), (many, large) = (cost(made_up(folder, places, 52)) for places in (26, 260))
    detail = f"{few:.1f} s and {small:.0f} MB; {many:.1f} s and {large:.0f} MB"
    report("the time for ten times the places", many / few, at_most=12, detail=detail)
    flags = made_up(folder, 52, WEEKS)
    if final := os.environ.get("FLUSIGHT"):
        hub = Path(final).parent
        flags = ["--data", hub / "reports.csv", "--as-of", "as_of", "--values", f"N={hub / 'places.csv'}:population"]
    seconds, megabytes = cost(flags)
    report("the memory for 52 places", megabytes, " MB", at_most=1000, detail=f"in {seconds:.1f} s")
    return seconds
