"""Files in the layouts that health agencies publish, with made-up numbers. `expected.toml` has what each holds."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import table_of

from ztui.io.tables.dates import iso_dates

FOLDER = Path(__file__).parent / "agencies"
EXPECTED = tomllib.loads((FOLDER / "expected.toml").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_download_gives_its_dates_and_values(name):
    expected = EXPECTED[name]
    settings = {
        key: expected[key] for key in ("where", "count", "time", "time_format", "date_order") if key in expected
    }
    table = table_of(FOLDER / name, **settings)
    order = np.argsort(times := table.time.values)
    dates = [date[:10] for date in iso_dates(times[order])] if table.time.is_date else times[order].tolist()
    assert dates == expected["dates"]
    np.testing.assert_array_equal(table.column(expected["column"]).values[order], expected["values"])
