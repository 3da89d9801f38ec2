"""The session needs no screen."""

import pytest
from helpers import run, scenario_of

from ztui.app.session import Change, Session
from ztui.app.views import CHART, SWEEP
from ztui.worker.client import Worker


@pytest.fixture
async def session():
    worker = Worker()
    session = Session(scenario_of("sir"), worker)
    session.start()
    await session.idle.wait()
    yield session
    worker.close()


async def test_an_edit_is_computed(session):
    session.set_scenario(session.scenario.with_values({"zeta": 0.2}))
    await session.idle.wait()
    assert session.result["R"][-1] == run("sir", zeta=0.2)["R"][-1]


async def test_an_earlier_workspace_brings_its_result_back(session):
    before = session.workspace
    final = session.result["R"][-1]
    session.set_scenario(session.scenario.with_values({"zeta": 0.2}))
    await session.idle.wait()
    session.edit(before)
    await session.idle.wait()
    assert session.result["R"][-1] == final


async def test_a_cosmetic_edit_is_redrawn_and_not_recomputed(session):
    changes = []
    session.listeners.append(changes.append)
    session.set_scenario(session.scenario.with_settings(log=True))
    assert changes == [Change.WORKSPACE | Change.PAGE] and session.idle.is_set() and session.run.scenario["log"]


async def test_a_view_keeps_its_result_while_another_is_shown(session):
    result = session.result
    session.set_view(SWEEP)
    assert session.result is None
    session.set_view(CHART)
    assert session.result is result and session.idle.is_set()
