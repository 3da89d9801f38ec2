import shutil

import pytest


@pytest.fixture
def tmp_path(tmp_path_factory):
    """Emptied and used again, so that one worker process, which stays in its folder, can serve test after test."""
    (folder := tmp_path_factory.getbasetemp() / "app").mkdir(exist_ok=True)
    for each in folder.iterdir():
        shutil.rmtree(each) if each.is_dir() and not each.is_symlink() else each.unlink()
    return folder
