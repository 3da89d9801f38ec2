"""Waits for the run that is to be saved, even if the user goes on to something else."""

from __future__ import annotations

import asyncio

from ztui.app.runner import Runner
from ztui.app.session import Change, Session
from ztui.app.workspace import Run, gives_same_result
from ztui.scenario.scenario import Scenario
from ztui.worker.client import Worker


async def finished_run(session: Session) -> Run | None:
    """Return the run of what the view shows now, once it has ended or been stopped, or None if there is none."""
    wanted = session.workspace.wanted
    is_over = asyncio.Event()
    latest = session.run

    def is_on_show() -> bool:
        return gives_same_result(session.workspace.wanted, wanted)

    def follow(_: Change) -> None:
        nonlocal latest
        if is_over.is_set():
            return
        latest = session.run if is_on_show() else None
        if not (is_on_show() and session.runner.is_running):
            is_over.set()

    follow(Change.STATUS)
    session.listeners.append(follow)
    try:
        await is_over.wait()
    finally:
        session.listeners.remove(follow)
    if is_on_show():
        return None if session.runner.error else latest
    return await _run_in_new_worker(wanted)


async def _run_in_new_worker(scenario: Scenario) -> Run | None:
    """Run the scenario in a worker of its own. A sweep or an ensemble goes on from its checkpoint."""
    latest: Run | None = None
    is_over = asyncio.Event()

    def take_status(_: str) -> None:
        if not runner.is_running:
            is_over.set()

    def take_run(run: Run) -> None:
        nonlocal latest
        latest = run
        take_status("")

    runner = Runner(Worker(), take_run, take_status)
    try:
        runner.connect()
        runner.pace = 0.0  # nobody watches its picture
        runner.start(scenario)
        await is_over.wait()
    finally:
        runner.worker.close()
    return None if runner.error else latest
