"""Coverage of the default method's bands. Rewrites the tables of docs/coverage.md.

Usage: python benchmarks/coverage.py [default] [spline] [forest] [clusters] [other]
"""

import sys

import pandas as pd
from tables import publish, run
from worlds import CLUSTER_WORLDS, OTHER_WORLDS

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
        "coverage.md", "default", pd.concat(measure(s, [200, 400, 800], 800) for s in SCENARIOS)
    )


def spline():
    publish("coverage.md", "spline", measure("S3", 800, 800, smooth="spline"))


def forest():
    publish("coverage.md", "forest", measure(["S3", "S6"], 800, 300, learner="forest"))


def clusters():
    table = measure(CLUSTER_WORLDS, 20, 500, cluster="site").drop(columns="n")
    publish(
        "coverage.md", "clusters", table.rename(columns={"World": "Treated + control clusters"})
    )


def other():
    publish("coverage.md", "other", pd.concat(measure(world, n, 300) for world, n in OTHER_WORLDS))


if __name__ == "__main__":
    run({part.__name__: part for part in (default, spline, forest, clusters, other)}, sys.argv[1:])
