"""Workers, a local Dask cluster, progress and interruption."""

import io
import os
import re
import signal
import subprocess
import sys
import time
import tracemalloc

import joblib
import pytest
from frames import fit, make_panel, make_staggered, study
from threadpoolctl import threadpool_info

import fdid
from fdid.core import workers as parallel


def tables(**options):
    return [
        fit(make_panel(), repeats=2, **options).tidy(),
        study(make_staggered(90), **options).tidy(),
        fdid.monte_carlo("S2", 100, 4, n_boot=200, **options).table(),
    ]


def assert_identical(first, second):
    assert all(a.equals(b) for a, b in zip(first, second, strict=True))


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_give_identical_results(backend):
    with joblib.parallel_config(backend=backend):
        assert_identical(tables(n_jobs=2), tables(n_jobs=1))


def test_tasks_use_one_blas_thread_and_give_the_others_back():
    def threads(_):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    before = threads(None)
    assert parallel.run_tasks(threads, range(3), n_jobs=2) == [{1}] * 3
    assert parallel.run_tasks(threads, range(1)) == [{1}]
    assert threads(None) == before


def test_dask_cluster_matches_serial_and_survives_losing_a_worker(tmp_path):
    from dask.distributed import Client

    marker, home = tmp_path / "killed", os.getpid()

    def world(n, rng):
        if os.getpid() != home:
            try:
                marker.touch(exist_ok=False)
                os._exit(1)
            except FileExistsError:
                pass
        return fdid.simulate("S2", n, rng)

    def replications():
        return fdid.monte_carlo(world, 100, 8, n_boot=200).replications

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    serial = [fit(make_panel(), repeats=2).tidy(), study(make_staggered(90)).tidy(), replications()]
    with Client(n_workers=2, threads_per_worker=1, **local), joblib.parallel_config(backend="dask"):
        spread = [
            fit(make_panel(), repeats=2).tidy(),
            study(make_staggered(90)).tidy(),
            replications(),
        ]
    assert marker.exists()
    assert_identical(spread, serial)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "delay", "progress", "shown"),
    [
        (Terminal, 0.01, "auto", True),
        (Terminal, 60, "auto", False),
        (io.StringIO, 0.01, "auto", False),
        (io.StringIO, 60, True, True),
        (Terminal, 0.01, False, False),
    ],
)
def test_progress_bar(monkeypatch, stream, delay, progress, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(parallel, "PROGRESS_DELAY", delay)
    parallel.run_tasks(time.sleep, [0.12, 0.12], progress=progress, label="naps")
    assert ("naps" in sys.stderr.getvalue()) == shown


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_the_workers_and_leaves_the_session_usable():
    code = """
import multiprocessing, signal, fdid
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    fdid.monte_carlo("S2", 200, 100_000, n_jobs=2, progress=True)
except KeyboardInterrupt:
    print(len(multiprocessing.active_children()), fdid.monte_carlo("S2", 100, 1).table()["n"][0])
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as process:
        try:
            for line in process.stderr:  # until the bar shows a rate, so work is under way
                if re.search(r"\d(it/s|s/it)", line):
                    break
            process.send_signal(signal.SIGINT)
            output, errors = process.communicate(timeout=120)
        finally:
            process.kill()
    assert output.split() == ["0", "100"]
    assert "Traceback" not in errors


@pytest.mark.parametrize("cluster", [None, "site"])
def test_memory_is_linear_in_the_units(cluster):
    data = make_panel(30_000, n_sites=10)
    fit(data.query("id < 200"), learner="linear", cluster=cluster).tidy()  # imports
    tracemalloc.start()
    fit(data, learner="linear", cluster=cluster).tidy()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # one cluster by itself would be 72 MB; units by draws, 240 MB
