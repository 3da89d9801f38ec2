"""The command line's grammar. The flags of the studies come from the table of settings."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, NoReturn

from ztui.cli import commands, completion
from ztui.cli.examples import examples_of
from ztui.io.preferences import CHOICES
from ztui.model.errors import unknown
from ztui.model.text import listed, plain
from ztui.scenario.kinds import Choice, Flag, ParsedList, Paths
from ztui.scenario.resources import MAX_JOBS
from ztui.scenario.sections import Setting
from ztui.scenario.settings import OTHER_SPELLINGS, SECTIONS, SETTINGS
from ztui.scenario.studies import STUDIES, VIEWED_STUDIES, StudySpec
from ztui.version import __version__

_TARGET = "a preset or built-in model (see 'ztui list'), or a file"
# Headings in the help.
_MODEL = "the model"
_OUTPUT = "the output"
_TERMINAL = "the terminal"
_CORES = "cores"


class _LastValue(argparse.Action):
    """Takes the last value of a repeated flag, and adds a sentence on each earlier one to `overridden`."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, flag: str | None = None) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier not in (self.default, value):
            sentence = f"{flag} {earlier} is not used, since a later {flag} takes its place."
            namespace.overridden = (*namespace.overridden, sentence)
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self._groups: dict[str, Any] = {}
        self.set_defaults(overridden=())

    def add(self, heading: str, *names: str, completer: Any = None, **options: Any) -> None:
        """An argument under that heading of the help. The `completer` offers its values in the shell."""
        if heading not in self._groups:
            self._groups[heading] = self.add_argument_group(heading)
        if names[0].startswith("-"):
            options.setdefault("action", _LastValue)
        action = self._groups[heading].add_argument(*names, **options)
        if completer:
            action.completer = completer

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ztui: {plain(message)}. See '{self.prog} --help'.\n")


class _Command(NamedTuple):
    help: str
    function: Callable[[argparse.Namespace], int]
    operands: str  # as its usage line shows them
    add_arguments: Callable[[_Parser], None]


def _commands() -> dict[str, _Command]:
    """Return each command by its name, in the order of the help."""
    table = {"list": _Command("show the presets and built-in models", commands.list_targets, "", _add_json)}
    for spec in STUDIES.values():
        if spec.name == "rt":
            table[spec.command] = _Command(spec.help, commands.rt, "FILE", partial(_add_rt_arguments, spec=spec))
        elif spec.help:
            table[spec.command] = _Command(
                spec.help, commands.study, "TARGET", partial(_add_study_arguments, spec=spec)
            )
    return table | {
        "report": _Command("write one page about any study, to send", commands.report, "TARGET", _add_report_arguments),
        "data": _Command("print a table as ztui reads it", commands.show_data, "FILE", _add_data_arguments),
        "convert": _Command("turn SBML into a ztui model, or back", commands.convert, "IN OUT", _add_convert_arguments),
        "verify": _Command("recompute the claims of the four papers", commands.verify, "", _add_verify_arguments),
        "completion": _Command(
            "print the script that completes ztui in a shell", completion.print_script, "SHELL", _add_shell
        ),
    }


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Parse a command line. Only its own command's parser is built, since each has over a hundred flags."""
    table = _commands()
    if completion.is_shell_asking():
        name = completion.finished_first_word()
        completion.answer_shell(_parser_around(name, table[name]) if name in table else _app_parser(table))
    name = argv[0] if argv else ""
    if name == "optimize":
        name = "optimise"
    if name in table:
        return _command_parser(name, table[name], _Parser).parse_args(argv[1:])
    app = _app_parser(table)
    if len(argv) > 1 and not any(word.startswith("-") for word in argv[:2]):  # the app takes only one word
        app.error(unknown("command", name, table).rstrip(".?"))
    return app.parse_args(argv)


def _command_parser(name: str, command: _Command, new_parser: Callable[..., _Parser]) -> _Parser:
    parser = new_parser(
        prog=f"ztui {name}",
        usage=" ".join(filter(None, ("ztui", name, command.operands, "[options]"))),
        description=f"{examples_of(name)}\n\n{command.help[0].upper()}{command.help[1:]}.",
        allow_abbrev=False,
    )
    parser.set_defaults(command=command.function, name=name)
    command.add_arguments(parser)
    return parser


def _parser_around(name: str, command: _Command) -> _Parser:
    """Return a parser of a whole line that begins with the command's name, as completion needs."""
    parser = _Parser(prog="ztui")
    _command_parser(name, command, partial(parser.add_subparsers().add_parser, name))
    return parser


def _add_data_arguments(parser: _Parser) -> None:
    parser.add(SECTIONS["table"].heading, "file", metavar="FILE", help="delimited text, or an .xlsx workbook")
    _add_settings(parser, "table")
    _add_output(parser)


def _add_convert_arguments(parser: _Parser) -> None:
    parser.add(_MODEL, "target", metavar="IN", help=_TARGET, completer=completion.targets)
    parser.add(_OUTPUT, "output", metavar="OUT", help="a .toml or .xml file; - prints the other format")
    _add_set(parser)
    _add_resources(parser)


def _add_verify_arguments(parser: _Parser) -> None:
    parser.add("the data", "--data", metavar="FILE", help="Google Flu Trends' export, for the claims that need it")
    _add_output(parser)
    _add_resources(parser)


def _add_shell(parser: _Parser) -> None:
    parser.add("the shell", "shell", metavar="SHELL", choices=completion.SHELLS, help=listed(completion.SHELLS, "or"))


def _add_study_arguments(parser: _Parser, spec: StudySpec) -> None:
    parser.add(_MODEL, "target", metavar="TARGET", help=_TARGET, completer=completion.targets)
    _add_set(parser)
    help = "run this study in place of the target's own"
    parser.add(_MODEL, "--study", choices=VIEWED_STUDIES, metavar="NAME", help=help)
    # Any preset may be given to any command, so each takes every setting, and lists those of its own study.
    for table in dict.fromkeys((*spec.tables, *SECTIONS)):
        _add_settings(parser, table, SETTINGS if table in spec.tables else _other_flags(spec))
    _add_output(parser)
    _add_look(parser)
    _add_resources(parser)


def _add_report_arguments(parser: _Parser) -> None:
    parser.add(_MODEL, "target", metavar="TARGET", help=_TARGET, completer=completion.targets)
    _add_set(parser)
    help = "by default the target's own, or that which the flags ask for; it takes the flags of every study's command"
    parser.add(_MODEL, "--study", choices=VIEWED_STUDIES, metavar="NAME", help=help)
    for table in SECTIONS:
        _add_settings(parser, table, ())
    help = "the page, as .html or .md; by default brief.html"
    parser.add(_OUTPUT, "-o", "--output", metavar="FILE", default="brief.html", help=help)
    _add_resources(parser)
    parser.set_defaults(json=False, glyphs=None, theme=None)


def _other_flags(spec: StudySpec) -> list[str]:
    """Return the settings of other tables that a command's help lists. Its view may show those of other studies too."""
    own = [name for name in spec.settings if SETTINGS[name].table not in ("forecast", "backtest", "rt")]
    return [*own, *spec.more_flags]


def _add_rt_arguments(parser: _Parser, spec: StudySpec) -> None:
    heading = SECTIONS["rt"].heading
    parser.add(heading, "file", metavar="FILE", help="a table of counts by day or by week")
    parser.add(heading, "--observe", metavar="COLUMN", help="the column of counts")
    for name in spec.settings:
        setting = SETTINGS[name]
        if name not in ("data", "observe"):
            _add_setting(parser, setting, setting.heading if setting.table == "table" else heading)
    _add_setting(parser, SETTINGS["log"], _OUTPUT)
    _add_output(parser)
    _add_look(parser)


def _app_parser(table: Mapping[str, _Command]) -> _Parser:
    listing = "\n".join(f"  {name:10} {command.help}" for name, command in table.items())
    app = _Parser(
        prog="ztui",
        usage="ztui [TARGET] [options]\n       ztui COMMAND ...",
        description=f"{examples_of('')}\n\nA terminal workbench for outbreak models. With no command, it opens the app."
        f"\n\ncommands (each has its own --help):\n{listing}",
    )
    app.add_argument("--version", action="version", version=f"ztui {__version__}")

    def first_words(**context: Any) -> list[str]:
        return [*table, *completion.targets(**context)]

    app.add(_MODEL, "target", metavar="TARGET", nargs="?", help=_TARGET, completer=first_words)
    _add_set(app)
    app.add(_MODEL, "--seed", metavar="N", help=SETTINGS["seed"].help)
    _add_look(app)
    app.add(_TERMINAL, "--no-mouse", action="store_true", help="leave the mouse to the terminal, for selecting text")
    _add_resources(app)
    app.set_defaults(command=commands.open_app)
    return app


def _add_set(parser: _Parser) -> None:
    help = "a parameter, a starting state or a setting; may be repeated"
    parser.add(_MODEL, "--set", action="append", default=[], metavar="NAME=VALUE", help=help)


def _add_look(parser: _Parser) -> None:
    help = "the characters that draw curves, if the font lacks braille"
    parser.add(_TERMINAL, "--glyphs", choices=CHOICES["glyphs"], help=help)
    parser.add(_TERMINAL, "--theme", choices=CHOICES["theme"], help="for a dark or a light terminal")


def _add_resources(parser: _Parser) -> None:
    help = "threads to use; by default, your share of cores"
    parser.add(_CORES, "--jobs", type=_jobs, default=0, metavar="N", help=help)
    parser.add(_CORES, "--scheduler", default="", metavar="ADDRESS", help="send sweeps and ensembles to a Dask cluster")


def _jobs(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 1 <= int(text) <= MAX_JOBS):
        raise argparse.ArgumentTypeError(f"give a whole number from 1 to {MAX_JOBS}")
    return int(text)


def _add_json(parser: _Parser) -> None:
    parser.add(_OUTPUT, "--json", action="store_true", help="give JSON")


def _add_output(parser: _Parser) -> None:
    help = "write to FILE (.csv, .json, .png, .svg, .pdf, .html, .md); - is standard output"
    parser.add(_OUTPUT, "-o", "--output", metavar="FILE", help=help)
    _add_json(parser)


def _add_settings(parser: _Parser, table: str, shown: Collection[str] = SETTINGS) -> None:
    """Add a flag for each setting of the table. The help lists only those that are `shown`."""
    for name, setting in SETTINGS.items():
        if setting.table == table:
            _add_setting(parser, setting, setting.heading, name in shown and not setting.is_for_presets)


def _add_setting(parser: _Parser, setting: Setting[Any], heading: str, is_listed: bool = True) -> None:
    help = ": ".join(filter(None, (setting.help, setting.syntax))).replace("%", "%%")
    parser.add(heading, setting.flag, help=help if is_listed else argparse.SUPPRESS, **_flag_options(setting))
    for spelling, name in OTHER_SPELLINGS.items():
        if name == setting.name:
            parser.add(heading, f"--{spelling}", dest=name, help=argparse.SUPPRESS, **_flag_options(setting))


def _flag_options(setting: Setting[Any]) -> dict[str, Any]:
    if isinstance(setting.kind, Flag):
        return {"action": argparse.BooleanOptionalAction}
    if isinstance(setting.kind, Choice):
        choices = setting.kind.options
        return {"metavar": "|".join(choices), "completer": lambda **_: choices}
    if isinstance(setting.kind, ParsedList | Paths):
        return {"metavar": setting.metavar, "action": "append"}
    return {"metavar": setting.metavar}
