from dataclasses import replace

import pytest
from helpers import scenario_of

from ztui.scenario.notations import basic, fitting, measures, planning, uncertainty
from ztui.scenario.notations.basic import Notation, SweepAxis

MODEL = scenario_of("sir").model
KINDS = vars(basic) | vars(fitting) | vars(measures) | vars(planning) | vars(uncertainty)
EXAMPLES = [
    ("ParameterRange", "beta = 0.1 : 1/3"),
    ("SweepAxis", "beta=1e-3:2:50"),
    ("SweepAxis", "beta=1e-3:2:50: log"),
    ("Condition", "I<1 and t>2"),
    ("Measure", "peak(I)/(S+I+R)"),
    ("Measure", "average(I,10,20) + duration(I>5)"),
    ("Constraint", "peak(I)<100 and R>=3"),
    ("Decision", "beta = 1e-4 : 1e-3 :log"),
    ("Decision", "beta,zeta = shares"),
    ("Uncertain", "beta = gamma(mean=1, sd=0.5)"),
    ("Uncertain", "beta = [1, 2e-3, 1/3]"),
    ("Uncertain", "beta = 'a=b;c.csv'"),
    ("Uncertain", "out/draws.csv"),
    ("Variant", '"a: b=c; d": beta = 1'),
    ("Variant", "as it is:"),
    ("GivenState", "S = 2*zeta"),
    ("ZeroLine", "beta-zeta"),
    ("ZeroLine", "no growth: beta*S-zeta with S=10 with I=2"),
    ("Region", "no growth: beta*S < zeta"),
    ("Pair", "beta , zeta"),
    ("StatePair", "S , I"),
    ("Assignment", "region = North East"),
    ("Assignment", """"a=b" = 'c;d'"""),
    ("EdgeColumns", 'who, "a,b", 3'),
    ("Variant", "early: beta = 1, show=S,I, graph=random(degree=4)"),
    ("Observation", "I = in bed"),
    ("Observation", "change( R )=a=b"),
    ("Observation", "rho * incidence(I) * (t>=2) = cases"),
    ("NoiseChoice", "a=b = binomial(tested (all))"),
    ("Known", "noise_cases = 1/10"),
    ("Prior", "beta = lognormal(-1,0.5)"),
    ("Window", "2020-03-01:2020-05-31"),
    ("Window", "..30"),
    ("Variant", "slow : beta = 0.1"),
    ("GrowthRule", "beta = growth+zeta"),
]


@pytest.mark.parametrize(("kind", "text"), EXAMPLES)
def test_a_value_prints_as_the_user_wrote_it(kind, text):
    assert str(KINDS[kind].read(text, MODEL)) == text


@pytest.mark.parametrize(("kind", "text"), EXAMPLES)
def test_a_value_made_in_code_prints_text_that_reads_back(kind, text):
    value = KINDS[kind].read(text, MODEL)
    assert type(value).read(str(replace(value)), MODEL) == value


def test_a_changed_value_forgets_the_old_text():
    assert str(replace(SweepAxis.read("beta = 1:2:5", MODEL), count=9)) == "beta=1:2:9"


def test_every_notation_has_an_example():
    kinds = {name for name, each in KINDS.items() if isinstance(each, type) and issubclass(each, Notation)}
    assert kinds - {"Notation"} == {kind for kind, _ in EXAMPLES}
