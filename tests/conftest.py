import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from ztui.execution.pool import available_cores
from ztui.io.folders import user_folder

# As the commands do. With a process on every core, the library's own threads only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Machine code is kept for the next run of the tests, apart from the user's own.
os.environ.setdefault("ZTUI_CACHE_DIR", str(user_folder("cache") / "tests"))

settings.register_profile(
    "quick", max_examples=30, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
# For fuzzing: pytest --hypothesis-profile fuzz -k test_fuzz
settings.register_profile(
    "fuzz",
    max_examples=int(os.environ.get("ZTUI_FUZZ_EXAMPLES", 20_000)),
    deadline=5000,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since the tests of the app often wait."""
    return available_cores() + 1


def pytest_collection_finish():
    """What the imports made lives to the end, and every full collection would walk it again."""
    gc.freeze()
    gc.set_threshold(20_000)


def move_in(folder, patch):
    patch.chdir(folder)
    for kind in ("CONFIG", "STATE", "DATA"):
        patch.setenv(f"XDG_{kind}_HOME", str(folder / f".{kind.lower()}"))


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    """No test reads or writes the files of whoever runs it, and none may leave a fault that ztui survived."""
    move_in(tmp_path, monkeypatch)
    for name in ("STY", "TERM_PROGRAM", "VTE_VERSION"):  # by which ztui knows that it cannot copy
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm-256color")
    yield
    tracebacks = [path.read_text() for path in tmp_path.glob(".state/ztui/faults/*")]
    assert not tracebacks, "\n".join(tracebacks)


@pytest.fixture(autouse=True, scope="module")
def own_module_folders(tmp_path_factory):
    """Nor does a fixture that a module's tests share, which is set up before `own_folders`."""
    with pytest.MonkeyPatch.context() as patch:
        move_in(tmp_path_factory.mktemp("module"), patch)
        yield
