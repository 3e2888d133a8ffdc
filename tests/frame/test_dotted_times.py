"""A position such as 18.30 means the same in long data as in a column's name."""

import numpy as np
import pandas as pd
import pytest

from fdid import DataWarning, FDIDError, fdid

pytestmark = pytest.mark.filterwarnings("error::fdid.DataWarning")
EVENING = ["17.00", "17.30", "18.00", "18.30", "19.00", "19.30"]
HOURS = [17, 17.5, 18, 18.5, 19, 19.5]


def wide_data(names):
    values = np.random.default_rng(0).normal(size=(60, len(names)))
    return pd.DataFrame(values, columns=names).assign(id=range(60), treated=[0, 1] * 30)


def wide(names, **options):
    return fdid("~ 1", wide_data(names), curve_cols=names, group="treated", id="id", **options)


def long(names, convert=lambda column: column, **options):
    data = wide_data(names).melt(["id", "treated"], var_name="t", value_name="y")
    data["t"] = convert(data["t"].infer_objects())
    return fdid("y ~ 1", data, at="t", group="treated", id="id", **options)


def positions(res):
    return res.params.index.tolist()


@pytest.mark.parametrize("seconds", ["", ".00"])
@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_evenly_spaced_times_are_hours_in_both_shapes(seconds, kind):
    names = [name + seconds for name in EVENING]
    res = long(names, lambda column: column.astype(kind))
    assert positions(res) == HOURS
    np.testing.assert_allclose(res.params, wide(names).params)


@pytest.mark.parametrize("fit", [wide, long])
@pytest.mark.parametrize("names", [["7.00", "7.30", "18.00", "18.30"], [17.0, 17.3, 18.0, 18.3]])
def test_other_endings_like_minutes_stay_decimals_with_a_warning(fit, names):
    with pytest.warns(DataWarning, match="minutes"):
        assert positions(fit(names)) == list(map(float, names))


def test_the_advice_settles_it():
    numbers = list(map(float, EVENING))
    timed = long(numbers, lambda t: t.astype(float).map("{:.2f}".format).str.replace(".", ":"))
    assert positions(timed) == HOURS
    assert positions(long(numbers, lambda t: pd.to_timedelta(t, unit="h"))) == pytest.approx(
        numbers
    )
    assert positions(wide(numbers, grid=numbers)) == numbers


@pytest.mark.parametrize("fit", [wide, long])
@pytest.mark.parametrize(
    "names",
    [
        ["17.00", "17.50", "18.00", "18.50", "19.00", "19.50"],
        ["0.00", "0.15", "0.30", "0.45"],
        ["0.30", "1.00", "3.00", "10.00"],
        ["30.00", "30.30", "31.00", "31.30"],
    ],
)
def test_plain_decimals_stay_without_a_warning(fit, names):
    assert positions(fit(names)) == list(map(float, names))


def test_a_place_among_hours_needs_a_colon_or_a_number():
    res = long(EVENING)
    with pytest.raises(FDIDError, match=r"Window 'peak' holds '18\.30'.*'18:30'"):
        res.average({"peak": ("17.00", "18.30")})
    with pytest.raises(FDIDError, match=r"grid holds '18\.30'.*'18:30'"):
        long(EVENING, grid=["17.00", "18.30"])
    assert positions(long(EVENING, grid=EVENING)) == HOURS
    assert res.average({"peak": ("17.00", "18.50")}).equals(res.average({"peak": (17, "18:30")}))
