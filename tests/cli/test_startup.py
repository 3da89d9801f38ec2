import subprocess
import sys

import pytest


@pytest.mark.parametrize(("argument", "phrase"), [("list", "munz-fig3"), ("--help", "list"), ("--version", "ztui 0.")])
def test_quick_commands_import_nothing_heavy(argument, phrase):
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "ztui", argument], capture_output=True, text=True)
    assert done.returncode == 0 and phrase in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "ztui.cli" in imported and not imported & {"numpy", "scipy", "llvmlite", "sympy", "textual"}
