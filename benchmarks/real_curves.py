"""How often the band covers zero when real sites are labelled treated at random.

Usage: python benchmarks/real_curves.py FOLDER, with the London 2023 files of docs/studies.md.
"""

import functools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from tables import publish

import fdid
from fdid.core.workers import run_tasks

REPLICATIONS = 200
FORMULA = "~ kerb + weekend + delta(temp) + delta(wind_speed)"


def inner_days(folder):
    read = fdid.datasets.read_table
    sites = read(folder / "sites.csv").query("group == 'inner'")
    sites["kerb"] = sites["site_type"].isin(["Roadside", "Kerbside"])
    codes = sites["site"].tolist()
    return fdid.match_days(
        read(folder / "no2_hourly.csv.gz"),
        "h*",
        time="date",
        start="2023-08-29",
        days=364,
        treated=codes[:1],
        controls=codes[1:],
        sites=sites[["site", "kerb"]],
        covariates=read(folder / "weather_hourly.csv.gz"),
    )


def covers(number, days, n_treated):
    chosen = np.random.default_rng([n_treated, number]).choice(
        days["site"].unique(), n_treated, False
    )
    keys = {"curve_cols": "h*", "group": "treated", "id": "pair", "cluster": "site", "seed": number}
    labelled = days.assign(treated=days["site"].isin(chosen))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fdid.FDIDWarning)
        fits = [fdid.fdid(FORMULA, labelled, method=m, **keys) for m in ("balanced", "drdid")]
    return [res.test().pvalue >= 0.05 for res in fits]


if __name__ == "__main__":
    days = inner_days(Path(sys.argv[1]))
    rows = []
    for n_treated in (5, 15):
        task = functools.partial(covers, days=days, n_treated=n_treated)
        shares = np.mean(run_tasks(task, range(REPLICATIONS), n_jobs=-1), axis=0)
        cells = [f"{p:.3f} ± {np.sqrt(p * (1 - p) / REPLICATIONS):.3f}" for p in shares]
        rows.append([f"{n_treated} of {days['site'].nunique()}", REPLICATIONS, *cells])
    columns = ["Sites labelled treated", "Replications", "Default", "`drdid`, plain cluster errors"]
    publish("measurements.md", "real", pd.DataFrame(rows, columns=columns))
