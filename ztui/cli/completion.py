"""Completion in the shell, by argcomplete."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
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


def answer_shell(app: ArgumentParser, commands: Mapping[str, ArgumentParser], top: ArgumentParser) -> None:
    """If the shell is asking for completions, give them and exit. The first word is a command or the app's target."""
    if "_ARGCOMPLETE" not in os.environ:
        return
    import argcomplete

    words = os.environ.get("COMP_LINE", "").split(None, 1)[1:]
    is_command = bool(words) and any(words[0].startswith(f"{name} ") for name in commands)
    argcomplete.autocomplete(top if is_command else app, always_complete_options=False)
