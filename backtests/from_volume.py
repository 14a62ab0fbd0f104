"""The mean half-life on pools generated from a stock's volume, beside that on its real tape.

python backtests/from_volume.py QUOTES TRADES

All runs have the real quotes, and the same orders. The minute bars are made from the trades. Each
figure is a mean over days and seeds. A seed draws which prints are open, and the generated prints.
"""

import argparse
import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import pandas as pd

import darkpool_router as dr
from backtests.studies import markdown
from darkpool_router.readers.market.us_tapes import NOT_TRADED

HORIZONS = {"0.05%": "1h", "0.25%": "2h", "1%": "6h"}


def minute_bars(trades: pd.DataFrame) -> pd.DataFrame:
    trades = trades[~trades["reason"].isin([reason.value for reason in NOT_TRADED])]
    minutes = trades.groupby(pd.to_datetime(trades["time"], utc=True).dt.floor("min"))
    return minutes["price"].ohlc().assign(volume=minutes["size"].sum()).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("quotes")
    parser.add_argument("trades")
    parser.add_argument("--seeds", type=int, default=4)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    quotes, trades = dr.read_quotes(options.quotes), dr.read_trades(options.trades)
    volume = dr.backtest(quotes=quotes, trades=trades, orders=1).settings["daily_volume"]
    sources = {
        "Real tape": {"trades": trades},
        "Daily volume": {},
        "Minute bars": {"bars": minute_bars(trades.frame), "stamp": "start"},
    }
    table = [["Pools from", *HORIZONS]]
    for name, source in sources.items():
        table.append([name])
        for size, horizon in HORIZONS.items():
            terms = {"daily_volume": volume, "size": size, "horizon": horizon, "side": "both"}
            terms |= {"quotes": quotes, "policy": "adaptive", "objective": "half-life"}
            runs = pd.concat(
                dr.backtest(**source, **terms, symbol=f"S{seed}", seed=seed).summary
                for seed in range(options.seeds)
            )
            means = runs["half_life_secs_restricted_mean"]
            mark = "≥ " if runs["half_life_secs_mean"].isna().any() else ""
            table[-1].append(f"{mark}{means.mean():,.0f} ± {means.sem():,.0f}")
    print(markdown(table))


if __name__ == "__main__":
    main()
