import csv
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from darkpool_router.readers import read_log
from darkpool_router.reports.text import to_csv


def test_the_exact_text():
    frame = pd.DataFrame(
        {"=name": ["-A", 'a,"b"', None], "cost": [-1.5, None, 0.1], "mixed": [-2, "@x", "a\r\nb"]},
        index=[7, 7, 9],
    )
    before = frame.copy()
    assert to_csv(frame) == '\'=name,cost,mixed\n\'-A,-1.5,-2\n"a,""b""",,\'@x\n,0.1,"a\r\nb"\n'
    assert frame.equals(before)


@pytest.mark.parametrize("dtype", [object, str, "string", "category"])
def test_text_of_every_type_is_guarded(dtype):
    assert to_csv(pd.DataFrame({"pool": ["+1", "B"]}, dtype=dtype)) == "pool\n'+1\nB\n"


NAMES = st.text("=+-@'\",;# \t\na1", min_size=1, max_size=5).filter(
    lambda name: name == name.strip()
)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(NAMES | st.sampled_from(["Total", "pool", "# 1", "END"]), min_size=1, max_size=5))
def test_names_stay_text_and_read_back(tmp_path_factory, names):
    text = to_csv(pd.DataFrame({"policy": "uniform", "pool": names, "sent": 100, "filled": 0}))
    cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
    assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)
    path = tmp_path_factory.getbasetemp() / "children.csv"
    path.write_bytes(text.encode())
    assert read_log(path).frame["pool"].tolist() == names
