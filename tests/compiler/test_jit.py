"""The compiler of kernels, against Python itself; and its cache."""

import math
import os
import random
import resource
import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from driving import ztui
from helpers import printed
from hypothesis import given
from hypothesis import strategies as st

from ztui.compiler.jit import helper, kernel
from ztui.compiler.jit.values import Unsupported
from ztui.io.cache import read_cached

INTEGERS = st.integers(-(10**6), 10**6)
REALS = st.floats(-1e6, 1e6)


@kernel
def arithmetic(a, b):
    return (
        a + b,
        a - b,
        a * b,
        a / b,
        a % b,
        -a,
        abs(a),
        min(a, b),
        max(a, b, 0),
        a**2,
        a < b <= 5,
        not a,
        int(a),
        a and b > 0,
    )


@kernel
def whole_arithmetic(a, b):
    return a // b, a // 3, a % 3, a & b, a | b, a ^ b, a << 3, a >> 2, (a > 0) - (b > 0)


@given(INTEGERS | REALS, (INTEGERS | REALS).filter(lambda b: abs(b) > 1e-6))
def test_arithmetic_is_pythons(a, b):
    *numbers, both = arithmetic.__wrapped__(a, b)
    assert arithmetic(a, b) == pytest.approx((*numbers, bool(both)), rel=1e-15)
    if isinstance(a, int) and isinstance(b, int):
        assert whole_arithmetic(a, b) == whole_arithmetic.__wrapped__(a, b)


@kernel
def edge_cases(word, zero):
    return word + word, word >> np.uint64(60), float(word), 1 / zero, max(zero / zero, 1), max(1, zero / zero)


def test_words_wrap_and_reals_do_not_raise():
    assert edge_cases(np.uint64(2**63 + 5), 0.0) == pytest.approx((10, 8, 2.0**63, math.inf, math.nan, 1), nan_ok=True)


class Tables(NamedTuple):
    grid: np.ndarray
    records: np.ndarray


PRIMES = np.array([2, 3, 5, 7])


@helper
def total_of(values):
    total = 0
    for value in values:
        total += value
    return total


@kernel
def with_arrays(tables, index):
    record = tables.records[index]
    record.count += PRIMES[index]
    record.is_set = not record.is_set
    grid, _ = tables
    grid[index, -1] = total_of(grid[:, 1]) + total_of(grid[0][1:9])
    return len(grid), grid.shape[1], grid[index][2], record.count


@pytest.mark.parametrize("dtype", [float, np.float32, np.int16, np.uint8, np.int64])
@pytest.mark.parametrize("is_transposed", [False, True])
def test_arrays_are_read_and_written_as_numpy_does(dtype, is_transposed):
    def tables():
        grid = np.arange(12, dtype=dtype).reshape(3, 4)
        return Tables(
            grid.T if is_transposed else grid, np.zeros(4, [("is_set", "?"), ("count", "i4")]).view(np.recarray)
        )

    compiled, plain = tables(), tables()
    assert with_arrays(compiled, -2) == with_arrays.__wrapped__(plain, -2)
    assert (compiled.grid == plain.grid).all() and (compiled.records == plain.records).all()


def generated_body(rng, depth, in_loop):
    """Lines that mix branches, loops and early exits, over variables that start as integers and may become reals."""
    lines = []
    for _ in range(rng.randint(2, 4)):
        a, b, c = (rng.choice("xyz") for _ in range(3))
        test = rng.choice([f"{a} < {b}", f"{a} > 1 and {b} < 9", f"not {a} or 0 < {b} < {c}", "True"])
        simple = [f"{a} = ({b} + {c}) % 17", f"{a} += 0.25", f"{a}, {b} = {b}, {a}", f"{a} = {b} if {test} else 3"]
        simple += [f"{a} = halved({b})", f"{a} = other({b}, {c})[1]"]
        exits = ["return x, y, z", *(["break", "continue"] * 2 if in_loop else [])]
        heads = [
            f"if {test}:",
            f"for {c} in range({rng.choice(['3', '5, 0, -2', f'int({a}) % 4'])}):",
            f"for {c} in (1, {b}):",
        ]
        heads.append(f"while steps < 40 and ({test}):")
        if depth and rng.random() < 0.6:
            head = rng.choice(heads)
            inner = ["steps += 1", *generated_body(rng, depth - 1, in_loop or not head.startswith("if"))]
            lines += [head, *(f"    {line}" for line in inner)]
            lines += ["else:", f"    {rng.choice(simple)}"] if head.startswith("if") else []
        else:
            lines += [f"if {test}:", f"    {rng.choice(exits)}"] if rng.random() < 0.3 else [rng.choice(simple)]
    return lines


PREAMBLE = """
from ztui.compiler.jit import helper, kernel
@helper
def halved(x):
    while x > 4:
        if x > 15:
            return 1
        x = x / 2
    return x
@kernel
def other(x, y):
    return x > y, x - y
@kernel
def f(x, y, z):
    steps = 0
"""


@pytest.mark.parametrize("seed", range(60))
def test_a_generated_function_does_what_python_does(seed):
    rng = random.Random(seed)
    path = Path(f"generated{seed}.py").absolute()
    path.write_text(PREAMBLE + "".join(f"    {line}\n" for line in [*generated_body(rng, 3, False), "return x, y, z"]))
    function = runpy.run_path(str(path))["f"]
    for _ in range(10):
        arguments = [rng.randint(-3, 12) for _ in range(3)]
        assert function(*arguments) == function.__wrapped__(*arguments)


def test_what_cannot_be_compiled_is_named_with_its_line():
    @kernel
    def allocates(count):
        return [0] * count

    with pytest.raises(Unsupported, match=r"\[0\]") as raised:
        allocates(3)
    assert "in allocates, line " in raised.value.__notes__[0]


def test_indices_are_checked_on_request(monkeypatch):
    @kernel
    def item(array, index):
        return array[index]

    monkeypatch.setenv("ZTUI_CHECK_INDICES", "1")
    assert item(PRIMES, -4) == 2
    for index in (4, -5):
        with pytest.raises(IndexError, match="out of range"):
            item(PRIMES, index)


def run_agents(cache, **options):
    environment = os.environ | {"ZTUI_CACHE_DIR": os.path.abspath(cache), "ZTUI_DEBUG": "1"}
    done = ztui("run", "miranda-agents", "--points", 2, "--seed", 1, env=environment, **options)
    assert (done.returncode, done.stdout) == (0, printed("run", "miranda-agents", "--points", 2, "--seed", 1))
    return "miranda._advance: compiled" in done.stderr


def test_kernels_run_with_nowhere_to_cache_them():
    assert run_agents("/dev/null/x")


def test_kernels_run_on_a_full_disk_and_leave_nothing_half_written():
    assert run_agents("cache", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)))
    assert not [path for path in Path("cache").rglob("*") if path.is_file()]


def test_a_cache_that_two_processes_fill_at_once_and_that_is_then_damaged_mends_itself():
    printed("run", "miranda-agents", "--points", 2)
    environment = os.environ | {"ZTUI_CACHE_DIR": os.path.abspath("cache")}
    with ThreadPoolExecutor() as pool:
        other = pool.submit(ztui, "run", "miranda-agents", "--points", 2, env=environment)
        run_agents("cache")
        assert other.result().returncode == 0
    cached = {path: path.read_bytes() for path in Path("cache").glob("models/*")}
    for path, content in cached.items():
        path.write_bytes(content[:1000] + bytes(100) + content[1100:])
    run_agents("cache")
    assert cached and all(map(read_cached, cached)) and not run_agents("cache")
