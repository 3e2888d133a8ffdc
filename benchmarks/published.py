"""The study of Nie, Ling and Ran, rerun beside their figures. Rewrites docs/replication.md.

Usage: python benchmarks/published.py [REPLICATIONS], the number for the scenarios with forests.

paper_simulation.csv holds the values of Tables 2 to 4 of arXiv:2605.26964.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from tables import markdown, publish, save_figure

import fdid

PAPER = pd.read_csv(Path(__file__).with_name("paper_simulation.csv"))
ON_SPLINES = {"outcome_basis": 15}
METHODS = {
    "cfdr": {"method": "cfdr", **ON_SPLINES},
    "or": {"method": "or", **ON_SPLINES},
    **{name: {"method": name} for name in ("ipw", "naive", "oracle")},
    "default": {},
}
LINEAR_SCENARIOS, FOREST_SCENARIOS = ["S1", "S2"], ["S3", "S4", "S5", "S6"]
SMALL, LARGE = 200, 800
# Each column's heading, and its digits.
ERRORS = {
    "bias": ("Bias", 3),
    "mab": ("Absolute error", 3),
    "ise": ("Squared error", 4),
    "sup_err": ("Largest error", 3),
}
COVERAGE = {
    **{f"cover_{q}": (f"At t = {q / 100}", 2) for q in (25, 50, 75)},
    "interval_width": ("Interval width", 2),
    "band_cover": ("Band coverage", 2),
    "band_width": ("Band width", 2),
}


def rerun(scenario, n, replications):
    """Every method at the larger size, and `cfdr` alone at the smaller."""
    methods = METHODS if n == LARGE else {"cfdr": METHODS["cfdr"]}
    replications = 200 if scenario in LINEAR_SCENARIOS else replications
    return fdid.monte_carlo(scenario, n, replications, methods=methods, published=True, n_jobs=-1)


def beside(ours, keys, metrics):
    """Our values, with the paper's in brackets."""
    both = ours.merge(PAPER, on=["scenario", "method", "n"], suffixes=("", "_paper"))
    table = both[keys].rename(columns=lambda name: name if name == "n" else name.capitalize())
    for metric, (title, digits) in metrics.items():
        pairs = zip(both[metric], both[f"{metric}_paper"], strict=True)
        table[title] = [
            f"{a:.{digits}f}" + ("" if pd.isna(b) else f" ({b:.{digits}f})") for a, b in pairs
        ]
    return table


def against_default(ours):
    cells = ours.query("n == @LARGE").pivot(index="scenario", columns="method")
    columns = {
        f"{title}, {name}": cells[metric, name].map(f"{{:.{digits}f}}".format)
        for metric, (title, digits) in (ERRORS | COVERAGE).items()
        if metric in ("ise", "band_width")
        for name in ("cfdr", "default")
    }
    return pd.DataFrame(columns).rename_axis("Scenario").reset_index()


def panels(studies, draw, name):
    """One panel for each scenario, as in the paper."""
    figure, axes = plt.subplots(2, 3, figsize=(10, 5.6), sharex=True, layout="constrained")
    for ax, (scenario, study) in zip(axes.flat, studies.items(), strict=True):
        draw(study, ax)
        for artist in (ax.get_legend(), *ax.child_axes):  # the legend, and the room kept for it
            artist.remove()
        ax.set(title=scenario, xlabel="", ylabel=ax.get_ylabel().partition(" (")[0])
    axes[1, 1].set_xlabel("t")
    handles = axes[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=7, frameon=False)
    save_figure(figure, f"replication_{name}")


def report(studies):
    ours = pd.concat(study.table() for study in studies.values())
    print(markdown(beside(ours, ["scenario", "n", "method"], ERRORS | COVERAGE)))
    errors = beside(ours.query("n == @LARGE"), ["scenario", "method"], ERRORS)
    publish("replication.md", "errors", errors)
    coverage = beside(ours.query("method == 'cfdr'"), ["scenario", "n", "replications"], COVERAGE)
    publish("replication.md", "published coverage", coverage)
    publish("replication.md", "against the default", against_default(ours))
    large = {scenario: study for (scenario, n), study in studies.items() if n == LARGE}
    panels(large, lambda study, ax: study.plot(ax, method="cfdr"), "band")
    panels(large, lambda study, ax: study.plot(ax), "means")
    panels(large, lambda study, ax: study.plot_error(ax), "errors")


if __name__ == "__main__":
    replications = int(sys.argv[1]) if sys.argv[1:] else 40
    cells = [(name, n) for name in LINEAR_SCENARIOS + FOREST_SCENARIOS for n in (SMALL, LARGE)]
    report({cell: rerun(*cell, replications) for cell in cells})
