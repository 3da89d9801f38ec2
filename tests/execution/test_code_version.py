from pathlib import Path

import pytest

from ztui.execution import code_version


def test_processors_that_share_a_home_do_not_share_unfinished_work(monkeypatch):
    ours = code_version.code_version.__wrapped__()
    monkeypatch.setattr(code_version, "processor", lambda: ("another", ""))
    assert code_version.code_version.__wrapped__() != ours


def test_versions_of_the_source_do_not_share_unfinished_work(monkeypatch):
    ours = code_version.code_version.__wrapped__()
    monkeypatch.setattr(code_version, "source_digest", lambda _: b"another")
    assert code_version.code_version.__wrapped__() != ours


def digest_with(name, text):
    source = Path("package", name)
    source.parent.mkdir(parents=True, exist_ok=True)
    source.write_text(text)
    return code_version.source_digest(Path("package"))


@pytest.mark.parametrize("name", ["compiler/a.py", "engines/a.py", "engines/ode/a.py", "engines/ode/deeper/a.py"])
def test_the_digest_sees_a_change_at_any_depth(name):
    assert digest_with(name, "LIMIT = 1") != digest_with(name, "LIMIT = 2")


@pytest.mark.parametrize("name", ["charts/a.py", "engines/__pycache__/a.pyc"])
def test_the_digest_ignores_what_no_solver_is_made_from(name):
    assert digest_with(name, "LIMIT = 1") == digest_with(name, "LIMIT = 2")
