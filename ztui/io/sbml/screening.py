"""Looks XML over before libSBML does, which would expand entities and can overflow its stack on deep nesting."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from ztui.io.files import read_bytes, unicode_encoding
from ztui.io.sbml import NAMESPACE
from ztui.model.errors import InputError, Problem

MAX_BYTES = 100_000_000
MAX_NESTING = 150
MAX_ELEMENTS = 2_000_000  # and as many attributes; libSBML takes up to a kilobyte for each
MAX_ARGUMENTS, MAX_MEMBERS = 2000, 200_000
MAX_TERMS = 100_000  # in one formula
_DECLARATION = re.compile(r"""\s*<\?xml[^>]{0,200}?(?:encoding\s*=\s*["']([\w.-]+)["'][^>]{0,200})?\?>""")


@dataclass
class Screened:
    text: str
    annotation: list[str] = field(default_factory=list)  # ztui's own, in pieces
    source: list[str] = field(default_factory=list)  # likewise, the TOML of a model that ztui exported
    required: list[str] = field(default_factory=list)  # the packages that change the model's meaning
    # Of each note and annotation, the bytes at which its opening and closing tags start.
    remarks: list[tuple[int, int]] = field(default_factory=list)

    @property
    def without_remarks(self) -> str:
        """On the same lines. ztui needs none of them from libSBML, which takes fifty times their size to hold them."""
        content, parts, position = self.text.encode(), [], 0
        for start, end in self.remarks:
            parts.append(content[position:start])
            position = content.index(b">", end) + 1
            parts.append(b"\n" * content.count(b"\n", start, position))
        return b"".join([*parts, content[position:]]).decode()


def screen(path: Path) -> Screened:
    screened, parser = Screened(_decoded(path)), expat.ParserCreate("utf-8", " ")
    count = screened.text.count
    if max(count("<") - count("</"), count("=")) > MAX_ELEMENTS:
        reason = f"the file has more than {MAX_ELEMENTS:,} elements or attributes. Export it without annotations."
        raise InputError(Problem(reason, str(path)))
    elements, children, starts, terms = list[str](), [0], list[int](), 0

    def refuse(reason: str) -> None:
        raise InputError(Problem(reason, str(path), parser.CurrentLineNumber))

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal terms
        if not elements and not name.endswith(" sbml"):
            refuse("this is XML, but not SBML.")
        if not elements:
            needed = [key for key, value in attributes.items() if key.endswith(" required") and value in ("true", "1")]
            screened.required = [key.partition(" ")[0] for key in needed]
        children[-1] += 1
        if len(elements) >= MAX_NESTING:
            refuse(f"this nests deeper than {MAX_NESTING} levels.")
        if children[-1] > MAX_ARGUMENTS and "MathML" in elements[-1]:
            refuse(f"a formula has more than {MAX_ARGUMENTS:,} arguments.")
        if children[-1] > MAX_MEMBERS and " listOf" in elements[-1]:
            refuse(f"a list has more than {MAX_MEMBERS:,} members, which is past ztui's limits.")
        terms = 0 if name.endswith(" math") else terms + name.endswith((" apply", " ci", " cn"))
        if terms > MAX_TERMS:
            refuse(f"a formula has more than {MAX_TERMS:,} terms.")
        elements.append(name)
        children.append(0)
        starts.append(parser.CurrentByteIndex)

    def end(name: str) -> None:
        first, has_children = starts.pop(), children.pop()
        elements.pop()
        if has_children and _is_remark(name) and not any(map(_is_remark, elements)):
            screened.remarks.append((first, parser.CurrentByteIndex))

    def characters(text: str) -> None:
        if elements[-1].startswith(NAMESPACE):
            (screened.source if elements[-1].endswith(" source") else screened.annotation).append(text)

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = characters
    parser.StartDoctypeDeclHandler = lambda *_: refuse("SBML has no DOCTYPE or entities. Remove the declaration.")
    try:
        parser.Parse(screened.text, True)
    except expat.ExpatError as error:
        reason = f"not well-formed XML: {expat.ErrorString(error.code)}. Mend it, or export it again."
        raise InputError(Problem(reason, str(path), error.lineno)) from None
    return screened


def _is_remark(element: str) -> bool:
    return element.endswith((" notes", " annotation"))


def _decoded(path: Path) -> str:
    """With a declaration of UTF-8 in place of its own, on the same line."""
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
    old = found[0] if (found := _DECLARATION.match(text)) else ""
    return '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * old.count("\n") + text[len(old) :]
