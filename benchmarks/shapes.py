"""Do the intervals for a peak cover, and does a test of equivalence keep its size?

Usage: python benchmarks/shapes.py [RUNS]. It rewrites two tables in docs/measurements.md.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from tables import publish

import fdid

HOURS = np.arange(24)
COLUMNS = [f"h{hour:02}" for hour in HOURS]
KEYS = {"curve_cols": COLUMNS, "id": "id", "period": "t", "n_boot": 1_000}


def bump(centre, width=2.0):
    return np.exp(-(((HOURS - centre) / width) ** 2) / 2)


USUAL = 5 + 2 * bump(8) + 4 * bump(19)
# The mean curve without the treatment, and with it.
PEAKS = {
    "One clear peak, lowered": (USUAL, USUAL - 0.5 * bump(19)),
    "Shaved": (USUAL, USUAL.clip(max=7.5)),
    "Moved": (USUAL, 5 + 2 * bump(8) + 4 * bump(21)),
    "Tied with another": (USUAL, USUAL - 2 * bump(19)),
    "Flattened": (USUAL, np.full(24, 6.0)),
    "Flat throughout, no effect": (np.full(24, 6.0), np.full(24, 6.0)),
}
# Treated clusters, control clusters, their size, and whether the noise is skewed.
SAMPLES = {
    "200 + 200 units": (200, 200, 1, False),
    "4 + 12 clusters": (4, 12, 10, False),
    "1 + 39 units, skewed": (1, 39, 1, True),
}


def fit(untreated, treated, sample, rng):
    n_treated, n_controls, size, is_skewed = SAMPLES[sample]
    cluster = np.arange(n_treated + n_controls).repeat(size)
    group = cluster < n_treated
    shape = (2, len(cluster), 24)
    noise = rng.exponential(size=shape) - 1 if is_skewed else rng.normal(size=shape)
    noise[0] *= not is_skewed  # or its change would be symmetric
    noise += 0.4 * rng.normal(size=(2, cluster.max() + 1, 1))[:, cluster]
    levels = rng.normal(size=(len(cluster), 1)) + 0.5 * rng.normal(size=(len(cluster), 24))
    curves = untreated + levels + noise
    curves[1, group] += treated - untreated
    data = pd.DataFrame(curves.reshape(-1, 24), columns=COLUMNS)
    data = data.assign(id=np.tile(np.arange(len(cluster)), 2), t=np.repeat([0, 1], len(cluster)))
    data = data.assign(group=np.tile(group, 2), cluster=np.tile(cluster, 2))
    return fdid.fdid("~ 1", data, group="group", cluster="cluster", **KEYS)


def peak_row(world, sample, runs):
    untreated, treated = PEAKS[world]
    height = treated.max() - untreated.max()
    tops = [np.flatnonzero(curve > curve.max() - 1e-3) for curve in (treated, untreated)]
    shifts = np.subtract.outer(*tops)
    found = []
    for rng in map(np.random.default_rng, range(runs)):
        res = fit(untreated, treated, sample, rng)
        (lower, upper), (earliest, latest) = res.peak()[["lower", "upper"]].to_numpy()
        delta = res.feature(np.max).iloc[0]
        found.append(
            [
                lower <= height <= upper,
                ((earliest <= shifts) & (shifts <= latest)).any(),
                upper < 0,
                delta["lower"] <= height <= delta["upper"],
                (upper - lower) / (delta["upper"] - delta["lower"]),
            ]
        )
    return [sample, world, *(f"{value:.2f}" for value in np.mean(found, axis=0))]


def equivalence_row(sample, runs):
    """The margin is far from zero, so that the other points pass and only one decides."""
    shares = []
    for effect in (10, -10, 9.6 if "200" in sample else 6):
        curve = USUAL + effect * (HOURS == 19)
        fits = (fit(USUAL, curve, sample, np.random.default_rng(seed)) for seed in range(runs))
        shares.append(np.mean([res.equivalence().bound < 10 for res in fits]))
    return [sample, *(f"{share:.3f}" for share in shares[:2]), f"{shares[2]:.2f} at {effect}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs = int(sys.argv[1]) if sys.argv[1:] else 400
    rows = [peak_row(world, sample, runs) for sample in list(SAMPLES)[:2] for world in PEAKS]
    columns = ["Sample", "Peak", "Height covered", "Position covered", "Fall found"]
    columns += ["Delta method covers", "Width against it"]
    publish("measurements.md", "peaks", pd.DataFrame(rows, columns=columns))
    rows = [equivalence_row(sample, 2 * runs) for sample in SAMPLES]
    columns = ["Sample", "Called smaller at +10", "At −10", "Power"]
    publish("measurements.md", "equivalence", pd.DataFrame(rows, columns=columns))
