"""From tail probabilities to shares per pool, for each objective.

Every function takes `volume` per trial and `cap`, the most that each pool may be sent, per trial
and pool. It returns legal children, per trial and pool.
"""

from darkpool_router.errors import InputError, unknown

OBJECTIVES = ("fill", "half-life", "finish", "full-fill")
COST = "cost"  # the objective that needs prices and a horizon, which only a backtest has


def known_objective(name: str) -> str:
    """Return `name` if it is an objective, or else say which there are."""
    if name not in (*OBJECTIVES, COST):
        raise InputError(unknown("objective", name, (*OBJECTIVES, COST)))
    return name
