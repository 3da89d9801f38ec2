"""Settings and interventions are edited with no syntax to remember."""

import pytest
from driving import using
from helpers import scenario_of
from pytest import approx
from textual import events

import ztui
from ztui.app.editors.notations import editor_of
from ztui.model.expressions import Number
from ztui.model.parser import parse
from ztui.scenario.interventions import Intervention
from ztui.scenario.kinds import Parsed, ParsedList
from ztui.scenario.settings import SETTINGS
from ztui.scenario.wording import without_flags

EXAMPLES = {
    "until": "I < 1",
    "compare": "slow: beta=0.1",
    "x": "beta=0.1:2:7:log",
    "y": "S=0:5:9",
    "measure": "peak(I)",
    "lines": "no growth: beta - zeta",
    "regions": "low: beta < 1",
    "at": "S=2 * zeta",
    "threshold": "zeta=0:1",
    "sensitivity": "R0",
    "uncertain": "zeta=uniform(0.1, 0.2)",
    "vary": "zeta=0:1",
    "minimise": "peak(I)",
    "maximise": "S",
    "subject_to": "integral(I) > 5",
    "planes": "R,S",
    "observe": "change(R)=new cases",
    "window": "2020-03-01..",
    "free": "zeta=exponential(2)",
    "joint": "beta,zeta",
    "printed": "beta=0.5",
    "from_growth": "beta=growth + zeta",
    "where": "place=North",
    "noise": "cases=binomial(tested)",
    "known": "noise_cases=0.1",
    "cumulative": "cases",
    "edges": "from,to",
    "lag": "cases=gamma(mean=4, sd=2)",
    "weekdays": "cases",
    "generation": "[0, 0.5, 0.5]",
    "rivals": "seir",
    "day_of_year": "beta",
    "values": "S=places.csv:population",
    "shared": "beta",
    "pooled": "zeta",
    "shared_drift": "beta",
    "quantiles": "0.1",
    "chance": "rise",
    "origins": "2024-01-06..2024-03-02",
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_editors_fields_give_back_the_text_that_they_were_filled_from(name):
    editor = editor_of(name, scenario_of("sir"), EXAMPLES[name], ["date", "cases"])
    values = [field.value for field in editor.fields]
    assert (editor.written(*values) if editor.written else values[0]) == EXAMPLES[name]


def test_every_notation_is_among_those():
    parsed = {name for name, setting in SETTINGS.items() if isinstance(setting.kind, Parsed | ParsedList)}
    assert parsed - {"columns", "show", "drift"} == EXAMPLES.keys()


async def test_an_axis_is_chosen_by_arrows():
    async with using("sir") as user:
        await user.press("3", "enter", "right", "down", "1", "down", "2", "down", "5", "down", "right", "enter")
        assert user.app.session.scenario["x"] == "zeta=1:2:5:log"


@pytest.mark.parametrize(("name", "text"), [("x", "S=1:9:3"), ("lines", "beta - 1; zeta")])
async def test_the_text_form_can_be_typed_or_pasted(name, text):
    async with using("sir", lines="S") as user:
        await user.press("3")
        await user.set(name, text)
        assert SETTINGS[name].kind.written(user.app.session.scenario[name]) == text
        await user.press("enter")
        user.app.post_message(events.Paste(text.replace("1", "2")))
        await user.sees(text.replace("1", "2"))


async def test_a_measure_is_completed_and_checked_as_it_is_typed():
    async with using("sir") as user:
        await user.press("7", "enter", *"peak_", "tab", "Q", ")")
        await user.sees("peak_time(Q)", "unknown name 'Q'")
        await user.press("enter", "left", "backspace", "I", "enter")
        await user.sees("change in the time of the peak of Infected")


async def test_a_prior_is_chosen_by_kind_and_drawn():
    async with using("sir") as user:
        await user.press("5")
        await user.sees("Press i to import", "no data yet")
        await user.choose_row("free")
        await user.press("enter", "right", "down", "right", "right")
        await user.sees("zeta=normal(0.1, 0.1)", "▇█", "-0.2")
        await user.press("enter", "enter", "down", "enter", "enter", "enter")
        assert user.app.session.scenario["free"] == ("zeta=normal(0.1, 0.1)", "beta=uniform(0, 0.0012)")


def test_messages_name_settings_and_not_flags():
    assert (
        without_flags("give --date-order dmy, or another --noise.")
        == "give the setting date_order dmy, or another noise."
    )


async def test_an_intervention_at_the_cursor_slides_with_the_arrows_and_is_saved():
    async with using("sir") as user:
        await user.sees("done")
        await user.press("c")
        time = user.app.main.chart_view.cursor.x
        await user.press("w", "enter")
        assert user.app.session.scenario.start()["beta_time"] == approx(time, rel=1e-3)
        await user.press("enter", "2", "0", "enter", "right")
        await user.sees("Change of beta at t = 22 days")
        await user.press("s", "enter")
        await user.sees("Saved")
        await user.press("w", "down", "enter")
        assert user.app.session.scenario.model == scenario_of("sir").model
    final = ztui.sweep("sir.ztui.toml", x="beta_time=0:200:2", y="", measure="R").values[0]
    assert final == approx([ztui.simulate("sir", beta=beta)["R"][-1] for beta in (1.5e-4, 3e-4)], rel=1e-5)


def test_a_repeated_move_keeps_the_total():
    scenario = scenario_of("sir", beta=0, zeta=0, t_end=35)
    moved = Intervention.of(scenario.model, "every", Number(10.0), "S", 0.5, "R").added_to(scenario)
    assert [ztui.simulate(moved)[name][-1] for name in "SR"] == approx([999 / 8, 999 * 7 / 8])


def test_the_level_of_a_condition_becomes_a_parameter():
    scenario = scenario_of("sir")
    scenario = Intervention.of(scenario.model, "when", parse("I > 100"), "beta", 0).added_to(scenario)
    assert ztui.sweep(scenario, x="beta_level=50:150:3", measure="peak(I)").values[0] == approx([50, 100, 150])


def test_the_time_of_an_intervention_can_be_fitted(tmp_path):
    scenario = scenario_of("sir", points=21)
    scenario = Intervention.of(scenario.model, "at", Number(23.0), "beta", 0.3).added_to(scenario)
    ztui.save("d.csv", ztui.simulate(scenario))
    fit = ztui.fit(
        scenario, data="d.csv", observe="I=I", free="beta_time=uniform(5, 60)", method="least-squares", seed=1
    )
    assert fit.estimates["beta_time"].best == approx(23, rel=1e-4)


async def test_axes_trade_places_and_too_large_a_grid_is_refused_in_the_editor():
    async with using("sir", x="beta=0:1:2", y="zeta=0:1:3") as user:
        await user.press("3")
        await user.set("x", "zeta=0:2:4")
        assert user.app.session.scenario["y"] == "beta=0:1:2"
        await user.set("x", "S=0:1:3e6")
        await user.sees("or as text", "the limit is 4,000,000")


async def test_an_intervention_starts_on_the_highlighted_row_and_must_be_able_to_happen():
    async with using("sir") as user:
        await user.press("down", "w", "down", "down", "down", *"999", "enter")
        await user.sees("◀ zeta ▶", "would never happen")
