"""Changes to the input that must not change the answer."""

import numpy as np
import pandas as pd
import pytest
from frames import COLUMNS, assert_same, fit, make_panel, split, to_long
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

seeds = st.integers(0, 10_000)
methods = st.sampled_from(["balanced", "balanced", "cfdr", "drdid"])
scales = st.floats(1e-4, 1e5)
FORMULA = "~ x + z + C(region)"
pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


@pytest.mark.parametrize("method", ["balanced", "cfdr", "drdid", "or", "ipw", "naive"])
def test_four_shapes_agree(method):
    data = make_panel()
    expected = fit(data, FORMULA, method=method)
    units, change = split(data)
    units = units.drop(columns="period")
    later = data[data["period"] == 1][COLUMNS].add_prefix("after_").reset_index(drop=True)
    changes = units.assign(**dict(zip(COLUMNS, change.T, strict=True)))
    shapes = [
        (units.join(later), FORMULA, {"curve_cols": (COLUMNS, "after_y*"), "period": None}),
        (changes, FORMULA, {"period": None}),
        (to_long(data), f"y {FORMULA}", {"curve_cols": None, "at": "t"}),
        (data, FORMULA, {"period": None}),
    ]
    for frame, formula, keys in shapes:
        shuffled = frame.sample(frac=1, random_state=1)
        assert_same(fit(shuffled, formula, method=method, **keys), expected)


@given(seeds, methods)
def test_row_order_and_index(seed, method):
    data = make_panel(seed=seed)
    shuffled = data.sample(frac=1, random_state=seed)
    shuffled.index = pd.MultiIndex.from_arrays([[0] * len(data), shuffled["region"].to_numpy()])
    options = {"method": method, "cluster": "site", "weights": "w"}
    assert_same(fit(shuffled, FORMULA, **options), fit(data, FORMULA, **options))


@given(seeds)
def test_row_order_without_ids(seed):
    data = make_panel(seed=seed).drop(columns="id")
    fits = [
        fit(d, "~ region", id=None, panel=False)
        for d in (data, data.sample(frac=1, random_state=seed))
    ]
    assert_same(*fits)


@given(seeds, st.sampled_from([str, float, "unit{}".format, "{:04d}".format]), st.booleans())
def test_id_type(seed, convert, as_category):
    data = make_panel(seed=seed)
    ids = data["id"].map(convert)
    assert_same(fit(data.assign(id=ids.astype("category") if as_category else ids)), fit(data))


@given(seeds, methods, scales)
def test_weight_scale(seed, method, scale):
    data = make_panel(seed=seed)
    scaled = data.assign(w=data["w"] * scale)
    assert_same(fit(scaled, weights="w", method=method), fit(data, weights="w", method=method))


@given(seeds, methods, scales, st.floats(-100, 100))
def test_covariate_units(seed, method, scale, shift):
    data = make_panel(400, seed=seed)
    data[COLUMNS] += np.outer(
        data["period"] * (np.abs(data["x"]) + data["x"] * data["z"]), np.ones(6)
    )
    rescaled = data.assign(x=(data["x"] + shift) * scale)
    assert_same(fit(rescaled, method=method), fit(data, method=method), rtol=1e-6)


@given(seeds, scales)
def test_outcome_units(seed, scale):
    data = make_panel(seed=seed)
    rescaled = data.assign(**{name: data[name] * scale + 7 * scale for name in COLUMNS})
    assert_allclose(
        fit(rescaled).confint(kind="band") / scale, fit(data).confint(kind="band"), atol=1e-7
    )


@given(seeds)
def test_unused_columns_and_later_covariates(seed):
    data = make_panel(seed=seed)
    junk = data.assign(C=np.nan, scale="a", np=[[1]] * len(data), when=pd.Timestamp(0), y_mean=1.0)
    junk.loc[junk["period"] == 1, "x"] = np.random.default_rng(seed).normal(size=160)
    assert_same(fit(junk, FORMULA), fit(data, FORMULA))


@given(seeds, st.lists(st.floats(-50, 50), min_size=6, max_size=6), st.booleans(), st.booleans())
def test_a_curve_added_to_the_treated_is_added_to_the_estimate(seed, curve, gaps, panel):
    data = make_panel(seed=seed)
    if gaps:
        data[COLUMNS] = data[COLUMNS].mask(np.random.default_rng(seed).random((320, 6)) < 0.05)
    shifted = data.copy()
    shifted[COLUMNS] += np.outer(data["treated"] * data["period"], curve)
    before, after = fit(data, panel=panel), fit(shifted, panel=panel)
    assert_allclose(after.params - before.params, curve, atol=1e-8)
    assert_allclose(after.bse, before.bse)


@pytest.mark.parametrize("method", ["drdid", "cfdr", "naive"])
def test_a_weight_of_two_is_a_unit_twice(method):
    data = make_panel().assign(
        w=lambda d: 1 + d["id"] % 2, fold=lambda d: d["id"] % 3, pair=lambda d: d["id"]
    )
    twice = pd.concat([data, data[data["w"] == 2].assign(id=lambda d: -d["id"])])
    options = {"method": method, "learner": "linear", "folds": "fold"}
    weighted, doubled = fit(data, weights="w", **options), fit(twice, cluster="pair", **options)
    assert_allclose(weighted.params, doubled.params)
    assert_allclose(weighted.bse, doubled.bse)
