"""The study of Nie, Ling and Ran, rerun beside their figures. Rewrites docs/replication.md.

Usage: python benchmarks/published.py FILE, a CSV of their results with the columns of
`MonteCarloResults.table()`.
"""

import sys

import pandas as pd
from tables import markdown, publish

import fdid

METHODS = ["cfdr", "or", "ipw", "naive", "oracle"]
SIZES = [200, 400, 800]
FOREST_SCENARIOS = ["S3", "S4", "S5", "S6"]
METRICS = {
    "mab": ("Absolute error", 3),
    "ise": ("Squared error", 4),
    "cover_25": ("Coverage at 0.25", 2),
    "interval_width": ("Interval width", 2),
    "band_cover": ("Band coverage", 2),
    "band_width": ("Band width", 2),
}


def study(scenarios, sizes, replications, methods):
    return fdid.monte_carlo(
        scenarios, sizes, replications, methods=methods, published=True, n_jobs=-1
    )


def beside(ours, theirs):
    both = ours.merge(theirs, on=["scenario", "method", "n"], suffixes=("", "_paper"))
    table = both[["scenario", "n", "method", "replications"]].rename(columns={"scenario": "world"})
    for metric, (title, digits) in METRICS.items():
        pairs = zip(both[metric], both[f"{metric}_paper"], strict=True)
        table[title] = [
            f"{a:.{digits}f}" + ("" if pd.isna(b) else f" ({b:.{digits}f})") for a, b in pairs
        ]
    return table.rename(columns=lambda name: name if name == "n" else name.capitalize())


def squared_errors(draws):
    errors = draws.pivot(index=["scenario", "replication"], columns="method", values="ise")
    rows = []
    for scenario, part in errors.groupby("scenario"):
        gain = part["cfdr"] - part["balanced"]
        means = [f"{part[method].mean():.4f}" for method in ("balanced", "cfdr")]
        rows.append([scenario, len(part), *means, f"{gain.mean():.4f} ± {gain.sem():.4f}"])
    return pd.DataFrame(rows, columns=["World", "Replications", "Default", "`cfdr`", "Difference"])


def comparators(table):
    """The other methods at the largest n: their squared error, and coverage at one point."""
    rows = table[(table["n"].astype(int) == 800) & (table["Method"] != "cfdr")]
    rows = rows.assign(cell=rows["Squared error"] + "; " + rows["Coverage at 0.25"])
    return rows.pivot(index="World", columns="Method", values="cell").reset_index()


if __name__ == "__main__":
    paper = pd.read_csv(sys.argv[1])
    largest = study(FOREST_SCENARIOS, 800, 50, ["cfdr", "balanced"])
    publish("coverage.md", "squared error", squared_errors(largest.replications))
    parts = [
        study(["S1", "S2"], SIZES, 200, METHODS),
        study(FOREST_SCENARIOS, SIZES, 100, ["naive", "oracle"]),
        study(FOREST_SCENARIOS, SIZES[:2], 25, ["cfdr"]),
        study(FOREST_SCENARIOS, SIZES, 12, ["or", "ipw"]),
        largest,
    ]
    ours = pd.concat(part.table() for part in parts).sort_values(["scenario", "n"])
    table = beside(ours, paper)
    print(markdown(table))
    publish("replication.md", "cfdr", table.query("Method == 'cfdr'").drop(columns="Method"))
    publish("replication.md", "comparators", comparators(table))
