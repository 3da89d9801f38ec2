import shutil

import pytest


@pytest.fixture
def tmp_path(tmp_path_factory):
    """Emptied and used again, so that one worker process, which stays in its folder, can serve test after test."""
    folder = tmp_path_factory.getbasetemp() / "app"
    folder.mkdir(exist_ok=True)
    for path in folder.iterdir():
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
    return folder
