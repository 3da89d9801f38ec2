"""Counts, matrices and contacts in the layouts of their publishers, with made-up numbers."""

from datetime import date, timedelta
from pathlib import Path

import pytest
from helpers import scenario_of, study, told

from ztui.io.edge_lists import edges_of
from ztui.io.targets import load

RISING = 'flows = ["-> X : k * t"]\nstates.X = 0\nparameters.k = 1\ntime_unit = "days"\nstart = 2023-01-01'


def cases_in_week_from(first_day):
    """Of RISING, with k = 2."""
    t = (first_day - date(2023, 1, 1)).days
    return (t + 7) ** 2 - t**2


def misfit(lines, column):
    Path("d.csv").write_text("\n".join(lines))
    return study("fit", RISING, k=2, data="d.csv", observe=f"incidence(X)={column}", noise="poisson").rmse


def test_infodengue_dates_a_week_by_its_sunday_newest_first():
    sundays = {week: date(2023, 1, 1) + timedelta(weeks=week - 1) for week in range(12, 3, -1)}
    rows = (f"{day},2023{week:02},9.5,{cases_in_week_from(day)},1.5,100000,2,27.1" for week, day in sundays.items())
    assert misfit(["data_iniSE,SE,casos_est,casos,p_inc100k,pop,nivel,tempmed", *rows], "casos") < 1e-4


def test_public_health_scotland_gives_both_ends_of_a_week_as_digits():
    mondays = {week: date.fromisocalendar(2023, week, 1) for week in (4, 5, 6, 9, 10)}
    rows = (
        f"2022/23,2023,{week},{day:%Y%m%d},{day + timedelta(6):%Y%m%d},RSV,{cases_in_week_from(day)},1.5,5447700"
        for week, day in mondays.items()
    )
    header = "Season,ISOyear,ISOweek,WeekBeginning,WeekEnding,Pathogen,NumberCasesPerWeek,RateCasesPerWeek,Population"
    assert misfit([header, *rows], "NumberCasesPerWeek") < 1e-4


def test_prem_et_al_list_every_country_and_setting_in_one_table():
    ages = ("0 to 4", "5 to 9", "10+")
    rows = [
        f"{country},overall,{place},{own},{other},{scale * (3 * i + j + 1)}"
        for country, place, scale in (("NAM", "home", 0.1), ("NAM", "all", 1), ("ETH", "all", 7))
        for j, other in enumerate(ages)
        for i, own in enumerate(ages)
    ]
    header = "iso3c,setting,location_contact,age_contactor,age_cotactee,mean_number_of_contacts"
    Path("c.csv").write_text("\n".join([header, *rows]))
    Path("m.toml").write_text(
        'flows = ["S -> : S"]\nstates.S = 1\ngroups.age = ["0-4", "5-9", "10+"]\n'
        'parameters.C = { by = ["age", "age"], file = "c.csv", where = ["iso3c=NAM", "location_contact=all"] }'
    )
    scenario = load("m.toml")
    assert [scenario.start()[name] for name in scenario.model.members("C")] == [*range(1, 10)]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        pytest.param(
            "# timestamp,user_a,user_b,rssi\n0,5,-1,0\n0,5,97,-60\n300,97,-2,-88\n300,97,222,-70\n600,5,97,-65\n",
            "'user_a' and 'user_b'",
            id="the Copenhagen Networks Study, where a negative user is nobody",
        ),
        pytest.param(
            "1385982020 5 97 MP PC\n1385982020 97 222 PC MP\n1385982040 5 97 MP PC\n1385982060 97 5 PC MP\n",
            "'column2' and 'column3'",
            id="SocioPatterns",
        ),
    ],
)
def test_timed_contacts_are_between_people(text, said):
    Path("g.csv").write_text(text)
    edges = edges_of(scenario_of("sir", graph="g.csv"))
    assert {frozenset(pair) for pair in edges.names_of(edges.ends).T.tolist()} == {
        frozenset(("5", "97")),
        frozenset(("97", "222")),
    }
    assert edges.nodes == 3 and edges.weights is None and said in told(edges)
