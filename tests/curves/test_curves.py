"""Curves from gappy, sparse and noisy measurements."""

import numpy as np
import pandas as pd
import pytest
from frames import COLUMNS, assert_same, fit, make_panel, to_long
from numpy.testing import assert_allclose

import fdid
from fdid.core.sample import Scattered
from fdid.curves import gaps
from fdid.curves.basis import scatter
from fdid.curves.pace import pace
from fdid.curves.ridge import Regressors
from fdid.curves.spline import smooth_complete, smooth_scattered
from fdid.curves.unshrink import Layout

DATA = make_panel(400)
SPARSE = {"group": "treated", "id": "id", "at": "t", "n_boot": 1000}


def test_gaps_cost_no_unit_and_are_never_zero():
    data = DATA.assign(**{name: DATA[name] + 100 for name in COLUMNS})
    gappy = data.copy()
    gappy[COLUMNS] = data[COLUMNS].mask(np.random.default_rng(0).random((800, 6)) < 0.1)
    gappy.loc[gappy["site"] == 1, "y1"] = np.nan
    res, complete = fit(gappy), fit(data)
    assert res.nobs == 400
    assert (
        np.abs(res.params - complete.params) < 2.5 * np.sqrt(res.bse**2 - complete.bse**2)
    ).all()
    assert f"Reconstructed {gappy[COLUMNS].isna().sum().sum()} missing values" in res.notes[0]
    assert_same(fit(to_long(gappy).dropna(), "y ~ x + z", curve_cols=None, at="t"), res)


def test_gap_filling_is_the_documented_formula():
    rng = np.random.default_rng(1)
    curves = rng.normal(size=(50, 4)).cumsum(axis=1)
    curves[:, 1:][rng.random((50, 3)) < 0.3] = np.nan
    spread, missing = np.nanstd(curves, axis=0), np.isnan(curves)
    scaled = np.nan_to_num((curves - np.nanmean(curves, axis=0)) / spread)
    covariance = np.linalg.inv(gaps._precision(scaled, missing)) * np.outer(spread, spread)
    information = np.zeros((50, 4, 4))
    for matrix, seen in zip(information, ~missing, strict=True):
        matrix[np.ix_(seen, seen)] = np.linalg.inv(covariance[np.ix_(seen, seen)])
    z = np.nan_to_num(curves)
    mean = np.linalg.solve(information.sum(axis=0), np.einsum("ijk,ik->j", information, z))
    scores = np.einsum("ijk,ik->ij", information, z - mean)
    expected = mean + scores @ np.linalg.inv(information.mean(axis=0))
    cells = np.zeros(50, dtype=int)
    layout = Layout(cells, cells, Regressors(np.ones((50, 1))))
    assert_allclose(gaps.fill_gaps(curves, layout, np.arange(4))[0], expected)


def test_a_point_that_a_group_never_has_is_refused():
    data = DATA.assign(y2=DATA["y2"].mask((DATA["treated"] == 1) & (DATA["period"] == 0)))
    with pytest.raises(fdid.FDIDError, match="no value at grid point 2"):
        fit(data)
    sparse = fdid.simulate("S4", 200).query("not (treated == 1 and period == 1 and t > 0.8)")
    with pytest.raises(fdid.FDIDError, match="no measurements near"):
        fdid.fdid("y ~ x1", sparse, **SPARSE)


def test_one_stray_time_is_refused():
    data = fdid.simulate("S4", 200)
    data.loc[5, "t"] = 1.3
    with pytest.raises(fdid.FDIDError, match="stray times"):
        fdid.fdid("y ~ x1", data, **SPARSE)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("layout", ["wide", "irregular"])
def test_gaps_that_depend_on_a_covariate(binary, layout):
    rng, n = np.random.default_rng(0), 3000
    share = rng.integers(0, 2, n) if binary else rng.random(n)
    units = pd.DataFrame({"id": range(n), "treated": np.arange(n) % 2, "b": share})
    data = units.merge(
        pd.DataFrame({"period": [0] * 6 + [1] * 6, "t": [*range(6)] * 2}), how="cross"
    )
    data["y"] = 2 * data["b"] * data["treated"] * data["period"] + rng.normal(0, 0.5, len(data))
    data = data[(data["t"] == 0) | (rng.random(len(data)) > 0.7 * data["b"])]
    if layout == "irregular":
        data = data.assign(t=rng.random(len(data)))
    res = fdid.fdid("y ~ b", data, **SPARSE)
    assert res.test(2 * share[1::2].mean()).pvalue > 0.01
    assert res.average()["estimate"].iloc[0] == pytest.approx(2 * share[1::2].mean(), abs=0.04)
    assert "depends on 'b'" in " ".join(res.notes)


def test_sparse_curves_are_unbiased_with_honest_errors_and_pace_is_not():
    methods = {"unbiased": {}, "pace": {"smooth": "pace"}}
    options = {"formula": "y ~ x1 + x2 + x3 + x5", "learner": "linear", "n_boot": 1000}
    table = fdid.monte_carlo("S4", 400, 30, methods=methods, **options).table().set_index("method")
    assert table.loc["unbiased", "band_cover"] >= 0.85
    assert 0.9 < table.loc["unbiased", "cover"] < 0.99
    assert table.loc["pace", "band_cover"] < 0.6


def test_basis_grows_for_a_narrow_feature():
    data = fdid.simulate("S4", 1500, seed=2)
    grid = np.linspace(0, 1, 101)

    def spike(t):
        return 2 * np.exp(-((t - 0.52) ** 2) / (2 * 0.015**2))

    data["y"] += data["treated"] * data["period"] * spike(data["t"])
    res = fdid.fdid("y ~ x1 + x2 + x3 + x5", data, **SPARSE)
    assert_allclose(res.params.index, grid)
    assert "18 splines" not in " ".join(res.notes)
    assert res.test(data.attrs["effect"] + spike(grid)).pvalue > 0.01


def test_splines_remove_noise_and_agree_across_layouts():
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 60)
    truth = rng.normal(size=(40, 1)) * np.sin(5 * grid) + grid
    noisy = truth + 0.3 * rng.normal(size=truth.shape)
    smoothed = smooth_complete(noisy, grid, None)
    assert np.mean((smoothed - truth) ** 2) < 0.09 / 5
    assert_allclose(smooth_scattered(scatter(noisy, grid), grid), smoothed, atol=1e-6)
    assert_allclose(
        smooth_complete(np.outer([1, 2], grid), grid, None), np.outer([1, 2], grid), atol=1e-5
    )


def test_pace_comes_close_to_the_best_predictor():
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 21)
    times, scores = np.sort(rng.random((600, 6))), rng.normal(size=(600, 1))
    shape = np.cos(np.pi * times)
    values = times + scores * shape + 0.3 * rng.normal(size=times.shape)
    best = ((values - times) * shape).sum(axis=1) / ((shape**2).sum(axis=1) + 0.09)
    curves = pace(Scattered(np.full(600, 6), times.ravel(), values.ravel()), grid)
    assert np.mean((curves - grid - np.outer(best, np.cos(np.pi * grid))) ** 2) < 0.005


def test_long_data_on_clock_times_and_a_chosen_grid():
    long = to_long(DATA).assign(t=lambda d: pd.to_timedelta(d["t"], unit="h"))
    res = fit(long, "y ~ x + z", curve_cols=None, at="t", grid=[1, 4], method="drdid")
    assert_allclose(res.params, fit(DATA, method="drdid").params[[1, 4]])
    with pytest.raises(fdid.FDIDError, match="within the measurements"):
        fit(long, "y ~ x", curve_cols=None, at="t", grid=[1, 9])


def test_long_curves_with_gaps_stay_unbiased():
    rng, n, grid = np.random.default_rng(0), 400, np.linspace(0, 1, 600)
    treated, effect = np.arange(n) % 2, np.sin(40 * grid)
    values = rng.normal(size=(n, 1)) + 0.2 * rng.normal(size=(n, 600)) + np.outer(treated, effect)
    data = pd.DataFrame(values).add_prefix("y_")
    gappy = data.mask(rng.random(data.shape) < 0.2)
    whole, filled = (
        fdid.fdid("~ 1", d.assign(g=treated), curve_cols="y_*", group="g") for d in (data, gappy)
    )
    # The mean of the values that were seen would be off by 0.05.
    assert (filled.params - whole.params).std() < 0.015
    assert_allclose(filled.bse, whole.bse, rtol=0.05)


def test_the_order_of_ids_does_not_choose_the_curves_that_teach_the_covariance(monkeypatch):
    monkeypatch.setattr(gaps, "EM_CURVES", 40)
    data, rng = make_panel(), np.random.default_rng(0)
    data[COLUMNS] = data[COLUMNS].mask(rng.random((len(data), 6)) < 0.1)
    assert_allclose(fit(data.assign(id=-data["id"])).params, fit(data).params)


def gaps_by_district(n_districts, n=3000, share_lost=0.5):
    """Odd districts have their own trend at point 2, and lose some of its later values."""
    rng = np.random.default_rng(0)
    district = np.arange(n) % n_districts
    odd = district % 2 == 1
    treated = rng.random(n) < np.where(odd, 0.6, 0.25)
    changes = 0.4 * rng.normal(size=(n, 4)) + treated[:, None]
    changes[odd, 2] += 3
    changes[odd & (rng.random(n) < share_lost), 2] = np.nan
    return pd.DataFrame(changes).add_prefix("y").assign(treated=treated, district=district)


def fit_changes(formula, data):
    return fdid.fdid(formula, data, curve_cols="y*", group="treated", n_boot=200)


@pytest.mark.filterwarnings("error::fdid.InferenceWarning")
@pytest.mark.parametrize(("n_districts", "cause"), [(40, "district"), (150, "absorbed factor")])
def test_gaps_that_a_large_factor_predicts(n_districts, cause):
    res = fit_changes("~ C(district)", gaps_by_district(n_districts))
    assert res.params[2] == pytest.approx(1, abs=0.06)
    assert 1.1 < res.bse[2] / res.bse[0] < 1.6
    assert any("depends on" in note and cause in note for note in res.notes)


def test_a_subgroup_fills_its_gaps_by_the_absorbed_factor_too():
    data = gaps_by_district(150, n=9000).assign(half=np.arange(9000) < 4500)
    halves = fit_changes("~ C(district)", data).by("half")
    assert halves[True].params[2] == pytest.approx(1, abs=0.06)


def test_gaps_are_allowed_for_when_no_test_could_show_their_cause():
    data = gaps_by_district(2, n=40, share_lost=0.4)
    data["y2"] += 30 * data["district"]
    res = fit_changes("~ district", data)
    assert "depends on" not in " ".join(res.notes)
    assert res.params[2] == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("n_districts", [80, 150])
def test_levels_that_never_have_a_point_are_named(n_districts):
    data = gaps_by_district(n_districts, share_lost=0)
    data.loc[data["district"].isin([1, 3, 5]), "y2"] = np.nan
    with pytest.warns(fdid.InferenceWarning, match="depends on .*(district|absorbed).* too few"):
        fit_changes("~ C(district)", data)


def test_covariates_do_not_spoil_what_a_curves_other_points_tell():
    rng = np.random.default_rng(0)
    values = 100 * rng.normal(size=(80, 1)) + rng.normal(size=(80, 6))
    x = np.column_stack([np.ones(80), rng.normal(size=(80, 8))])
    curves = np.where(rng.random(values.shape) < 0.15, np.nan, values)
    cells = np.zeros(80, dtype=int)
    without, with_x = (
        gaps.fill_gaps(curves, Layout(cells, cells, Regressors(columns)), np.arange(6))[0] - values
        for columns in (x[:, :1], x)
    )
    assert with_x.std() < 1.3 * without.std()


def test_irregular_times_that_an_absorbed_factor_predicts():
    rng = np.random.default_rng(0)
    units = gaps_by_district(120, n=2400)[["treated", "district"]].reset_index(names="id")
    data = units.loc[units.index.repeat(8)].assign(t=rng.random(8 * 2400))
    late_in_odd = (data["district"] % 2 == 1) & (data["t"] > 0.5)
    trend = 6 * late_in_odd * np.sin(np.pi * data["t"] - np.pi / 2) ** 2
    data["y"] = data["treated"] + trend + rng.normal(0, 0.3, len(data))
    data = data[~late_in_odd | (rng.random(len(data)) < 0.25)]
    res = fdid.fdid("y ~ C(district)", data, **SPARSE)
    assert res.average({"late": (0.6, 0.9)})["estimate"].item() == pytest.approx(1, abs=0.06)
