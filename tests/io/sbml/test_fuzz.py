from pathlib import Path

from fuzzing import accepted, mutated
from hypothesis import given
from hypothesis import strategies as st

from ztui.io.targets import load, model_bytes

SBML = [model_bytes(load(name), ".xml").decode() for name in ("flu", "munz-fig10-drawn")]


@given(mutated(SBML))
def test_sbml_is_refused_or_converts_to_toml_that_loads(text):
    Path("m.xml").write_text(text, "utf-8", "replace")
    if scenario := accepted(load, "m.xml"):
        Path("m.toml").write_bytes(model_bytes(scenario, ".toml"))
        assert load("m.toml").model.names == scenario.model.names


MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
NESTED = f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"
xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true">
<model id="top"><listOfParameters><parameter id="rate" value="2" constant="true"><comp:listOfReplacedElements>
<comp:replacedElement comp:submodelRef="first" comp:portRef="port"/></comp:listOfReplacedElements></parameter>
</listOfParameters><comp:listOfSubmodels><comp:submodel comp:id="first" comp:modelRef="decay"/>
<comp:submodel comp:id="second" comp:modelRef="decay" comp:timeConversionFactor="rate"/></comp:listOfSubmodels></model>
<comp:listOfModelDefinitions><comp:modelDefinition id="decay"><listOfParameters>
<parameter id="k" value="1" constant="true"/><parameter id="x" value="1" constant="false"/></listOfParameters>
<listOfRules><rateRule variable="x">{MATH.format("<apply><minus/><ci>k</ci></apply>")}</rateRule></listOfRules>
<comp:listOfPorts><comp:port comp:id="port" comp:idRef="k"/></comp:listOfPorts>
</comp:modelDefinition></comp:listOfModelDefinitions></sbml>"""
NAMES = st.sampled_from(["top", "decay", "first", "second", "rate", "port", "k", "x", "", "0"])


def test_the_submodels_that_are_mutated_load_as_they_are():
    Path("m.xml").write_text(NESTED)
    assert len(load("m.xml").model.states) == 2


@given(st.data())
def test_submodels_with_their_references_mixed_up_are_refused_or_convert(data):
    parts = NESTED.split('"')
    for _ in range(data.draw(st.integers(1, 3))):
        parts[data.draw(st.sampled_from(range(11, len(parts), 2)))] = data.draw(NAMES)
    Path("m.xml").write_text('"'.join(parts))
    if scenario := accepted(load, "m.xml"):
        Path("m.toml").write_bytes(model_bytes(scenario, ".toml"))
        assert load("m.toml").model.names == scenario.model.names
