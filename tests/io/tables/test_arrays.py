"""Grouped values and inputs from data files, in the layouts that R, pandas and spreadsheets write."""

from pathlib import Path

import pytest
from helpers import finish, printed, told

from ztui.io.targets import load
from ztui.model.errors import InputError

MODEL = """flows = ["S -> : S"]
groups.age = {members}
states.S = 1
parameters.C = {{ by = {by}, file = "c.csv"{more} }}
"""


def loaded(content, by=("age", "age"), members=("0-4", "5-9", "10+"), more=""):
    Path("c.csv").write_text(content)
    Path("m.toml").write_text(MODEL.format(members=members if members == 3 else list(members), by=list(by), more=more))
    return load("m.toml")


def values(scenario):
    return [scenario.start()[name] for name in scenario.model.members("C")]


LONG = "".join(
    f"{a},{b},{3 * i + j + 1}\n"
    for j, b in enumerate(("0-4", "5-9", "10+"))
    for i, a in enumerate(("0-4", "5-9", "10+"))
)


@pytest.mark.parametrize(
    "content",
    [
        ",0-4,5-9,10+\n0-4,1,2,3\n5-9,4,5,6\n10+,7,8,9\n",
        '"","X5.9","X0.4","X10."\n0-4,2,1,3\n5-9,5,4,6\n10+,8,7,9\n',
        '"age","10+","0-4","5-9"\n"5-9",6,4,5\n"10+",9,7,8\n"0-4",3,1,2\n',
        '"0-4" "5-9" "10+"\n"0-4" 1 2 3\n"5-9" 4 5 6\n"10+" 7 8 9\n',
        "Contacts a day\n\n;0 – 4;5 – 9;10+\n0 – 4;1,0;2,0;3,0\n5 – 9;4,0;5,0;6,0\n10+;7,0;8,0;9,0\nSource: made up\n",
        "5-9,0-4,10+\n5,4,6\n2,1,3\n8,7,9\n",
        f"age,contact,mean\n{LONG}",
    ],
    ids=["pandas", "read.csv", "shuffled", "write.table", "spreadsheet", "header only", "long"],
)
def test_a_labelled_matrix_is_matched_by_name(content):
    scenario = loaded(content)
    assert values(scenario) == [*range(1, 10)] and not scenario.model.remarks


@pytest.mark.parametrize(
    "content",
    [
        "1,2,3\n4,5,6\n7,8,9\n",
        "X1,X2,X3\n1,2,3\n4,5,6\n7,8,9\n",
        ",0,1,2\n0,1,2,3\n1,4,5,6\n2,7,8,9\n",
        "1 2 3\n4 5 6\n7 8 9",
    ],
)
def test_a_matrix_with_no_labels_is_taken_in_order_and_says_so(content):
    scenario = loaded(content)
    assert values(scenario) == [*range(1, 10)]
    assert "c.csv does not name the members of age, so they are taken in order" in told(finish(scenario))
    assert not loaded(content, members=3).model.remarks


@pytest.mark.parametrize(
    ("content", "more"),
    [
        ("age,people\n10+,3\n0-4,1\n5-9,2\n", ""),
        ("id,age,men,women\n7,0-4,9,1\n8,5-9,9,2\n9,10+,9,3\n10,Total,27,6\n", ', column = "women"'),
        ('"","age","pop"\n"1","10+",3\n"2","0-4",1\n"3","5-9",2\n', ""),
        ("0-4,10+,5-9\n1,3,2\n", ""),
        ("people\n1\n2\n3\n", ""),
        ("1.0\n2\n3\n", ""),
    ],
)
def test_a_list_is_read_down_or_across(content, more):
    assert values(loaded(content, ["age"], more=more)) == [1, 2, 3]


@pytest.mark.parametrize(
    ("content", "by", "message"),
    [
        ("1,2\n3,4\n", 2, "needs 3 rows of 3 numbers, and the file has 2 rows of 2"),
        ("9,2,3,4\n5,6,7,8\n1,2,3,4\n5,6,7,8\n", 2, "needs 3 rows of 3 numbers, and the file has 4 rows of 4"),
        (",a,b,c\na,1,2,3\nb,4,5,6\nc,7,8,9\n", 2, "no column is labelled 0-4.*The labels are: a, b, c"),
        (",0-4,5-9,10+\n0-4,1,2,3\n5-9,4,NA,6\n10+,7,8,9\n", 2, r"c.csv, line 3: C\[5-9,5-9\] is 'NA'"),
        (f"a,b,c\n{LONG}0-4,0-4,1\n", 2, "line 11: 0-4, 0-4 has a second row"),
        ("age,men,women\n0-4,1,1\n5-9,1,1\n10+,1,1\n", 1, "men and women. Pick one with column"),
        ("", 1, "empty"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_with_both_places(content, by, message):
    with pytest.raises(InputError, match=f"m.toml, line 4: .*(?:{message})"):
        loaded(content, ["age"] * by)


def test_a_missing_file_is_reported_at_its_line():
    loaded("1\n2\n3\n", ["age"])
    Path("c.csv").unlink()
    with pytest.raises(InputError, match=r"m.toml, line 4: c.csv: cannot read it.*Check the path"):
        load("m.toml")


INPUT = """start = 2024-01-01
t_end = 4
points = 5
groups.age = ["young", "old"]
states.x = 0
equations.x = "u"
inputs.u = {{ file = "u.csv"{} }}
"""


@pytest.mark.parametrize(
    ("content", "more"),
    [
        ("date,u,other\n2024-01-01,1,0\n2024-01-03,3,0\n", ""),
        ("Datum;Wert\n03.01.2024;3\n01.01.2024;1\n", ', date_order = "dmy"'),
        ("day,town,open\n0,a,1\n0,b,7\n1,a,\n2,a,3\n", ', where = "town=a"'),
        ("t,old,young\n0,0.25,0.75\n2,2,1\n", ', by = "age"'),
    ],
)
def test_an_input_is_read_from_a_file(content, more):
    Path("u.csv").write_text(content)
    Path("m.toml").write_text(INPUT.format(more))
    assert finish(load("m.toml"))["x"] == pytest.approx([0, 1, 2, 5, 8])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,u\n0,1\n5,1\n3,1\n9,2\n", "u.csv, line 4: this time is out of order"),
        ("t,a,b\n0,1,2\n1,1,2\n", "a and b. Pick"),
    ],
)
def test_an_input_file_in_doubt_is_refused(content, message):
    Path("u.csv").write_text(content)
    Path("m.toml").write_text(INPUT.format(""))
    with pytest.raises(InputError, match=f"m.toml, line 7: .*{message}"):
        load("m.toml")


def test_a_saved_run_opens_with_none_of_its_files():
    loaded("1,2,3\n4,5,6\n7,8,9\n")
    Path("u.csv").write_text("t,u\n0,1\n0.3,2\n")
    Path("m.toml").write_text(
        Path("m.toml").read_text().replace(": S", ": u * C * S / 100") + 'inputs.u.file = "u.csv"'
    )
    printed("run", "m.toml", "-o", "saved.csv")
    for name in ("m.toml", "c.csv", "u.csv"):
        Path(name).unlink()
    assert printed("run", "saved.ztui.toml") == Path("saved.csv").read_text()


def test_rows_and_columns_of_no_member_are_left_out_and_named():
    scenario = loaded("0-4,age,5-9,10+,sum\n1,0-4,2,3,6\n4,5-9,5,6,15\n7,10+,8,9,24\n12,Total,15,18,45\n")
    assert values(scenario) == [*range(1, 10)]
    assert [remark.rpartition(": ")[2] for remark in scenario.model.remarks] == ["Total.", "sum."]


def test_a_mark_that_could_part_thousands_must_be_named():
    content = "age;people\n0-4;12.000\n5-9;55.000\n10+;31.000\n"
    with pytest.raises(InputError, match='12000 with decimal = "comma"'):
        loaded(content, ["age"])
    assert values(loaded(content, ["age"], more=', decimal = "comma"')) == [12000, 55000, 31000]


def test_an_input_whose_times_all_miss_the_run_is_pointed_out():
    Path("u.csv").write_text("date,u\n45304,1\n45311,2\n")
    Path("m.toml").write_text(INPUT.format(""))
    assert "No point of the input u falls within the run" in told(finish(load("m.toml")))


def test_two_columns_of_one_group_are_told_apart_by_name_or_else_in_order():
    scenario = loaded(f"contact,own,mean\n{LONG}")
    assert values(scenario)[:3] == [1, 2, 3] and "the column contact is taken as index 1" in scenario.model.remarks[0]
    scenario = loaded(f"contact,own,mean\n{LONG}", ["own in age", "contact in age"])
    assert values(scenario)[:3] == [1, 4, 7] and not scenario.model.remarks


def test_a_header_wider_than_its_rows_is_refused():
    with pytest.raises(InputError, match="line 1: this row has 4 cells"):
        loaded("x,y,,\na,a,1\na,b,1\nb,a,1\nb,b,1\n", members=("a", "b"))
