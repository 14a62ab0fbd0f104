"""The jobs' side of the readers."""

import subprocess
import sys

import pytest

from darkpool_router.errors import InputError
from darkpool_router.jobs.inputs import Inputs
from darkpool_router.readers.market.quotes import QUOTE_READER
from darkpool_router.readers.tables.table import Options


def test_every_option_reaches_the_reader_and_notes_name_their_file(save):
    path = save("when\tsym\tb\task\n01/02/2024 09:00:00\tX\t1,234\t1,236\n01/02/2024\tY\t1\t2\n")
    options = {"timezone": "Asia/Tokyo", "date_order": "dmy", "decimal": "comma", "symbol": "X"}
    inputs = Inputs(Options(**options), ["time=when", "bid=b"], ["quotes"])
    quotes = inputs.histories(QUOTE_READER, [path])[0].whole()
    assert quotes.frame[["time", "bid"]].to_numpy().tolist() == [[1_706_745_600e9, 1.234]]
    assert "input.csv: left out 1 row (line 3): another symbol" in inputs.notes


def test_a_column_option_needs_a_name_and_a_header():
    with pytest.raises(InputError, match="--column takes NAME=HEADER"):
        Inputs(Options(), ["pool"], ["log"])


def test_the_options_import_nothing_heavy():
    code = "import sys, darkpool_router.cli; print({'pandas', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
