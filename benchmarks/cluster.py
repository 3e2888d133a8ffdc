"""Monthly curves on two Dask worker processes: what reaches the caller, and that nothing differs.

Usage: python benchmarks/cluster.py. Needs ".[test]" and 4 GB of memory. It rewrites its table in
docs/speed.md. Each case runs in a process of its own, so that its peak memory is its own.
"""

import json
import os
import subprocess
import sys
import threading
import time
import tracemalloc
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster
from distributed.comm import tcp
from tables import duration, publish

import fdid

TIMES = pd.date_range("2023-01-01", periods=17_520, freq="30min")
ROWS = 500_000  # in a partition
CASES = [
    ("by site", 200, False),
    ("by date", 200, False),
    ("at random", 200, False),
    ("at random", 200, True),
    ("at random", 800, False),
]


def partition(k, n_parts, n_meters, cut):
    """Made on a worker, from the rows' numbers alone, so that every cut has the same readings."""
    n = n_meters * len(TIMES)
    row = np.arange(k * n // n_parts, (k + 1) * n // n_parts)
    if cut == "by date":
        row = row % n_meters * len(TIMES) + row // n_meters
    elif cut == "at random":
        row = row * 2_654_435_761 % n  # a prime, so each row comes once
    meter, slot = np.divmod(row, len(TIMES))
    kwh = np.where(row % 101 == 0, np.nan, 0.3 + 0.1 * np.sin(row))
    kwh[(meter == 7) & (slot < 500)] = 0  # a stuck meter and lost times, for the warnings
    return pd.DataFrame({"site": meter, "time": TIMES[slot].where(row % 9_973 > 0), "kwh": kwh})


def monthly(readings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        curves = fdid.daily_curves(readings, "kwh", per="month")
    return curves, [str(w.message) for w in caught if w.category is fdid.DataWarning]


def count_received():
    """The sizes of all messages to this process, which also holds the scheduler."""
    sizes = []
    unpack = tcp.from_frames

    async def counted(frames, *arguments, **options):
        sizes.append(sum(memoryview(frame).nbytes for frame in frames))
        return await unpack(frames, *arguments, **options)

    tcp.from_frames = counted
    return sizes


def kill_midway(cluster, killed):
    """One of the cluster's own workers, once the pieces have begun to move between them."""
    pid = next(iter(cluster.workers.values())).pid
    while "merge" not in cluster.scheduler.task_prefixes:
        time.sleep(0.01)
    os.kill(pid, 9)
    killed.set()


def case(cut, n_meters, kill):
    n_parts = -(-n_meters * len(TIMES) // ROWS)
    layout = {"n_parts": n_parts, "n_meters": n_meters, "cut": cut}
    frame = dd.from_map(partition, range(n_parts), meta=partition(0, **layout)[:0], **layout)
    killed = threading.Event()
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster),
    ):
        received = count_received()
        if kill:
            threading.Thread(target=kill_midway, args=(cluster, killed), daemon=True).start()
        tracemalloc.start()
        start = time.perf_counter()
        curves, said = monthly(frame)
        seconds = time.perf_counter() - start
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert killed.is_set() == kill
    whole = partition(0, 1, n_meters, "by site")
    expected, also_said = monthly(whole)
    pd.testing.assert_frame_equal(curves, expected, check_exact=True)
    assert curves.attrs == expected.attrs and said == also_said and said
    size = whole.memory_usage().sum()
    return [
        cut.capitalize() + (", one worker killed" if kill else ""),
        f"{size / 1e6:.0f} MB",
        f"{sum(received) / size:.1%}",
        f"{curves.memory_usage().sum() / 1e6:.1f} MB",
        f"{peak / 1e6:.1f} MB",
        duration(seconds),
    ]


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(case(*CASES[int(sys.argv[1])])))
    else:
        outputs = [
            subprocess.check_output([sys.executable, __file__, str(k)], text=True)
            for k in range(len(CASES))
        ]
        columns = ["Partitions", "Frame", "Received", "Curves", "Caller's peak allocation", "Time"]
        rows = [json.loads(output.splitlines()[-1]) for output in outputs]
        publish("speed.md", "cluster", pd.DataFrame(rows, columns=columns))
