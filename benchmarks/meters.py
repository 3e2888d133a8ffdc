"""How a study of 180 days of hourly readings grows with its meters.

Usage: python benchmarks/meters.py [growth | largest]. Either rewrites its table in docs/speed.md.
"""

import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from tables import publish

import fdid

TIMES = pd.date_range("2023-01-02", periods=180 * 24, freq="h")
START = TIMES[-28 * 24]
SIZES, LARGEST, PER_FILE = (400, 4_000), 50_000, 500


def readings(meters, gaps):
    """Each meter has a daily shape, a response to the weather, and noise."""
    rng = np.random.default_rng(meters[0])
    weather = np.random.default_rng(1).normal(size=len(TIMES))
    kwh = 5 + np.tile(rng.normal(size=(len(meters), 24)), 180)
    kwh += 0.5 * rng.normal(size=(len(meters), 1)) * weather + rng.normal(size=kwh.shape)
    columns = {"site": np.repeat(meters, len(TIMES)), "time": np.tile(TIMES, len(meters))}
    return pd.DataFrame(columns | {"kwh": kwh.ravel()})[rng.random(kwh.size) >= gaps]


def study(source, n_meters):
    return fdid.Study(source, "kwh", treated=range(n_meters * 3 // 10), start=START, progress=False)


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def growth(folder):
    calls = {
        "fit()": lambda source, n: study(source, n).fit(),
        "backtest()": lambda source, n: study(source, n).backtest().table(),
        "report()": lambda source, n: study(source, n).report(folder / "report.html"),
    }
    calls["report()"](readings(np.arange(20), 0.01), 20)  # loads the libraries
    rows = []
    for name, gaps in [("fit()", 0), ("fit()", 0.01), ("backtest()", 0), ("report()", 0)]:
        small, large = (seconds(calls[name], readings(np.arange(n), gaps), n) for n in SIZES)
        times = [f"{small:.1f} s", f"{large:.0f} s", f"{large / small:.1f}×"]
        rows.append([f"`Study(...).{name}`", f"{gaps:.0%}", *times])
        print(*rows[-1], flush=True)
    columns = ["Call", "Gaps", *(f"{n:,} meters" for n in SIZES), "Growth"]
    publish("speed.md", "meters", pd.DataFrame(rows, columns=columns))


def largest(folder):
    for first in range(0, LARGEST, PER_FILE):
        readings(first + np.arange(PER_FILE), 0.01).to_parquet(folder / f"{first}.parquet")
    elapsed = seconds(lambda: study(folder, LARGEST).fit())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    row = [f"{LARGEST:,} meters in Parquet, 1% gaps", f"{elapsed:.0f} s", f"{peak:.1f} GB"]
    publish("speed.md", "largest", pd.DataFrame([row], columns=["Study", "Time", "Peak memory"]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        {"growth": growth, "largest": largest}[sys.argv[1]](Path(name))
