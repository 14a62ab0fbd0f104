"""The experiment of Ganchev et al. (2009), section 5.3, on twelve synthetic stocks.

Prints our averages beside the paper's, and draws its Figures 1 and 2.
"""

import numpy as np
import pandas as pd
import studies

from darkpool_router.reports import charts
from darkpool_router.reports.compare import Comparison
from darkpool_router.reports.page import Section
from darkpool_router.simulation.experiment import Experiment

VOLUMES = (8000, 1000)
PUBLISHED = {  # completion in percent and half-life in rounds, for each of VOLUMES
    "power-law": ((13.5, 6.0), (18.7, 4.9)),
    "bandit": ((11.9, 7.0), (17.2, 4.4)),
    "uniform": ((10.0, 7.2), (13.1, 5.3)),
    "ideal": ((13.6, 5.9), (19.4, 4.4)),
}
CAVEAT = (
    "The pools are synthetic, and were chosen so that uniform and ideal match the paper. Only the "
    "figures of power-law and bandit test anything."
)


def main() -> None:
    options = studies.options(__doc__, "paper", trials=400)
    experiments = [
        Experiment(pools, policy, "fill", volume, options.episodes, options.trials, options.seed)
        for pools in studies.stocks()
        for volume in VOLUMES
        for policy in PUBLISHED
    ]
    results = studies.run(experiments, options.workers)
    summary = pd.concat(result.summary for result in results)
    print(studies.markdown(averages(summary)), end="\n\n")
    print(CAVEAT)
    first, second = figure_1(results), figure_2(summary)
    studies.save_figure(options.out / "figure-1.html", "Figure 1", CAVEAT, [first])
    studies.save_figure(options.out / "figure-2.html", "Figure 2", CAVEAT, [second])
    print(f"Wrote the figures to {options.out}")


def averages(summary: pd.DataFrame) -> list[list[str]]:
    """Return the means over the stocks, with completion over the last 50 episodes."""
    table = [["Shares", "Policy", "Completion, %", "Paper", "Half-life, rounds", "Paper"]]
    for index, volume in enumerate(VOLUMES):
        for policy, published in PUBLISHED.items():
            rows = summary[(summary["volume"] == volume) & (summary["policy"] == policy)]
            completion = studies.average(rows, "completion_final", 2, scale=100)
            half_life = studies.average(rows, "half_life", 2)
            theirs = [str(value) for value in published[index]]
            table.append([f"{volume:,}", policy, completion, theirs[0], half_life, theirs[1]])
    return table


def figure_1(results: list[Comparison]) -> Section:
    """Return the learning curves of the stocks where the bandit does best and worst."""

    def bandit_gain(result: Comparison) -> float:
        final = result.summary.set_index("policy")["completion_final"]
        return float(final["bandit"] / final["uniform"])

    large = [result for result in results if result.summary["volume"].iloc[0] == VOLUMES[0]]
    chosen = {"best": max(large, key=bandit_gain), "worst": min(large, key=bandit_gain)}
    figures = [
        charts.learning_curves(
            f"{result.curves['pools'].iloc[0]}: the bandit's {rank} against uniform", result.curves
        )
        for rank, result in chosen.items()
    ]
    return Section(f"Learning curves at {VOLUMES[0]:,} shares", charts=figures)


def figure_2(summary: pd.DataFrame) -> Section:
    """Return the learner against each baseline, with a point per stock and volume."""
    measures = {
        "completion_final": ("Completion: higher is better", ".0%"),
        "half_life": ("Half-life: lower is better", ""),
    }
    figures = []
    for baseline in ("ideal", "uniform", "bandit"):
        for measure, (title, form) in measures.items():
            values = summary.pivot(index=["volume", "pools"], columns="policy", values=measure)
            ends = np.array([0.95 * values.min().min(), 1.05 * values.max().max()])
            points = [
                charts.line(
                    f"{volume:,} shares", own[baseline], own["power-law"], i, mode="markers"
                )
                for i, (volume, own) in enumerate(values.groupby("volume"))
            ]
            equal = charts.line("equal", ends, ends, 0, line={"color": "#888", "width": 1})
            axes = ({"title": name, "tickformat": form} for name in (baseline, "power-law"))
            figures.append(charts.chart(title, [*points, equal], *axes))
    return Section("The learner against each baseline", charts=figures)


if __name__ == "__main__":
    main()
