"""Large inputs: time and memory beside a plain baseline.

Usage: python benchmarks/scale.py [readings] [ratio] [studies]. Needs ".[test]" and 4 GB of
disk. Each case runs in a process of its own, so that its peak memory is its own. "readings" and
"ratio" rewrite their tables in docs/speed.md. Read the page's text against what else is printed.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
import pandas as pd
from tables import duration, markdown, publish, run
from threadpoolctl import threadpool_limits

import fdid

METERS = 2_000
READINGS = """
COPY (
    SELECT 'M' || meter AS site, TIMESTAMP '2023-01-01' + INTERVAL 30 MINUTE * slot AS time,
        0.2 + 0.1 * sin(slot / 7.6) + random() / 5 AS kwh
    FROM range({meters}) m(meter), range(17520) s(slot) WHERE random() > 0.01
) TO '{path}' ({options})
"""
# The same answer, with none of the checks: each day's hourly means, then their monthly means.
BY_HAND = """
SELECT site, date_trunc('month', step) AS date, hour(step) AS hour, avg(kwh) AS kwh FROM (
    SELECT site, date_trunc('hour', time) AS step, avg(kwh) AS kwh FROM '{path}' GROUP BY ALL
) GROUP BY ALL
"""
# Not quite the same: a day with a gap in an hour counts for less in it.
POOLED = """
SELECT site, date_trunc('month', time) AS date, hour(time) AS hour, avg(kwh) AS kwh
FROM '{path}' GROUP BY ALL
"""


def timed(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def alone(case, *arguments):
    """The seconds that a case reports, and the peak of its process in GB."""
    command = [sys.executable, __file__, "--case", case.__name__, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


def write_readings(path, meters, options="FORMAT parquet"):
    import duckdb

    duckdb.sql(READINGS.format(meters=meters, path=path, options=options))


def query(text, path):
    import duckdb

    return timed(lambda: duckdb.sql(text.format(path=path)).df())


def monthly(path, how="mean"):
    import pyarrow.csv
    import pyarrow.parquet  # noqa: F401  as for the query, the import is not timed

    return timed(lambda: fdid.daily_curves(path, "kwh", per="month", how=how))


def to_band(path):
    def work():
        treated = [f"M{k}" for k in range(METERS // 4)]
        days = fdid.match_days(path, "kwh", treated=treated, start="2023-07-03", days=84, lag=84)
        keys = {"group": "treated", "id": "pair", "period": "period", "cluster": ["site", "week"]}
        fdid.fdid("~ 1", days, curve_cols="h*", **keys).confint(kind="band")

    return timed(work)


def table(cases):
    """From each case's seconds and peak."""
    rows = [[case, duration(seconds), f"{peak:.2f} GB"] for case, (seconds, peak) in cases.items()]
    return pd.DataFrame(rows, columns=["Work", "Time", "Peak memory"])


def readings():
    with tempfile.TemporaryDirectory() as folder:
        big, small, long = (f"{folder}/{name}" for name in ("a.parquet", "b.parquet", "c.csv"))
        for arguments in ((big, METERS), (small, METERS // 10)):
            alone(write_readings, *arguments)
        alone(write_readings, long, 289, "FORMAT csv")
        main = {
            "35 million readings to monthly mean days": alone(monthly, big),
            "The same by a DuckDB query": alone(query, BY_HAND, big),
            "The same readings through `match_days` to a band": alone(to_band, big),
            "5 million readings in CSV to monthly mean days": alone(monthly, long),
        }
        others = {
            "35 million readings as sums": alone(monthly, big, "sum"),
            "35 million readings by DuckDB, days pooled": alone(query, POOLED, big),
            "3.5 million readings": alone(monthly, small),
            "5 million readings in CSV by DuckDB, days pooled": alone(query, POOLED, long),
        }
    publish("speed.md", "readings", table(main))
    print(f"\n{markdown(table(others))}")


def ratio():
    """In turns and in one process, so that both meet the same load. The best of five each."""
    import duckdb

    def both_clocks(work):
        start = time.process_time()
        return timed(work), time.process_time() - start

    with tempfile.TemporaryDirectory() as folder:
        alone(write_readings, path := f"{folder}/a.parquet", METERS)
        works = (
            lambda: fdid.daily_curves(path, "kwh", per="month"),
            lambda: duckdb.sql(POOLED.format(path=path)).df(),
        )
        ours, theirs = np.min([[both_clocks(work) for work in works] for _ in range(5)], axis=0)
    rows = [
        [clock, duration(own), duration(other), f"{own / other:.2f}×"]
        for clock, own, other in zip(["Elapsed", "Processor"], ours, theirs, strict=True)
    ]
    columns = ["Time", "`daily_curves`", "DuckDB, days pooled", "Ratio"]
    publish("speed.md", "ratio", pd.DataFrame(rows, columns=columns))


def curves(n_rows, n_points, rng):
    values = rng.standard_normal((n_rows, n_points))
    return pd.DataFrame(values, columns=[f"y_{k}" for k in range(n_points)], copy=False)


def staggered():
    rng, n, periods = np.random.default_rng(0), 6_000, 30
    cohorts = rng.choice([*range(8, 23), *[np.nan] * 5], n)
    keys = {"id": np.arange(n), "start": cohorts, "x": rng.normal(size=n), "z": rng.normal(size=n)}
    keys = pd.DataFrame(keys).merge(pd.Series(range(periods), name="t"), how="cross")
    data = pd.concat([keys, curves(len(keys), 96, rng)], axis=1)
    start = time.perf_counter()
    study = fdid.event_study(
        "~ x + z", data, curve_cols="y_*", cohort="start", id="id", period="t", learner="linear"
    )
    fit = time.perf_counter() - start
    return fit, timed(lambda: (str(study.summary()), study.tidy(), study.pretrend_test()))


def changes(n, n_points, rng):
    keys = pd.DataFrame({"treated": rng.random(n) < 0.4, "x": rng.normal(size=n)})
    return pd.concat([keys, curves(n, n_points, rng)], axis=1)


def subgroups():
    data = changes(6_000, 1_440, np.random.default_rng(0)).assign(kind=np.arange(6_000) % 20)
    res = fdid.fdid("~ x", data, curve_cols="y_*", group="treated", learner="linear")
    return timed(lambda: str(res.by("kind").summary()))


def studies():
    (fit, tables), peak = alone(staggered)
    cases = {
        "Event study: the fit": (fit, peak),
        "Its `summary`, `tidy` and `pretrend_test`": (tables, peak),
        "`by`: 20 subgroups, 1,440 points": alone(subgroups),
    }
    print(markdown(table(cases)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    threadpool_limits(1, "blas")
    if sys.argv[1:2] == ["--case"]:
        seconds = globals()[sys.argv[2]](*sys.argv[3:])
        print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6]))
    else:
        run({part.__name__: part for part in (readings, ratio, studies)}, sys.argv[1:])
