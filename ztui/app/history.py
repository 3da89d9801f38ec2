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
    def __init__(self) -> None:
        self._past: deque[Workspace] = deque(maxlen=MOST_STEPS)
        self._future: list[Workspace] = []
        self._gesture, self._last_at = "", 0.0

    @property
    def can_undo(self) -> bool:
        return bool(self._past)

    def record(self, before: Workspace, after: Workspace, gesture: str = "") -> None:
        """Edits that follow one another with the same `gesture`, such as a held arrow, are one step."""
        if replace(before, view=after.view) == after:  # looking elsewhere is no edit
            return
        is_held = gesture == TYPING or monotonic() - self._last_at < _HELD_KEY_SECONDS
        if not (gesture and gesture == self._gesture and is_held):
            self._past.append(before)
        self._future, self._gesture, self._last_at = [], gesture, monotonic()

    def end_gesture(self) -> None:
        self._gesture = ""

    def undo(self, now: Workspace) -> Workspace | None:
        self.end_gesture()
        if not self._past:
            return None
        self._future.append(now)
        return self._past.pop()

    def redo(self, now: Workspace) -> Workspace | None:
        self.end_gesture()
        if not self._future:
            return None
        self._past.append(now)
        return self._future.pop()
