"""How long the default `pretrade` takes, against a default `backtest` of the same files.

python backtests/benchmarks/pretrade.py QUOTES TRADES
"""

import argparse
import time
import warnings

import darkpool_router as dr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("quotes")
    parser.add_argument("trades")
    files, secs = vars(parser.parse_args()), {dr.backtest: [], dr.pretrade: []}
    warnings.simplefilter("ignore")
    for _ in range(3):
        for job, own in secs.items():
            start = time.process_time()
            job(**files).to_html()
            own.append(time.process_time() - start)
    backtest, pretrade = map(min, secs.values())
    print(f"{pretrade:.1f} s against {backtest:.1f} s: {pretrade / backtest:.1f} times as long.")


if __name__ == "__main__":
    main()
