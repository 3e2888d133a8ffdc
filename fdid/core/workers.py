"""Independent tasks on joblib workers, with a progress bar."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import os
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, TypeVar

from fdid.core.errors import FDIDError, NotEstimableError

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController
    from tqdm import tqdm

Item = TypeVar("Item")
Output = TypeVar("Output")

MOST_THREADS = 4
PROGRESS_DELAY = 2.0  # seconds of work before progress="auto" shows a bar


def check_parallel(n_jobs: int | None, progress: bool | str) -> None:
    """Refuse a bad `n_jobs` or `progress`."""
    if n_jobs is not None and (not hasattr(n_jobs, "__index__") or n_jobs == 0):
        raise FDIDError(f"n_jobs must be None, a number of workers or -1 for all; got {n_jobs!r}.")
    if progress not in (True, False, "auto"):
        raise FDIDError(f"progress must be 'auto', True or False; got {progress!r}.")


def run_tasks(
    function: Callable[[Item], Output],
    items: Iterable[Item],
    *,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    label: str = "fdid",
    total: int | None = None,
) -> list[Output]:
    """`[function(item) for item in items]`, on whichever joblib backend is active.

    Every task runs on one BLAS thread. Workers then cannot oversubscribe the machine, and sums
    are taken in the same order wherever a task runs, so the results are identical.
    """
    check_parallel(n_jobs, progress)
    total = len(items) if isinstance(items, Sized) else total
    results = []
    with (
        one_blas_thread(),
        progress_bar(progress, label, total) as bar,
        contextlib.closing(_outputs(function, items, n_jobs)) as outputs,
    ):
        for output in outputs:
            results.append(output)
            if bar is not None:
                bar.update()
    return results


def attempt_tasks(
    function: Callable[[Item], Output],
    items: Iterable[Item],
    *,
    n_jobs: int | None,
    progress: bool | str,
    label: str,
    total: int | None = None,
) -> tuple[dict[int, Output], list[str]]:
    """As `run_tasks`: the outputs by position, and the text of each task's NotEstimableError."""
    work = functools.partial(_attempt, function)
    pairs = run_tasks(work, items, n_jobs=n_jobs, progress=progress, label=label, total=total)
    outputs = {k: output for k, (output, _) in enumerate(pairs) if output is not None}
    return outputs, [reason for _, reason in pairs]


def _attempt(function: Callable[[Item], Output], item: Item) -> tuple[Output | None, str]:
    try:
        return function(item), ""
    except NotEstimableError as error:
        return None, str(error)


def _outputs(
    function: Callable[[Item], Output], items: Iterable[Item], n_jobs: int | None
) -> Generator[Output, None, None]:
    # Until joblib has been imported, nobody can have chosen a backend.
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        return (function(item) for item in items)
    from joblib import Parallel, delayed

    # scikit-learn's settings are local to a thread. Its own Parallel would carry them over too,
    # but it swaps the process's warning filters while a task runs.
    config = sys.modules["sklearn"].get_config() if "sklearn" in sys.modules else None
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the multiprocessing backend returns only lists
        return (
            output
            for output in Parallel(n_jobs=n_jobs)(delayed(_run)(function, i, config) for i in items)
        )
    return parallel(delayed(_run)(function, item, config) for item in items)


def _run(
    function: Callable[[Item], Output], item: Item, config: dict[str, object] | None
) -> Output:
    settings = (
        importlib.import_module("sklearn").config_context(**config)
        if config
        else contextlib.nullcontext()
    )
    with one_blas_thread(), settings:
        return function(item)


class _BlasLimit:
    """The limit is process-wide, so the last thread out restores it."""

    lock = threading.Lock()
    depth = 0
    restore: Callable[[], None]


@functools.cache
def _controller(scipy_loaded: bool) -> ThreadpoolController:
    """Finding the libraries is slow, and scipy brings a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Linear algebra on one thread, so that sums are taken in the same order everywhere."""
    with _BlasLimit.lock:
        if _BlasLimit.depth == 0:
            limiter = _controller("scipy.special" in sys.modules).limit(limits=1, user_api="blas")
            _BlasLimit.restore = limiter.restore_original_limits
        _BlasLimit.depth += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.depth -= 1
            if _BlasLimit.depth == 0:
                _BlasLimit.restore()


def progress_bar(
    progress: bool | str, label: str, total: int | None
) -> contextlib.AbstractContextManager[tqdm | None]:
    """A bar to update after each task, or None if `progress` or the lack of a screen hides it."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    notebook = hasattr(shell, "kernel")
    watched = notebook or (sys.stderr is not None and sys.stderr.isatty())
    if not progress or (progress == "auto" and not watched):
        return contextlib.nullcontext()
    widgets = notebook and importlib.util.find_spec("ipywidgets")
    bar = importlib.import_module("tqdm.notebook" if widgets else "tqdm").tqdm
    delay = PROGRESS_DELAY if progress == "auto" else 0
    return bar(total=total, desc=label, delay=delay, leave=False)


def in_threads(work: Callable[[Item], Output], tasks: list[Item]) -> list[Output]:
    """For short tasks that spend their time in numpy. The first error, in order, is raised."""
    if len(tasks) < 2:
        return list(map(work, tasks))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS)) as pool:
        return list(pool.map(work, tasks))
