"""Writes files whole or not at all."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from ztui.model.errors import InputError, Problem


def write_files(contents: Mapping[Path, Iterable[bytes]]) -> None:
    """Write each beside its place, and rename them only once all are on the disk."""
    drafts: dict[Path, Path] = {}
    path = Path()
    try:
        for path, chunks in contents.items():
            if is_special(path):
                with path.open("wb") as stream:
                    stream.writelines(chunks)
                continue
            place = Path(os.path.realpath(path))  # through a link, not over it
            if place.exists() and not os.access(place, os.W_OK):
                raise PermissionError(0, "The file is read-only")
            draft = drafts[place] = place.with_name(f".ztui-{secrets.token_hex(6)}.tmp")
            with draft.open("xb") as stream:
                stream.writelines(chunks)
                stream.flush()
                os.fsync(stream.fileno())
            if place.exists():
                draft.chmod(place.stat().st_mode)
        for path, draft in drafts.items():
            draft.replace(path)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(Problem(f"cannot write it: {reason}. Choose another place.", str(path))) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def is_special(path: Path) -> bool:
    """Whether it is a device, a pipe or a folder: something that must not be replaced."""
    return os.path.exists(path) and not os.path.isfile(path)
