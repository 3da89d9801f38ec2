"""The kernel cache."""

import os
import re
import resource
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from driving import ztui
from helpers import printed

from ztui.compiler import kernel_cache
from ztui.io.cache import read_cached


def test_processors_that_share_a_home_do_not_share_kernels(monkeypatch):
    ours = kernel_cache.cache_folder.__wrapped__()
    monkeypatch.setattr(kernel_cache, "processor", lambda: ("another", ""))
    assert kernel_cache.cache_folder.__wrapped__() != ours


def test_versions_of_the_source_do_not_share_kernels(monkeypatch):
    ours = kernel_cache.cache_folder.__wrapped__()
    monkeypatch.setattr(kernel_cache, "source_digest", lambda _: b"another")
    assert kernel_cache.cache_folder.__wrapped__() != ours


def digest_with(name, text):
    source = Path("package", name)
    source.parent.mkdir(parents=True, exist_ok=True)
    source.write_text(text)
    return kernel_cache.source_digest(Path("package"))


@pytest.mark.parametrize("name", ["compiler/a.py", "engines/a.py", "engines/ode/a.py", "engines/ode/deeper/a.py"])
def test_the_digest_sees_a_change_at_any_depth(name):
    assert digest_with(name, "LIMIT = 1") != digest_with(name, "LIMIT = 2")


@pytest.mark.parametrize("name", ["charts/a.py", "engines/__pycache__/a.pyc"])
def test_the_digest_ignores_what_no_kernel_is_made_from(name):
    assert digest_with(name, "LIMIT = 1") == digest_with(name, "LIMIT = 2")


def test_every_kernel_lives_where_the_digest_looks():
    package = Path(kernel_cache.__file__).parents[1]
    compiled = re.compile(r"^@(kernel|helper)$|\bintrinsic\(", re.M)
    sources = [path for path in package.rglob("*.py") if compiled.search(path.read_text("utf-8"))]
    assert {path.relative_to(package).parts[0] for path in sources} == set(kernel_cache.KERNEL_FOLDERS)


def run_agents(cache, **options):
    environment = os.environ | {"NUMBA_CACHE_DIR": os.path.abspath(cache)}
    done = ztui("run", "miranda-agents", "--points", 2, "--seed", 1, env=environment, **options)
    assert (done.returncode, done.stdout) == (0, printed("run", "miranda-agents", "--points", 2, "--seed", 1))
    return "Compiling" in done.stderr


def test_kernels_run_with_nowhere_to_cache_them():
    assert run_agents("/dev/null/x")


def test_kernels_run_on_a_full_disk_and_leave_nothing_half_written():
    assert run_agents("cache", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)))
    assert not [path for path in Path("cache").rglob("*") if path.is_file()]


def test_a_cache_that_two_processes_fill_at_once_and_that_is_then_damaged_mends_itself():
    printed("run", "miranda-agents", "--points", 2)
    environment = os.environ | {"NUMBA_CACHE_DIR": os.path.abspath("cache")}
    with ThreadPoolExecutor() as pool:
        other = pool.submit(ztui, "run", "miranda-agents", "--points", 2, env=environment)
        assert run_agents("cache") and other.result().returncode == 0
    cached = {path: path.read_bytes() for path in Path("cache").glob("kernels-*/*")}
    for path, content in cached.items():
        path.write_bytes(content[:1000] + bytes(100) + content[1100:])
    run_agents("cache")
    assert cached and all(map(read_cached, cached)) and not run_agents("cache")
