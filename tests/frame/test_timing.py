"""The order and the spacing of periods."""

import warnings

import pandas as pd
import pytest
from frames import assert_same, fit, make_panel, make_staggered, study

from fdid import DataWarning, FDIDError

DATA = make_panel().assign(
    big=lambda d: d["x"] > 0,
    odd=lambda d: d["id"] % 2 == 1,
    size=lambda d: pd.Categorical.from_codes(d["id"] % 3, ["S", "M", "L"], ordered=True),
    zone=lambda d: (d["id"] % 4).astype(str),
    born=lambda d: pd.Timestamp("1980-01-01") + pd.to_timedelta(40 * d["id"], unit="D"),
    income=lambda d: 1000 * d["id"],
)


def ordered(column, labels):
    return column.map(dict(enumerate(labels))).astype("category").cat.as_ordered()


@pytest.mark.parametrize(
    "labels",
    [
        ("Before ban", "After ban"),
        ("pretest", "posttest"),
        ("wave 2", "wave 11"),
        ("Q4 2019", "Q1 2020"),
        ("March", "April"),
        ("Dec 2019", "Apr 2020"),
    ],
)
def test_an_alphabetical_order_that_the_labels_contradict_is_refused(labels):
    data = DATA.assign(period=ordered(DATA["period"], labels))
    with pytest.raises(FDIDError, match="alphabet"):
        fit(data)
    assert_same(fit(data, post=labels[1]), fit(DATA))


@pytest.mark.parametrize("labels", [("Dec", "Jan"), ("baseline", "endline"), ("early", "late")])
def test_an_alphabetical_order_that_may_be_right_is_kept(labels):
    res = fit(DATA.assign(period=ordered(DATA["period"], labels)))
    assert_same(res, fit(DATA))
    assert "alphabet" in " ".join(res.notes)


STAGGERED = make_staggered(90)


def relabelled(labels):
    names = dict(enumerate(labels, 1))
    return STAGGERED.assign(**{role: STAGGERED[role].map(names) for role in ("period", "cohort")})


@pytest.mark.parametrize(
    "codes", [(2211, 2212, 2301, 2302, 2303), (20193, 20194, 20201, 20202, 20203)]
)
@pytest.mark.filterwarnings("ignore::fdid.DataWarning")
def test_calendar_codes_count_periods(codes):
    res = study(relabelled(codes))
    assert res.aggregate("event").tidy().equals(study(STAGGERED).aggregate("event").tidy())
    assert "codes for a year" in " ".join(res.notes)


def test_a_gap_among_dated_periods_is_pointed_out():
    months = pd.date_range("2020-01-01", periods=6, freq="MS")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        study(relabelled(months[:5]))
    with pytest.warns(DataWarning, match="gap between 2020-03-01 and 2020-05-01"):
        study(relabelled(months.delete(3)))


@pytest.mark.parametrize(
    ("periods", "events", "gap"),
    [
        ((21915, 21916, 21919, 21921, 21924), [-5, -3, -2, 0, 2, 3, 5], False),
        ((9994, 9995, 9996, 9998, 10000), [-3, -2, -1, 0, 2, 4], False),
        ((1990, 2000, 2011, 2021, 2031), [-21, -11, -10, 0, 10, 20], False),
        ((21915, 21946, 21975, 22006, 22036), [-2, -1, 0, 1, 2], False),
        ((20201101, 20201201, 20210101, 20210201, 20210301), [-2, -1, 0, 1, 2], False),
        ((20201101, 20201201, 20210101, 20210301, 20210401), [-2, -1, 0, 1, 2], True),
        ((202051, 202052, 202053, 202101, 202102), [-2, -1, 0, 1, 2], False),
        ((202051, 202052, 202053, 202102, 202103), [-2, -1, 0, 1, 2], True),
    ],
)
@pytest.mark.filterwarnings("ignore::fdid.DataWarning")
def test_event_time_subtracts_numbers_and_counts_dates(periods, events, gap):
    res = study(relabelled(periods), method="naive")
    assert res.aggregate("event").levels == events
    assert ("gap" in " ".join(res.notes)) == gap
