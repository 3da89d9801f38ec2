from pathlib import Path

import numpy as np
from fuzzing import PIECES, accepted, mutated
from hypothesis import given
from hypothesis import strategies as st

from ztui.io.export import csv_chunks
from ztui.io.tables.reader import read_table
from ztui.io.targets import load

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
