from pathlib import Path

from fuzzing import accepted, mutated
from hypothesis import given

from ztui.io.targets import load, model_bytes

SBML = [model_bytes(load(name), ".xml").decode() for name in ("flu", "munz-fig10-drawn")]


@given(mutated(SBML))
def test_sbml_is_refused_or_converts_to_toml_that_loads(text):
    Path("m.xml").write_text(text, "utf-8", "replace")
    if scenario := accepted(load, "m.xml"):
        Path("m.toml").write_bytes(model_bytes(scenario, ".toml"))
        assert load("m.toml").model.names == scenario.model.names
