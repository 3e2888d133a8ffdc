"""Coverage of Rambachan and Roth's limits and of quantile bands. Rewrites docs/measurements.md.

Usage: python benchmarks/honest.py [trends] [quantiles]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.stats import norm
from tables import publish, run

import fdid
from fdid.core.workers import run_tasks

REPLICATIONS = {"trends": 2_000, "quantiles": 400}
# The gap's eight one-period changes, of which the last three follow the start; then the bound.
EDGES = {
    "Relative magnitudes, one clear largest step": ([0.1, 0.8, -0.2, 0.1, 0, 0.8, 0.8, 0.8], 1),
    "Relative magnitudes, equal steps": ([0.2] * 5 + [0.4] * 3, 2),
    "Relative magnitudes, no violation": ([0] * 8, 1),
    "Smoothness, a steady bend": (0.1 * np.arange(8), 0.1),
    "Smoothness, a straight line": ([0.3] * 8, 0),
}


def at_the_edge(case):
    (name, events), rng, n, rows = case, np.random.default_rng(15), 400, []
    steps, bound = EDGES[name]
    restriction = name.partition(",")[0].lower().replace(" ", "_")
    treated, t = np.arange(n)[:, None] < 150, np.arange(9)
    keys = pd.DataFrame({"id": np.arange(n).repeat(9), "t": np.tile(t, n)})
    keys["start"] = np.where(treated, 6, np.nan).repeat(9)
    for _ in range(REPLICATIONS["trends"]):
        y = rng.normal(size=(n, 9)) + 0.5 * rng.normal(size=(n, 9)).cumsum(axis=1)
        y += treated * (np.cumsum([0, *steps]) + (t >= 6))
        options = {"cohort": "start", "id": "id", "period": "t", "method": "drdid"}
        study = fdid.event_study("y ~ 1", keys.assign(y=y.ravel()), **options)
        _, lower, upper = (
            study.sensitivity(bound, restriction=restriction, events=events).average().iloc[0]
        )
        rows.append([lower <= 1 <= upper, upper - lower])
    covered, width = np.mean(rows, axis=0)
    return [name, f"{events[0]} to {events[1]}", f"{covered:.3f}", f"{width:.2f}"]


def trends():
    cases = [(name, events) for name in EDGES for events in ((0, 0), (0, 2))]
    rows = run_tasks(at_the_edge, cases, n_jobs=-1)
    publish(
        "measurements.md",
        "honest",
        pd.DataFrame(rows, columns=["Violation", "Event times", "Coverage", "Width"]),
    )


def quantile_band(case):
    """Treatment turns a standard normal into one with mean 0.5 and deviation 1.3."""
    warnings.simplefilter("ignore", fdid.FDIDWarning)
    (floor, n, panel), rng, rows = case, np.random.default_rng(15), []
    levels = np.arange(1, 10) / 10
    truth = np.maximum(0.5 + 1.3 * norm.ppf(levels), floor) - np.maximum(norm.ppf(levels), floor)
    keys = pd.DataFrame({"id": np.arange(2 * n) // (1 + panel), "post": np.arange(2 * n) % 2})
    grid = np.arange(max(floor, -3.5), 4.5, 0.05)
    for _ in range(REPLICATIONS["quantiles"]):
        ids = keys["id"].to_numpy()
        treated = (rng.random(2 * n) < 0.4)[ids]
        y = 0.6 * rng.normal(size=2 * n)[ids] + 0.8 * rng.normal(size=2 * n)
        y = np.where(treated & (keys["post"] == 1), 0.5 + 1.3 * y, y)
        data = fdid.distribution_curves(
            keys.assign(y=np.maximum(y, floor), g=treated), "y", grid=grid
        )
        res = fdid.fdid(
            "~ 1",
            data,
            curve_cols="y_le_*",
            group="g",
            id="id",
            period="post",
            panel=panel,
            n_boot=1_000,
        )
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            table = res.quantile_effects(levels)
        covered = (table["band_lower"] <= truth) & (truth <= table["band_upper"])
        rows.append([covered.all(), table.eval("band_upper - band_lower")[0.7], bool(raised)])
    outcome = "Half at zero" if floor == 0 else "Continuous"
    covered, _, warned = np.mean(rows, axis=0)
    width = np.median(np.array(rows)[:, 1])
    return [
        outcome,
        "Panel" if panel else "Cross-sections",
        f"{n:,}",
        f"{covered:.3f}",
        f"{width:.2f}",
        f"{warned:.1%}",
    ]


def quantiles():
    cases = [
        (floor, *size)
        for floor in (-np.inf, 0)
        for size in ((300, True), (2_000, True), (1_000, False))
    ]
    columns = ["Outcome", "Design", "Units a period", "Coverage", "Width at 0.7", "Warns"]
    publish(
        "measurements.md",
        "quantiles",
        pd.DataFrame(run_tasks(quantile_band, cases, n_jobs=-1), columns=columns),
    )


if __name__ == "__main__":
    run({part.__name__: part for part in (trends, quantiles)}, sys.argv[1:])
