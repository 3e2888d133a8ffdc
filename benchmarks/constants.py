"""Halve and double each constant that has no derivation, in a world where it acts.

Usage: python benchmarks/constants.py FOLDER [CONSTANT ...], with FOLDER as for event_days.py.
Without names, it rewrites its table in docs/constants.md. All three values meet the same data.
"""

import contextlib
import functools
import itertools
import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import audit
import numpy as np
import pandas as pd
from audit_worlds import make_world
from real_designs import main_designs
from tables import markdown, publish

import fdid

RUNS = 30


def judged(res, truth=0):
    """The error, whether the band covers, and its width."""
    lower, upper = res.confint(kind="band").to_numpy().T
    covers = ((lower <= truth) & (truth <= upper)).all()
    return np.sqrt(np.mean((res.params - truth) ** 2)), covers, np.mean(upper - lower)


def simulated(name, *features, **options):
    def probe():
        design = audit.DESIGNS[name]
        for seed in range(RUNS):
            world = make_world(features, design.timing, [29, seed])
            with contextlib.suppress(fdid.NotEstimableError):
                res = audit.whole(design.fit(world, **(design.options or {}) | options))
                yield judged(res, audit.Truth(world, design, "curve")())

    return ", ".join([name, *features]), probe


def paper_world():
    for seed in range(RUNS):
        data = fdid.simulate("N1", n=800, seed=seed)
        res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        yield judged(res, np.asarray(data.attrs["effect"]))


@functools.cache
def monitor_panels():
    dates = [(d, s) for d in main_designs(Path(sys.argv[1], "data")) for s in d.starts()][::7]
    panels = ((design, start, design.near(start)) for design, start in dates)
    return [p.assign(on=p["site"].isin(d.treated) & (p["date"] >= s)) for d, s, p in panels]


def monitors():
    keys = {"curve_cols": "h*", "treatment": "on", "id": "site", "period": "date", "n_boot": 1_000}
    return (judged(fdid.synthetic_did("~ 1", panel, **keys)) for panel in monitor_panels())


@functools.cache
def load_panels():
    sys.path.insert(0, sys.argv[1])
    import false_events

    return [trial.frame() for trial in itertools.islice(false_events.trials(1), 3, None)]


def homes():
    keys = {"curve_cols": "h??", "treatment": "on", "id": "home", "period": "date", "n_boot": 1_000}
    return (judged(fdid.panel_did("~ 1", panel, **keys)) for panel in load_panels())


MONITORS = "real monitors", monitors
HOMES = "real homes", homes
LONE = simulated("panel", "one unit", "random gaps")
STAGGERED = simulated("panel, lasting", "own timing", "lasting shocks")
LASTING = simulated("synthetic", "lasting shocks")
THREE = simulated("fdid", "three clusters")
FEW_IMPUTED = simulated("imputation", "three units")
# Its probe, and its other two values if they are not its half and its double.
CONSTANTS = {
    "HIDDEN": (simulated("event study", "one unit", "random gaps"), 1.05, 1.2),
    "THIN": (simulated("panel", "three units", "thin hour"), 0.375, 1),
    "PRIOR_EVENTS": (LONE,),
    "LEAST_DONOR_PRESENCE": (LONE, 0.25, 0.75),
    "LEAST_SEEN": (MONITORS, 0.25, 0.99),
    "LEAST_TREATED_PRESENCE": (simulated("synthetic", "random gaps"), 0.4, 1),
    "MOST_LACKING": (STAGGERED,),
    "FEW_PERIODS": (STAGGERED,),
    "LEAST_EVENTS": (STAGGERED, 2, 6),
    "MOST_PERSISTENCE": (simulated("synthetic, raw", "lasting shocks"), 0.45, 0.95),
    "OWN_WEIGHT": (LASTING,),
    "LEAST_SEPARATE": (LASTING,),
    "MOST_FALSE_DATES": (MONITORS,),
    "UNIT_RIDGE": (MONITORS,),
    "TIME_RIDGE": (MONITORS,),
    "PRIOR_CELLS": (MONITORS,),
    "N_BLOCKS": (HOMES,),
    "LEAST_PRECISION": (HOMES,),
    "NEARLY_BEST": (HOMES, 1.05, 1.2),
    "NEARLY_LONGEST": (simulated("Study", "random gaps"), 0.45, 1),
    "MOST_CLUSTERS_STEADIED": (THREE,),
    "POOLED_DF": (THREE,),
    "FEW_CLUSTERS": (FEW_IMPUTED,),
    "LEAST_CONTROL_SHARE": (FEW_IMPUTED,),
    "STEADY_COUNT": (("N1, n = 800", paper_world), 150, 600),
}


def homes_of(name):
    """Every module that has the constant, by definition or by import."""
    return [m for key, m in sys.modules.items() if key.startswith("fdid.") and name in vars(m)]


@functools.cache
def figures(probe, name="", value=None):
    with contextlib.ExitStack() as stack:
        for module in homes_of(name):
            stack.enter_context(patch.object(module, name, value))
        error, covers, width = np.array(list(probe()), dtype=float).T
    return np.array([error.mean(), covers.mean(), np.median(width)])


def row(name):
    (where, probe), *values = CONSTANTS[name]
    value = getattr(homes_of(name)[0], name)
    half = value // 2 if isinstance(value, int) and value > 2 else value / 2
    base = figures(probe)
    cells = []
    for other in values or (half, 2 * value):
        error, coverage, width = figures(probe, name, other)
        cells.append(f"{other:g}: {error / base[0]:.2f}; {coverage:.2f}; {width / base[2]:.2f}")
    print(name, cells, flush=True)
    return [f"`{name}` = {value:g}", where, f"{base[1]:.2f}", *cells]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fdid.FDIDWarning)
    columns = ["Constant", "World", "Coverage", "Lower", "Higher"]
    table = pd.DataFrame(map(row, sys.argv[2:] or CONSTANTS), columns=columns)
    print(markdown(table)) if sys.argv[2:] else publish("constants.md", "constants", table)
