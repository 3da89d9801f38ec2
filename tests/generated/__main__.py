"""Surveys many generated models, and counts the numbers that are wrong in silence. `make survey` runs it."""

import argparse
import os
import signal
import sys
from collections import Counter
from contextlib import contextmanager, suppress
from multiprocessing import Pool

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from generated.comparison import verdicts
from generated.models import SEEDS_PER_STRUCTURE, Model
from generated.oracle import Oracle, OracleFailed

ORACLE_SECONDS = 5
STRICT_ORACLE_SECONDS = 120


@contextmanager
def oracle_limited_to(seconds):
    """Of processor time. SciPy stalls on about one model in a hundred."""

    def give_up(*_):
        raise OracleFailed("too slow")

    signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def judge(seed):
    """The seed, and each route's verdict. Where ztui disagrees with the oracle, a stricter oracle decides."""
    model = Model(seed)
    try:
        with oracle_limited_to(ORACLE_SECONDS):
            solution = Oracle(model).solve()
    except OracleFailed:
        return seed, {}
    found = verdicts(model, solution)
    if any(verdict.kind == "wrong" for verdict in found.values()):
        with suppress(OracleFailed):
            with oracle_limited_to(STRICT_ORACLE_SECONDS):
                solution = Oracle(model, "Radau", 1e-12, fewest_steps=5000).solve()
            found = verdicts(model, solution)
    return seed, found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--show", action="store_true", help="print the first model, and solve none")
    arguments = parser.parse_args()
    if arguments.show:
        print(Model(arguments.first).filled_text)
        return 0
    counts = Counter()
    with Pool(maxtasksperchild=20) as pool:
        seeds = range(arguments.first, arguments.first + arguments.count)
        for seed, found in pool.imap_unordered(judge, seeds, SEEDS_PER_STRUCTURE):
            kinds = {verdict.kind for verdict in found.values()}
            worst = next((kind for kind in ("wrong", "reason", "right") if kind in kinds), "beyond the oracle")
            counts[worst] += 1
            for route, verdict in found.items():
                if verdict.kind != "right":
                    print(f"seed {seed}, {route}: {verdict.kind}, {verdict.error:.1e} {verdict.message}", flush=True)
            if counts.total() % 100 == 0 or counts.total() == arguments.count:
                print(", ".join(f"{count:,} {kind}" for kind, count in counts.most_common()), flush=True)
    return int(counts["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
