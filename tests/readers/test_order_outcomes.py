"""What an order's instructions and reports make of it, alike in FIX 4.2, FIX 4.4 and a table."""

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from darkpool_router.errors import InputError
from tests.fitting.logs import fit

HEADERS = {
    "11": "ClOrdID",
    "14": "CumQty",
    "17": "ExecID",
    "18": "ExecInst",
    "19": "ExecRefID",
    "30": "LastMkt",
    "32": "LastQty",
    "38": "OrderQty",
    "39": "OrdStatus",
    "41": "OrigClOrdID",
    "43": "PossDupFlag",
    "59": "TimeInForce",
    "60": "TransactTime",
    "97": "PossResend",
    "100": "ExDestination",
    "110": "MinQty",
    "150": "ExecType",
    "151": "LeavesQty",
    "851": "LastLiquidityInd",
    "9730": "TradeLiquidityIndicator",
    "9882": "LiquidityFlag",
}
NEW = "150=0 39=0 14=0"
PARTIAL = "150=F 39=1 32=300 14=300"
PLAIN = "11=plain 150=4 39=4 38=500 14=400"
DONE_FOR_DAY = [NEW, PARTIAL, "150=3 39=3 14=300"]


def pairs(log):
    return list(log.frame[["sent", "filled"]].itertuples(index=False, name=None))


@pytest.fixture(params=["4.2", "4.4", "table"])
def read(request, save):
    """Read reports of order 1, for 900 shares at DARK. An underscore stands for a space."""

    def read(*reports):
        rows = []
        for number, report in enumerate(reports):
            tags = dict(tag.replace("_", " ").split("=") for tag in report.split())
            time = f"202503{tags.pop('day', 10)}-15:00:{number:02}"
            row = {"11": "1", "17": f"e{number}", "38": "900", "100": "DARK", "60": time} | tags
            if request.param == "4.2" and row["150"] in "FGH":
                row["20"], row["150"] = {"F": "0", "H": "1", "G": "2"}[row["150"]], row["39"]
            rows.append(row)
        if request.param == "table":
            return dr.read_log(save(pd.DataFrame(rows).rename(columns=HEADERS).to_csv(index=False)))
        bodies = ("|".join(f"{tag}={value}" for tag, value in row.items()) for row in rows)
        start = f"8=FIX.{request.param}|35=8|49=POOL|56=US"
        return dr.read_log(save("".join(f"{start}|{body}|10=000|\n" for body in bodies)))

    return read


@pytest.mark.parametrize("minimum", ["110=500", "110=200", "59=4", "18=G", "18=M_G"])
def test_orders_with_a_minimum_are_left_out_whether_they_miss_or_fill(read, minimum):
    miss = [f"{NEW} {minimum}", "150=4 39=4 14=0"]
    log = read(*miss, f"11=2 150=F 39=2 32=900 14=900 {minimum}", PLAIN)
    assert pairs(log) == [(500, 400)]
    assert any("left out 2 orders" in note and "minimum" in note for note in log.warnings)


def test_only_a_log_with_no_miss_at_all_is_said_to_omit_them(read):
    def warns(*reports):
        return any("every order has a fill" in note for note in read(*reports, PLAIN).warnings)

    assert not warns("150=4 39=4 14=0 110=500")
    assert warns("150=F 39=2 32=900 14=900 851=3")


def test_a_column_of_hidden_sizes_holds_no_liquidity_flags(save):
    text = "pool,sent,filled,liquidity\nA,100,3,3\nA,100,100,450\n"
    assert pairs(dr.read_log(save(text))) == [(100, 3), (100, 100)]


@pytest.mark.parametrize(
    "tag", ["110=0", "110=-1", "110=1", "110=100", "110=2147483647", "18=M_g", "59=3"]
)
def test_an_instruction_that_cannot_cause_a_miss_keeps_the_order(read, tag):
    assert pairs(read(f"150=4 39=4 14=0 {tag}", PLAIN)) == [(900, 0), (500, 400)]


def test_other_text_for_a_minimum_is_ignored_with_a_note():
    rows = {
        "pool": "A",
        "sent": 900,
        "filled": [0, 300, 0],
        "min_size": ["default", "1,5", "500.0"],
    }
    log = dr.read_log(pd.DataFrame(rows))
    assert pairs(log) == [(900, 0), (900, 300)]
    assert any("2 rows" in note and "min_size is text" in note for note in log.notes)


def test_a_minimum_that_all_orders_share_is_the_pools(read):
    log = read("150=4 39=4 14=0 110=400", f"{PLAIN} 110=400")
    assert pairs(log) == [(900, 0), (500, 400)]
    assert any("minimum" in note for note in log.warnings)
    with pytest.raises(InputError, match="minimum quantity"):
        read("150=4 39=4 14=0 110=400")


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("min_qty", 500),
        ("min_size", "ALL"),
        ("tif", "Fill or Kill"),
        ("order_type", "AON"),
        ("order_type", "Limit FOK"),
        ("allOrNone", True),
    ],
)
def test_minimums_do_not_bias_the_fitted_chance_of_a_fill(header, cell):
    hidden = np.random.default_rng(0).choice([0, 300, 2000], 4000, p=[0.5, 0.3, 0.2])
    has_minimum = np.arange(4000) % 2 == 0
    filled = np.minimum(hidden, 1000) * ~(has_minimum & (hidden < 500))
    log = pd.DataFrame({"pool": "A", "sent": 1000, "filled": filled})
    log[header] = np.where(has_minimum, str(cell), "")
    (pool,) = fit(log, "empirical").pools.pools
    assert pool.model.tail([300, 1000]) == pytest.approx([0.5, 0.2], abs=0.035)


@pytest.mark.parametrize("mark", ["851=3", "851=3 30=XNYS", "30=XNYS", "9730=X", "9882=X"])
@pytest.mark.parametrize("size", ["32=600", ""])
def test_fills_that_were_routed_out_are_not_the_pools(read, mark, size):
    log = read(NEW, f"{PARTIAL} 30=DARK", f"150=F 39=2 14=900 {size} {mark}")
    assert pairs(log) == [(900, 300)]
    assert any("routed out" in note for note in log.warnings)


@pytest.mark.parametrize(
    ("change", "total", "own"),
    [("150=H 19=e2", 300, 300), ("150=G 19=e2 32=100", 400, 300), ("150=H 19=e1", 200, 0)],
)
def test_a_bust_or_correction_changes_the_fill_that_it_names(read, change, total, own):
    fills = [NEW, PARTIAL, "150=F 39=1 32=200 14=500 851=3"]
    assert pairs(read(*fills, f"{change} 39=1 14={total}", f"150=4 39=4 14={total}")) == [
        (900, own)
    ]


def test_a_routed_fill_does_not_time_the_pools_fill(read):
    log = read(NEW, f"{PARTIAL} 851=3", "150=F 39=1 32=100 14=400", "150=4 39=4 14=400")
    assert log.fills["time"].tolist() == [pd.Timestamp("2025-03-10 15:00:02").value]


@pytest.mark.parametrize(
    ("markets", "warns"), [("MIC1 MIC1", False), ("MIC1 MIC2", True), ("XNYS XNYS", True)]
)
def test_markets_that_may_be_the_pools_own_name_count(read, markets, warns):
    first, second = markets.split()
    log = read(NEW, f"{PARTIAL} 30={first}", f"150=F 39=2 32=600 14=900 30={second}")
    assert pairs(log) == [(900, 900)]
    assert any("routed out" in note for note in log.warnings) == warns


@pytest.mark.parametrize("header", ["venue", "LastMkt"])
def test_a_routed_fill_that_names_its_market_stays_with_its_order(save, header):
    text = f"order_id,{header},qty,last_qty,liquidity\n1,A,900,100,added\n1,XNYS,900,800,Routed\n"
    assert dr.read_log(save(text)).frame.values.tolist() == [["A", 900, 100]]


@pytest.mark.parametrize(("destination", "mark"), [("100=A", ""), ("", "851=3")])
def test_a_routed_fill_is_found_after_a_replace_and_names_no_pool(save, destination, mark):
    reply = "35=8 49=A 56=US 37=V 38=900"
    messages = [
        f"35=D 49=US 56=A 11=1 38=900 {destination}",
        f"{reply} 11=1 150=F 39=1 32=100 14=100 30=A",
        f"{reply} 11=2 41=1 150=5 39=1 14=100",
        f"{reply} 11=2 150=F 39=2 32=800 14=900 30=XNYS {mark}",
    ]
    text = "".join(f"8=FIX.4.4 {message} 10=000 \n".replace(" ", "|") for message in messages)
    assert dr.read_log(save(text)).frame.values.tolist() == [["A", 900, 100]]


def test_an_order_in_one_row_may_be_routed_out(save):
    text = "pool,sent,filled,routed_out\nA,900,900,Y\nA,500,200,N\n"
    assert pairs(dr.read_log(save(text))) == [(900, 0), (500, 200)]


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (["11=2 41=1 150=5 39=2 38=300 14=300 151=0"], (900, 300)),
        (["11=2 41=1 150=5 39=5 38=300 14=300"], (900, 300)),
        (["11=2 41=1 150=5 39=2 38=200 14=300"], (900, 300)),
        (["11=2 41=1 150=E 39=E 38=300 14=300", "11=2 41=1 150=5 39=2 38=300 14=300"], (900, 300)),
        (["150=D 39=2 38=300 14=300"], (900, 300)),
        (["150=5 39=2 38=300 14=300", "150=3 39=3 38=300 14=300"], (900, 300)),
        (["150=5 39=1 38=500 14=300", "150=F 39=2 38=500 32=200 14=500"], (500, 500)),
        (["150=5 39=1 38=500 14=300", "150=4 39=4 38=500 14=300"], (500, 300)),
        (["150=5 39=1 38=2000 14=300", "150=4 39=4 38=2000 14=300"], (2000, 300)),
        (["150=5 39=1 38=2000 14=300", "150=5 39=2 38=300 14=300"], (2000, 300)),
    ],
)
def test_an_order_that_is_replaced_down_to_its_fills_was_not_filled_wholly(read, later, expected):
    assert pairs(read(NEW, PARTIAL, *later)) == [expected]


@pytest.mark.parametrize("flags", ["43=Y", "97=Y", "43=N 97=Y", "43=Y 97=N"])
def test_either_flag_marks_a_resent_message(read, save, flags):
    assert pairs(read(NEW, "150=4 39=4 14=0", f"{NEW} {flags}", f"150=4 39=4 14=0 {flags}")) == [
        (900, 0)
    ]
    order, end = "35=D 49=US 56=A 11=1 38=900", "35=8 49=A 56=US 11=1 39=4 14=0"
    lines = (
        f"8=FIX.4.4 {message} 60=20250310-15:00:0{second} 10=000 \n".replace(" ", "|")
        for second, message in enumerate([order, end, f"{order} {flags}", f"{end} 150=I"])
    )
    assert pairs(dr.read_log(save("".join(lines)))) == [(900, 0)]


@pytest.mark.parametrize(
    "renewal",
    ["150=D 39=1 14=300", "150=0 39=1 14=300", "150=I 39=1 14=300", "150=F 39=1 32=100 14=400"],
)
def test_an_order_that_works_again_after_done_for_day_is_open(read, renewal):
    reports = [*DONE_FOR_DAY, f"day=11 {renewal}"]
    assert pairs(read(*reports, "11=miss 150=4 39=4 14=0")) == [(900, 0)]
    log = read(*reports, "day=11 150=4 39=4 14=400")
    assert pairs(log) == [(900, 400)]
    assert log.rests["end_time"].tolist() == [pd.Timestamp("2025-03-11 15:00:04").value]


def test_an_unfilled_order_that_is_restated_is_no_miss(read):
    assert pairs(read(NEW, "150=3 39=3 14=0", "day=11 150=D 39=0 14=0", PLAIN)) == [(500, 400)]


def test_a_late_fill_or_a_cancelled_order_is_not_reopened(read):
    assert pairs(read(*DONE_FOR_DAY, "150=F 39=1 32=100 14=400")) == [(900, 400)]
    cancelled = [NEW, PARTIAL, "150=4 39=4 14=300", "150=3 39=3 14=300"]
    assert pairs(read(*cancelled, "150=D 39=1 14=300")) == [(900, 300)]


@pytest.mark.parametrize("exec_type", "05679ADEIJKLMN")
def test_every_exec_type_that_ends_nothing_leaves_an_order_open(read, exec_type):
    reports = [NEW, f"150={exec_type} 39=0 14=0"]
    assert pairs(read(*reports, PLAIN)) == [(500, 400)]
    assert pairs(read(*reports, "150=4 39=4 14=0")) == [(900, 0)]


@pytest.mark.parametrize(
    ("statuses", "counts"),
    [
        ("0 1 5 6 7 9 A D E Locked Released AcceptedForBidding Stopped Suspended Restated", False),
        ("8 Rejected", False),
        ("3 4 B C DoneForDay Canceled Calculated Expired", True),
    ],
)
def test_every_order_status_is_known(save, statuses, counts):
    rows = "".join(f"A,900,300,{status}\n" for status in statuses.split())
    log = dr.read_log(save(f"pool,sent,filled,status\n{rows}A,500,400,4\n"))
    assert pairs(log) == [(900, 300)] * len(statuses.split()) * counts + [(500, 400)]
