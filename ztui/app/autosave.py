"""Keeps the desk on disk, so that a dropped line loses nothing.

Each instance writes a file of its own, and holds a lock beside it for as long as it lives. A file whose lock is free
was left by an instance that did not quit.
"""

from __future__ import annotations

import fcntl
import io
import json
import os
import secrets
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ztui.app.session import Desk, Run
from ztui.app.views import VIEWS
from ztui.io.atomic import write_files
from ztui.io.folders import user_folder
from ztui.io.packing import packed, unpacked
from ztui.io.toml.document import parse_document
from ztui.io.toml.scenario_file import read_scenario
from ztui.io.toml.writing import scenario_text
from ztui.model.errors import InputError
from ztui.results import Array
from ztui.scenario.scenario import Scenario
from ztui.studies.registry import VIEWED_STUDIES

_MOST_BYTES = 200_000_000  # of results; more could not be written in the moment after a hang-up


class Autosave:
    def __init__(self, path: Path | None = None) -> None:
        self.path = path or user_folder("state") / f"desk-{secrets.token_hex(6)}.npz"
        self._lock_file: IO[bytes] | None = None
        self._writing, self._is_closed = threading.Lock(), False

    @classmethod
    def left_behind(cls) -> Autosave | None:
        """The newest, now locked so that no other instance offers it."""
        with suppress(OSError):
            for path in sorted(user_folder("state").glob("desk-*.npz"), key=os.path.getmtime, reverse=True):
                with suppress(OSError):
                    (found := cls(path))._lock()
                    return found
        return None

    def _lock(self) -> None:
        if self._lock_file is None:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            file = self.path.with_suffix(".lock").open("ab")
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                file.close()
                raise
            self._lock_file = file

    def write(self, desk: Desk, is_last: bool = False) -> None:
        """From any thread. Where nothing can be written, the app goes on without."""
        with self._writing, suppress(OSError, InputError):
            if self._is_closed:
                return
            self._is_closed = is_last
            if desk.holds_work:
                self._lock()
                write_files({self.path: [_content(desk)]})
            else:
                self._remove()

    def read(self) -> Desk:
        """Raises InputError for a damaged file, having set it aside."""
        try:
            with np.load(self.path, allow_pickle=False) as arrays:
                return _desk(json.loads(arrays["desk"].tobytes()), arrays)
        except Exception:  # damage fails in any number of ways
            aside = self.path.with_suffix(".damaged")
            with suppress(OSError):
                self.path.replace(aside)
            self.discard()
            raise InputError(f"The work kept from last time is damaged, and was set aside as {aside}.") from None

    def discard(self) -> None:
        with self._writing:
            self._is_closed = True
            self._remove()

    def release(self) -> None:
        if self._lock_file:
            self._lock_file.close()
            self._lock_file = None

    def _remove(self) -> None:
        for path in (self.path, self.path.with_suffix(".lock")) if self._lock_file else ():
            with suppress(OSError):
                path.unlink()
        self.release()


def _content(desk: Desk) -> bytes:
    arrays: dict[str, Array] = {}
    record = {"opened": _stored(desk.opened), "scenario": _stored(desk.scenario), "view": desk.view.name}
    pins, runs = packed(desk.pins, arrays), list[Any]()
    for run in list(desk.runs.values()):
        more = dict(arrays)
        result = packed(run.result, more)
        if run.scenario.study in VIEWED_STUDIES and sum(array.nbytes for array in more.values()) <= _MOST_BYTES:
            arrays, runs = more, [*runs, [_stored(run.scenario), result, run.seconds]]
    arrays["desk"] = np.frombuffer(json.dumps(record | {"pins": pins, "runs": runs}).encode(), np.uint8)
    np.savez(content := io.BytesIO(), allow_pickle=False, **arrays)
    return content.getvalue()


def _desk(record: dict[str, Any], arrays: Any) -> Desk:
    runs = [
        Run(_restored(*scenario), unpacked(result, arrays), seconds) for scenario, result, seconds in record["runs"]
    ]
    view = next(view for view in VIEWS if view.name == record["view"])
    pins = list(unpacked(record["pins"], arrays))
    return Desk(
        _restored(*record["opened"]),
        _restored(*record["scenario"]),
        view,
        {run.scenario.study: run for run in runs},
        pins,
    )


def _stored(scenario: Scenario) -> list[Any]:
    if scenario.fit.data:  # the next launch may be from another folder
        scenario = scenario.with_settings(data=os.path.abspath(os.path.expanduser(scenario.fit.data)))
    return [scenario_text(scenario), scenario.name, scenario.twin, [*map(os.path.abspath, scenario.files)]]


def _restored(text: str, name: str, twin: str, files: list[str]) -> Scenario:
    scenario = read_scenario(parse_document(text, name), Path("kept"))
    return replace(scenario, name=name, twin=twin, files=tuple(map(Path, files)))
