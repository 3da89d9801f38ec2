"""The app as a terminal sees it: launch, the answer to a key, and what crosses the line."""

import asyncio
import fcntl
import os
import pty
import re
import select
import struct
import subprocess
import sys
import tempfile
import termios
from collections import deque
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from time import perf_counter

import psutil

from benchmarks.measure import best_time, report
from ztui.app.app import Ztui
from ztui.charts.terminal.look import Look
from ztui.io.targets import load
from ztui.worker.client import Worker

BRAILLE = re.compile(rb"\xe2[\xa0-\xa3]")
LEFT, RIGHT, UP, DOWN = b"\x1b[D", b"\x1b[C", b"\x1b[A", b"\x1b[B"
GREEK = "αβγδεζηθικλμνξοπρστυ"  # letters that the screen has nowhere else
LARGE = """
format = 1
t_end = 365
flows = [
  "S[age,region] -> E[age,region] : force[age,region] * S[age,region]",
  "E[age,region] -> P[age,region] : 0.6 * sigma * E[age,region]",
  "E[age,region] -> A[age,region] : 0.4 * sigma * E[age,region]",
  "P[age,region] -> I[age,region] : P[age,region] / 2",
  "A[age,region] -> R[age,region] : A[age,region] / 5",
  "I[age,region] -> R[age,region] : 0.19 * I[age,region]",
  "I[age,region] -> H[age,region] : 0.01 * I[age,region]",
  "H[age,region] -> R[age,region] : 0.08 * H[age,region]",
  "H[age,region] -> D[age,region] : 0.02 * H[age,region]",
]
groups = { age = 16, region = 10 }
[states]
S = { by = ["age", "region"], initial = 50000 }
E = { by = ["age", "region"], initial = 1, infected = true }
P = { by = ["age", "region"], initial = 0, infected = true }
I = { by = ["age", "region"], initial = 0, infected = true }
A = { by = ["age", "region"], initial = 0, infected = true }
H = { by = ["age", "region"], initial = 0 }
R = { by = ["age", "region"], initial = 0 }
D = { by = ["age", "region"], initial = 0 }
[parameters]
beta = 0.003
sigma = 0.3
C = { by = ["age", "age"], value = 1 }
M = { by = ["region", "region"], value = 1 }
[derived]
share = { by = ["age", "region"], value = "sum(M[region,r] * (P[age,r] + I[age,r] + A[age,r]) / 5e4 for r in region)" }
force = { by = ["age", "region"], value = "beta * sum(C[age,a] * share[a,region] for a in age)" }
"""


class Line:
    """The far end of a pseudo-terminal. It answers the app's cursor queries, as a terminal would."""

    def __init__(self, master, process):
        self.master, self.process = master, process

    def read(self, timeout, size=1 << 16):
        chunk = os.read(self.master, size) if select.select([self.master], [], [], timeout)[0] else b""
        self.answer(chunk)
        return chunk

    def press(self, key):
        os.write(self.master, key)

    def answer(self, chunk):
        os.write(self.master, b"\x1b[1;1R" * chunk.count(b"\x1b[6n"))

    def until(self, pattern):
        received, deadline = b"", perf_counter() + 60
        while not re.search(pattern, received):
            assert perf_counter() < deadline, received[-2000:]
            received += self.read(1)

    def drain(self, quiet=0.3):
        """Read until the app falls silent, and return when it last spoke."""
        last = perf_counter()
        while self.read(quiet):
            last = perf_counter()
        return last


@contextmanager
def launched(*arguments, **environment):
    master, slave = pty.openpty()
    fcntl.ioctl(master, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:  # so every launch is a first launch
        folders = {f"XDG_{kind}_HOME": home for kind in ("CONFIG", "STATE", "DATA")}
        terminal = {"TERM": "xterm-256color", "COLORTERM": "truecolor", "LC_ALL": "C.UTF-8"}
        command = [sys.executable, "-m", "ztui", *arguments]
        env = os.environ | folders | terminal | environment
        with subprocess.Popen(command, stdin=slave, stdout=slave, stderr=slave, env=env) as process:
            try:
                yield Line(master, process)
            finally:
                process.kill()
                os.close(master)
                os.close(slave)


def launch_time():
    started = perf_counter()
    with launched("munz-fig3") as line:
        line.until(BRAILLE)
        return perf_counter() - started


async def frame_time():
    """Drawing alone: from a finished result to the frame's bytes, in the same app."""
    worker = Worker()
    app = Ztui(load("munz-fig3"), worker, Look())
    async with app.run_test(size=(80, 24)) as pilot:
        await app.session.idle.wait()
        await pilot.pause()
        times, view, compositor = [], app.main.chart_view, app.screen._compositor
        others = (app.main.log_panel, app.main.title_bar)  # these change with every curve
        for _ in range(40):
            started = perf_counter()
            app.main.show_page()
            for widget in others:
                widget.refresh()
            compositor.update_widgets({view, *others})
            compositor.render_update(screen_stack=[]).render_segments(app.console)
            times.append(perf_counter() - started)
            await pilot.pause(0.05)
    worker.close()
    return median(times)


def idle():
    with launched("munz-fig3") as line:
        line.until(BRAILLE)
        line.drain(4)
        processes = [psutil.Process(line.process.pid), *psutil.Process(line.process.pid).children()]
        before = sum(sum(process.cpu_times()[:2]) for process in processes)
        report("idle: bytes sent in 10 s", len(line.read(10)), "B", at_most=0)
        report("idle: share of a core", (sum(sum(process.cpu_times()[:2]) for process in processes) - before) * 10, "%")


STREAMS = {
    "lattice": ("lattice-below", "--set", "size=256", "--set", "t_end=200"),
    "ensemble": ("szr", "--set", "engine=gillespie", "--set", "runs=1e8"),
    "map": ("miranda-fig11", "--set", "runs=20"),
}


def streaming():
    for name, arguments in STREAMS.items():
        with launched(*arguments) as line:
            line.until(rb"[1-9]%|left")
            started, size = perf_counter(), 0
            while perf_counter() < started + 6:
                size += len(line.read(0.1))
        report(f"streaming at 80 x 24: {name}", size / 6000, "kB/s", at_most=50)


def slow_line(bytes_per_second=4000):
    """Like SSH, the line takes all that the app writes at once, and hands it on slowly."""
    with launched(*STREAMS["lattice"]) as line:
        line.until(rb"[1-9]%")
        queue, started, lags, free_at = deque(), perf_counter(), [], 0.0
        while (now := perf_counter()) < started + 12:
            if select.select([line.master], [], [], 0.005)[0]:
                chunk = os.read(line.master, 1 << 16)
                free_at = max(free_at, now) + len(chunk) / bytes_per_second
                queue.append((free_at, chunk))
                lags.append(free_at - now)
            while queue and queue[0][0] <= now:
                line.answer(queue.popleft()[1])
    report("on a line of 4 kB/s: the most that it lags, over 12 s", max(lags), "s")


def typing(*arguments):
    """The median time from a key in the model's editor to its letter on the screen."""
    with launched(*arguments) as line:
        line.until(BRAILLE)
        os.write(line.master, b"e#")
        line.until(rb"unsaved")
        return median(wait_for(line, letter.encode(), letter.encode()) for letter in GREEK)


def large_model():
    """With 1,280 states: the longest that a key waits for the screen's answer, after G and while typing."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.toml")
        path.write_text(LARGE)
        with launched(str(path)) as line:
            line.until(rb"checked")
            waits = {"after G": [], "in the editor": []}
            for _ in range(4):
                line.press(b"G")
                for _ in range(20):  # for longer than the autosave waits
                    waits["after G"] += [wait_for(line, DOWN, b"sigma"), wait_for(line, UP, b"beta")]
            line.press(b"e")
            line.until(rb"select all")
            line.press(b"#")
            waits["in the editor"] = [wait_for(line, letter.encode(), letter.encode()) for letter in 2 * GREEK]
    return {when: max(times) for when, times in waits.items()}


def wait_for(line, key, answer):
    """Return the time from a key to its answer, and then pause as a typist does."""
    started = perf_counter()
    line.press(key)
    line.until(answer)
    wait = perf_counter() - started
    while perf_counter() < started + 0.2:
        line.read(0.01)
    return wait


def main():
    idle()
    streaming()
    slow_line()
    bare = [sys.executable, "-c", "import textual.app, scipy.integrate, plotext"]
    imports, _ = best_time(lambda: subprocess.run(bare, check=True), 5)
    first, *later = (launch_time() for _ in range(5))
    report("first launch to first curve / bare imports", first / imports, at_most=1.5, detail=f"{first:.2f} s")
    report("launch to first curve / bare imports", min(later) / imports, at_most=1.5, detail=f"{min(later):.2f} s")

    quick, slow = typing("sir"), typing("sir", "--set", "engine=euler", "--set", "dt=1e-6")
    report(
        "a key in the editor: during a long run / a short one", slow / quick, at_most=1.5, detail=f"{slow * 1e3:.0f} ms"
    )

    frame = asyncio.run(frame_time())
    for when, wait in large_model().items():
        report(f"1,280 states, the slowest key {when} / drawing a frame", wait / frame, detail=f"{wait * 1e3:.0f} ms")
    with launched("munz-fig3") as line:
        line.until(BRAILLE)
        times = []
        for key in [LEFT, RIGHT] * 20:
            line.drain(0.05)
            started = perf_counter()
            os.write(line.master, key)
            line.until(BRAILLE)
            times.append(perf_counter() - started)
        detail = f"{median(times) * 1e3:.1f} ms against {frame * 1e3:.1f} ms"
        report("key to new curve / drawing that frame", median(times) / frame, at_most=1.5, detail=detail)

        lags = []
        for presses in (30, 300):
            for index in range(presses):  # a held key repeats about 30 times a second
                pressed = perf_counter()
                os.write(line.master, LEFT if index % 20 < 10 else RIGHT)
                while index < presses - 1 and (left := pressed + 1 / 30 - perf_counter()) > 0:
                    line.read(left)
            lags.append(line.drain() - pressed)
        detail = f"{lags[1] * 1e3:.0f} ms against {lags[0] * 1e3:.0f} ms"
        report("lag after holding a key 10 s / after 1 s", lags[1] / lags[0], detail=detail)
