"""Data, matrices and edge lists are read with the same settings, and what is left out of any is said."""

from pathlib import Path

import openpyxl
import pytest
from helpers import CASES, finish, run, scenario_of, study, swept, table_of, told

from ztui.io.edge_lists import edges_of
from ztui.io.targets import load
from ztui.io.toml.writing import model_text
from ztui.model.errors import InputError

MATRIX = [["", "a", "é"], ["a", 1, 2.5], ["é", 3, 4]]


def workbook(name, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)
    return Path(name)


def matrix_from(keys, members=("a", "é")):
    text = f'flows = ["S -> : S"]\nstates.S = 1\ngroups.g = {list(members)}\n'
    Path("m.toml").write_text(text + f'parameters.C = {{ by = ["g", "g"], {keys} }}', "utf-8")
    scenario = load("m.toml")
    return [scenario.start()[name] for name in scenario.model.members("C")], " ".join(scenario.model.remarks)


def test_a_matrix_may_be_a_sheet():
    workbook("c.xlsx", North=[[0, 0], [0, 1]], South=[["Contacts"], [], *([None, None, *row] for row in MATRIX)])
    assert matrix_from('file = "c.xlsx", sheet = "South"') == ([1, 2.5, 3, 4], "")
    assert "The sheet 'North' was read" in matrix_from('file = "c.xlsx"')[1]


def test_a_matrix_takes_the_settings_of_text():
    Path("c.txt").write_bytes("x|y|z\n|a|é\na|1|2,5\né|3|4\n".encode("cp850"))
    keys = 'file = "c.txt", delimiter = "bar", encoding = "cp850", header_line = 2, decimal = "comma"'
    assert matrix_from(keys) == ([1, 2.5, 3, 4], "")


@pytest.mark.parametrize(
    ("members", "labels"),
    [
        (("0-65", "65+"), ('"[0,65)"', '"[65,Inf)"')),
        (("0-64", "65+"), ("0 to 64 years", "65 and over")),
        (("<5", "5+"), ("Under 5", ">=5")),
        (("0-4", "5+"), ("00-04", "05plus")),
        (("0-4", "5+"), ("Y0-4", "Y_GE5")),
        (("0", "5"), ("0.000", "5.000")),
    ],
)
def test_a_label_is_matched_however_it_is_spelled(members, labels):
    young, old = labels
    Path("c.csv").write_text(f",{old},{young}\n{old},4,3\n{young},2,1\n")
    assert matrix_from('file = "c.csv"', members) == ([1, 2, 3, 4], "")


@pytest.mark.parametrize(
    ("force", "is_transposed"),
    [
        ("sum(C[age,b]*I[b]/N[b] for b in age)", True),
        ("sum(C[b,age]*I[b]/N[b] for b in age)", False),
        ("sum(C[age,b]*I[b] for b in age)/N[age]", False),
        ("sum(I[b]*C[b,age] for b in age)/N[age]", True),
        ("sum(C[age,b]*I[b] for b in age)/1e4", False),
    ],
)
def test_a_matrix_that_is_reciprocal_only_the_other_way_round_is_pointed_out(force, is_transposed):
    text = (CASES / "transposed.toml").read_text().replace("sum(C[age,b]*I[b]/N[b] for b in age)", force)
    Path("m.toml").write_text(text.replace("transposed.csv", str(CASES / "transposed.csv")))
    assert ("C may be transposed" in told(finish(load("m.toml")))) == is_transposed


def pairs_of(**settings):
    edges = edges_of(scenario_of("sir", **settings))
    pairs = ["".join(sorted(pair)) for pair in edges.names_of(edges.ends).T.tolist()]
    return dict(zip(pairs, [1] * len(pairs) if edges.weights is None else edges.weights))


def test_an_edge_list_takes_a_sheet_some_rows_and_its_columns():
    rows = [["ward", "x", "y", "hours", "z"], [1, "a", "b", 2, "c"], [2, "a", "c", 3, "d"], [1, "b", "c", 4, "a"]]
    settings = {"graph": workbook("g.xlsx", About=[["Contacts"]], Wards=rows), "sheet": "Wards", "where": "ward=1"}
    assert pairs_of(**settings) == {"ab": 2, "bc": 4}
    assert pairs_of(**settings, edges="x,z") == pairs_of(**settings, edges="2,5") == {"ac": 1, "ab": 1}
    with pytest.raises(InputError, match="no one column 'who'"):
        pairs_of(**settings, edges="x,who")


@pytest.mark.parametrize(
    ("name", "columns"), [("timed-contacts.dat", "'column2' and"), ("numbered-edges.csv", "'pid2'")]
)
def test_times_and_row_numbers_are_no_nodes(name, columns):
    notes = told(run((CASES / "small-sir.toml").read_text(), S=3, engine="network", graph=CASES / name))
    assert "4 nodes and 4 edges" in notes and columns in notes and "--edges" in notes


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 1 1\n0 2 3\n0 3 2\n", {"01": 1, "02": 3, "03": 2}),
        ("1 2 1082040961\n3 1 1082155839\n", {"12": 1, "13": 1}),
        ('"from" "to"\n"1" 7 8\n"2" 8 9\n', {"78": 1, "89": 1}),
    ],
    ids=["a weighted star", "times last", "R's write.table"],
)
def test_columns_with_no_names_are_told_by_their_cells(text, expected):
    Path("g.txt").write_text(text)
    assert pairs_of(graph="g.txt") == expected


def test_a_row_that_was_not_asked_for_cannot_stand_in_the_way():
    assert table_of(CASES / "other-disease.csv", where="disease=B").column("count").values.tolist() == [4, 6, 5]
    with pytest.raises(InputError, match="line 3"):
        table_of(CASES / "other-disease.csv", where="disease=A")


def test_formulas_with_no_stored_value_are_named():
    rows = [["day", "cases"], [1, 5], [2, 6], [3, "=B3+1"], [4, "=B4+1"]]
    assert "2 formulas with no stored value, from the cell B4" in told(table_of(workbook("d.xlsx", Cases=rows)))


@pytest.mark.parametrize("first_week", [1, 31])
def test_counts_under_a_second_header_row_are_not_the_time(first_week):
    rows = [[first_week + n, 40 + n * n, (n * 17) % 23, 9 * n * n, (n * 29) % 31] for n in range(9)]
    headers = [[None, "Measles", None, "Mumps", None], [None, "cum", "wk", "cum", "wk"]]
    time = table_of(workbook("d.xlsx", Cases=headers + rows)).found_time
    assert time is None or time.values.tolist() == [row[0] for row in rows]


@pytest.mark.parametrize(("codes", "chosen"), [(("01", "02", "US"), "US"), (("NA", "ZA", "BW"), "NA")])
def test_a_code_in_a_column_of_places_is_text(codes, chosen):
    lines = ["day,location,n", *(f"{day},{code},{day}" for day in (1, 2) for code in codes)]
    assert table_of(lines).table()["location"].tolist() == [*codes, *codes]
    assert table_of(lines, where=f"location={chosen}").table()["location"].tolist() == [chosen, chosen]


@pytest.mark.parametrize(("name", "written"), [("a;b", '"a;b"'), ("=1+1", "'=1+1'"), ('x="y"', '"x=""y"""')])
def test_any_column_can_be_named_in_quotes(name, written):
    Path("d.csv").write_text(f"t\t{name}\n0\t0\n1\t10\n2\t30\n3\t60\n")
    settings = {"observe": f"incidence(X)={written}", "noise": f"{written}=poisson", "cumulative": written}
    assert study("fit", 'flows = ["-> X : 10 * t + 5"]\nstates.X = 0', data="d.csv", **settings).rmse < 1e-6


@pytest.mark.parametrize(("interpolate", "weight"), [("step", 6), ("linear", 8)])
def test_an_inputs_values_may_be_parameters(interpolate, weight):
    model = f"""flows = ["-> X : u"]\nstates.X = 0\nparameters.low = 2\nt_end = 10
    inputs.u = {{ t = [0, 4], value = [1, "low / 2"], interpolate = "{interpolate}" }}"""
    model = model_text(scenario_of(model).model)
    expected = [10 - weight + weight * low / 2 for low in (1, 2, 3)]
    assert swept(model, "low=1:3:3", "X").values[0] == pytest.approx(expected)
