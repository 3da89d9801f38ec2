"""Looks XML over before libSBML does, which would expand entities and can overflow its stack on deep nesting."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from ztui.io.files import read_bytes, unicode_encoding
from ztui.io.sbml import NAMESPACE
from ztui.model.errors import InputError, Problem

MAX_BYTES = 100_000_000
MAX_NESTING = 150
MAX_ELEMENTS = 2_000_000  # and as many attributes; libSBML takes up to a kilobyte for each
MAX_ARGUMENTS = 2000  # of one operator
MAX_MEMBERS = 200_000  # of one list
MAX_TERMS = 100_000  # in one formula
_DECLARATION = re.compile(r"""\s*<\?xml[^>]{0,200}?(?:encoding\s*=\s*["']([\w.-]+)["'][^>]{0,200})?\?>""")


class Span(NamedTuple):
    """The byte offsets at which an element's opening and closing tags start."""

    opening: int
    closing: int


@dataclass
class Screened:
    """An SBML file's text, and what was gathered from it during screening."""

    text: str
    annotation: list[str] = field(default_factory=list)  # ztui's own, in pieces
    source: list[str] = field(default_factory=list)  # likewise, the TOML of a model that ztui exported
    required: list[str] = field(default_factory=list)  # the packages that change the model's meaning
    remarks: list[Span] = field(default_factory=list)  # its <notes> and <annotation> elements

    @property
    def without_remarks(self) -> str:
        """The text without notes and annotations, but with the same line numbers.

        ztui needs none of them from libSBML, which takes fifty times their size to hold them.
        """
        content = self.text.encode()
        parts = []
        position = 0
        for start, end in self.remarks:
            parts.append(content[position:start])
            position = content.index(b">", end) + 1
            parts.append(b"\n" * content.count(b"\n", start, position))
        return b"".join([*parts, content[position:]]).decode()


def screen(path: Path) -> Screened:
    """Read an SBML file. Raise InputError if it is malformed, declares entities, or passes a limit of size."""
    text = _decoded(path)
    elements = text.count("<") - text.count("</")
    attributes = text.count("=")
    if max(elements, attributes) > MAX_ELEMENTS:
        reason = f"the file has more than {MAX_ELEMENTS:,} elements or attributes. Export it without annotations."
        raise InputError(Problem(reason, str(path)))
    return _Screener(text, str(path)).run()


class _Screener:
    """Handles expat's events. expat names an element by its namespace, a space, and its tag."""

    def __init__(self, text: str, file: str) -> None:
        self.screened = Screened(text)
        self.file = file
        self.parser = expat.ParserCreate("utf-8", " ")
        # Stacks, with an entry for each open element
        self.elements: list[str] = []
        self.offsets: list[int] = []
        self.child_counts = [0]  # the first is the document's
        self.terms = 0  # in the current formula

    def run(self) -> Screened:
        parser = self.parser
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.StartDoctypeDeclHandler = self._doctype
        try:
            parser.Parse(self.screened.text, True)
        except expat.ExpatError as error:
            reason = f"not well-formed XML: {expat.ErrorString(error.code)}. Mend it, or export it again."
            raise InputError(Problem(reason, self.file, error.lineno)) from None
        return self.screened

    def _refuse(self, reason: str) -> NoReturn:
        raise InputError(Problem(reason, self.file, self.parser.CurrentLineNumber))

    def _doctype(self, *_: object) -> None:
        self._refuse("SBML has no DOCTYPE or entities. Remove the declaration.")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if not self.elements:
            self._start_root(name, attributes)
        self.child_counts[-1] += 1
        siblings = self.child_counts[-1]
        if len(self.elements) >= MAX_NESTING:
            self._refuse(f"this nests deeper than {MAX_NESTING} levels.")
        if siblings > MAX_ARGUMENTS and "MathML" in self.elements[-1]:
            self._refuse(f"a formula has more than {MAX_ARGUMENTS:,} arguments.")
        if siblings > MAX_MEMBERS and " listOf" in self.elements[-1]:
            self._refuse(f"a list has more than {MAX_MEMBERS:,} members, which is past ztui's limits.")
        if name.endswith(" math"):
            self.terms = 0
        elif name.endswith((" apply", " ci", " cn")):
            self.terms += 1
        if self.terms > MAX_TERMS:
            self._refuse(f"a formula has more than {MAX_TERMS:,} terms.")
        self.elements.append(name)
        self.offsets.append(self.parser.CurrentByteIndex)
        self.child_counts.append(0)

    def _start_root(self, name: str, attributes: dict[str, str]) -> None:
        if not name.endswith(" sbml"):
            self._refuse("this is XML, but not SBML.")
        for key, value in attributes.items():
            if key.endswith(" required") and value in ("true", "1"):
                self.screened.required.append(key.partition(" ")[0])

    def _end(self, name: str) -> None:
        self.elements.pop()
        offset = self.offsets.pop()
        children = self.child_counts.pop()
        if children and _is_remark(name) and not any(map(_is_remark, self.elements)):
            self.screened.remarks.append(Span(offset, self.parser.CurrentByteIndex))

    def _characters(self, text: str) -> None:
        element = self.elements[-1]
        if not element.startswith(NAMESPACE):
            return
        if element.endswith(" source"):
            self.screened.source.append(text)
        else:
            self.screened.annotation.append(text)


def _is_remark(element: str) -> bool:
    return element.endswith((" notes", " annotation"))


def _decoded(path: Path) -> str:
    """Return a file's text, with a declaration of UTF-8 in place of its own, and the same line numbers."""
    content = read_bytes(path, MAX_BYTES)
    encoding = unicode_encoding(content)
    declared = _DECLARATION.match(content[:500].decode("latin-1"))
    if declared and declared[1] and not declared[1].lower().startswith("utf"):
        encoding = declared[1]
    try:
        text = content.decode(encoding).lstrip("\ufeff")
        text.encode()
    except (LookupError, ValueError):
        raise InputError(Problem(f"this is not {encoding} text. Save the file as UTF-8.", str(path))) from None
    declaration = _DECLARATION.match(text)
    old = declaration[0] if declaration else ""
    return '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * old.count("\n") + text[len(old) :]
