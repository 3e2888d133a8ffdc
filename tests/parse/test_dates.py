"""Stamps that are read all at once agree with pandas, and doubtful ones are left to the rules."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdid.parse.dates import numeric_stamps

FORMS = [
    "{0:%Y-%m-%d}",
    "{0:%Y-%m-%dT%H:%M:%S.%f}",
    "{0:%d.%m.%Y %H:%M}",
    "{0.day}/{0.month}/{0.year} {0.hour}:{0:%M:%S}",
    "{0:%Y-%m-%d %H:%M}-03:30",
]
MOMENTS = st.datetimes(datetime.datetime(1900, 1, 1), datetime.datetime(2200, 1, 1))


@pytest.mark.parametrize("form", FORMS)
@given(st.lists(MOMENTS, min_size=1, max_size=30))
def test_they_agree_with_pandas(form, moments):
    texts = np.array([form.format(moment) for moment in moments], dtype=object)
    times = numeric_stamps(texts, dayfirst=True)
    known = pd.to_datetime(texts, format="mixed", dayfirst=not form.startswith("{0:%Y"))
    assert (times.clock == known.tz_localize(None)).all()
    assert (
        times.offset is None if known.tz is None else (times.offset == known[0].utcoffset()).all()
    )


@pytest.mark.parametrize(
    "texts",
    [
        ["2021-02-28", "2021-02-29"],
        ["2021-04-30", "2021-04-00"],
        ["2021-12-01", "2021-13-01"],
        ["2021-01-01 23:00", "2021-01-01 24:00"],
        ["01/02/2021", "02/02/2021"],
        ["13/02/2021", "02/13/2021"],
        ["2021-01-01 10:00Z", "2021-01-01 11:00"],
        ["2021-01-01", "2021-01-02" + " " * 9 + "x"],
        ["1/1/2021 1:00 pm"],
    ],
)
def test_doubtful_stamps_are_not_guessed(texts):
    assert numeric_stamps(np.array(texts, dtype=object), None) is None
