"""Delivers keys one at a time.

Over SSH, keys arrive in bursts. Textual sends each to the widget that has the focus when it arrives, so the keys after
one that opens a dialog would go to the screen below. Here a key waits until the one before it has had its effect.
"""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from textual import events
from textual.message_pump import MessagePump

from ztui.app.terminal.textual_private import BaseApp

_SECONDS_BETWEEN_CHECKS = 0.05
_MOST_CHECKS = 60  # for a widget that closed before it could answer
_PASSES = 3  # the key bubbles up, its action posts a message, and that message is handled


class KeyQueue:
    """Passes the keys in `pending` to `deliver`, each once the one before it has had its effect."""

    def __init__(self, app: BaseApp, deliver: Callable[[events.Event], Awaitable[None]]) -> None:
        self._app = app
        self._deliver = deliver
        self.pending: asyncio.Queue[events.Key] = asyncio.Queue()

    async def run(self) -> None:
        while True:
            key = await self.pending.get()
            try:
                await self._deliver(key)  # which itself runs the action of a binding that has priority
                await self._wait_for_effect()
            except Exception as error:
                self._app.take_fault(error)
            self.pending.task_done()

    async def _wait_for_effect(self) -> None:
        quiet_passes = 0
        while quiet_passes < _PASSES:
            screen = self._app.screen
            focused = self._app.focused
            for pump in (focused or screen).ancestors_with_self:
                await _wait_for(pump, pump.call_later)
            if focused and not focused.size:  # a text has no lines to move through until it is laid out
                await _wait_for(focused, focused.call_after_refresh)
            if screen is self._app.screen and focused is self._app.focused:
                quiet_passes += 1
            else:
                quiet_passes = 0


async def _wait_for(pump: MessagePump, schedule: Callable[[Callable[[], None]], bool]) -> None:
    """Wait until a widget reaches a call that is scheduled now. It may be busy opening the editor for a second."""
    reached = asyncio.Event()
    is_scheduled = schedule(reached.set)
    if not is_scheduled:
        return
    for _ in range(_MOST_CHECKS):
        with suppress(TimeoutError):
            await asyncio.wait_for(reached.wait(), _SECONDS_BETWEEN_CHECKS)
        if reached.is_set() or not pump.is_running:
            return
