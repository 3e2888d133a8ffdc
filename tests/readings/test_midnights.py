"""A 00:00 under the date that it ends is found in untidy files too."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fdid import DataWarning, FDIDError, daily_curves

ZONE = "Europe/London"
AUTUMN = pd.date_range("2021-10-28 00:30", "2021-11-03", freq="30min", tz=ZONE).tz_localize(None)


def meters(time, sites="abcd"):
    data = pd.concat([pd.DataFrame({"site": s, "time": time}) for s in sites], ignore_index=True)
    return data.assign(y=np.random.default_rng(0).normal(9, 1, len(data)).round(3))


def closing(data, which=True):
    ends = (data["time"] == data["time"].dt.normalize()) & which
    return data.assign(time=data["time"].mask(ends, data["time"] - pd.Timedelta(1, "D")))


def curves(data, **options):
    return daily_curves(data, "y", stamp="end", **options).iloc[:, 2:]


def test_one_site_that_differs_is_refused_across_the_autumn_change():
    data = meters(AUTUMN)
    with pytest.raises(FDIDError, match="but not in others"):
        curves(closing(data, data["site"] == "a"), recorded_tz=ZONE)


@pytest.mark.parametrize(("step", "rows"), [(1, [1000, 1001]), (1, [1000, 1005]), (4, [200, 201])])
def test_one_site_that_differs_is_refused_despite_two_swapped_rows(step, rows):
    data = meters(pd.date_range(f"2021-02-01 {step}:00", "2021-03-03", freq=f"{step}h"))
    order = np.arange(len(data))
    order[rows] = rows[::-1]
    with pytest.raises(FDIDError, match="but not in others"):
        curves(closing(data, data["site"] == "a").iloc[order], step=f"{step}h")


def test_three_shifts_with_gaps():
    data = meters(pd.date_range("2021-02-01 08:00", "2021-03-03", freq="8h"), "a")
    data = data[np.random.default_rng(0).random(len(data)) >= 0.25]
    with pytest.warns(DataWarning, match="taken for the end of that day"):
        found = curves(closing(data), step="8h")
    assert_allclose(found, curves(data, step="8h"))


def test_a_file_a_day_across_the_autumn_change(tmp_path):
    written = closing(data := meters(AUTUMN))
    for day, rows in written.groupby(written["time"].dt.date):
        rows.to_csv(tmp_path / f"{day}.csv", index=False)
    with pytest.warns(DataWarning, match="taken for the end of that day"):
        found = curves(tmp_path, recorded_tz=ZONE)
    assert_allclose(found, curves(data, recorded_tz=ZONE))


@pytest.mark.filterwarnings("error::fdid.DataWarning")
def test_end_stamps_cut_to_whole_dates_do_not_warn():
    curves(meters(pd.date_range("2021-02-01", periods=96, freq="h")))


@pytest.mark.parametrize(
    ("hours", "n_days"),
    [
        ([*range(7, 20), *range(7), *range(20, 24)], 8),
        ([*range(5), *range(6, 20), 5, *range(20, 24)], 8),
        ([*range(5), *range(6, 24), 5], 8),
        ([0, 1, 2, 9, *range(4, 9), 3, *range(10, 24)], 3),
    ],
    ids=["peak first", "a late row", "a row after midnight", "a swapped pair"],
)
def test_some_disorder_inside_dates(hours, n_days):
    data = meters(pd.date_range("2021-06-01 01:00", "2021-06-09", freq="h"), "a")
    order = np.arange(len(data)).reshape(8, 24)
    order[:n_days] = order[:n_days, hours]
    with pytest.warns(DataWarning, match="taken for the end of that day"):
        assert_allclose(curves(closing(data).iloc[order.ravel()]), curves(data))


def test_minute_readings_warn():
    data = meters(pd.date_range("2021-06-01 00:01", "2021-06-06", freq="min"), "a")
    with pytest.warns(DataWarning, match="00:00 follows the last hour"):
        daily_curves(closing(data), "y")


@pytest.mark.filterwarnings("error::fdid.DataWarning")
def test_one_site_in_an_engines_order_moves_no_midnight():
    data = meters(pd.date_range("2021-06-01", periods=96, freq="h"), "ab")
    order = np.arange(len(data)).reshape(8, 24)
    order[4:] = order[4:, [23, 0, *range(22, 13, -1), *range(12, 0, -1), 13]]
    assert_allclose(curves(data.iloc[order.ravel()]), curves(data))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.filterwarnings("error::fdid.DataWarning")
def test_runs_that_a_shuffle_leaves_by_chance_move_no_midnight(seed):
    data = meters(pd.date_range("2021-02-01 08:00", "2021-02-11", freq="8h"))
    assert_allclose(*(curves(d, step="8h") for d in (data, data.sample(frac=1, random_state=seed))))
