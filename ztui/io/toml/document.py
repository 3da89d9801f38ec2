"""A TOML file that knows the line of each key, so that every problem can be reported at once and in place."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from ztui.io.files import read_bytes, unicode_encoding
from ztui.model.errors import InputError, Problem, unknown
from ztui.scenario.files import FileContent

FORMAT = 1
MAX_BYTES = 10_000_000
MAX_NESTING = 16
MAX_PROBLEMS = 200

KeyPath = tuple[str | int, ...]

# Every kind of string also ends at the end of the text, which keeps the scan linear on a broken file.
_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|\'\'\'.*?(?:\'{3,5}|\Z)|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?'''
    r"|#[^\n]*|[\w+-]+|[^ \t]",
    re.DOTALL,
)


@dataclass
class Document:
    """A TOML file's text, the line of each of its keys, and the problems that have been reported in it."""

    file: str
    text: str
    lines: dict[KeyPath, int] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    folder: Path | None = None  # paths of data files are relative to this; with None, it may name no file
    data_files: list[Path] = field(default_factory=list)  # those that it has named so far
    contents: dict[str, FileContent] = field(default_factory=dict)  # a cache, so that each data file is read once

    def report(self, path: KeyPath, message: str) -> None:
        """Record a problem on the line of a key, or of its nearest parent if the file lacks that key."""
        while path and path not in self.lines:
            path = path[:-1]
        problem = self.problem_on(self.lines.get(path, 0), message)
        if problem not in self.problems:  # the members of a group share a line
            self.problems.append(problem)
        if len(self.problems) >= MAX_PROBLEMS:
            self.raise_problems()

    def problem_on(self, line: int, message: str) -> Problem:
        """Return a problem that quotes a line. Lines count from 1, and 0 means the whole file."""
        rows = self.text.split("\n")
        return Problem(message, self.file, line, rows[line - 1] if 0 < line <= len(rows) else "")

    def raise_problems(self) -> None:
        """Raise an InputError if any problem has been reported."""
        if self.problems:
            raise self.error()

    def error(self) -> InputError:
        """Return all the reported problems as one error, in order of line."""
        return InputError(*sorted(self.problems, key=lambda problem: problem.line))


@dataclass(frozen=True)
class Node:
    """A value in a document, which is false if the file does not give it.

    Asked for the wrong type, it reports a problem and returns an empty value, so that reading can go on.
    """

    document: Document
    path: KeyPath
    value: Any

    @property
    def key(self) -> str:
        return next((part for part in reversed(self.path) if isinstance(part, str)), "the file")

    def __getitem__(self, key: str) -> Node:
        return Node(self.document, (*self.path, key), self.value.get(key) if isinstance(self.value, dict) else None)

    def __bool__(self) -> bool:
        return self.value is not None

    def report(self, message: str) -> None:
        self.document.report(self.path, message)

    def stop(self, message: str) -> NoReturn:
        """Report a problem after which nothing more can be read, and raise all those found so far."""
        self.report(message)
        raise self.document.error()

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Report any InputError in the block at this node, and carry on after the block."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                if problem.file:
                    self.document.problems.append(problem)
                else:
                    self.report(problem.message)

    def _typed(self, kind: type, description: str) -> Any:
        if self and not isinstance(self.value, kind):
            self.report(f"{self.key} must be {description}.")
        return self.value if isinstance(self.value, kind) else kind()

    def text(self) -> str:
        return self._typed(str, "text in quotes")

    def flag(self) -> bool:
        return self._typed(bool, "true or false")

    def entries(self) -> list[Node]:
        """Return a node for each key of this table."""
        return [self[key] for key in self._typed(dict, "a table of names and values")]

    def items(self) -> list[Node]:
        """Return a node for each item of this list."""
        values = self._typed(list, "a list in [ ]")
        return [Node(self.document, (*self.path, index), value) for index, value in enumerate(values)]

    def allow(self, keys: Collection[str], kind: str = "key") -> None:
        """Report each key of this table that is not among `keys`, as an unknown `kind`."""
        for entry in self.entries():
            if entry.key not in keys:
                entry.report(unknown(kind, entry.key, keys))


def read_document(path: Path) -> Node:
    """Read a TOML file, and return its root node."""
    return parse_document(read_text(path), str(path), path.parent)


def read_text(path: Path) -> str:
    """Return the text of a Unicode file, with every line ending in a plain newline."""
    content = read_bytes(path, MAX_BYTES)
    try:
        text = content.decode(unicode_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(Problem("this is not UTF-8 text. Save the file as UTF-8.", str(path), line)) from None
    return _with_plain_line_ends(text)


def _with_plain_line_ends(text: str) -> str:
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff"))


def parse_document(text: str, file: str, folder: Path | None = None) -> Node:
    """Parse TOML, and return its root node. Messages name `file`, and data files are looked for in `folder`."""
    document = Document(file, _with_plain_line_ends(text), folder=folder)
    _KeyLocator(document).scan()
    try:
        root = Node(document, (), tomllib.loads(document.text))
    except ValueError as error:
        raise InputError(_syntax_problem(document, str(error))) from None
    if isinstance(root["format"].value, str):
        root["format"].stop(f"write format = {FORMAT}, with no quotes.")
    if root["format"].value not in (None, FORMAT):
        root["format"].stop(f"this ztui reads format {FORMAT} only. Upgrade ztui, or correct the number.")
    return root


def _syntax_problem(document: Document, message: str) -> Problem:
    """Turn tomllib's message into a problem with a line and advice."""
    position = re.search(r" \(at (?:line (?P<line>\d+), column (?P<column>\d+)|end of document)\)", message)
    reason = message[: position.start()] if position else message[:60]
    lines = document.text.split("\n")
    if position and position["line"]:
        line = int(position["line"])
        rest = lines[line - 1][int(position["column"]) - 1 :]
    else:
        line = document.text.rstrip().count("\n") + 1
        rest = ""
    return document.problem_on(line, f"not valid TOML: {reason}.{_advice(reason, lines[line - 1], rest)}")


def _advice(reason: str, line: str, rest: str) -> str:
    """Suggest a cure for a syntax error, or return "". `rest` is the `line` from where tomllib stopped."""
    if rest.startswith(tuple("“”„‘’")):
        return " Write \" in place of a word processor's quotes."
    if rest[:1].isspace() and not rest[0].isascii():
        return f" Write a plain space in place of the pasted one, U+{ord(rest[0]):04X}."
    if reason.startswith("Unclosed array") and rest.startswith(('"', "'")):
        return " Put a comma after the item before this one."
    key_end = re.match(r"([^\W\x00-\x7f]\w*)\s*[=.\]]", rest)
    if key_end and not reason.startswith("Invalid value"):
        key_start = re.split(r"[^\w-]", line.removesuffix(rest))[-1]
        return f' Quote a name that has letters other than a to z: "{key_start}{key_end[1]}".'
    if not reason.startswith(("Invalid value", "Expected new")):
        return ""
    misspelt_value = re.fullmatch(r"(true|false|-?\.\d+)\s*(?:[,\]}#].*)?", rest, re.I)  # as in True, or .5
    if misspelt_value:
        return f" Write {misspelt_value[1].lower().replace('.', '0.')}."
    return " Put text and expressions in quotes."


class _Bracket(NamedTuple):
    """A list or an inline table that is still open."""

    path: KeyPath
    item: int | None  # the index of the list's current item; None in a table


class _KeyLocator:
    """Records the line of each key and list item, which tomllib does not give, and refuses deep nesting."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.line = 1
        self.table: KeyPath = ()  # of the latest [header]
        self.header_brackets = 0  # 1 inside [header], and 2 inside [[header]]
        self.last_index: dict[KeyPath, int] = {}  # in each array of tables
        self.brackets: list[_Bracket] = []
        self.key: list[str] = []  # the parts of a dotted key, so far
        self.value_path: KeyPath | None = None  # None while a key is being read

    def scan(self) -> None:
        for match in _TOKEN.finditer(self.document.text):
            token = match[0]
            self._take(token)
            if len(self.brackets) > MAX_NESTING or (token == "." and len(self.key) > MAX_NESTING):
                raise InputError(self.document.problem_on(self.line, f"this nests deeper than {MAX_NESTING} levels."))
            self.line += token.count("\n")

    def _take(self, token: str) -> None:
        if token == "\n" and not self.brackets:
            self.key = []
            self.value_path = None
            self.header_brackets = 0
        elif token[0] in "#\n":
            pass
        elif token == "," and self.brackets:
            path, item = self.brackets.pop()
            self._start_item(path, None if item is None else item + 1)
        elif token in "]}" and self.brackets:
            self.value_path = self.brackets.pop().path
        elif self.value_path is not None:
            self.document.lines.setdefault(self.value_path, self.line)
            if token in "[{":
                self._start_item(self.value_path, 0 if token == "[" else None)
        elif token == "[":
            self.header_brackets += 1
        elif token == "]" and self.header_brackets:
            self._end_header()
        elif token == "=":
            parent = self.brackets[-1].path if self.brackets else self.table
            self.value_path = (*parent, *self.key)
        elif token != ".":
            self.key.append(token.strip("\"'"))

    def _start_item(self, path: KeyPath, item: int | None) -> None:
        self.brackets.append(_Bracket(path, item))
        self.key = []
        self.value_path = None if item is None else (*path, item)

    def _end_header(self) -> None:
        table: KeyPath = ()
        for position, part in enumerate(self.key):
            table = (*table, part)
            if self.header_brackets == 2 and position == len(self.key) - 1:
                self.last_index[table] = self.last_index.get(table, -1) + 1
            self.document.lines.setdefault(table, self.line)
            if table in self.last_index:
                table = (*table, self.last_index[table])
        self.document.lines[table] = self.line
        self.table = table
        self.header_brackets = 0
