"""Inputs that could cost far more than their job, each against a baseline in the same run.

Usage: python benchmarks/hard_inputs.py [CASE ...]. With no case, it rewrites its table in
docs/speed.md. The case day_first needs pyarrow.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from speed import seconds
from tables import duration, publish
from threadpoolctl import threadpool_limits

import fdid

RNG = np.random.default_rng(24)
FOLDER = tempfile.TemporaryDirectory()


def curves(n_rows, n_points):
    return pd.DataFrame(RNG.normal(size=(n_rows, n_points))).add_prefix("y_")


def factor():
    """`~ x + C(area)` with 1,500 areas against `~ x`; 30,000 units, 24 points"""
    area, x = RNG.integers(1_500, size=30_000), RNG.normal(size=30_000)
    treated = RNG.normal(size=1_500)[area] + x + 3 * RNG.normal(size=30_000) > 1
    data = curves(30_000, 24).add(RNG.normal(size=1_500)[area] + x, axis=0)
    data = data.assign(area=area, x=x, treated=treated)
    return [
        lambda f=f: fdid.fdid(f, data, curve_cols="y_*", group="treated").confint(kind="band")
        for f in ("~ x + C(area)", "~ x")
    ]


def stamps(form="%Y-%m-%d %H:%M:%S", **fastest):
    """`read_table` against pandas; a million rows whose stamps all differ"""
    # pandas reads ISO stamps several times faster if it is not told their format.
    time, path = pd.date_range("2020", periods=10**6, freq="min"), Path(FOLDER.name, "stamps.csv")
    frame = pd.DataFrame({"site": "M1", "time": time, "kwh": RNG.random(10**6).round(3)})
    frame.to_csv(path, index=False, date_format=form)
    return (
        lambda: fdid.datasets.read_table(path),
        lambda: pd.read_csv(path, parse_dates=["time"], **fastest),
    )


def day_first():
    """The same, written day first, against pandas with `engine="pyarrow"`"""
    form = "%d/%m/%Y %H:%M"
    return stamps(form, date_format=form, engine="pyarrow")


def synthetic(method="ridge"):
    """`synthetic_did`, 2,000 against 200 units; 60 periods, 12 points"""

    def case(n):
        unit, period = np.divmod(np.arange(60 * n), 60)
        trend = RNG.normal(size=n)[unit] * RNG.normal(size=60).cumsum()[period]
        data = curves(60 * n, 12).add(trend, axis=0).assign(unit=unit, period=period)
        data["on"] = (unit < 5) & (period >= 50)
        keys = {"curve_cols": "y_*", "treatment": "on", "id": "unit", "period": "period"}
        return lambda: fdid.synthetic_did("~ 1", data, **keys, method=method).confint(kind="band")

    return case(2_000), case(200)


def meters():
    """`daily_curves`, 2,000 against 200 meters, each read on a day of its own"""

    def case(n):
        time = pd.date_range("2015", periods=48 * n, freq="30min")
        data = pd.DataFrame({"site": np.arange(48 * n) // 48, "time": time, "kwh": 1.0})
        return lambda: fdid.daily_curves(data, "kwh")

    return case(2_000), case(200)


def sites():
    """`match_days`, 30,000 against 3,000 sites, half of them listed in `treated=`"""

    def case(n):
        names = np.array([f"S{k}" for k in range(n)])
        time = np.tile(pd.date_range("2020", periods=14), n)
        data = pd.DataFrame({"site": names.repeat(14), "time": time, "y": RNG.normal(size=14 * n)})
        design = {"treated": list(names[::2]), "start": "2020-01-08", "days": 7, "lag": 7}
        return lambda: fdid.match_days(data, "y", **design)

    return case(30_000), case(3_000)


CASES = {case.__name__: case for case in (factor, stamps, day_first, synthetic, meters, sites)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    import scipy.linalg  # noqa: F401  so that its BLAS is limited too

    threadpool_limits(1)
    rows = []
    for name in sys.argv[1:] or CASES:
        hard, easy = (seconds(work, 1) for work in CASES[name]())
        rows.append([CASES[name].__doc__, duration(hard), duration(easy), f"{hard / easy:.3g}×"])
        print(rows[-1], flush=True)
    if not sys.argv[1:]:
        publish(
            "speed.md", "hard", pd.DataFrame(rows, columns=["Case", "Time", "Against", "Ratio"])
        )
