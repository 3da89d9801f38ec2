import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=30, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
# For fuzzing: pytest --hypothesis-profile fuzz tests/test_fuzz.py
settings.register_profile(
    "fuzz",
    max_examples=int(os.environ.get("ZTUI_FUZZ_EXAMPLES", 20_000)),
    deadline=5000,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    """No test reads or writes the folders of whoever runs it."""
    monkeypatch.chdir(tmp_path)
    for kind in ("CONFIG", "STATE", "DATA"):
        monkeypatch.setenv(f"XDG_{kind}_HOME", str(tmp_path / f".{kind.lower()}"))
