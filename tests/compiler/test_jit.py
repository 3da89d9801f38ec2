"""The kernel cache."""

import os
import re
from pathlib import Path

import pytest
from driving import ztui

from ztui.compiler import kernel_cache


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


def test_kernels_run_with_nowhere_to_cache_them():
    nowhere = {"NUMBA_CACHE_DIR": "/dev/null/x", "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    done = ztui("run", "miranda-agents", "--points", 2, env=os.environ | nowhere)
    assert done.returncode == 0 and "Compiling" in done.stderr and done.stdout.startswith("t,L,Z")
