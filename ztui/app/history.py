"""Undo and redo, over whole workspaces."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from time import monotonic

from ztui.app.workspace import Workspace

MOST_STEPS = 500
_HELD_KEY_SECONDS = 0.7  # longer than a keyboard waits before it repeats
TYPING = "typing"  # the one gesture that a pause does not end


class History:
    """The workspaces that undo and redo lead to."""

    def __init__(self) -> None:
        self._past: deque[Workspace] = deque(maxlen=MOST_STEPS)
        self._future: list[Workspace] = []
        self._gesture = ""  # of the latest edit
        self._edited_at = 0.0

    @property
    def can_undo(self) -> bool:
        return bool(self._past)

    def record(self, before: Workspace, after: Workspace, gesture: str = "") -> None:
        """Record an edit. Edits in a row with the same `gesture`, such as a held arrow, are one step."""
        if replace(before, view=after.view) == after:  # a change of view alone is no edit
            return
        is_held = gesture == TYPING or monotonic() - self._edited_at < _HELD_KEY_SECONDS
        continues_last_step = gesture and gesture == self._gesture and is_held
        if not continues_last_step:
            self._past.append(before)
        self._future = []
        self._gesture = gesture
        self._edited_at = monotonic()

    def end_gesture(self) -> None:
        """Make the next edit a step of its own."""
        self._gesture = ""

    def undo(self, now: Workspace) -> Workspace | None:
        """Return the workspace before the last step, or None if there is none. `now` is stored for redo."""
        self.end_gesture()
        if not self._past:
            return None
        self._future.append(now)
        return self._past.pop()

    def redo(self, now: Workspace) -> Workspace | None:
        """Return the workspace that the last undo left, or None if there is none. `now` is stored for undo."""
        self.end_gesture()
        if not self._future:
            return None
        self._past.append(now)
        return self._future.pop()
