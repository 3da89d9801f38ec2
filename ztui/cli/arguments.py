"""The command line's grammar. The flags of the studies come from the table of settings."""

from __future__ import annotations

import argparse
from collections.abc import Collection, Sequence
from typing import Any, NoReturn

from ztui.cli import commands
from ztui.io.preferences import CHOICES
from ztui.model.errors import unknown
from ztui.model.text import plain
from ztui.scenario.kinds import Choice, Flag, ParsedList
from ztui.scenario.scenario import MAX_JOBS
from ztui.scenario.settings import SECTIONS, SETTINGS
from ztui.studies.registry import STUDIES, VIEWED_STUDIES
from ztui.version import __version__

_TARGET = "a preset or built-in model (see 'ztui list'), or a file"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ztui: {plain(message)}. See '{self.prog} --help'.\n")


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="ztui")
    choices = parser.add_subparsers()
    helps = {}

    def command(name: str, help: str, function: Any) -> argparse.ArgumentParser:
        helps[name] = help
        added = choices.add_parser(name, description=f"{help[0].upper()}{help[1:]}.", allow_abbrev=False)
        added.set_defaults(command=function, name=name)
        return added

    _add_json(command("list", "show the presets and built-in models", commands.list_targets))
    for spec in (spec for spec in STUDIES.values() if spec.help):
        study = command(spec.command, spec.help, commands.study)
        study.add_argument("target", metavar="TARGET", help=_TARGET)
        study.add_argument(
            "--study", choices=VIEWED_STUDIES, metavar="NAME", help="run this study, and not the target's own"
        )
        _add_set(study)
        _add_output(study)
        _add_look(study)
        # Any preset may be given to any command, so each takes every setting, and lists those of its own study.
        for table in dict.fromkeys((*spec.tables, *SECTIONS)):
            _add_settings(study, table, SETTINGS if table in spec.tables else spec.settings)
    data = command("data", "print a table as ztui reads it", commands.show_data)
    data.add_argument("file", metavar="FILE")
    _add_output(data)
    _add_settings(data, "table")
    convert = command("convert", "turn SBML into a ztui model, or back", commands.convert)
    convert.add_argument("target", metavar="IN", help=_TARGET)
    convert.add_argument("output", metavar="OUT", help="a .toml or .xml file; - prints the other format")
    _add_set(convert)

    verify = command("verify", "recompute the claims of the four papers", commands.verify)
    verify.add_argument("--data", metavar="FILE", help="Google Flu Trends' export, for the claims that need it")
    _add_output(verify)
    _add_resources(verify)

    if argv and argv[0] in helps:
        return choices.choices[argv[0]].parse_args(argv[1:])
    if len(argv) > 1 and not any(word.startswith("-") for word in argv[:2]):  # the app takes only one word
        parser.error(unknown("command", argv[0], helps).rstrip(".?"))

    app = _Parser(
        prog="ztui",
        usage="ztui [TARGET] [options]\n       ztui COMMAND ...",
        description="A terminal workbench for outbreak models. With no command, it opens the app.",
        epilog="commands (each has its own --help):\n"
        + "\n".join(f"  {name:9} {text}" for name, text in helps.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    app.add_argument("target", metavar="TARGET", nargs="?", help=_TARGET)
    app.add_argument("--version", action="version", version=f"ztui {__version__}")
    _add_set(app)
    _add_look(app)
    app.add_argument("--no-mouse", action="store_true", help="leave the mouse to the terminal, for selecting text")
    app.add_argument("--seed", metavar="N", help=SETTINGS["seed"].help)
    app.set_defaults(command=commands.open_app)
    return app.parse_args(argv)


def _add_set(parser: argparse.ArgumentParser) -> None:
    help = "a parameter, a starting state or a setting; may be repeated"
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=help)
    _add_resources(parser)


def _add_look(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--glyphs", choices=CHOICES["glyphs"], help="what curves are drawn with, if the font lacks braille"
    )
    parser.add_argument("--theme", choices=CHOICES["theme"], help="for a dark or a light terminal")


def _add_resources(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--jobs", type=_jobs, default=0, metavar="N", help="threads to use; by default, your share of cores"
    )
    parser.add_argument(
        "--scheduler", default="", metavar="ADDRESS", help="send sweeps and ensembles to a Dask cluster"
    )


def _jobs(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 1 <= int(text) <= MAX_JOBS):
        raise argparse.ArgumentTypeError(f"give a whole number from 1 to {MAX_JOBS}")
    return int(text)


def _add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="give JSON")


def _add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="write to FILE (.csv, .json, .png, .svg, .pdf); - is standard output"
    )
    _add_json(parser)


def _add_settings(parser: argparse.ArgumentParser, table: str, listed: Collection[str] = SETTINGS) -> None:
    group = parser.add_argument_group(SECTIONS[table].heading)
    for name, setting in SETTINGS.items():
        if setting.table == table:
            options: dict[str, Any] = {"metavar": setting.metavar}
            if isinstance(setting.kind, Flag):
                options = {"action": argparse.BooleanOptionalAction}
            elif isinstance(setting.kind, Choice):
                options["metavar"] = "|".join(setting.kind.options)
            elif isinstance(setting.kind, ParsedList):
                options["action"] = "append"
            help = (
                ": ".join(filter(None, (setting.help, setting.syntax))).replace("%", "%%")
                if name in listed
                else argparse.SUPPRESS
            )
            group.add_argument(f"--{name.replace('_', '-')}", help=help, **options)
