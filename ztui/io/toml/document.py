"""A TOML file that knows the line of each key, so that every problem can be reported at once and in place."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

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
    file: str
    text: str
    lines: dict[KeyPath, int] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    folder: Path | None = None  # that its data files are relative to; with None, it may name none
    data_files: list[Path] = field(default_factory=list)  # those that it has named
    contents: dict[str, FileContent] = field(default_factory=dict)  # of those, so that each is read once

    def report(self, path: KeyPath, message: str) -> None:
        while path and path not in self.lines:
            path = path[:-1]
        problem = self.problem_on(self.lines.get(path, 0), message)
        if problem not in self.problems:  # the members of a group share a line
            self.problems.append(problem)
        if len(self.problems) >= MAX_PROBLEMS:
            self.raise_problems()

    def problem_on(self, line: int, message: str) -> Problem:
        rows = self.text.split("\n")
        return Problem(message, self.file, line, rows[line - 1] if 0 < line <= len(rows) else "")

    def raise_problems(self) -> None:
        if self.problems:
            raise self.error()

    def error(self) -> InputError:
        return InputError(*sorted(self.problems, key=lambda problem: problem.line))


@dataclass(frozen=True)
class Node:
    """A value in a document. Asked for the wrong type, it reports that and gives an empty value."""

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
        """Place any InputError at this node, and carry on."""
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
        return [self[key] for key in self._typed(dict, "a table of names and values")]

    def items(self) -> list[Node]:
        values = self._typed(list, "a list in [ ]")
        return [Node(self.document, (*self.path, index), value) for index, value in enumerate(values)]

    def allow(self, keys: Collection[str], kind: str = "key") -> None:
        for entry in self.entries():
            if entry.key not in keys:
                entry.report(unknown(kind, entry.key, keys))


def read_document(path: Path) -> Node:
    return parse_document(read_text(path), str(path), path.parent)


def read_text(path: Path) -> str:
    """With plain line ends."""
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
    document = Document(file, _with_plain_line_ends(text), folder=folder)
    _locate_keys(document)
    try:
        root = Node(document, (), tomllib.loads(document.text))
    except ValueError as error:
        found = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)", str(error))
        line = int(found[1]) if found and found[1] else document.text.rstrip().count("\n") + 1
        reason = str(error)[: found.start() if found else 60]
        rest = document.text.split("\n")[line - 1][int(found[2]) - 1 :] if found and found[2] else ""
        advice = _advice(reason, document.text.split("\n")[line - 1], rest)
        raise InputError(document.problem_on(line, f"not valid TOML: {reason}.{advice}")) from None
    if isinstance(root["format"].value, str):
        root["format"].stop(f"write format = {FORMAT}, with no quotes.")
    if root["format"].value not in (None, FORMAT):
        root["format"].stop(f"this ztui reads format {FORMAT} only. Upgrade ztui, or correct the number.")
    return root


def _advice(reason: str, line: str, rest: str) -> str:
    """On tomllib's reason, from the line where it stopped, and the rest of it from there."""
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
    if found := re.fullmatch(r"(true|false|-?\.\d+)\s*(?:[,\]}#].*)?", rest, re.I):
        return f" Write {found[1].lower().replace('.', '0.')}."
    return " Put text and expressions in quotes."


def _locate_keys(document: Document) -> None:
    """Note the line of each key and list item, which tomllib does not tell, and refuse deep nesting before it runs."""
    table: KeyPath = ()
    repeats: dict[KeyPath, int] = {}
    brackets: list[tuple[KeyPath, int | None]] = []  # an open list with its index, or an inline table with None
    key: list[str] = []
    value: KeyPath | None = None  # where the value being read belongs; None while a key is being read
    header, line = 0, 1
    for found in _TOKEN.finditer(document.text):
        token = found[0]
        if token == "\n" and not brackets:
            key, value, header = [], None, 0
        elif token[0] in "#\n":
            pass
        elif token == "," and brackets:
            owner, index = brackets.pop()
            brackets.append((owner, None if index is None else index + 1))
            key, value = [], None if index is None else (*owner, index + 1)
        elif token in "]}" and brackets:
            value = brackets.pop()[0]
        elif value is not None:
            document.lines.setdefault(value, line)
            if token in "[{":
                brackets.append((value, 0 if token == "[" else None))
                key, value = [], (*value, 0) if token == "[" else None
        elif token == "[":
            header += 1
        elif token == "]" and header:
            table = ()
            for position, part in enumerate(key):
                table = (*table, part)
                if header == 2 and position == len(key) - 1:
                    repeats[table] = repeats.get(table, -1) + 1
                document.lines.setdefault(table, line)
                table = (*table, repeats[table]) if table in repeats else table
            document.lines[table], header = line, 0
        elif token == "=":
            value = (*(brackets[-1][0] if brackets else table), *key)
        elif token != ".":
            key.append(token.strip("\"'"))
        if len(brackets) > MAX_NESTING or (token == "." and len(key) > MAX_NESTING):
            raise InputError(document.problem_on(line, f"this nests deeper than {MAX_NESTING} levels."))
        line += token.count("\n")
