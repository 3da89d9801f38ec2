"""Completion in the shell, by argcomplete."""

from __future__ import annotations

import os
import re
from argparse import ArgumentParser, Namespace
from typing import Any

from ztui.scenario.presets import catalogue

SHELLS = ("bash", "zsh", "fish")


def print_script(arguments: Namespace) -> int:
    import argcomplete

    print(argcomplete.shellcode(["ztui"], shell=arguments.shell))
    return 0


def targets(prefix: str, **context: Any) -> list[str]:
    from argcomplete.completers import FilesCompleter

    return [*(entry.target for entry in catalogue()), *FilesCompleter(["toml", "xml", "sbml"])(prefix, **context)]


def is_shell_asking() -> bool:
    return "_ARGCOMPLETE" in os.environ


def finished_first_word() -> str:
    """Return the word after `ztui` on the line that is being completed, or "" while it is still being typed."""
    found = re.match(r"\s*\S+\s+(\S+) ", os.environ.get("COMP_LINE", ""))
    return found[1] if found else ""


def answer_shell(parser: ArgumentParser) -> None:
    """Give the shell the completions of its line, and exit."""
    import argcomplete

    argcomplete.autocomplete(parser, always_complete_options=False)
