"""Times across the columns, lists of cases, running totals and workbooks."""

import zipfile
from collections import Counter
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import CASES, table_of, told
from hypothesis import given
from hypothesis import strategies as st

from ztui.io.tables.dates import iso_dates
from ztui.model.errors import InputError

FIRST_DAYS = {
    "day": lambda day: day,
    "week": lambda day: day - timedelta(day.weekday()),
    "month": lambda day: day.replace(day=1),
}


def by_date(table, column):
    return dict(zip((date[:10] for date in iso_dates(table.time.values)), table.column(column).values.tolist()))


def test_dates_across_become_a_table_of_date_and_value():
    table = table_of(CASES / "wide.csv", where="Country/Region=Borduria")
    assert list(table.table()) == ["date", "value"]
    assert by_date(table, "value") == {f"2020-03-{13 + i}": value for i, value in enumerate([1, 1, 2, 3, 5])}


def test_years_across_do_too():
    table = table_of(["country,2018,2019,2020", "Aland,5,7,9", "Borduria,1,2,3"], where="country=Aland")
    assert table.time.is_year and table.time.values.tolist() == [2018, 2019, 2020]
    assert table.column("value").values.tolist() == [5, 7, 9]


@given(st.lists(st.dates(date(2019, 11, 1), date(2020, 3, 31)), min_size=2), st.sampled_from(list(FIRST_DAYS)))
def test_a_list_of_cases_is_counted_with_zeros_between(days, period):
    table = table_of(["id,onset", *(f"c{i},{day}" for i, day in enumerate(days))], time="onset", count=period)
    counts = Counter(map(FIRST_DAYS[period], days))
    periods = {FIRST_DAYS[period](min(days) + timedelta(i)) for i in range((max(days) - min(days)).days + 1)}
    assert by_date(table, "count") == {start.isoformat(): counts[start] for start in periods}


def test_cases_without_a_date_are_told():
    table = table_of(["id,onset", "1,2021-05-01", "2,", "3,NA", "4,2021-05-03"], time="onset", count="day")
    assert table.column("count").values.tolist() == [1, 0, 1] and "2 rows" in told(table)


def test_a_running_total_is_differenced_in_order_of_time():
    table = table_of(["day,total", "4,19", "3,10", "2,4", "1,1"], cumulative="total")
    np.testing.assert_array_equal(table.column("total").values[np.argsort(table.time.values)], [np.nan, 3, 6, 9])


@pytest.mark.parametrize("cell", ["<5", "X", "*", "suppressed"])
def test_a_withheld_cell_is_left_out_with_a_note(cell):
    column = table_of(["day,cases", "1,7", f"2,{cell}", "3,9", "4,12"]).column("cases")
    np.testing.assert_array_equal(column.values, [7, np.nan, 9, 12])
    assert cell in told(column)


@pytest.fixture
def workbook():
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    book.active.append(["The figures are provisional."])
    sheet = book.create_sheet("Daily")
    for row in [["Cases by day"], [], ["Date", "Cases"], *([datetime(2021, 5, i), 1.125 * i] for i in range(1, 5))]:
        sheet.append(row)
    book.save("d.xlsx")
    return Path("d.xlsx")


@pytest.mark.parametrize("settings", [{}, {"sheet": "daily"}])
def test_a_workbook_is_read_as_its_csv_would_be(workbook, settings):
    table = table_of(workbook, **settings)
    assert by_date(table, "Cases") == {f"2021-05-0{i}": 1.125 * i for i in range(1, 5)}
    assert settings or "Daily" in told(table)


def test_an_unknown_sheet_is_answered_with_the_sheets(workbook):
    with pytest.raises(InputError, match="Notes and Daily"):
        table_of(workbook, sheet="Weekly")


def test_a_workbook_cut_short_is_refused(workbook):
    workbook.write_bytes(workbook.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"d\.xlsx.*damaged"):
        table_of(workbook)


def test_an_encrypted_workbook_is_refused(workbook):
    workbook.write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(1000))
    with pytest.raises(InputError, match="encrypted"):
        table_of(workbook)


def test_a_workbook_that_unpacks_past_the_limit_is_refused(workbook):
    with zipfile.ZipFile(workbook, "a", zipfile.ZIP_DEFLATED) as archive, archive.open("xl/more.xml", "w") as part:
        for _ in range(201):
            part.write(bytes(10**6))
    with pytest.raises(InputError, match="limit of 200 MB"):
        table_of(workbook)
