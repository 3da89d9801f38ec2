"""Uncertain values, variants and plans, by keys."""

import numpy as np
import pytest
from driving import using
from helpers import scenario_of

from ztui.app.autosave import Autosave
from ztui.app.form.spreads import following, spread_of, widened
from ztui.inference.priors import TruncatedPrior
from ztui.results import Ensemble
from ztui.scenario.notations.fitting import Prior


async def test_one_key_makes_a_value_uncertain_and_the_band_follows_the_arrows():
    async with using("sir") as user:
        session = user.app.session

        def band():
            return session.result.per_run["peak(I)"]

        await user.press("%")
        await user.sees("give or take", "mean, 5-95%")
        await session.idle.wait()
        first = band()
        await user.press("right")
        await session.idle.wait()
        assert band().q05 > first.q05 and band().q95 > first.q95
        await user.press("x", "down", ">")
        await session.idle.wait()
        assert band().q05 < first.q05 and band().q95 > first.q95
        await user.press("down", "%", "7")
        await user.sees("Sobol's indices", "depends most on Infection rate")
        await user.press("1", "%")
        await session.idle.wait()
        assert not spread_of(session.scenario, "beta") and isinstance(session.result, Ensemble)


@pytest.mark.parametrize(
    "text",
    ["uniform(1,2)", "loguniform(1,2)", "lognormal(0,0.1)", "gamma(mean=2,sd=0.1)", "triangular(1,2,4)", "[1,2,4]"],
)
def test_any_spread_doubles_with_its_value_and_can_be_widened(text):
    def quartiles(scenario):
        spread = spread_of(scenario, "zeta")
        if spread.draws:
            return np.array(spread.draws)
        prior = Prior("zeta", spread.distribution.family, spread.distribution.arguments)
        return TruncatedPrior.within(prior, 0, np.inf).quantile([0.25, 0.5, 0.75])

    before = scenario_of("sir", uncertain=f"zeta={text}")
    assert quartiles(following(before, before.with_values({"zeta": 0.2}), "zeta")) == pytest.approx(
        2 * quartiles(before), rel=1e-5
    )
    wider = widened(before, spread_of(before, "zeta"), 1.5)
    assert np.ptp(quartiles(wider)) == pytest.approx(1.5 * np.ptp(quartiles(before)), rel=0.02)


async def test_one_key_carries_a_fits_posterior_over():
    async with using("witkowski-fig2", free="zeta=uniform(1,8)", draws=1000) as user:
        await user.app.session.idle.wait()
        draws = user.app.session.fit.draws["zeta"]
        await user.press("A")
        await user.sees("The fit's draws of zeta", "mean, 5-95%")
        carried = spread_of(user.app.session.scenario, "zeta").draws
        assert np.quantile(carried, [0.1, 0.9]) == pytest.approx(np.quantile(draws, [0.1, 0.9]), rel=0.05)


async def test_changed_values_are_kept_as_a_named_variant():
    async with using("sir") as user:
        await user.press("<", "down", ">", "K")
        await user.enter("Early: a, b")
        await user.sees("As it was", "Early: a, b", "change")
        assert not user.app.session.scenario.values
        assert user.app.session.result.measures["peak(I)"]["Early: a, b"].mean == pytest.approx(1)


async def test_a_plan_is_asked_for_in_plain_questions_and_adopted():
    async with using("sir", t_end=200) as user:
        session = user.app.session
        await user.press("w", "enter", "8")
        await user.sees("Find the best intervention", "no question yet")
        await user.press("enter")
        await user.sees("What may the plan change?", "beta_time", "beta_factor")
        await user.press("enter")
        await user.sees("What is the aim?", "the peak of")
        await user.press("left", "left", "down", "right", "down", "right", "enter")  # the highest factor
        await user.sees("Is there a limit?")
        await user.press("down", "down", "down", *"100", "enter")
        await user.sees("doing nothing", "Best: beta changes")
        assert (session.scenario["maximise"], session.scenario["subject_to"]) == ("beta_factor", ("peak(I) < 100",))
        plan = session.result
        autosave = Autosave()
        autosave.write(session.snapshot())
        assert autosave.read().runs["optimise"].result.limits == plan.limits
        autosave.discard()
        await user.press("a")
        await user.sees("now holds the best plan", "peak at 100 ")
        assert session.scenario.values == plan.best


async def test_an_adopted_schedule_is_written_into_its_input_and_can_be_undone(tmp_path):
    path = tmp_path / "m.toml"
    path.write_text('states.x = 0\nequations.x = "u"\nt_end = 2\ninputs.u = { t = [0, 1], value = [0, 0] }')
    async with using(path, vary="u=0:3", minimise="integral((u - t)^2)") as user:
        await user.press("8")
        await user.sees("Best: u at 0 = 0.5, u at 1 = 1.5.")
        await user.press("a")
        assert user.app.session.scenario.model.inputs[0].values == pytest.approx((0.5, 1.5), abs=1e-4)
        await user.press("u")
        assert user.app.session.scenario.model.inputs[0].values == (0, 0)
