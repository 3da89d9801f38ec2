import json
from dataclasses import replace

import numpy as np
import pytest
from driving import using
from fitting import QUICK_PRIORS
from helpers import finish, scenario_of

from ztui.app.autosave import FORMAT, Autosave
from ztui.app.workspace import Run, Snapshot, Workspace
from ztui.io.export import json_chunks
from ztui.io.folders import user_folder


def changed(beta):
    return Snapshot(replace(Workspace.of(scenario_of("sir")), scenario=scenario_of("sir", beta=beta)), {})


def left_behind_with(snapshot, alter):
    """A file as another version of ztui might have left it."""
    autosave = Autosave()
    autosave.write(snapshot)
    autosave.release()
    with np.load(autosave.path) as arrays:
        members = dict(arrays)
    record = json.loads(members["session"].tobytes())
    alter(record)
    np.savez(autosave.path, **members | {"session": np.frombuffer(json.dumps(record).encode(), np.uint8)})
    return autosave.path


def test_a_field_that_this_version_lacks_is_passed_over():
    scenario = scenario_of("sir")
    result = finish(scenario)
    snapshot = Snapshot(Workspace.of(scenario), {"simulate": Run(scenario, result, 5)})
    left_behind_with(snapshot, lambda record: record["runs"][0][1][1].update(novelty=1))
    np.testing.assert_array_equal(Autosave.left_behind().read().runs["simulate"].result["I"], result["I"])


async def test_a_file_of_a_later_format_is_left_for_the_version_that_wrote_it():
    path = left_behind_with(changed(1), lambda record: record.update(format=FORMAT + 1))
    content = path.read_bytes()
    async with using("sir") as user:
        await user.sees("A newer ztui kept work", "done")
    assert path.read_bytes() == content


def test_living_instances_keep_their_files_to_themselves():
    one, other = Autosave(), Autosave()
    one.write(changed(1))
    other.write(changed(2))
    assert Autosave.left_behind() is None
    one.release()
    left_behind = Autosave.left_behind()
    assert left_behind.read().workspace.scenario.values == {"beta": 1} and Autosave.left_behind() is None
    left_behind.discard()
    assert other.read().workspace.scenario.values == {"beta": 2}


async def test_a_damaged_file_is_set_aside_with_a_notice():
    autosave = Autosave()
    autosave.write(changed(1))
    autosave.release()
    autosave.path.write_bytes(autosave.path.read_bytes()[:200])
    async with using("sir") as user:
        await user.sees("is damaged", "done")
    assert [path.suffix for path in user_folder("state").iterdir()] == [".damaged"]


@pytest.mark.parametrize(
    ("target", "study"),
    [
        ("kumari-fig7b", "phase"),
        ("kumari-fig4", "sweep"),
        ("kumari-fig5", "analyse"),
        ("miranda-fig9", "simulate"),
        ("lattice-above", "simulate"),
        ("network-vaccination", "simulate"),
        ("network-small", "simulate"),
        ("witkowski-fig2", "fit"),
        ("witkowski-fig2", "forecast"),
    ],
)
def test_every_kind_of_result_is_kept_whole(target, study):
    free = QUICK_PRIORS if target == "witkowski-fig2" else ""
    scenario = replace(scenario_of(target, method="least-squares", seed=1, free=free), study=study)
    result = finish(scenario)
    autosave = Autosave()
    autosave.write(Snapshot(Workspace.of(scenario), {study: Run(scenario, result, 5)}))
    restored = autosave.read().runs[study].result
    assert type(restored) is type(result)
    assert list(json_chunks(restored.summary())) == list(json_chunks(result.summary()))
    for name, column in result.table().items():
        np.testing.assert_array_equal(restored.table()[name], column)
