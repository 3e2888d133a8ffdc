"""The same design where there was no policy: at placebo dates, and at control sites."""

import itertools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, NotEstimableError, as_list, check_integer
from fdid.core.notes import Note, emit, merged, relayed
from fdid.core.workers import check_parallel
from fdid.fitting.placebos import failure_notes, run_placebos, site_label
from fdid.readings.clock import day_text
from fdid.readings.daily import HOURS
from fdid.readings.matching import Matched, hour_windows
from fdid.readings.scan import Scans
from fdid.readings.sites import find_sites, site_key
from fdid.results.placebos import PlaceboResults, warnings_of
from fdid.studies.matched_plan import MatchedDayPlan, Task
from fdid.variance.false_dates import matched_starts


def placebo(
    formula: str,
    readings: Any,
    value: Any,
    *,
    dates: Any = None,
    false_sites: Any = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    **design: Any,
) -> PlaceboResults:
    """Fit a matched-day design, then repeat it where the true effect is zero.

    A placebo estimate as large as the real one shows that the design finds effects without
    a policy. Small placebos support parallel trends but cannot prove it.

    Parameters
    ----------
    formula : str
        The covariates, as for `fdid`.
    readings, value
        As for `match_days`.
    dates : "auto", "all", date or list of dates
        Placebo dates, each used in place of `start`. Each window must end before the real policy
        begins. "auto", the default unless `false_sites` is given, takes every 28th day for which
        the readings hold both windows, or every 14th or 7th if that gives fewer than eight. "all"
        adds dates whose two windows both follow the policy, which suits an effect that stays the
        same.
    false_sites : int or list, default 0
        Placebo sites: controls that take the place of the treated sites at the real date, with the
        treated sites left out. A count draws that many distinct sets, or takes all if there are
        fewer; a set has as many sites as are really treated, but at most half of the controls. A
        list gives the sets, or single sites.
    n_jobs : int, optional
        joblib workers. The result does not depend on it.
    progress : bool or "auto"
        "auto" shows a bar in a terminal or notebook after two seconds.
    **design
        The real study's arguments for `match_days` (`start`, `days`, `treated`, ...) and for
        `fdid` (`method`, `seed`, ...). `cluster` defaults to the site and the week.

    Returns
    -------
    PlaceboResults

    Examples
    --------
    >>> from fdid import datasets, placebo
    >>> london = datasets.load_simulated_london()
    >>> checks = placebo("~ 1", london.readings, "no2", start=london.start, days=28, lag=84,
    ...                  sites=london.sites, treated="treated", dates=["2018-04-09"])
    >>> list(checks.results)
    ['2018-04-09']
    >>> bool(checks.diagnostics().loc["dates", "signal_over_rmse"] > 2)
    True
    >>> placebo("~ 1", london.readings, "no2", start=london.start, days=28, lag=28,
    ...         sites=london.sites, treated="treated").diagnostics()["n_placebos"].to_dict()
    {'dates': 15}
    """
    check_parallel(n_jobs, progress)
    scans = Scans(readings, progress)
    real = MatchedDayPlan.from_options({"formula": formula, "value": value, **design})
    task = real.on(scans)
    matched = task.matched
    sets = _false_sets(false_sites, matched, real)
    dates = "auto" if dates is None and not sets else dates
    chosen = isinstance(dates, str) and dates in ("auto", "all")
    starts, doubts = (
        (_choose_starts(dates == "all", matched, real), [])
        if chosen
        else _false_starts(dates, matched, real)
    )
    tasks = {}
    unmatched = {}
    for start in starts:
        try:
            tasks[start] = real.changed({"start": start, "policy": start}).on(scans)
        except FDIDError as error:
            if not chosen:
                raise type(error)(f"Placebo date {start}: {error}") from None
            unmatched[start] = str(error)
    tasks |= {site_label(sites, site_key): Task(real, matched, sites) for sites in sets}
    estimate = task.fit()
    if unmatched and not tasks:
        raise NotEstimableError(f"No placebo could be fitted. {next(iter(unmatched.values()))}")
    results, failed = run_placebos(Task.fit, tasks, n_jobs, progress)
    failed = unmatched | failed
    said = warnings_of(estimate)
    notes = {name: its for name, res in results.items() if (its := warnings_of(res))}
    new = {f"Placebo {name!r}": [n for n in its if n not in said] for name, its in notes.items()}
    others = merged(new, "placebo", owner="that fit")
    emit([*relayed(said, owner=".real"), *doubts, *others, *failure_notes(failed)])
    windows = hour_windows(real.matching["windows"]) if len(estimate.params) == len(HOURS) else {}
    return PlaceboResults.from_fits(
        estimate,
        results,
        failed,
        false_starts={start: pd.Timestamp(start) for start in starts},
        real_start=pd.Timestamp(day_text(_day("start", matched, real))),
        windows=windows,
    )


def _day(argument: str, matched: Matched, real: MatchedDayPlan) -> int:
    """The matching has already said what there is to say of it."""
    return matched.clock.day(real.matching[argument], argument)[0]


def _choose_starts(after_too: bool, matched: Matched, real: MatchedDayPlan) -> list[str]:
    """Evenly spaced dates at which neither window crosses the policy or the readings' ends."""
    (first, last) = matched.span
    days = real.matching["days"]
    lag = real.matching["lag"]
    policy = _day("policy", matched, real)
    spans = [(first, min(policy, last + 1)), *([(policy, last + 1)] if after_too else [])]
    starts = matched_starts(spans, lag, days)
    if not starts:
        raise FDIDError(
            f"A placebo date needs lag + days = {lag + days} days of readings before the policy, "
            f"and there are {max(policy - first, 0)}. Shorten the design, pass false_sites=, "
            "or pass dates='all' to use the readings after the policy too."
        )
    return [day_text(day) for day in starts]


def _false_starts(
    dates: Any, matched: Matched, real: MatchedDayPlan
) -> tuple[list[str], list[Note]]:
    policy = _day("policy", matched, real)
    latest = policy - int(real.matching["days"])
    read = [matched.clock.day(d, "Each of dates") for d in as_list(() if dates is None else dates)]
    for start, _ in read:
        if start > latest:
            raise FDIDError(
                f"The {real.matching['days']} days from placebo date {day_text(start)} reach into "
                f"the policy period, which begins on {day_text(policy)}, so the true effect need "
                f"not be zero. The latest placebo date is {day_text(latest)}."
            )
    starts = list(dict.fromkeys(day_text(start) for start, _ in read))
    return starts, [note for _, said in read for note in said][:1]


def _false_sets(false_sites: Any, matched: Matched, real: MatchedDayPlan) -> list[list[Hashable]]:
    flags = matched.frame.groupby(real.matching["site"], sort=False)["treated"].first()
    controls = flags.index[flags == 0]
    if false_sites is None:
        return []
    if not np.iterable(false_sites):
        check_integer("false_sites, when it is a count,", false_sites, 0)
        size = min(int(flags.sum()), len(controls) // 2)
        if false_sites and not size:
            raise FDIDError("false_sites needs at least two control sites; there is one.")
        chosen = _draw_sets(len(controls), size, false_sites, real.fitting["seed"])
    else:
        chosen = []
        for sites in as_list(false_sites):
            mask = find_sites(sites, controls, "false_sites", "the control sites with pairs")
            if mask.all() or not mask.any():
                raise FDIDError(
                    "Each set in false_sites needs one site or more, and must leave a control."
                )
            chosen.append(tuple(np.flatnonzero(mask).tolist()))
    return [controls[list(positions)].tolist() for positions in dict.fromkeys(chosen)]


def _draw_sets(n_controls: int, size: int, n_sets: int, seed: int) -> list[tuple[int, ...]]:
    # Half of the sites against the other half is one comparison, not two: fix a site's side.
    pool = n_controls - (2 * size == n_controls)
    if math.comb(pool, size) <= n_sets:
        return list(itertools.combinations(range(pool), size))
    rng = np.random.default_rng(seed)
    drawn: set[tuple[int, ...]] = set()
    while len(drawn) < n_sets:
        drawn.add(tuple(sorted(rng.choice(pool, size, replace=False).tolist())))
    return sorted(drawn)
