import json
import tomllib
from functools import cache
from pathlib import Path

import pytest
from helpers import SHARED, printed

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
FLU = SHARED / "data/flu-trends.txt"


@cache
def claims():
    output = printed("verify", "--json", *(["--data", FLU] if FLU.exists() else []))
    return {each["claim"]: each for each in json.loads(output)}


def test_every_claim_is_recomputed():
    assert len(claims()) == sum(len(tomllib.loads(p.read_text())["claims"]) for p in (PRESETS / "claims").iterdir())


@pytest.mark.parametrize(("name", "value"), DIFFERING.items())
def test_a_claim_known_to_differ_has_its_computed_value(name, value):
    assert (claims()[name]["verdict"], claims()[name]["computed"]) == ("differs", pytest.approx(value, rel=2e-3))


# Here and not with the other promises, so that the claims are recomputed once.
@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("releases/*/interface.json")), ids=lambda p: p.parent.name
)
def test_the_claims_keep_the_keys_and_verdicts_of_each_release(path):
    released = json.loads(path.read_text())
    assert {*released["claim_keys"]} <= next(iter(claims().values())).keys()
    # The release was recorded without the flu data, so the claims that need those had no verdict then.
    verdicts = {
        name: verdict for name, verdict in released["verdicts"].items() if verdict != "skipped" or not FLU.exists()
    }
    assert released["verdicts"].keys() <= claims().keys()
    assert verdicts.items() <= {name: each["verdict"] for name, each in claims().items()}.items()


def test_each_claim_that_does_not_hold_has_its_reason():
    assert all(each["reason"] for each in claims().values() if each["verdict"] != "holds")


def test_the_number_of_claims_that_differ_is_known():
    assert sum(each["verdict"] == "differs" for each in claims().values()) == (23 if FLU.exists() else 21)


def test_a_claim_that_needs_data_holds_with_it_and_is_skipped_without():
    assert claims()["Table 2, flu: beta / alpha"]["verdict"] == ("holds" if FLU.exists() else "skipped")
