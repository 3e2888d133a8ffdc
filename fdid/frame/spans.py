"""Periods grouped into days, weeks, months, quarters or years."""

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, check_choice, label
from fdid.frame.dataset import Dataset
from fdid.frame.sampling import matched_clusters
from fdid.frame.subgroups import Subgroups
from fdid.parse.dates import parse_times

FREQUENCIES = {"day": "D", "week": "W", "month": "M", "quarter": "Q", "year": "Y"}


def spans_of(periods: pd.Index, wanted: np.ndarray, per: str | None) -> Subgroups:
    """Each period's span, or -1 if it is not `wanted`. A week goes by the date of its Monday."""
    if per is not None:
        check_choice("per", per, list(FREQUENCIES))
        dates = periods.to_timestamp() if isinstance(periods, pd.PeriodIndex) else periods
        if not isinstance(dates, pd.DatetimeIndex):
            raise FDIDError(
                f"per={per!r} needs dates, and the periods of {periods.name!r} are like "
                f"{label(periods[0])}. Leave per out to get each period, or convert them to dates."
            )
        spans = dates.tz_localize(None).to_period(FREQUENCIES[per])
        periods = spans.to_timestamp() if per in ("day", "week") else spans
    codes = np.full(len(periods), -1)
    codes[wanted], levels = periods[wanted].factorize(sort=per is not None)
    return Subgroups(codes, levels)


def periods_per_week(periods: pd.Index) -> int:
    """Seven for daily dates, and otherwise one."""
    dates = periods.to_timestamp() if isinstance(periods, pd.PeriodIndex) else periods
    if not isinstance(dates, pd.DatetimeIndex):
        return 1
    return 7 if dates.tz_localize(None).diff().median() == pd.Timedelta(1, "D") else 1


def later_dates(dataset: Dataset, units: np.ndarray) -> np.ndarray | None:
    """For a frame from `match_days`, the later day of each of these pairs."""
    table = dataset.table
    if not (matched_clusters(table) and "date" in table and dataset.panel):
        return None
    try:
        dates = parse_times(table.column("date", "date").iloc[dataset.layout.row[units, -1]], "")
    except FDIDError:  # a column that the fit does not use must not be able to break it
        return None
    return None if dates.clock.hasnans else dates.clock.to_numpy().astype("M8[s]")
