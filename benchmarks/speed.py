"""fdid beside scalar packages looped over the grid.

Usage: python benchmarks/speed.py [peers] [scaling] [memory] [plot], after pip install
".[benchmarks]". "peers" rewrites the first table of docs/speed.md and its plot, and "plot" only
redraws that table. Read the page's text against what the other parts print.
"""

import functools
import subprocess
import sys
import time
import tracemalloc
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from tables import DOCS, duration, markdown, publish, run
from threadpoolctl import threadpool_limits

import fdid
from fdid.nuisance import forest
from fdid.simulation.worlds import GRID

COVARIATES = [f"x{k}" for k in range(1, 21)]
FORMULA = "~ " + " + ".join(COVARIATES)
KEYS = {"group": "treated", "id": "id", "period": "period", "progress": False}
COLUMNS = [f"y_{t:.2f}" for t in GRID]


def seconds(work, budget=4.0):
    """The median of at least three runs, after one to warm up."""
    work()
    times = []
    while len(times) < 3 or sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


@functools.cache
def world(n, scenario="S2"):
    data = fdid.simulate(scenario, n)
    data.attrs = {}  # pandas would copy them for the peers at every step
    return data


def to_band(data, **options):
    """From the data frame to the band."""
    if "t" in data:
        return fdid.fdid(f"y {FORMULA}", data, at="t", **KEYS, **options).confint(kind="band")
    return fdid.fdid(FORMULA, data, curve_cols="y_*", **(KEYS | options)).confint(kind="band")


@functools.cache
def ours(n, scenario="S2", **options):
    return seconds(lambda: to_band(world(n, scenario), **options))


def doubleml_point(data, learner="linear"):
    import doubleml
    from sklearn import ensemble, linear_model

    if learner == "linear":
        models = linear_model.LinearRegression(), linear_model.LogisticRegression(C=np.inf)
    else:
        models = (
            ensemble.RandomForestRegressor(**forest.REGRESSOR),
            ensemble.RandomForestClassifier(**forest.CLASSIFIER),
        )
    names = {"d_cols": "start", "t_col": "period", "id_col": "id", "x_cols": COVARIATES}
    frame = data[["id", "period", "y_0.30", *COVARIATES]].assign(
        start=np.where(data["treated"], 1, np.inf)
    )

    def point():
        panel = doubleml.data.DoubleMLPanelData(frame, y_col="y_0.30", **names)
        periods = {"g_value": 1, "t_value_pre": 0, "t_value_eval": 1}
        doubleml.did.DoubleMLDIDBinary(panel, ml_g=models[0], ml_m=models[1], **periods).fit()

    return point


def drdid_point(data):
    from drdid.drdid import drdid_panel

    before, after = data[data["period"] == 0], data[data["period"] == 1]
    x = np.column_stack([np.ones(len(before)), before[COVARIATES]])
    arrays = [part.to_numpy() for part in (after["y_0.30"], before["y_0.30"], before["treated"])]
    return lambda: drdid_panel(*arrays, x)


def diff_diff_point(data):
    from diff_diff import CallawaySantAnna

    frame = data[["id", "period", "treated", "y_0.30", *COVARIATES]]
    return lambda: CallawaySantAnna().fit(frame, "y_0.30", "id", "period", "treated", COVARIATES)


@functools.cache
def loop(peer, n, *arguments):
    """Every grid point costs a peer the same, so one is timed and multiplied."""
    return len(GRID) * seconds(peer(world(n), *arguments))


def lower_bound(n):
    """On running time: one X'Y and one Y'Y, which any regression with a band needs."""
    x, y = (world(n)[names].to_numpy()[::2].copy() for names in (COVARIATES, COLUMNS))
    return seconds(lambda: (x.T @ y, y.T @ y), budget=0.5)


def import_time(name):
    code = f"import time; t = time.perf_counter(); import {name}; print(time.perf_counter() - t)"
    return np.median(
        [float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5)]
    )


def peers():
    sizes = (800, 100_000)
    times = {
        "fdid, default": [ours(n) for n in sizes],
        "fdid, linear": [ours(n, learner="linear") for n in sizes],
        "drdid, linear": [loop(drdid_point, n) for n in sizes],
        "diff-diff, linear": [loop(diff_diff_point, n) for n in sizes],
        "DoubleML, linear": [loop(doubleml_point, n) for n in sizes],
        "fdid, forests": [ours(800, learner="forest")],
        "DoubleML, forests": [loop(doubleml_point, 800, "forest")],
    }
    rows = [[name, *map(duration, values)] for name, values in times.items()]
    table = pd.DataFrame(rows, columns=["Fit", *(f"{n:,} units" for n in sizes)])
    publish("speed.md", "peers", table.fillna(""))
    plot()
    for name in ("fdid", "doubleml"):
        print(f"import {name}: {duration(import_time(name))}")


def plot():
    """Draw the times that stand in the page's table, so that the two always agree."""
    page = (DOCS / "speed.md").read_text(encoding="utf-8")
    lines = page.split("<!-- peers -->")[1].split("<!-- end -->")[0].strip().splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    table = pd.DataFrame(rows, columns=header).set_index("Fit")
    figure, axes = plt.subplots(
        1, 2, figsize=(7, 3), sharex=True, sharey=True, layout="constrained"
    )
    for ax, (size, cells) in zip(axes, table.items(), strict=True):
        for place, (name, cell) in enumerate(cells.items()):
            if not cell:
                continue
            number, unit = cell.split()
            value = float(number) * {"ms": 1e-3, "s": 1}[unit]
            ax.plot(value, place, "o", color="C0" if name.startswith("fdid") else "0.45")
            ax.annotate(cell, (value, place), (6, 0), textcoords="offset points", va="center")
        ax.set(title=size, xscale="log", xlabel="Seconds")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.margins(x=0.32, y=0.08)
    axes[0].set_yticks(range(len(table)), table.index)
    axes[0].invert_yaxis()
    figure.savefig(DOCS / "figures/speed_peers.png", dpi=100)
    plt.close(figure)


def scaling():
    rows = []

    def slower(case, own, base):
        rows.append([case, duration(own), duration(base), f"{own / base:.3g}×"])

    slower("Sparse against dense curves, defaults, n = 800", ours(800, "S4"), ours(800))
    clusterings = {
        "no clusters": lambda data: data["id"],
        "clusters of about 10": lambda data: data["id"] // 20 * 2 + data["treated"],
        "10 huge clusters": lambda data: data["id"] % 5 * 2 + data["treated"],
    }
    for learner in ("linear", "auto"):
        for name, label in clusterings.items():
            options = {"learner": learner, "cluster": None if name == "no clusters" else "site"}
            frames = [world(n).assign(site=label) for n in (100_000, 10_000)]
            times = [seconds(functools.partial(to_band, data, **options), 2) for data in frames]
            slower(f"100,000 against 10,000 units, {learner}, {name}", *times)
    for n in (800, 100_000):
        slower(
            f"Defaults against the lower bound on running time, n = {n:,}", ours(n), lower_bound(n)
        )
    print(markdown(pd.DataFrame(rows, columns=["Case", "Time", "Against", "Ratio"])))


def memory():
    parts = [
        fdid.simulate("S2", 100_000, k).assign(id=lambda d, k=k: d["id"] + k * 100_000)
        for k in range(10)
    ]
    panel = pd.concat(parts, ignore_index=True)
    del parts
    changes = panel.iloc[::2].drop(columns="period").copy()
    changes[COLUMNS] = panel[COLUMNS].to_numpy()[1::2] - changes[COLUMNS]
    to_band(world(800), learner="linear")
    rows = []
    for name, data, period in (
        ("Two rows per unit", panel, "period"),
        ("Changes only", changes, None),
    ):
        size = data.memory_usage().sum()
        tracemalloc.start()
        to_band(data, learner="linear", period=period)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([name, f"{size / 1e9:.2f} GB", f"{peak / 1e9:.2f} GB", f"{peak / size:.2f}×"])
    print(markdown(pd.DataFrame(rows, columns=["Layout", "Frame", "Peak on top of it", "Ratio"])))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    import scipy.linalg  # noqa: F401  so that its BLAS is limited too

    threadpool_limits(1)
    run({part.__name__: part for part in (peers, scaling, memory, plot)}, sys.argv[1:])
