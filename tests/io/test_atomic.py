from pathlib import Path

import pytest

from ztui.io.atomic import write_files
from ztui.model.errors import InputError


def test_a_save_that_fails_half_way_changes_nothing(tmp_path):
    def failing():
        yield b"new"
        raise OSError(28, "No space left on device")

    Path("a").write_text("old")
    with pytest.raises(InputError, match="No space"):
        write_files({Path("a"): [b"new"], Path("b"): failing()})
    assert [path.name for path in tmp_path.iterdir()] == ["a"] and Path("a").read_text() == "old"
