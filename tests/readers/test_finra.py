"""FINRA's layouts, with invented rows."""

import gzip
import json

import pandas as pd
import pytest

from darkpool_router import InputError
from darkpool_router.readers.finra import read_finra

HEADER = (
    "tierDescription|issueSymbolIdentifier|issueName|marketParticipantName|MPID|"
    "totalWeeklyShareQuantity|totalWeeklyTradeCount|lastUpdateDate"
)


def line(mpid, shares, trades=10, symbol="XYZ", date="2025-03-17"):
    return f"NMS Tier 1|{symbol}|Xyz, Inc|{mpid} POOL {mpid}|{mpid}|{shares}|{trades}|{date}"


def row(mpid, shares, week="2025-03-03", updated="2025-03-24", kind="ATS_W_SMBL_FIRM"):
    return {
        "issueSymbolIdentifier": "XYZ",
        "MPID": mpid,
        "marketParticipantName": mpid and f"{mpid} POOL",
        "totalWeeklyShareQuantity": shares,
        "totalWeeklyTradeCount": 10,
        "weekStartDate": week,
        "lastUpdateDate": updated,
        "summaryTypeCode": kind,
    }


@pytest.fixture
def weekly(tmp_path):
    def write(*lines, name="week.txt"):
        (tmp_path / name).write_text("\n".join([HEADER, *lines]) + "\n")
        return tmp_path / name

    return write


def test_a_weekly_file_gives_the_days_pools_largest_first(weekly):
    lines = line("AAAA", 3000, 20), line("BBBB", 7000), line("MOON", 10**7), line("TINY", 49)
    finra = read_finra(weekly(*lines, line("AAAA", 5, symbol=""), line("CCCC", 9, symbol="NA")))
    assert finra.of("xyz").to_dict("list") == {
        "mpid": ["BBBB", "AAAA"],
        "name": ["POOL BBBB", "POOL AAAA"],
        "shares": [7000, 3000],
        "trades": [10, 20],
    }
    assert finra.of("XYZ.XNAS").equals(finra.of("XYZ"))
    assert finra.of("NA")["mpid"].tolist() == ["CCCC"]
    assert any("no symbol" in note for note in finra.notes)
    with pytest.raises(InputError, match="are for NA, XYZ: name the stock"):
        finra.of(None)
    with pytest.raises(InputError, match="have no 'ABC', only NA, XYZ"):
        finra.of("ABC")


def test_files_are_weeks_and_a_revised_copy_is_not_another(weekly):
    first = weekly(line("AAAA", 100), line("BBBB", 600), name="a")
    revised = weekly(line("AAAA", 100), line("BBBB", 800, date="2025-04-01"), name="b")
    second = weekly(line("AAAA", 500, date="2025-03-24"), name="c")
    other = weekly(line("AAAA", 1, symbol="ABC", date="2025-04-07"), name="d")
    ats = read_finra([revised, first, first, second, other]).of("XYZ")
    assert ats[["mpid", "shares", "trades"]].to_numpy().tolist() == [
        ["BBBB", 400, 5],
        ["AAAA", 300, 10],
    ]


@pytest.mark.parametrize("form", ["json", "packed", "csv", "frame", "typed"])
def test_the_apis_rows(tmp_path, form):
    rows = [
        row("AAAA", 300, updated="2025-04-02"),
        row("AAAA", 999),
        row("AAAA", 100, week="2025-03-10"),
        row(None, 5000, kind="ATS_W_SMBL"),
        row("WHOL", 9000, kind="OTC_W_SMBL_FIRM"),
    ]
    source, frame = tmp_path / "rows", pd.DataFrame(rows)
    if form in ("frame", "typed"):
        dates = {name: pd.to_datetime(frame[name]) for name in ("weekStartDate", "lastUpdateDate")}
        source = frame.assign(**dates) if form == "typed" else frame
    else:
        text = (frame.to_csv(index=False) if form == "csv" else json.dumps(rows)).encode()
        source.write_bytes(gzip.compress(text) if form == "packed" else text)
    assert read_finra(source).of(None).to_numpy().tolist() == [["AAAA", "POOL", 200, 10]]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([line("", 100)], "line 2: MPID is empty.*wholesaler"),
        (["T1|XYZ|Xyz|De Minimis Firms|X|5|1|2025-03-17"], "wholesaler"),
        ([line("AAAA", "")], "not a number"),
        ([line("AAAA", -5)], "negative"),
        ([line("AAAA", 5, 0)], "but it has shares"),
        ([line("AAAA", 5, date="3/4/25")], "not a date"),
        ([line("AAAA", 5), line("AAAA", 6)], "no date tells them apart"),
        ([line("BLUE", 5)], "no ATS that traded 'XYZ' by day"),
        ([], "no row"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused(weekly, lines, message):
    with pytest.raises(InputError, match=message):
        read_finra(weekly(*lines)).of(None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps([row("WHOL", 5, kind="OTC_W_SMBL_FIRM")]), "no ATS_W_SMBL_FIRM rows"),
        ('{"message": "no"}', "a JSON list of rows"),
        ('[{"MPID": ', "truncated"),
        ("a,b\n1,2\n", "no column for mpid"),
        ("MPID,totalWeeklyShareQuantity\nAAAA,2\n", "no column.*FINRA's own headers"),
    ],
)
def test_other_answers_are_refused(tmp_path, text, message):
    (tmp_path / "rows").write_text(text)
    with pytest.raises(InputError, match=message):
        read_finra(tmp_path / "rows")


def test_a_point_that_may_set_off_thousands_is_refused(save):
    header = "issueSymbolIdentifier;MPID;totalWeeklyShareQuantity;totalWeeklyTradeCount"
    assert read_finra(save(f"{header}\nX;AAAA;120000;300\n")).of("X")["shares"].tolist() == [
        120_000
    ]
    with pytest.raises(InputError, match=r"line 2: .* is '120.000', whose point may set off"):
        read_finra(save(f"{header}\nX;AAAA;120.000;300\n"))
