"""A quick sample of what `make survey` does for thousands of models."""

import pytest

from generated.comparison import verdicts
from generated.models import _SIDE_EFFECTS, _TRANSMISSION, _UNMEASURED, Model
from generated.oracle import Oracle

# Together they have every feature, and each is quick for the oracle.
SEEDS = (40, 200, 210, 240, 260, 451, 610, 1140, 1930)


def test_the_sample_has_every_feature():
    additions = (*_SIDE_EFFECTS, *_TRANSMISSION, *_UNMEASURED)
    features = {add.__name__.removeprefix("_add").lstrip("_") for add, _ in additions}
    features |= {"fast_reservoir", "latency", "fixed_immunity", "end", "peak", "late_peak", "conditional_peak"}
    assert {feature for seed in SEEDS for feature in Model(seed).features} == features


@pytest.mark.parametrize("seed", SEEDS)
def test_every_route_agrees_with_the_oracle_and_raises_no_doubt(seed):
    model = Model(seed)
    found = verdicts(model, Oracle(model).solve())
    assert {route: (verdict.kind, verdict.message) for route, verdict in found.items()} == dict.fromkeys(
        found, ("right", "")
    )
