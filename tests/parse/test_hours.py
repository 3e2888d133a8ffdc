"""Times of day written with points."""

import numpy as np
import pandas as pd
import pytest

import fdid
from fdid import FDIDError, read_table
from fdid.parse.clocks import clock_seconds
from fdid.parse.dates import parse_times
from fdid.parse.hours import decimal_hours


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize(
    "minutes",
    [[0, 30], [30], [0, 15, 45], [0, 20, 40], range(5, 60, 10), range(60), range(1, 45, 4)],
)
def test_hours_and_minutes(minutes, kind):
    written = np.array([h + m / 100 for h in (0, 9, 23) for m in minutes], kind).astype(float)
    hours, dotted, notes = decimal_hours(written, "t")
    np.testing.assert_allclose(hours, [h + m / 60 for h in (0, 9, 23) for m in minutes])
    assert dotted
    assert not notes


@pytest.mark.parametrize("per_hour", [1, 2, 3, 4, 6, 10, 60])
@pytest.mark.parametrize("digits", [2, 9])
def test_decimal_hours_stay(per_hour, digits):
    written = np.r_[np.arange(0, 24, 1 / per_hour).round(digits), np.nan]
    hours, dotted, notes = decimal_hours(written, "t")
    np.testing.assert_array_equal(hours, written)
    assert not dotted
    assert not notes


def test_a_few_odd_endings_stay_decimal_with_a_warning():
    hours, _, (note,) = decimal_hours(np.array([7.2, 13.43]), "t")
    assert hours.tolist() == [7.2, 13.43]
    assert "'t' holds 13.43" in note.text


def test_points_within_a_stamp():
    times = parse_times(pd.Series(["25.03.2022 07.45.10", "25.03.2022 19.05.00"]), "time")
    assert times.clock.strftime("%d %X").tolist() == ["25 07:45:10", "25 19:05:00"]
    assert clock_seconds("01.02.21") is None  # by itself it could be a date
    assert clock_seconds("18:30.50") is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dayfirst", [None, True])
def test_a_column_of_times_is_not_taken_for_dates(dayfirst, tmp_path):
    (path := tmp_path / "r.csv").write_text("at;x\n9.10.11;1\n18.45.00;2\n")
    assert read_table(path, dayfirst=dayfirst)["at"].tolist() == ["9.10.11", "18.45.00"]
    path.write_text("at;x\n9.10.11;1\n18.10.11;2\n")
    with pytest.raises(FDIDError, match="dayfirst"):
        read_table(path)


def test_quarters_within_one_hour_are_not_silently_decimals():
    data = pd.DataFrame(
        {"id": np.arange(20).repeat(5), "y": np.random.default_rng(0).normal(size=100)}
    )
    data = data.assign(g=data["id"] % 2, hour=["17.00", "17.15", "17.30", "17.45", "18.00"] * 20)
    with pytest.warns(fdid.DataWarning, match="read as a decimal"):
        fdid.fdid("y ~ 1", data, group="g", id="id", at="hour")
