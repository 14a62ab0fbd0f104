"""Each limit refuses what is past it. `backtests/benchmarks/reading.py` does so at full size."""

import gzip
import io
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

from darkpool_router import limits
from darkpool_router.errors import InputError
from darkpool_router.readers import read_log, read_quotes

LOG = "pool,sent,filled\n" + "A,100,0\n" * 20


def zipped(text):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", text)
    return data.getvalue()


def workbook(**cells):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in LOG.splitlines():
        book.active.append(row.split(","))
    for place, value in cells.items():
        book.active[place] = value
    book.save(data)
    return data.getvalue()


@pytest.mark.parametrize(
    ("limit", "most", "content"),
    [
        ("MAX_FILE_BYTES", len(LOG), LOG),
        ("MAX_UNPACKED_BYTES", len(LOG), gzip.compress(LOG.encode())),
        ("MAX_UNPACKED_BYTES", len(LOG), zipped(LOG)),
        ("MAX_LINE_BYTES", len("pool,sent,filled"), LOG),
        ("MAX_ROWS", 21, LOG),
        ("MAX_ROWS", 20, pd.read_csv(io.StringIO(LOG)).to_parquet()),
        ("MAX_COLUMNS", 3, LOG),
        ("MAX_SHEET_CELLS", 63, workbook()),
        ("MAX_POOLS", 1, LOG),
        ("MAX_SHARES", 100, LOG),
    ],
    ids=lambda value: value if str(value).startswith("MAX") else "",
)
def test_input_is_read_up_to_a_limit_and_refused_past_it(save, monkeypatch, limit, most, content):
    monkeypatch.setattr(limits, limit, most)
    assert len(read_log(save(content)).frame) == 20
    monkeypatch.setattr(limits, limit, most - 1)
    with pytest.raises(InputError, match=f"past the limit of {most - 1} "):
        read_log(save(content))


def test_a_long_line_is_named(save):
    with pytest.raises(InputError, match="line 22: the line's length is past the limit"):
        read_log(save(LOG + "A" * (limits.MAX_LINE_BYTES + 1)))


def test_a_file_that_packs_too_well_is_refused(save):
    with pytest.raises(InputError, match="times the file's size"):
        read_log(save(gzip.compress(LOG.encode() + b"A,100,0\n" * 2**17) * 70))


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_loaded(save):
    with pytest.raises(InputError, match="the area up to the last cell"):
        read_log(save(workbook(XFD1048576=1)))


def test_a_large_workbook_is_refused(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 2 * len(workbook()))
    with pytest.raises(InputError, match="the workbook's unpacked size"):
        read_log(save(workbook()))


def test_too_many_exchanges_are_refused():
    exchanges = range(limits.MAX_EXCHANGES + 1)
    with pytest.raises(InputError, match="the number of exchanges"):
        read_quotes(pd.DataFrame({"time": 1710426605, "bid": 1, "ask": 2, "exchange": exchanges}))


def test_the_readers_load_no_compiler():
    script = "import sys; from darkpool_router import read_trades; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
