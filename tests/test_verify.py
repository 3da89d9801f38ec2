import json
import tomllib

import pytest
from driving import terminal, using
from helpers import SHARED

from ztui.cli import main
from ztui.scenario.presets import PRESETS

DIFFERING = {
    "Fig. 3 from the listing's Z = 0": 8.9,
    "Quarantine: R0 < 1 ends the outbreak": 0.755,
    "Table 2 is Shaun's best fit: RMS error": 13.6,
    "Eq. 14: eigenvalue with zeta = 0": 2.25,
    "Fig. 4a: Z settles at Zc": 0.1,
    "Least squares for K, in Table 1": 6.06e9,
    "Fig. 2: people in 2020": 213.9e6,
    "Fig. 4: threshold in delta_m": 0.15037,
    "Fig. 5: threshold in beta": 0.021821,
}


def test_the_claims_are_recomputed_and_each_difference_has_its_reason(capsys):
    flu = SHARED / "data/flu-trends.txt"
    assert main(["verify", "--json", *(["--data", str(flu)] if flu.exists() else [])]) == 0
    claims = {each["claim"]: each for each in json.loads(capsys.readouterr().out)}
    assert len(claims) == sum(len(tomllib.loads(p.read_text())["claims"]) for p in (PRESETS / "claims").iterdir())
    for name, value in DIFFERING.items():
        assert (claims[name]["verdict"], claims[name]["computed"]) == ("differs", pytest.approx(value, rel=2e-3))
    assert all(each["reason"] for each in claims.values() if each["verdict"] != "holds")
    assert sum(each["verdict"] == "differs" for each in claims.values()) == (23 if flu.exists() else 21)
    assert claims["Table 2, flu: beta / alpha"]["verdict"] == ("holds" if flu.exists() else "skipped")


async def test_enter_on_a_claim_opens_its_preset_with_its_values():
    async with using("sir") as user:
        await user.press("V")
        await user.sees("8.911  differs")
        await user.press("down", "down")
        await user.sees("only Z = 1")
        await user.press("enter")
        await user.sees("Fig. 3: basic outbreak", "*Z", "t = 8.911")


def test_the_claims_fill_in_without_flooding_the_line():
    with terminal("sir") as screen:
        screen.sees("done")
        screen.type("V")
        screen.sees("Quarantine: the formula", "Working...")
        assert screen.received.count(b"verdict") < 60
