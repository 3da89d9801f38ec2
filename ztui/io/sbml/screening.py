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
MAX_ARGUMENTS, MAX_MEMBERS = 2000, 200_000
_DECLARATION = re.compile(r"""\s*<\?xml[^>]{0,200}?(?:encoding\s*=\s*["']([\w.-]+)["'][^>]{0,200})?\?>""")


@dataclass
class Screened:
    text: str
    annotation: list[str] = field(default_factory=list)  # ztui's own, in pieces
    source: list[str] = field(default_factory=list)  # likewise, the TOML of a model that ztui exported
    required: list[str] = field(default_factory=list)  # the packages that change the model's meaning


def screen(path: Path) -> Screened:
    screened, parser = Screened(_decoded(path)), expat.ParserCreate("utf-8", " ")
    elements, children = list[str](), [0]

    def refuse(reason: str) -> None:
        raise InputError(Problem(reason, str(path), parser.CurrentLineNumber))

    def start(name: str, attributes: dict[str, str]) -> None:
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
        elements.append(name)
        children.append(0)

    def characters(text: str) -> None:
        if elements[-1].startswith(NAMESPACE):
            (screened.source if elements[-1].endswith(" source") else screened.annotation).append(text)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: (elements.pop(), children.pop())
    parser.CharacterDataHandler = characters
    parser.StartDoctypeDeclHandler = lambda *_: refuse("SBML has no DOCTYPE or entities. Remove the declaration.")
    try:
        parser.Parse(screened.text, True)
    except expat.ExpatError as error:
        reason = f"not well-formed XML: {expat.ErrorString(error.code)}. Mend it, or export it again."
        raise InputError(Problem(reason, str(path), error.lineno)) from None
    return screened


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
