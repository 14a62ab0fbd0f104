"""Print synthetic pools of a real stock's scale, fitted to its trades and quotes.

    python venues/fit_to_tape.py TRADES QUOTES --source TEXT > venues/NAME.toml

Each pool draws what its venue's open prints add up to in one period, from a short table of sizes.
"""

import argparse
import textwrap
from dataclasses import replace

import numpy as np

import darkpool_router as dr
from darkpool_router.pools import PoolSet
from darkpool_router.pools.models import Empirical
from darkpool_router.pools.offer import rounded, shares_a_day
from darkpool_router.pools.open_prints import as_synthetic
from darkpool_router.pools.tape import DEFAULT_PARTICIPATION

SEEDS = 100  # choices of the open prints, over which each table is averaged
EDGES = 150 * 2 ** np.arange(23)  # each bin of sizes is twice as wide as the one before


def drawn_like(pools: PoolSet) -> PoolSet:
    """Return synthetic pools with one size for each bin: its mean, which keeps the offer."""
    chances, shares = np.zeros((2, len(pools.pools), len(EDGES) + 1))
    for seed in range(SEEDS):
        for index, pool in enumerate(as_synthetic(pools, seed).pools):
            sizes = pool.model.knots()
            each = -np.diff(pool.model.tail(sizes), append=0) / SEEDS
            np.add.at(chances[index], EDGES.searchsorted(sizes), each)
            np.add.at(shares[index], EDGES.searchsorted(sizes), each * sizes)
    fitted = []
    for pool, chance, total in zip(pools.pools, chances, shares, strict=True):
        used = chance > 0
        model = Empirical(
            zero_bin=round(1 - float(chance.sum()), 6),
            sizes=tuple(round(size) for size in total[used] / chance[used]),
            weights=tuple(float(f"{100 * part:.3g}") for part in chance[used] / chance.sum()),
        )
        fitted.append(replace(pool, model=model))
    return replace(pools, pools=tuple(fitted), tape=None)


def as_text(pools: PoolSet, source: str) -> str:
    """Return the pool file that is fitted to tape pools."""
    tape, drawn = pools.tape, drawn_like(pools)
    comment = (
        f"Synthetic pools of real scale, fitted by venues/fit_to_tape.py to the midpoint prints of "
        f"{source}. A participation of {tape.participation:g} is assumed, and a period is "
        f"{pools.period_secs:g} seconds. They offer each side {rounded(shares_a_day(drawn))} "
        "shares a day. Real prints cluster and days differ, so these independent draws flatter the "
        "half-life: use the tape itself where you have it."
    )
    lines = [f"# {line}" for line in textwrap.wrap(comment, 98)]
    lines += ["format = 1", f"period_secs = {pools.period_secs}"]
    for pool in drawn.pools:
        name, model = tape.venue_names.get(pool.name), pool.model
        lines += ["", f'[pools."{pool.name}"]' + (f"  # {name}" if name else "")]
        lines += ['model = "empirical"', f"zero_bin = {model.zero_bin}"]
        lines += [f"sizes = {list(model.sizes)}", f"weights = {list(model.weights)}"]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trades")
    parser.add_argument("quotes")
    parser.add_argument("--source", required=True, help="The stock, its dates and whose data it is")
    parser.add_argument("--participation", type=float, default=DEFAULT_PARTICIPATION)
    options = parser.parse_args()
    pools = dr.tape_pools(options.trades, options.quotes, options.participation)
    print(as_text(pools, options.source), end="")


if __name__ == "__main__":
    main()
