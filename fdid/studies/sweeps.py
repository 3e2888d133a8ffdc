"""One matched-day design under several windows or other choices."""

from collections.abc import Mapping
from typing import Any

from fdid.core.errors import FDIDError, NotEstimableError, as_list
from fdid.core.notes import emit, relayed
from fdid.core.workers import attempt_tasks, check_parallel
from fdid.readings.scan import Scans
from fdid.results.compare import ComparisonResults, compare
from fdid.results.placebos import warnings_of
from fdid.studies.matched_plan import MatchedDayPlan, Task


def sweep(
    formula: str,
    readings: Any,
    value: Any,
    *,
    over: Any,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    **design: Any,
) -> ComparisonResults:
    """Fit a matched-day design under several windows, and compare the results.

    Parameters
    ----------
    formula : str
        The covariates, as for `fdid`.
    readings, value
        As for `match_days`.
    over : list of int, or dict
        Lengths of the window in days; or labels, each with the arguments that it changes, as in
        ``{"last half": {"start": "2019-05-20", "days": 42}, "raw": {"formula": "~ 1"}}``.
        The design's own `start` remains the policy date.
    n_jobs : int, optional
        joblib workers. The result does not depend on it.
    progress : bool or "auto"
        "auto" shows a bar in a terminal or notebook after two seconds.
    **design
        Arguments for `match_days` (`start`, `days`, `treated`, ...) and for `fdid` (`method`,
        `seed`, ...). `cluster` defaults to the site and the week.

    Returns
    -------
    ComparisonResults
        As from `compare`, with ``table()``, ``plot()`` and the fits in ``results``.

    Examples
    --------
    >>> from fdid import datasets, sweep
    >>> london = datasets.load_simulated_london()
    >>> fits = sweep("~ 1", london.readings, "no2", over=[42, 84], start=london.start, lag=84,
    ...              sites=london.sites, treated="treated")
    >>> fits.table()["nobs"].to_dict()
    {'42 days': 409, '84 days': 819}
    """
    check_parallel(n_jobs, progress)
    scans = Scans(readings, progress)
    if not isinstance(over, Mapping):
        over = {f"{days} days": {"days": days} for days in as_list(over)}
    if not over or not all(isinstance(changes, Mapping) for changes in over.values()):
        raise FDIDError(
            "over must be window lengths, as in [28, 56], or labels with the arguments that each "
            "changes, as in {'six weeks': {'days': 42}}."
        )
    shared = {"formula": formula, "value": value, **design}
    if shared.get("policy") is None:
        shared["policy"] = design.get("start")
    labels = list(over)
    tasks = []
    for label, changes in over.items():
        try:
            tasks.append(MatchedDayPlan.from_options({**shared, **changes}).on(scans))
        except FDIDError as error:
            raise type(error)(f"{label!r}: {error}") from None
    fits, reasons = attempt_tasks(Task.fit, tasks, n_jobs=n_jobs, progress=progress, label="sweep")
    notes = []
    for k, label in enumerate(labels):
        if reasons[k]:
            raise NotEstimableError(f"{label!r}: {reasons[k]}")
        notes += relayed(warnings_of(fits[k]), repr(label), owner="that fit")
    emit(notes)
    return compare(dict(zip(labels, fits.values(), strict=True)))
