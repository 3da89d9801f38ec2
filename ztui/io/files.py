"""The bytes of a user's file, of whatever format."""

from __future__ import annotations

import codecs
import os
import stat
from pathlib import Path

from ztui.model.errors import InputError, Problem
from ztui.scenario.files import FileContent

MAX_TABLE_BYTES = 200_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the content of an ordinary file of at most `limit` bytes, or raise InputError."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(Problem("this is not a file. Give the path of one.", str(path)))
        if path.stat().st_size > limit:
            raise InputError(Problem(f"the file is larger than the limit of {limit // 10**6} MB.", str(path)))
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(Problem(f"cannot read it: {reason}. Check the path.", str(path))) from None


def read_once(path: Path, contents: dict[str, FileContent] | None) -> FileContent:
    """Return a data file's content from `contents`, a cache by absolute path, reading it into that if need be."""
    contents = {} if contents is None else contents
    key = os.path.abspath(path)
    if key not in contents:
        contents.setdefault(key, FileContent.of(read_bytes(path, MAX_TABLE_BYTES)))  # another thread may be first
    return contents[key]


def unicode_encoding(content: bytes) -> str:
    """Guess a file's Unicode encoding from its byte order mark, or from the zero bytes that UTF-16 has."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"
