"""Two ways to use the app by keys: headless in this process, and as a real process in a pseudo-terminal."""

import fcntl
import os
import pty
import select
import struct
import subprocess
import sys
import termios
import time
from contextlib import asynccontextmanager, contextmanager

import pyte
from textual.events import Key
from textual.keys import _character_to_key, key_to_character

from ztui.api import load
from ztui.app.app import Ztui
from ztui.charts.terminal.look import Look
from ztui.worker.client import Worker

PATIENCE = int(os.environ.get("ZTUI_TEST_PATIENCE", 120))  # seconds; a kernel may have to compile first
LEFT, DOWN, ENTER, ESCAPE = "\x1b[D", "\x1b[B", "\r", "\x1b"


class User:
    def __init__(self, app, pilot, worker):
        self.app, self.pilot, self.worker = app, pilot, worker

    @property
    def screen(self):
        return "\n".join(strip.text for strip in self.app.screen._compositor.render_strips())

    async def send(self, *keys):
        """In one burst, as over SSH. The pilot would sleep twice after each."""
        for key in keys:
            is_sign = len(key) == 1 and not key.isalnum()
            await self.app.on_event(Key(_character_to_key(key), key) if is_sign else Key(key, key_to_character(key)))
        await self.app.key_queue.pending.join()

    async def press(self, *keys):
        await self.send(*keys)
        await self.pilot.pause()

    async def enter(self, text):
        await self.press(*text, "enter")

    async def choose_row(self, name):
        """By the arrows, or else from behind "More settings"."""
        form = self.app.main.form.rows
        if any(row.name == name for row in form.rows):
            await self.send("home")
            for _ in form.rows:
                if form.current.name != name:
                    await self.send("down")
        else:
            await self.send("end", "enter", *name, "enter")
        await self.pilot.pause()
        assert form.current.name == name, f"no row {name}"

    async def set(self, name, text):
        await self.choose_row(name)
        await self.press("enter")
        await self.enter(text)

    async def sees(self, *phrases):
        deadline = time.monotonic() + PATIENCE
        while not all(map(self.screen.__contains__, phrases)):
            assert time.monotonic() < deadline, f"Not all of {phrases} are in:\n{self.screen}"
            await self.pilot.pause(0.05)


_idle_workers = {}  # by the folder that each runs in. A new one takes a third of a second to import its libraries.


@asynccontextmanager
async def using(target, size=(80, 24), **values):
    worker = _idle_workers.pop(os.getcwd(), None) or Worker()
    while _idle_workers:
        _idle_workers.popitem()[1].close()
    try:
        app = Ztui(load(target, **values), worker, Look())
        async with app.run_test(size=size) as pilot:
            yield User(app, pilot, worker)
    finally:
        worker.submit(None)
        _idle_workers[os.getcwd()] = worker


def ztui(*arguments, **options):
    command = [sys.executable, "-m", "ztui", *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL} | options
    return subprocess.run(command, text=True, timeout=PATIENCE, **options)


class Terminal:
    def __init__(self, command, size, environment, controlling):
        self.master, self.slave = pty.openpty()
        fcntl.ioctl(self.master, termios.TIOCSWINSZ, struct.pack("4H", size[1], size[0], 0, 0))
        self.display, self.received = pyte.Screen(*size), b""
        self.answers = True  # to the question where its cursor is
        self.stream = pyte.ByteStream(self.display)
        inherited = {
            name: value
            for name, value in os.environ.items()
            if name not in ("COLUMNS", "LINES", "NO_COLOR", "COLORTERM")
        }
        self.process = subprocess.Popen(
            command,
            stdin=self.slave,
            stdout=self.slave,
            stderr=self.slave,
            env=inherited | {"TERM": "xterm-256color", "LC_ALL": "C.UTF-8"} | environment,
            start_new_session=True,
            preexec_fn=(lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0)) if controlling else None,
        )

    @property
    def screen(self):
        if self.display.dirty:
            self.display.dirty.clear()
            self._text = "\n".join(self.display.display)
        return self._text

    def type(self, keys):
        os.write(self.master, keys.encode())

    def read(self, timeout):
        if select.select([self.master], [], [], timeout)[0]:
            chunk = os.read(self.master, 1 << 16)
            self.received += chunk
            self.stream.feed(chunk)
            if self.answers:
                self.type("\x1b[1;1R" * chunk.count(b"\x1b[6n"))

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, self.screen
            self.read(0.05)

    def sees(self, *phrases):
        self.wait_until(lambda: all(phrase in self.screen for phrase in phrases))

    def exit_status(self):
        self.wait_until(lambda: self.process.poll() is not None)
        self.read(0)
        return self.process.returncode

    def vanish(self):
        os.close(self.master)
        self.master = None


@contextmanager
def terminal(*arguments, size=(80, 24), controlling=True, program=(sys.executable, "-m", "ztui"), **environment):
    opened = Terminal([*program, *arguments], size, environment, controlling)
    try:
        yield opened
    finally:
        opened.process.kill()
        opened.process.wait()
        for descriptor in filter(None, (opened.master, opened.slave)):
            os.close(descriptor)
