"""Coverage of the default method's bands. Rewrites the tables of docs/measurements.md.

Usage: python benchmarks/coverage.py [PART ...], where a part is a function below
"""

import sys

import pandas as pd
from tables import publish, run
from worlds import CLUSTER_WORLDS, FEW_SITES, OTHER_WORLDS, sites_and_days, steps

import fdid

SCENARIOS = ["S1", "S2", "S3", "S4", "S5", "S6", "N1"]


def measure(scenario, n, replications, **options):
    table = fdid.monte_carlo(scenario, n, replications, n_jobs=-1, **options).table()
    return pd.DataFrame(
        {
            "World": table["scenario"].str.replace("_", " "),
            "n": table["n"],
            "Replications": table["replications"],
            "Band coverage": [
                f"{r.band_cover:.3f} ± {r.band_cover_mcse:.3f}" for r in table.itertuples()
            ],
            "Pointwise coverage": table["cover"].map("{:.3f}".format),
            "Worst of 3 points": table[["cover_25", "cover_50", "cover_75"]]
            .min(axis=1)
            .map("{:.3f}".format),
            "Band width": table["band_width"].map("{:.3f}".format),
            "Squared error": table["ise"].map("{:.4f}".format),
        }
    )


def default():
    publish(
        "measurements.md", "default", pd.concat(measure(s, [200, 400, 800], 500) for s in SCENARIOS)
    )


def placebo_treatment(n, rng):
    """The README's controls, some of whom get a placebo treatment by the same covariates."""
    data = fdid.simulate("S2", n, rng).query("treated == 0")
    index = 0.8 * data["x1"] + 0.6 * data["x2"] - 0.6 * data["x3"]
    data = data.assign(treated=1 * (index > rng.logistic(size=n)[data["id"]]))
    data.attrs["effect"] = 0
    return data


def readme():
    adjusted = {"method": "cfdr", "formula": "~ x1 + x2 + x3 + x4 + x5"}
    fits = {"With the covariates": adjusted, "Without them": {"formula": "~ 1"}}
    table = fdid.monte_carlo(placebo_treatment, 800, 400, methods=fits, n_jobs=-1).table()
    rates = (1 - table["band_cover"]).map("{:.1%}".format)
    publish("measurements.md", "readme", pd.DataFrame({"Fit": list(fits), "Type I error": rates}))


def spline():
    publish("measurements.md", "spline", measure("S3", 800, 500, smooth="spline"))


def forest():
    publish("measurements.md", "forest", measure(["S3", "S6"], 800, 300, learner="forest"))


def clusters():
    table = measure(CLUSTER_WORLDS, 20, 400, cluster="site").drop(columns="n")
    publish(
        "measurements.md", "clusters", table.rename(columns={"World": "Treated + control clusters"})
    )


def few():
    table = measure(FEW_SITES, 20, 500, cluster="site", formula="~ x0 + x1 + x2").drop(columns="n")
    publish(
        "measurements.md", "few sites", table.rename(columns={"World": "Treated + control sites"})
    )


def weeks():
    rows, ways = [], {"site": {"cluster": "site"}, "both": {"cluster": ["site", "week"]}}
    for sizes, n_weeks in [((10, 20), 12), ((10, 20), 4), ((3, 12), 4), ((1, 23), 4)]:
        for shocks, size, memory in [
            ("none", 0, 0),
            ("independent", 0.5, 0),
            ("lasting", 0.5, 0.5),
        ]:
            world = sites_and_days(*sizes, weeks=size, memory=memory)
            if memory and n_weeks < 12:
                continue
            options = {"methods": ways, "formula": "~ x0", "n_boot": 2000, "n_jobs": -1}
            one, two = fdid.monte_carlo(world, 7 * n_weeks, 400, **options).table().itertuples()
            covers = [f"{r.band_cover:.3f} ± {r.band_cover_mcse:.3f}" for r in (one, two)]
            rows.append(
                [
                    world.__name__,
                    n_weeks,
                    shocks,
                    *covers,
                    f"{two.band_width / one.band_width:.2f}×",
                ]
            )
    columns = ["Sites", "Weeks", "Shared shocks", "By site", "By site and week", "Width"]
    publish("measurements.md", "weeks", pd.DataFrame(rows, columns=columns))


def seeds():
    formula = "~ age + educ + black + hisp + married + nodegree + re74"
    samples = {"NSW": fdid.datasets.load_nsw().rename(columns={"experimental": "trained"})}
    samples |= {f"Job training, {c}": fdid.datasets.load_job_training(c) for c in ("cps", "psid")}
    keys, rows = {"curve_cols": "re_le_*", "group": "trained", "id": "id", "period": "year"}, []
    for name, men in samples.items():
        curves, spreads = fdid.distribution_curves(men, "re", grid=range(0, 20_001, 1_000)), []
        for options in ({}, {"folds": 4}):
            fits = [fdid.fdid(formula, curves, **keys, **options, seed=k) for k in range(10)]
            spread = pd.concat([res.params for res in fits], axis=1).std(axis=1) / fits[0].bse
            spreads.append(f"{spread.max():.2f}")
        rows.append([name, *spreads])
    publish(
        "measurements.md",
        "seeds",
        pd.DataFrame(rows, columns=["Earnings curves", "Default", "`folds=4`"]),
    )


def other():
    publish(
        "measurements.md",
        "other",
        pd.concat(measure(world, n, 1000 if world is steps else 300) for world, n in OTHER_WORLDS),
    )


if __name__ == "__main__":
    run(
        {
            part.__name__: part
            for part in (default, readme, spline, forest, clusters, few, weeks, seeds, other)
        },
        sys.argv[1:],
    )
