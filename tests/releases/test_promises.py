"""What a release offered still works, and what it wrote still opens.

Each folder here was written by its release, through record.py. Change one only to correct a wrong result.
Later versions may add columns, keys, flags and presets.
"""

import csv
import inspect
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from driving import terminal, using
from pytest import approx

import ztui
from ztui.app.actions import ACTIONS
from ztui.cli import main
from ztui.io.folders import user_folder
from ztui.io.preferences import preferences

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
SAVED_RUNS = [path for release in RELEASES for path in sorted(release.glob("*.ztui.toml"))]
POSTERIORS = [path for path in SAVED_RUNS if "mcmc" in path.name]
POINT_RESULTS = [path for path in SAVED_RUNS if path not in POSTERIORS]


def in_releases(pattern):
    return [path for release in RELEASES for path in sorted(release.glob(pattern))]


def label(path):
    return f"{path.parent.name}/{path.name.removesuffix('.ztui.toml')}"


each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def beside(saved, suffix):
    return saved.with_name(saved.name.replace(".ztui.toml", suffix)).read_text()


def interface(release, part):
    return json.loads((release / "interface.json").read_text())[part]


def printed(capsys, *arguments):
    assert main([*map(str, arguments)]) == 0
    return capsys.readouterr().out


def columns(text):
    header, *rows = csv.reader(io.StringIO(text))
    return dict(zip(header, zip(*rows)))


def assert_same_table(now, then, rtol):
    now, then = columns(now), columns(then)
    assert list(now)[: len(then)] == list(then)
    for name, cells in then.items():
        try:
            numbers = np.array([cell or "nan" for cell in cells], float)
        except ValueError:
            assert now[name] == cells
        else:
            found = np.array([cell or "nan" for cell in now[name]], float)
            np.testing.assert_allclose(found, numbers, rtol, rtol * 1e-6 * np.abs(numbers).max(), err_msg=name)


def assert_has_keys(now, then, place="top"):
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{place} has lost {key}"
            assert_has_keys(now[key], value, f"{place}.{key}")
    elif isinstance(then, list):
        assert isinstance(now, list) and bool(now) >= bool(then), place
        for item, old in zip(now, then):
            assert_has_keys(item, old, place)
    elif then is not None:
        assert now is not None and isinstance(now, str) == isinstance(then, str), place


@pytest.mark.parametrize("saved", POINT_RESULTS, ids=label)
def test_a_saved_run_gives_its_csv_again(saved, capsys):
    scenario = ztui.load(saved)
    rtol = 0 if scenario.is_random else 1e-3 if scenario.study == "fit" else 1e-5
    assert_same_table(printed(capsys, "run", saved), beside(saved, ".csv"), rtol)


@pytest.mark.parametrize("saved", POSTERIORS, ids=label)
def test_a_saved_fit_gives_its_posterior_again(saved):
    fit, then = ztui.run(saved), json.loads(beside(saved, ".json"))
    assert list(fit.table())[: len(then["estimates"])] == list(columns(beside(saved, ".csv")))
    for name, old in then["estimates"].items():
        for figure, sds in {"mean": 0.1, "median": 0.1, "q025": 0.3, "q975": 0.3}.items():
            assert getattr(fit.estimates[name], figure) == approx(old[figure], abs=sds * old["sd"]), (name, figure)


@pytest.mark.parametrize("saved", SAVED_RUNS, ids=label)
def test_json_keeps_its_keys(saved, capsys):
    assert_has_keys(json.loads(printed(capsys, "run", saved, "--json")), json.loads(beside(saved, ".json")))


@each_release
@pytest.mark.parametrize("model", ["model.toml", "model.xml"])
def test_a_model_and_its_sbml_export_run_as_they_did(release, model, capsys):
    table = printed(capsys, "run", release / model, "--points", 13)
    assert_same_table(table, (release / "run-ode.csv").read_text(), 1e-5)


@pytest.mark.parametrize("model", in_releases("ages.*ml"), ids=label)
def test_a_grouped_model_and_its_sbml_export_run_as_they_did(model, capsys):
    settings = "--points", 10, "--set", "C[child,child]=8", "--columns", "I[age],R,open,incidence(I, 7),Rt"
    assert_same_table(printed(capsys, "run", model, *settings), model.with_name("run-groups.csv").read_text(), 1e-5)


@each_release
def test_an_sbml_export_keeps_its_infected_states(release):
    assert approx(3, rel=0.011) == ztui.analyse(release / "model.xml").R0


@each_release
def test_a_data_file_is_read_as_it_was(release, capsys):
    assert_same_table(printed(capsys, "data", release / "school.csv"), (release / "school-read.csv").read_text(), 0)


@each_release
def test_settings_read_as_the_same_plain_values(release):
    for name, settings in json.loads((release / "settings.json").read_text()).items():
        scenario = ztui.load(release / f"{name}.ztui.toml")
        assert json.loads(json.dumps({key: scenario[key] for key in settings})) == settings


@each_release
def test_every_flag_is_still_known(release, capsys):
    for command, flags in interface(release, "flags").items():
        for flag in {*flags} - {"--help", "--version"}:
            # A flag is given a value that it must refuse, or is followed by one that does not exist.
            with pytest.raises(SystemExit):
                main(
                    [
                        *command.split(),
                        *["a", "b"][: {"list": 0, "verify": 0, "convert": 2}.get(command, 1)],
                        flag,
                        "--?",
                    ]
                )
            assert f"unrecognized arguments: {flag}" not in capsys.readouterr().err, (command, flag)


@each_release
def test_every_key_is_still_bound(release):
    bound = {key: action.shown for action in ACTIONS for key in action.keys.split(",")}
    assert interface(release, "keys").items() <= bound.items()


@each_release
def test_every_preset_is_still_listed(release, capsys):
    assert {*interface(release, "presets")} <= {each["name"] for each in json.loads(printed(capsys, "list", "--json"))}


@each_release
def test_python_keeps_its_names_and_arguments(release):
    assert {*interface(release, "names")} <= {*ztui.__all__}
    assert {*interface(release, "scenario")} <= {*dir(ztui.load("sir"))}
    for name, arguments in interface(release, "arguments").items():
        assert {*arguments} <= inspect.signature(getattr(ztui, name)).parameters.keys()


def put_in(kind, path):
    user_folder(kind).mkdir(parents=True)
    shutil.copy(path, user_folder(kind))


@each_release
def test_preferences_are_read(release):
    put_in("config", release / "config.toml")
    assert preferences() == {"theme": "light", "glyphs": "blocks"}


@pytest.mark.parametrize("job", in_releases("unfinished.json"), ids=label)
def test_a_job_that_was_cut_off_ends_as_an_unbroken_one_did(job, capsys):
    shutil.copytree(job.with_suffix(""), user_folder("state") / "unfinished")
    then = json.loads(job.read_text())
    assert_same_table(printed(capsys, *then["command"].split()), then["csv"], 0)


@each_release
def test_work_kept_after_a_dropped_line_comes_back_with_its_form_and_pins(release):
    put_in("state", *release.glob("*.npz"))
    with terminal("sir") as screen:
        screen.sees("Restore", "fitting Night")
        screen.type("y")
        screen.sees("*Bite rate", "┄ witkowski-fig2", "At the end", "done")


@each_release
async def test_work_kept_after_a_dropped_line_comes_back_with_every_result(release):
    put_in("state", *release.glob("*.npz"))
    async with using("sir") as user:
        await user.sees("Restore")
        await user.press("y")
        requests = user.worker.number
        for key, phrase in {"2": "against", "3": "is least", "4": "Equilibria", "5": "Converged", "7": "bars"}.items():
            await user.press(key)
            await user.sees(phrase)
        assert user.worker.number == requests  # none was worked out anew
