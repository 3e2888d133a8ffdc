"""Inputs that break peer packages: each gives the right number or an error that names the cause."""

import copy
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from frames import COLUMNS, EFFECT, assert_same, fit, make_panel, split, to_long
from numpy.testing import assert_allclose

import fdid
from fdid import DataWarning, FDIDError, InferenceWarning, OverlapWarning

DATA = make_panel()
FORMULA = "~ x + z + region"
CLEAN = fit(DATA, FORMULA)
LONG = {"formula": "y ~ x", "curve_cols": None, "at": "t"}


def recode(column, *labels):
    return DATA.assign(**{column: DATA[column].map(dict(enumerate(labels)))})


def with_value(column, value, row=3):
    data = DATA.astype({column: object}) if isinstance(value, str) else DATA.astype({column: float})
    data.loc[row, column] = value
    return data


def messy(column):
    return column.where(column.index % 2 == 0, " " + column.str.upper() + "\xa0")


SAME = {
    "pre and post": (recode("period", "Pre", "POST"), {}),
    "messy periods": (
        recode("period", "before", "after").assign(period=lambda d: messy(d["period"])),
        {},
    ),
    "boolean periods": (recode("period", False, True), {}),
    "text years": (recode("period", "9", "10"), {}),
    "dates": (recode("period", pd.Timestamp("2019-12-01"), pd.Timestamp("2020-01-01")), {}),
    "iso dates": (recode("period", "2019-12-01", "2020-01-01"), {}),
    "named later period": (recode("period", "winter", "spring"), {"post": "spring"}),
    "ordered periods": (
        recode("period", "z", "a").astype({"period": pd.CategoricalDtype(["z", "m", "a"], True)}),
        {},
    ),
    "group labels": (recode("treated", "zone", "outer"), {"treated": "outer"}),
    "group as text": (recode("treated", "False", "TRUE "), {}),
    "zero is treated": (recode("treated", 1, 0), {"treated": 0}),
    "nullable": (DATA.convert_dtypes(), {}),
    "arrow dtypes": (DATA.convert_dtypes(dtype_backend="pyarrow"), {}),
    "unused category": (
        DATA.astype({"region": pd.CategoricalDtype(["east", "west", "south", "north"])}),
        {},
    ),
    "objects": (DATA.astype(object), {}),
    "all text": (DATA.astype(str), {}),
    "padded labels": (
        DATA.assign(region=DATA["region"].where(DATA.index % 3 > 0, DATA["region"] + " ")),
        {},
    ),
    "empty rows": (pd.concat([DATA, DATA.iloc[:0].reindex(range(3))]), {}),
    "index as id": (DATA.set_index(["id", "period"]), {}),
    "prefix": (DATA[DATA.columns[::-1]].assign(yield_=1.0), {"curve_cols": "y"}),
    "integer names": (
        DATA.rename(columns={c: int(c[1]) for c in COLUMNS}),
        {"curve_cols": range(6)},
    ),
    "awkward names": (
        DATA.rename(columns={"x": "a b", "z": "a-b", "region": "C"}),
        {"formula": "center(`a b`) + center(`a-b`) + C(C)"},
    ),
    "integer covariate name": (
        DATA.rename(columns={"x": 7}),
        {"formula": "~ `7` + Q('z') + region"},
    ),
    "dot": (DATA, {"formula": "~ . - site - w"}),
    "no intercept": (DATA, {"formula": "~ 0 + x + z + region"}),
    "copied column": (
        DATA.assign(again=3 * DATA["x"] + 1, one=1),
        {"formula": FORMULA + " + again + one"},
    ),
}


@pytest.mark.filterwarnings("error::fdid.FDIDWarning")
@pytest.mark.parametrize("name", SAME)
def test_same_result(name):
    data, options = SAME[name]
    untouched = copy.deepcopy(data)
    assert_same(fit(data, **({"formula": FORMULA} | options)), CLEAN)
    pd.testing.assert_frame_equal(data, untouched)


@pytest.mark.parametrize("shape", ["table", "batch", "pandas"])
def test_arrow_categories_with_unsigned_codes(shape):
    """As polars writes them. Only pyarrow before 23 has trouble with these."""
    pa = pytest.importorskip("pyarrow")
    data = make_panel().assign(kind=lambda d: pd.Categorical((d["id"] % 3).astype(str)))
    table = pa.table(data)
    unsigned = table["kind"].cast(pa.dictionary(pa.uint32(), pa.string()))
    table = table.drop_columns("kind").append_column("kind", unsigned).replace_schema_metadata()
    if shape == "batch":
        table = table.combine_chunks().to_batches()[0]
    elif shape == "pandas":
        table = table.to_pandas(types_mapper=pd.ArrowDtype)
    assert_same(fit(table, "~ x + kind"), fit(data, "~ x + kind"))


def test_polars_and_arrow():
    import polars
    import pyarrow

    assert_same(
        fit(polars.from_pandas(DATA).with_columns(s=polars.struct("x", "z")), FORMULA), CLEAN
    )
    assert_same(fit(pyarrow.Table.from_pandas(DATA), FORMULA), CLEAN)


STAMPS = to_long(DATA).assign(
    t=lambda d: 1.6e9 + 86400 * (d["id"] + 400 * d["period"]) + 3600 * d["t"]
)
ERRORS = {
    "duplicate rows": (pd.concat([DATA, DATA.iloc[[4]]]), {}, r"more than once, such as \(5, 0\)"),
    "duplicate measurements": (pd.concat([to_long(DATA)] * 2), LONG, r"repeat.*\(1, 0.0\)"),
    "unordered text": (recode("period", "winter", "spring"), {}, "no certain order.*post="),
    "alphabetical order": (
        DATA.assign(period=pd.Categorical(np.where(DATA["period"], "post", "pre"), ordered=True)),
        {},
        "contradicts",
    ),
    "period by another name": (
        recode("period", "pre", "post").rename(columns={"period": "when"}),
        {"period": None, "id": None},
        "period='when'",
    ),
    "both periods in one list": (
        DATA.assign(pre=1, post=2),
        {"curve_cols": ["pre", "post"]},
        "tuple",
    ),
    "pattern in a list": (DATA, {"curve_cols": ["y*"]}, "pattern by itself"),
    "missing plus": (DATA, {"formula": "~ x z"}, "between `x` and `z`"),
    "bare comparison": (DATA, {"formula": "~ x > 0"}, r"I\(x > 0\)"),
    "day-first dates": (recode("period", "02/01/2019", "01/02/2019"), {}, "no certain order"),
    "three periods": (with_value("period", 2), {}, "3 periods.*event_study"),
    "repeats without period": (
        DATA.rename(columns={"period": "when"}),
        {"period": None},
        "period=",
    ),
    "two likely periods": (DATA.assign(year=DATA["period"]), {"period": None}, "period="),
    "no id, no period": (DATA, {"period": None, "id": None}, "period='period'"),
    "no id": (DATA, {"id": None}, "panel=False"),
    "missing id": (with_value("id", np.nan), {}, "'id' is missing in 1 row"),
    "ids in two cases": (
        DATA.assign(id=np.where(DATA["period"], "a", "A") + DATA["id"].astype(str)),
        {},
        "several ways",
    ),
    "labels in two cases": (
        DATA.assign(region=messy(DATA["region"])),
        {"formula": "~ region"},
        "'region' spells",
    ),
    "unnamed group": (recode("treated", "a", "b"), {}, "with treated="),
    "wrong group label": (
        recode("treated", "inner", "outer"),
        {"treated": "outter"},
        "mean 'outer'",
    ),
    "treatment only after": (
        DATA.assign(treated=DATA["treated"] * DATA["period"]),
        {},
        r"transform\('max'\)",
    ),
    "one group": (DATA.assign(treated=1), {}, "Both treated units and controls"),
    "moving cluster": (
        with_value("site", 99),
        {"cluster": "site"},
        r"'site' changes within 1 unit \(first: 4\)",
    ),
    "split cluster": (
        DATA.assign(f=DATA["id"] % 2),
        {"cluster": "site", "folds": "f"},
        "splits clusters",
    ),
    "fold of all treated": (DATA.assign(f=DATA["treated"]), {"folds": "f"}, "in one fold"),
    "negative weight": (with_value("w", -1), {"weights": "w"}, "'w' has 1 negative"),
    "decimal commas": (
        DATA.assign(x=DATA["x"].astype(str).str.replace(".", ",")),
        {},
        "'x'.*decimal=','",
    ),
    "stray word": (with_value("x", "oops"), {}, "'x'.*'oops'"),
    "units in the text": (DATA.assign(x=DATA["w"].astype(str) + " kg"), {}, "'x'.*kg"),
    "detection limit": (with_value("y2", "<0.5"), {}, "'y2'.*'<0.5'"),
    "codes": (DATA.assign(x=DATA["site"].map("{:03d}".format)), {}, r"C\(\)"),
    "infinite curve": (with_value("y2", np.inf), {}, "'y2' has 1 infinite"),
    "infinite covariate": (with_value("x", -np.inf), {}, "'x' has 1 infinite"),
    "date covariate": (DATA.assign(x=pd.Timestamp(0)), {}, "'x' holds dates"),
    "log of negatives": (DATA, {"formula": "~ np.log(x)"}, r"np.log\(x\) is missing or infinite"),
    "giveaway": (
        DATA.assign(leak=DATA["treated"] * 5 + DATA["w"]),
        {"formula": "~ x + leak"},
        "'leak' gives away",
    ),
    "group in formula": (DATA, {"formula": "~ x + treated"}, "group column 'treated'"),
    "no backticks": (
        DATA.rename(columns={"x": "net-income"}),
        {"formula": "~ net-income"},
        "`net-income`",
    ),
    "caller's variable": (DATA, {"formula": "~ DATA"}, "'DATA', which is not a column"),
    "power": (DATA, {"formula": "~ x + x^2"}, r"I\(x\*\*2\)"),
    "fixed effects": (DATA, {"formula": "~ x | id"}, "differenced out"),
    "bad syntax": (DATA, {"formula": "~ x + (z"}, "cannot be parsed"),
    "bad call": (DATA, {"formula": "~ bs(x, df=1)"}, "cannot be evaluated"),
    "covariate along curve": (to_long(DATA).assign(x=lambda d: d["t"]), LONG, "'x' varies along"),
    "both periods in one glob": (
        DATA.join(DATA[COLUMNS].add_suffix("_post")),
        {"curve_cols": "y*"},
        "before, after",
    ),
    "column twice": (pd.concat([DATA, DATA[["x"]]], axis=1), {}, "2 columns are named 'x'"),
    "wrong grid": (DATA, {"grid": [1, 2]}, "2 positions for 6"),
    "timestamps": (
        STAMPS.assign(t=pd.to_datetime(STAMPS["t"], unit="s")),
        LONG,
        "timestamps.*5,000",
    ),
    "epoch seconds": (STAMPS, LONG, "5,000.*timestamps"),
    "empty": (DATA.iloc[:0], {}, "no rows"),
    "array": (DATA.to_numpy(), {}, "got ndarray"),
    "misspelt column": (DATA, {"group": "treatd"}, "mean 'treated'"),
    "misspelt covariate": (DATA, {"formula": "~ regoin"}, "mean 'region'"),
    "misspelt option": (DATA, {"method": "balance"}, "mean 'balanced'"),
    "misspelt argument": (DATA, {"clusters": "site"}, "mean 'cluster'"),
    "R's argument": (DATA, {"idname": "id"}, "Use id="),
    "cross-section of cfdr": (DATA, {"panel": False, "method": "cfdr"}, "panel=False"),
}


@pytest.mark.parametrize("name", ERRORS)
def test_clear_error(name):
    data, options, message = ERRORS[name]
    with pytest.raises(FDIDError, match=message):
        fit(data, **options)


def test_one_mask_and_one_warning():
    data = DATA.astype({"site": float}).drop(index=160)
    data.loc[1, "y3"], data.loc[2, "x"], data.loc[[3, 163], "w"] = np.nan, np.nan, 0
    data.loc[[4, 164], "site"] = np.nan
    options = {"cluster": "site", "weights": "w", "smooth": "none"}
    with pytest.warns(DataWarning) as caught:
        res = fit(data, **options)
    assert len(caught) == 1
    assert caught[0].filename.endswith("frames.py")
    assert res.dropped["id"].tolist() == [1, 2, 3, 4, 5]
    for reason, cause in zip(
        res.dropped["reason"], ["one period", "gaps", "'x'", "zero", "'site'"], strict=True
    ):
        assert cause in reason
    assert_same(res, fit(DATA[DATA["id"] > 5], **options))


def test_missing_markers_in_text_are_missing():
    with pytest.warns(DataWarning, match="missing 'x'"):
        assert_same(fit(with_value("x", "n/a")), fit(DATA[DATA["id"] != 4]))


def test_ids_that_differ_by_zeros_stay_apart():
    ids = DATA["id"].astype(str).replace({"2": "001"})
    assert fit(DATA.assign(id=ids)).nobs == 160


@pytest.mark.parametrize(
    ("names", "grid"),
    [
        (["y_.25", "y_.5", "y_.75", "y_1", "y_1.5", "y_2"], [0.25, 0.5, 0.75, 1, 1.5, 2]),
        (["y12am", "y1am", "y11am", "y12pm", "y1pm", "y11pm"], [0, 1, 11, 12, 13, 23]),
        (["ya", "yb", "yc", "yd", "ye", "yf"], range(6)),
        (["y1", "y2", "y3", "y10", "y11", "y20"], [1, 2, 3, 10, 11, 20]),
        ([f"y_no2_{h:02d}" for h in range(7, 13)], range(7, 13)),
        ([f"y-{h}" for h in range(6)], range(6)),
        ([f"y_{t}" for t in (-2, -1.5, 0, 0.25, 1, 10)], [-2, -1.5, 0, 0.25, 1, 10]),
        ([f"y {h}:{m}" for h in (8, 9, 10) for m in ("00", "30")], np.arange(8, 11, 0.5)),
        (["y0000", "y0130", "y0300", "y0430", "y0600", "y0730"], np.arange(0, 9, 1.5)),
        ([f"y{year}" for year in range(2000, 2030, 5)], range(2000, 2030, 5)),
    ],
)
def test_grid_from_names(names, grid):
    data = DATA.rename(columns=dict(zip(COLUMNS, names, strict=True))).sort_index(axis=1)
    res = fit(data, FORMULA, curve_cols="y*")
    assert res.params.index.tolist() == list(grid)
    assert_allclose(res.params, CLEAN.params)


def test_countdown_names_are_negative():
    names = [f"t{k}" for k in range(-6, 0)]
    res = fit(
        DATA.rename(columns=dict(zip(COLUMNS, names, strict=True))), FORMULA, curve_cols=names
    )
    assert res.params.index.tolist() == list(range(-6, 0))
    assert_same(res, CLEAN)


def test_single_precision_times_keep_their_windows():
    long = to_long(DATA).assign(t=lambda d: (d["t"] / 10).astype("float32"))
    res = fit(long, f"y {FORMULA}", curve_cols=None, at="t")
    assert_allclose(res.average({"a": (0.1, 0.3)}), CLEAN.average({"a": (1, 3)}))


def test_delta_is_later_minus_earlier():
    data = DATA.assign(temp=np.random.default_rng(0).normal(size=320))
    by_hand = np.tile(data["temp"][160:].to_numpy() - data["temp"][:160].to_numpy(), 2)
    expected = fit(data.assign(change=by_hand), "~ bs(change, df=4) + x:change")
    assert_same(fit(data, "~ bs(delta(temp), df=4) + x:delta(temp)"), expected)


def test_level_with_treated_units_only():
    data = DATA.assign(island=(DATA["treated"] * (DATA["id"] < 20)).astype(float))
    with pytest.warns(OverlapWarning, match="'island'"):
        assert_same(fit(data, FORMULA + " + island"), CLEAN)
    with pytest.warns(OverlapWarning, match="region has no controls at 'atoll'"):
        fit(data.assign(region=data["region"].where(data["island"] == 0, "atoll")), FORMULA)


def test_dummy_that_one_fold_lacks():
    control = DATA.loc[DATA["treated"] == 0, "id"].iloc[0]
    data = DATA.assign(rare=(DATA["id"] == control) * 1.0)
    for method in ("balanced", "cfdr", "drdid"):
        options = {"method": method, "learner": "linear"}
        assert_allclose(
            fit(data, "~ x + rare", **options).params, fit(data, "~ x", **options).params, atol=0.05
        )


def test_one_huge_weight():
    data = DATA.assign(
        w=np.where(DATA["id"] == DATA.loc[DATA["treated"] == 0, "id"].iloc[0], 1e4, 1)
    )
    with pytest.warns(OverlapWarning, match="large sampling weights"):
        res = fit(data, "~ 1", weights="w")
    assert res.diagnostics["effective_controls"] < 1.1


def test_two_treated_clusters_reduce_the_folds():
    data = DATA.assign(site=np.where(DATA["treated"], DATA["id"] % 2, 2 + DATA["id"] % 9))
    res = fit(data, cluster="site")
    assert "Folds reduced" not in str(res.summary())  # each cluster is left out in turn
    assert "Folds reduced from 5 to 2" in str(fit(data, cluster="site", repeats=2).summary())
    assert res.df < 5


@pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
@pytest.mark.parametrize("method", ["balanced", "cfdr", "drdid", "ipw", "naive"])
def test_classroom_example(method):
    data = pd.DataFrame(
        {"unit": list("abcdef") * 2, "year": [1] * 6 + [2] * 6, "d": [1, 1, 1, 0, 0, 0] * 2}
    ).assign(y=[0, 0, 0, 0, 0, 0, 4, 5, 9, 1, 2, 3])
    res = fdid.fdid("y ~ 1", data, group="d", id="unit", method=method)
    assert res.params[0] == pytest.approx(4)
    if method == "balanced":
        assert res.bse[0] == pytest.approx(np.sqrt(7 / 3 + 1 / 3))
        assert res.df == pytest.approx((8 / 3) ** 2 / ((7 / 3) ** 2 / 2 + (1 / 3) ** 2 / 2))


@pytest.mark.parametrize("method", ["balanced", "cfdr", "drdid"])
def test_groups_too_small_for_limits_say_so(method):
    units = split(DATA)[0].groupby("treated")["id"]

    def keep(n_treated, n_controls):
        return DATA[
            DATA["id"].isin([*units.get_group(1)[:n_treated], *units.get_group(0)[:n_controls]])
        ]

    with pytest.warns(InferenceWarning, match="smallest possible p-value is 0.111"):
        assert np.isinf(fit(keep(1, 8), "~ 1", method=method).confint()["upper"]).all()
    with pytest.warns(InferenceWarning, match="No standard errors"):
        res = fit(keep(8, 1), "~ 1", method=method)
    assert res.bse.isna().all()
    assert "n/a" in str(res.summary())
    assert res.plot().lines


@pytest.mark.parametrize("method", ["balanced", "cfdr", "drdid"])
def test_copies_within_a_cluster_add_nothing(method):
    copies = pd.concat([DATA.assign(source=DATA["id"], id=DATA["id"] * 10 + k) for k in range(5)])
    options = {"method": method, "learner": "linear"}
    original, copied = fit(DATA, **options), fit(copies, cluster="source", **options)
    assert_allclose(copied.params, original.params)
    assert_allclose(copied.bse, original.bse)
    assert copied.df == pytest.approx(original.df)


def test_point_without_variance():
    res = fit(DATA.assign(y0=0.1 + 0.2 * DATA["period"]))
    row = res.tidy().iloc[0]
    assert row[["estimate", "std_error", "band_lower", "band_upper"]].tolist() == [0, 0, 0, 0]
    assert np.isnan(row["p_value"])
    assert res.test(EFFECT).pvalue > 0.05


def test_levels_given_as_changes():
    levels = DATA[DATA["period"] == 1].assign(**{name: DATA[name] + 40 for name in COLUMNS})
    with pytest.warns(DataWarning, match=r"curve_cols=\(before, after\)"):
        res = fit(levels, period=None)
    assert "change already taken" in str(res.summary())


def test_limits_refuse_quickly_and_leave_room():
    many = pd.DataFrame({"id": range(50_000), "treated": [0, 1] * 25_000, "y": -1.0})
    start = time.process_time()
    with pytest.raises(FDIDError, match=r"49,999 columns from C\(id\).*2,000"):
        fdid.fdid("y ~ C(id)", many, group="treated", id="id")
    assert time.process_time() - start < 10  # building it would take 20 GB
    minutes = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 1440))).assign(d=[0, 1] * 30)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = fdid.fdid("~ 1", minutes, curve_cols=range(1440), group="d", n_boot=1000)
    assert res.test().pvalue > 0.01
