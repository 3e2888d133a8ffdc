"""How often the 95% band excludes zero on real readings at dates with no policy.

Usage: python benchmarks/false_dates.py FOLDER [main] [others], where FOLDER holds madrid_central,
london_ulez_2023, london_ulez_2019 and nyc_congestion. Rewrites tables of docs/measurements.md.
"""

import functools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from real_designs import main_designs, other_designs
from tables import publish, run

import fdid
from fdid.core.workers import run_tasks

KEYS = {"curve_cols": "h*", "group": "treated", "id": "pair", "period": "period"}


def measure(design):
    """For each placebo date: whether each band excludes zero, and the ratio of their widths."""
    rows = []
    for start in design.starts():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fdid.FDIDWarning)
            days = design.match(start)
            keys = KEYS | ({} if "h00" in days else {"curve_cols": "daily_mean"})
            fits = [fdid.fdid("~ 1", days, **keys, cluster=c) for c in ("site", ["site", "week"])]
        bands = [res.confint(kind="band") for res in fits]
        widths = [(band["upper"] - band["lower"]).mean() for band in bands]
        excluded = [((band["lower"] > 0) | (band["upper"] < 0)).any() for band in bands]
        if np.isfinite(widths).all():
            rows.append([*excluded, widths[1] / widths[0]])
    return np.array(rows)


def table(marker, designs):
    outcomes = run_tasks(measure, designs, n_jobs=-1)
    labels = [(design.name, f"{design.days}/{design.lag}") for design in designs]
    rows = [
        [
            *label,
            len(own),
            *(f"{share:.1%}" for share in own.mean(axis=0)[:2]),
            f"{own[:, 2].mean():.2f}×",
        ]
        for label, own in zip(
            [*labels, ("**All**", "")], [*outcomes, np.vstack(outcomes)], strict=True
        )
    ]
    columns = ["Treated", "Days/lag", "Dates", "By site", "By site and week", "Width"]
    publish("measurements.md", marker, pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    parts = {
        "main": ("placebo dates", main_designs),
        "others": ("other placebo dates", other_designs),
    }
    run(
        {
            name: functools.partial(lambda m, d: table(m, d(folder)), *part)
            for name, part in parts.items()
        },
        sys.argv[2:],
    )
