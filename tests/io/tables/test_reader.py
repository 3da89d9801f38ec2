import csv
import io
from pathlib import Path

import pytest
from helpers import shared
from hypothesis import given
from hypothesis import strategies as st

from ztui.cli import main

CLEAN = "date,cases,share\n2020-03-13,1200,0.5\n2020-03-14,,1.25\n2020-03-15,13400,2\n"


@pytest.fixture
def read(capsys):
    def reading(content, *flags):
        Path("d.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
        return main(["data", "d.txt", *flags]), *capsys.readouterr()

    return reading


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("\n", ",\n\n"),
        CLEAN.replace(",,", ",NA,").replace(",", "   "),
        "Fälle, täglich\n\n".encode("cp1252") + CLEAN.encode(),
        CLEAN + "Total,14600,3.75\n* provisional\n",
        "date;cases;share\n13.03.2020;1.200;0,5\n14.03.2020;;1,25\n15.03.2020;13.400;2\n",
        'date,cases,share\n3/13/2020,"1,200",0.5\n3/14/2020,,1.25\n3/15/2020,"13,400",2\n',
        "date;cases;share\nMar 13 2020;1 200;0,5\n14 March 2020;-;1,25\nMar 15, 2020;13 400;2\n",
    ],
)
def test_one_table_reads_the_same_however_it_is_written(read, content):
    assert read(content)[:2] == (0, CLEAN)


def test_what_is_left_out_is_reported(read):
    messages = read("Title\n" + CLEAN + "Total,14600,3.75\n")[2]
    assert "header is on line 2" in messages and "line 6 (Total" in messages


AMBIGUOUS = pytest.mark.parametrize(
    ("content", "option", "choice", "row"),
    [
        ("d,n\n03/04/2020,1\n04/04/2020,2\n", "--date-order", "dmy", "2020-04-03,1"),
        ("t;n\n1;1.234\n2;2.345\n", "--decimal", "comma", "1,1234"),
    ],
)


@AMBIGUOUS
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, option, choice, row):
    status, _, messages = read(content)
    assert status == 2 and f"{option} {choice}" in messages


@AMBIGUOUS
def test_the_option_settles_an_ambiguous_file(read, content, option, choice, row):
    assert read(content, option, choice)[1].split()[1] == row


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no table"),
        (b"PK\x03\x04", "spreadsheet"),
        ("t,n\n1,2\n2,3,4\n3,4\n", "line 3"),
        ("t,n\n1,2\n2x,3\n3,4\n4,5\n", "line 3: '2x'"),
    ],
)
def test_a_broken_file_is_refused(read, content, message):
    status, _, messages = read(content)
    assert status == 2 and message in messages


def test_text_is_no_formula_and_no_escape_code(read):
    assert read("t,=n,place\n1,2,=1+1\n2,3,\x1b[2J\n")[1] == "t,'=n,place\n1,2,'=1+1\n2,3,\\x1b[2J\n"


@given(st.lists(st.floats(-1e12, 1e12), min_size=2, max_size=8), st.sampled_from([",.", ";,", "\t.", "\t,"]))
def test_numbers_read_back_exactly(read, values, marks):
    lines = [f"{t}{marks[0]}{value!r}".replace(".", marks[1]) for t, value in enumerate([0.5, *values])]
    status, out, _ = read("\n".join([f"t{marks[0]}x", *lines]))
    assert status == 0 and [float(line.split(",")[1]) for line in out.split()[2:]] == values


@pytest.mark.parametrize(
    ("name", "columns", "first"),
    [
        ("boarding-school-1978.csv", 3, "1978-01-22"),
        ("flu-trends.txt", 30, "2002-12-29"),
        ("cdc-daily-cases.csv", 5, "2021-09-03"),
    ],
)
def test_a_published_table_reads_as_it_is(read, name, columns, first):
    status, out, _ = read(shared(f"data/{name}").read_bytes())
    header, *rows = csv.reader(io.StringIO(out))
    assert status == 0 and len(header) == columns and first in rows[0]
