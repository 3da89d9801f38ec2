"""Surveys many generated models, and counts the numbers that are wrong in silence. `make survey` runs it."""

import argparse
import os
import sys
from collections import Counter
from multiprocessing import Pool

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from generated.comparison import verdicts
from generated.models import SEEDS_PER_STRUCTURE, Model
from generated.oracle import Oracle, OracleFailed


def judge(seed):
    """The seed, and each route's verdict. Where ztui disagrees with the oracle, the oracle must agree with itself."""
    model = Model(seed)
    try:
        found = verdicts(model, Oracle(model).solve())
        if any(verdict.kind == "wrong" for verdict in found.values()):
            found = verdicts(model, Oracle(model, "Radau", 1e-12).solve())
    except OracleFailed:
        found = {}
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
    print(", ".join(f"{count:,} {kind}" for kind, count in counts.most_common()))
    return int(counts["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
