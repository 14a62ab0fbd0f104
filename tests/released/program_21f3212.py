"""A user's program, written against the release 21f3212, which stored `stored_21f3212/` by it.

It uses what that release added: trades, tape pools, markouts, the baseline and several horizons.
Never edit it: it has to run as it is.
"""

import json
import sys
import warnings
from pathlib import Path

import pandas as pd

import darkpool_router as dr
from backtests.example_market import STOCK, VENUE, make_engine, make_quotes
from darkpool_router.cli import main
from darkpool_router.nautilus import DarkPoolRouter, DarkPoolRouterConfig
from strategies.scheduled_buyer import ScheduledBuyer


def darkpool(line):
    try:
        main(line.split())
    except SystemExit as stop:
        if stop.code:
            raise


def scatter(count, salt, choices):
    """Numbers that look random, and are the same with every library."""
    return pd.Series([pow(n + salt, 5, 1_000_003) % choices for n in range(count)])


warnings.simplefilter("ignore", dr.DarkpoolWarning)
for day in (2, 3):
    times = pd.Timestamp(f"2024-01-0{day}T15:00Z") + pd.to_timedelta(
        (scatter(3000, day, 5) * 100).cumsum(), "ms"
    )
    bid = 5000 + 2 * (scatter(3000, 50 * day, 3) - 1).cumsum()
    ask = bid + scatter(3000, 900 * day, 12).map(lambda n: {0: 0, 1: 4}.get(n, 2))
    quotes = pd.DataFrame({"time": times, "symbol": "XYZ", "bid": bid / 100, "ask": ask / 100})
    quotes.assign(bid_size=300, ask_size=200).to_csv(f"q{day}.csv", index=False)
    trades = pd.DataFrame({"time": times + pd.Timedelta("30ms"), "symbol": "XYZ"})
    trades["price"] = (bid + scatter(3000, 7000 * day, 3)) / 100
    trades["size"] = 100 + 100 * scatter(3000, 11 * day, 3)
    trades["exchange"] = scatter(3000, 13 * day, 4).map("DDTP".__getitem__)
    trades[::5].to_csv(f"t{day}.csv", index=False)
Path("toxic.toml").write_text(
    'format = 1\n[pools.A]\nmodel = "uniform"\nzero_bin = 0.8\nmax_size = 900\nmarkout = 0.3\n'
    '[pools.B]\nmodel = "uniform"\nzero_bin = 0.7\nmax_size = 400\nstay = 0.5\n'
    "fee_per_share = 0.002\n"
)

QUOTES, TRADES = "--quotes q2.csv --quotes q3.csv", "--trades t2.csv --trades t3.csv"
darkpool(f"fit {QUOTES} {TRADES} --participation 0.5 --lot-size 100 --out fit/tape.toml")
darkpool(f"backtest {QUOTES} {TRADES} --size 1500 --objective half-life --out tape")
darkpool(
    f"backtest {QUOTES} --pools fit/tape.toml --size 3000 --side sell --orders 5 --horizon 40 "
    "--horizon 20 --interval 5 --policy adaptive --seed 3 --save-policy learned.json --out horizons"
)
darkpool(
    f"backtest {QUOTES} --pools toxic.toml --size 2000 --orders 7 --horizon 8 --policy adaptive "
    "--objective cost --on-timeout cancel --max-quote-age 0.3 --out toxic"
)

both = dr.read_trades(["t2.csv", "t3.csv"]), dr.read_quotes(["q3.csv", "q2.csv"])
pools = dr.tape_pools(*both, participation=1)
compared = dr.compare(pools, ["adaptive", "uniform"], volume=600, episodes=30, trials=2)
fitted = dr.fit("toxic/children.csv", quotes=both[1], markout_secs=5, period_secs=1)
found = {"rows": [len(each.frame) for each in both], "pools": list(pools.names)}
found["compare"] = compared.summary["half_life_secs"].round(6).tolist()
found["markouts"] = [round(row["markout"], 6) for row in json.loads(fitted.to_json())["pools"]]

engine = make_engine()
router = DarkPoolRouter(DarkPoolRouterConfig(pools={"": "toxic.toml"}, quotes=both[1]))
try:
    router.result()
except dr.InputError:
    found["error"] = True
config = DarkPoolRouterConfig(pools={"": pools}, horizon_secs=600, interval_secs=60)
router = DarkPoolRouter(config)
router.add_venue(engine, **VENUE)
engine.add_instrument(STOCK)
engine.add_data(make_quotes(secs=2400))
engine.add_strategy(ScheduledBuyer(STOCK.id, size=4000, every_secs=900))
engine.run()
result = router.result()
found["engine"] = result.parents["dark_filled"].tolist()
found["tables"] = [len(result.fills), len(result.markouts), result.baseline, len(result.by_horizon)]
Path("found.json").write_text(json.dumps(found, indent=1) + "\n")
print("Done", file=sys.stderr)
