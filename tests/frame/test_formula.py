"""Formulas see the caller's values as they are, or the caller is told."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from frames import COLUMNS, assert_same, fit, make_panel

from fdid import DataWarning, FDIDError

DATA = make_panel().assign(
    big=lambda d: d["x"] > 0,
    odd=lambda d: d["id"] % 2 == 1,
    size=lambda d: pd.Categorical.from_codes(d["id"] % 3, ["S", "M", "L"], ordered=True),
    zone=lambda d: (d["id"] % 4).astype(str),
    born=lambda d: pd.Timestamp("1980-01-01") + pd.to_timedelta(40 * d["id"], unit="D"),
    income=lambda d: 1000 * d["id"],
)


@pytest.mark.parametrize(
    "code",
    [
        "~big | odd",
        "big ^ odd",
        "size > 'S'",
        "zone == '2'",
        "zone.isin(['1', '2'])",
        "region.str.startswith('n') & big",
        "region.map({'north': 1, 'south': 5, 'west': 6})",
        "born.dt.year",
    ],
)
def test_code_in_a_formula_gives_what_pandas_gives(code):
    column = eval(code, {}, dict(DATA.items()))
    assert_same(fit(DATA, f"~ I({code})"), fit(DATA.assign(own=column), "~ own"))


def test_flags_add_up_and_whole_numbers_cannot_overflow():
    own = DATA.assign(n=1 * DATA["big"] + DATA["odd"], power=(1.0 * DATA["income"]) ** 5)
    assert_same(fit(DATA, "~ I(big + odd) + I(income**5)"), fit(own, "~ n + power"))


@pytest.mark.parametrize(
    "term", ["C(region.map({'north': 'N', 'west': 'W'}))", "C(region, levels=['north', 'west'])"]
)
def test_a_label_that_a_formula_loses_is_refused(term):
    with pytest.raises(FDIDError, match=r"missing|outside of its levels"):
        fit(DATA, f"~ {term}")


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda d: pa.table(dict(d.items())),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_long_ids_with_a_gap_stay_exact(convert):
    data = DATA[["id", "period", "treated", "x", *COLUMNS]]
    data = data.assign(site=(DATA["site"].astype("Int64") + 2**60).mask(DATA["id"] == 1))
    with pytest.warns(DataWarning, match="1 unit"):
        assert_same(fit(convert(data), "~ x", cluster="site"), fit(data, "~ x", cluster="site"))


@pytest.mark.parametrize(("column", "code"), [("y1", -999), ("x", -99), ("y3", 9999.9)])
def test_a_code_for_missing_values_is_pointed_out(column, code):
    with pytest.warns(DataWarning, match=f"{column!r} holds {code}"):
        fit(DATA.assign(**{column: DATA[column].mask(DATA["id"] == 3, code)}))


@pytest.mark.filterwarnings("error")
def test_an_ordinary_value_is_no_code():
    fit(DATA.assign(z=DATA["id"] - 100, x=1000 - DATA["id"]))
