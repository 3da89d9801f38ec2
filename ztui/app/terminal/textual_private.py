"""Every use of a private name of Textual, behind a name of ztui's own. A test fails if one of them goes."""

from __future__ import annotations

import asyncio
from typing import IO

from textual.app import App
from textual.driver import Driver
from textual.drivers.linux_driver import LinuxDriver
from textual.message import Message
from textual.message_pump import MessagePump
from textual.worker import WorkerFailed


class BaseApp(App[int]):
    """An app that goes on after an exception in a handler, a timer, a task or a frame. Textual's own would exit."""

    def take_fault(self, error: BaseException) -> None:
        raise NotImplementedError

    def _handle_exception(self, error: Exception) -> None:
        self.take_fault(error.error if isinstance(error, WorkerFailed) else error)

    @property
    def driver(self) -> Driver | None:
        return self._driver

    @property
    def loop(self) -> asyncio.AbstractEventLoop | None:
        return self._loop


_dispatch_message = MessagePump._dispatch_message


async def _dispatch_and_go_on(pump: MessagePump, message: Message) -> None:
    """Pass a handler's exception to the app. Otherwise its widget would never take another message."""
    try:
        await _dispatch_message(pump, message)
    except Exception as error:
        if not isinstance(pump.app, BaseApp):
            raise
        pump.app.take_fault(error)


MessagePump._dispatch_message = _dispatch_and_go_on  # type: ignore[method-assign, assignment]


class BaseDriver(LinuxDriver):
    """Textual's driver for Linux and macOS, with public names for the private parts that ztui needs."""

    @property
    def app(self) -> App[object]:
        return self._app

    @property
    def queued_writes(self) -> int:
        return self._writer_thread._queue.qsize() if self._writer_thread else 0

    def draw_on(self, stream: IO[str] | None) -> None:
        self._file = stream  # type: ignore[assignment]

    def on_stop_signal(self) -> None:
        """Called on the event loop after SIGTSTP, unless another program has been given the terminal."""

    def on_continue_signal(self) -> None:
        """Called on the event loop after SIGCONT, unless another program has been given the terminal."""

    def _sigtstp_application(self, *_: object) -> None:
        if self._auto_restart:
            self._loop.call_soon_threadsafe(self.on_stop_signal)
        else:
            super()._sigtstp_application()

    def _sigcont_application(self, *_: object) -> None:
        if self._auto_restart:
            self._loop.call_soon_threadsafe(self.on_continue_signal)
