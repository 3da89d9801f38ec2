"""Saves a snapshot of the session to disk, so that a lost connection loses no work.

Each instance writes a file of its own, and holds a lock beside it for as long as it lives. A file whose lock is free
was left by an instance that did not quit.

A file is a NumPy archive. Its member `session` is JSON, with the number of its `format`, and the others are the arrays
that the JSON names. The names of the results' classes and fields are part of the format. Format 0, which ztui 0.1.0
wrote, has no number, and calls the file and the member `desk`.
"""

from __future__ import annotations

import fcntl
import io
import json
import os
import secrets
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ztui.app.drafts import Draft
from ztui.app.views import STABILITY, view_named
from ztui.app.workspace import Bookmark, Run, Snapshot, Workspace
from ztui.io.atomic import write_files
from ztui.io.folders import user_folder
from ztui.io.packing import pack, unpack
from ztui.io.targets import load
from ztui.io.toml.document import parse_document
from ztui.io.toml.scenario_file import read_scenario
from ztui.io.toml.writing import scenario_text
from ztui.model.errors import InputError
from ztui.results import Analysis, Array, Diagram, Pin
from ztui.scenario.paths import with_paths
from ztui.scenario.scenario import Scenario
from ztui.scenario.studies import VIEWED_STUDIES

FORMAT = 1
_STEMS = ("session", "desk")
_MOST_BYTES = 200_000_000  # of results; more could not be written in the moment after a hang-up


class Autosave:
    """One instance's autosave file, and the lock that shows it to be in use."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path or user_folder("state") / f"session-{secrets.token_hex(6)}.npz"
        self._lock_file: IO[bytes] | None = None
        self._writing = threading.Lock()
        self._is_closed = False  # nothing more may be written

    @classmethod
    def left_behind(cls) -> Autosave | None:
        """Return the newest file that no living instance holds, if any, now locked so that no other offers it."""
        with suppress(OSError):
            paths = [path for stem in _STEMS for path in user_folder("state").glob(f"{stem}-*.npz")]
            for path in sorted(paths, key=os.path.getmtime, reverse=True):
                with suppress(OSError):
                    autosave = cls(path)
                    autosave._lock()
                    return autosave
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

    def write(self, snapshot: Snapshot, is_last: bool = False) -> None:
        """Save the snapshot, or remove the file if the snapshot holds no work. Any thread may call it.

        After a write that `is_last`, later ones do nothing. Where nothing can be written, the app goes on without.
        """
        with self._writing, suppress(OSError, InputError):
            if self._is_closed:
                return
            self._is_closed = is_last
            if snapshot.holds_work:
                self._lock()
                write_files({self.path: [_encode(snapshot)]})
            else:
                self._remove()

    def read(self) -> Snapshot:
        """Return the saved snapshot.

        Raises InputError for a file of a later format, which it leaves, or a damaged one, which it sets aside.
        """
        try:
            with np.load(self.path, allow_pickle=False) as arrays:
                record = json.loads(next(arrays[stem] for stem in _STEMS if stem in arrays).tobytes())
                if record.get("format", 0) <= FORMAT:
                    return _decode(record, arrays)
        except Exception:  # damage fails in any number of ways
            aside = self.path.with_suffix(".damaged")
            with suppress(OSError):
                self.path.replace(aside)
            self.discard()
            raise InputError(f"The work kept from last time is damaged, and was set aside as {aside}.") from None
        self.release()
        raise InputError(f"A newer ztui kept work in {self.path}. Upgrade ztui to restore it.")

    def discard(self) -> None:
        """Remove the file, and write no more."""
        with self._writing:
            self._is_closed = True
            self._remove()

    def release(self) -> None:
        """Give up the lock and leave the file, so that a later launch offers it."""
        if self._lock_file:
            self._lock_file.close()
            self._lock_file = None

    def _remove(self) -> None:
        if not self._lock_file:
            return
        for path in (self.path, self.path.with_suffix(".lock")):
            with suppress(OSError):
                path.unlink()
        self.release()


def _encode(snapshot: Snapshot) -> bytes:
    arrays: dict[str, Array] = {}
    workspace = snapshot.workspace
    runs: list[Any] = []
    record = {
        "format": FORMAT,
        "opened": _stored(workspace.opened),
        "scenario": _stored(workspace.scenario),
        "view": workspace.view.name,
        "pins": pack(workspace.pins, arrays),
        "draft": workspace.draft and vars(workspace.draft),
        "lesson": workspace.lesson and [workspace.lesson.lesson.target, workspace.lesson.index],
        "runs": runs,
    }
    for run in snapshot.runs.values():
        arrays_with_run = dict(arrays)
        result = pack(run.result, arrays_with_run)
        size = sum(array.nbytes for array in arrays_with_run.values())
        if run.scenario.study in VIEWED_STUDIES and size <= _MOST_BYTES:
            arrays = arrays_with_run
            runs.append([_stored(run.scenario), result, run.seconds])
    arrays["session"] = np.frombuffer(json.dumps(record).encode(), np.uint8)
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    return content.getvalue()


def _decode(record: dict[str, Any], arrays: Mapping[str, Array]) -> Snapshot:
    runs = [Run(_restored(*scenario), unpack(result, arrays), seconds) for scenario, result, seconds in record["runs"]]
    if "format" not in record:
        runs += [_as_diagram(run) for run in runs if run.scenario.study == STABILITY.study]
    view = view_named(record["view"])
    pins = tuple(_as_pin(pin) for pin in unpack(record["pins"], arrays))
    draft = Draft(**record["draft"]) if record.get("draft") else None
    workspace = Workspace(_restored(*record["opened"]), _restored(*record["scenario"]), view, pins, draft)
    if record.get("lesson"):
        workspace = replace(workspace, lesson=_place_in_lesson(*record["lesson"]))
    return Snapshot(workspace, {run.scenario.study: run for run in runs})


def _place_in_lesson(target: str, index: int) -> Bookmark | None:
    """Return None if the lesson's file has gone or has become shorter. The rest of the work is still whole."""
    with suppress(InputError):
        lesson = load(target).lesson
        if lesson and index < len(lesson.steps):
            return Bookmark(lesson, index)
    return None


def _as_pin(stored: Any) -> Pin:
    if isinstance(stored, Pin):
        return stored
    name, curves = stored  # format 0
    return Pin(name, curves, curves)


def _as_diagram(run: Run) -> Run:
    """Format 0 stored thresholds with no branches, which the Stability view can still show as its report."""
    result = Diagram(**vars(run.result)) if isinstance(run.result, Analysis) else run.result
    return Run(replace(run.scenario, study="bifurcate"), result, run.seconds)


def _stored(scenario: Scenario) -> list[Any]:
    """Return the scenario as the file holds it: a list of the arguments of `_restored`."""
    scenario = with_paths(scenario, os.path.abspath)  # the next launch may be from another folder
    files = [os.path.abspath(path) for path in scenario.files]
    return [scenario_text(scenario), scenario.name, scenario.twin, files]


def _restored(text: str, name: str, twin: str, files: list[str]) -> Scenario:
    scenario = read_scenario(parse_document(text, name), Path("kept"))
    return replace(scenario, name=name, twin=twin, files=tuple(map(Path, files)))
