"""Writes ordinary files whole or not at all, and pipes, devices and descriptors in place."""

from __future__ import annotations

import errno
import os
import re
import secrets
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO

from ztui.model.errors import InputError, Problem

_MOST_LINKS = 40


def write_files(contents: Mapping[Path, Iterable[bytes]], waits: bool = True) -> None:
    """Write each file's chunks to a draft beside it, and rename the drafts only once all are on the disk.

    A named pipe that nothing reads is waited for if `waits`, and is otherwise refused. Any failure is an InputError.
    """
    drafts: dict[Path, Path] = {}
    path = Path()
    try:
        for path, chunks in contents.items():
            if is_special(path):
                with _opened_in_place(path, waits) as stream:
                    stream.writelines(chunks)
                continue
            target = Path(os.path.realpath(path))  # through a link, not over it
            if target.exists() and not os.access(target, os.W_OK):
                raise PermissionError(0, "The file is read-only")
            drafts[target] = target.with_name(f".ztui-{secrets.token_hex(6)}.tmp")
            _write_draft(drafts[target], target, chunks)
        for path, draft in drafts.items():
            draft.replace(path)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(Problem(f"cannot write it: {reason}. Choose another place.", str(path))) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _write_draft(draft: Path, target: Path, chunks: Iterable[bytes]) -> None:
    with draft.open("xb") as stream:
        stream.writelines(chunks)
        stream.flush()
        os.fsync(stream.fileno())
    if target.exists():
        draft.chmod(target.stat().st_mode)


def is_special(path: Path) -> bool:
    """Return whether the path is a device, a pipe, a descriptor or a folder, none of which may be replaced."""
    return (os.path.exists(path) and not os.path.isfile(path)) or _descriptor_path(path) is not None


def _descriptor_path(path: Path) -> Path | None:
    """The entry in a table of open files that the path leads to, as /dev/stdout leads to /dev/fd/1."""
    with suppress(OSError, ValueError):
        for _ in range(_MOST_LINKS):
            path = Path(os.path.realpath(path.parent), path.name)
            if re.fullmatch(r"/(dev|proc/\d+(/task/\d+)?)/fd/\d{1,9}", str(path)):
                return path
            path = path.parent / os.readlink(path)
    return None


def _opened_in_place(path: Path, waits: bool) -> IO[bytes]:
    entry = _descriptor_path(path)
    if entry and (entry.parts[1] == "dev" or entry.parts[2] == str(os.getpid())):
        # Opened anew, a file would have a position of its own, and the shell would write over what went before.
        return open(int(entry.name), "wb", closefd=False)
    if waits or not path.is_fifo():
        return path.open("ab")
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
    except OSError as error:
        if error.errno == errno.ENXIO:
            raise OSError(error.errno, "nothing reads this pipe") from None
        raise
    os.set_blocking(descriptor, True)
    return open(descriptor, "wb")
