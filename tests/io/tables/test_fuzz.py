import datetime
import io
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
from fuzzing import NUMBERS, PIECES, accepted, mutated
from hypothesis import given
from hypothesis import strategies as st

from ztui.io.export import csv_chunks
from ztui.io.tables.reader import read_table
from ztui.io.targets import load
from ztui.scenario.data_settings import TIME_FORMATS

CELLS = [
    "2020-03-01",
    "03/04/2020",
    "31.02.20",
    "Sep 3 2021",
    "1,234",
    "1.234,5",
    "NA",
    "Total",
    "12:00",
    "0001-01-01T00:00+23:00",
    " ",
]
TABLES = ["t,Z\n0,1\n1,3\n2,8\n", 'Title\n\ndate;"n"\n13.03.2020;1,5\n14.03.2020;\nTotal;2\n', "day  a b\n1  2\n2  3\n"]
CONTENTS = (
    mutated(TABLES, PIECES | st.sampled_from(CELLS)).map(lambda text: text.encode("utf-8", "replace")) | st.binary()
)
DEFAULTS = load("sir").table


def table_of(content):
    Path("d.csv").write_bytes(content)
    return accepted(read_table, Path("d.csv"), DEFAULTS)


@given(CONTENTS)
def test_a_file_is_refused_or_exports_a_line_for_each_row(content):
    if (table := table_of(content)) is not None:
        assert b"".join(csv_chunks(table.table())).count(b"\n") == len(table.lines) + 1


@given(CONTENTS)
def test_a_file_is_refused_or_has_finite_times(content):
    if (table := table_of(content)) is not None and table.found_time:
        assert np.isfinite(table.time.values).all()


PERIODS = [
    "week,n\n2020-W52,1\n2020-W53,3\n2021-W01,8\n",
    "year,week,n\n2014,52,1\n2014,53,<5\n2015,1,4\n",
    "year,month,day,n\n2020,2,28,1\n2020,2,29,2\n2020,3,1,4\n",
    "quarter,n\n2019 Q4,1\n2020 Q1,2\n2020 Q2,5\n",
    "日付,n\n2020年3月1日,1\n2020年3月2日,2\n",
    "place,1/22/20,1/23/20,1/24/20\nA,1,2,4\nB,0,1,1\n",
    "date,n\n43900,1\n43901,2\n43902,2\n",
    "year,n\n2001.25,1\n2001.5,2\n2001.75,3\n",
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "time_format": st.sampled_from(TIME_FORMATS),
        "count": st.sampled_from(["day", "week", "month"]),
        "cumulative": st.just("n"),
        "first_year": st.sampled_from([1, 2020, 9000]),
    },
).map(lambda options: load("sir").with_settings(**options).table)


def is_refused_or_exports(path, options):
    table = accepted(read_table, path, options)
    return table is None or (
        b"".join(csv_chunks(table.table())).count(b"\n") == len(table.lines) + 1
        and (not table.found_time or bool(table.time_note().text))
    )


@given(mutated(PERIODS, PIECES | st.sampled_from([*CELLS, "53", "54", "9999", "W00", "202053"])), OPTIONS)
def test_weeks_and_other_periods_are_refused_or_read(text, options):
    Path("d.csv").write_text(text, "utf-8", "replace")
    assert is_refused_or_exports(Path("d.csv"), options)


@cache
def workbook_parts():
    book = openpyxl.Workbook()
    for row in [("date", "n"), *((datetime.date(2020, 3, day), day * 1.5) for day in (1, 2, 3)), ("Total", "=B2+B3")]:
        book.active.append(row)
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist() if "theme" not in name}


@given(st.data(), st.sampled_from(["xl/worksheets/sheet1.xml"] * 4 + ["xl/workbook.xml", "xl/styles.xml"]), OPTIONS)
def test_a_damaged_workbook_is_refused_or_read(data, damaged, options):
    with zipfile.ZipFile("d.xlsx", "w") as archive:
        for name, text in workbook_parts().items():
            pieces = st.sampled_from([*NUMBERS, "A1048576", "XFD1", "s", "d", "e", "b"])
            archive.writestr(name, data.draw(mutated([text], pieces)) if name == damaged else text)
    assert is_refused_or_exports(Path("d.xlsx"), options)
