"""Compiles the stochastic engines' kernels, at the lowest priority, before anyone waits for them."""

from __future__ import annotations

import fcntl
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from ztui.compiler.kernel_cache import cache_folder

# A tiny run for each kernel, the most used first.
_RUNS: tuple[tuple[str, dict[str, object]], ...] = (
    ("sir", {"engine": "gillespie", "runs": 2}),
    ("lattice-above", {"size": 8}),
    ("miranda-agents", {}),
    ("sir", {"engine": "network", "graph": "scale-free"}),
    ("sir", {"engine": "binomial"}),
    ("superspreading", {"runs": 1}),
    ("seir-waits", {"engine": "gillespie"}),
)


def _marker() -> Path:
    return cache_folder() / "precompiled"


def start() -> subprocess.Popen[bytes] | None:
    """Start the compiling process and return it, or None if every kernel is already cached.

    The process ends when its standard input closes. A later one goes on where it stopped.
    """
    if os.path.exists(_marker()):
        return None
    command = [sys.executable, "-P", "-m", __name__]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def _end_with_input() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def main() -> None:
    os.nice(19)
    threading.Thread(target=_end_with_input, daemon=True).start()
    with suppress(OSError):  # nothing can be cached, or another process is at work
        cache_folder().mkdir(parents=True, exist_ok=True)
        fcntl.flock(os.open(cache_folder(), os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
        from ztui.io.targets import load
        from ztui.studies.running import run_study

        for target, values in _RUNS:
            for _ in run_study(load(target).with_values({"t_end": 1, "points": 2, "seed": 1} | values)):
                pass
        _marker().touch()


if __name__ == "__main__":
    main()
