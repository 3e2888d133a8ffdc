"""A result's members are enough to rebuild its estimate by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from frames import COLUMNS, GRID, fit, make_panel, split
from numpy.testing import assert_allclose
from scipy.interpolate import make_lsq_spline
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import fdid

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
SAVED = Path(__file__).parents[1] / "reference"
DATA = make_panel()
BEFORE, CHANGES = split(DATA)
TREATED = BEFORE["treated"].to_numpy() == 1
MEMBERS = ["treated", "exog", "fold_labels", "changes", "predicted_changes"]


def out_of_fold(res, folds, model, target=None):
    target = res.changes.to_numpy() if target is None else target
    x = res.exog.to_numpy()[:, 1:]
    predicted = np.empty(target.shape)
    for fold in np.unique(folds):
        training = (folds != fold) & ~TREATED
        predicted[folds == fold] = model.fit(x[training], target[training]).predict(
            x[folds == fold]
        )
    return predicted


@pytest.mark.parametrize("method", ["cfdr", "or"])
def test_predictions_are_those_of_a_regression_on_the_other_folds_controls(method):
    res = fit(DATA.sample(frac=1, random_state=0), "~ x + region", method=method, learner="linear")
    assert_allclose(res.changes, CHANGES, atol=1e-12)
    expected = out_of_fold(res, res.fold_labels.to_numpy(), LinearRegression())
    assert_allclose(res.predicted_changes, expected, atol=1e-9)


def test_the_published_score_from_the_members():
    res = fit(DATA, method="cfdr", learner="forest", cluster="site")
    propensity = res.propensity.clip(0.01, 0.99)
    weights = np.where(res.treated, 1, -propensity / (1 - propensity)) / TREATED.sum()
    assert_allclose(weights @ (res.changes - res.predicted_changes), res.params, atol=1e-10)
    assert (res.fold_labels.groupby(BEFORE["site"].to_numpy()).nunique() == 1).all()


def test_repeats_have_a_column_of_folds_each():
    res = fit(DATA, method="cfdr", learner="linear", repeats=3)
    by_repeat = [out_of_fold(res, f, LinearRegression()) for f in res.fold_labels.to_numpy().T]
    assert len(by_repeat) == 3
    assert_allclose(res.predicted_changes, np.mean(by_repeat, axis=0), atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [{}, {"learner": "forest"}, {"weights": "w", "cluster": "site"}, {"method": "drdid_reg"}],
    ids=str,
)
def test_a_regressions_estimate_is_the_treated_mean_of_the_residuals(options):
    res = fit(DATA, **options)
    weights = TREATED * (BEFORE["w"] if "weights" in options else 1)
    residuals = res.changes - res.predicted_changes
    assert_allclose(res.changes, CHANGES, atol=1e-12)
    assert_allclose(np.average(residuals, axis=0, weights=weights), res.params, atol=1e-10)


def test_so_it_is_with_an_absorbed_factor():
    data = make_panel(1500).assign(area=lambda d: d["id"] % 110)
    res = fit(data, "~ x + C(area)")
    treated = data.groupby("id")["treated"].first()[res.changes.index] == 1
    assert list(res.exog) == ["Intercept", "x"]
    assert_allclose((res.changes - res.predicted_changes)[treated].mean(), res.params, atol=1e-10)


def test_the_design_matrix_is_on_the_datas_scale_with_exact_dummies():
    exog = fit(DATA.assign(x=1e4 + 50 * DATA["x"]), "~ x + region").exog
    assert_allclose(exog["x"], 1e4 + 50 * BEFORE["x"], rtol=1e-13)
    assert exog["region[T.south]"].tolist() == (BEFORE["region"] == "south").tolist()


def test_folds_are_five_if_asked_for_and_otherwise_one_unit_each():
    assert fit(DATA).fold_labels.is_unique
    assert fit(DATA, folds=5).fold_labels.nunique() == 5
    assert fit(DATA, method="cfdr").fold_labels.nunique() == 5
    assert fit(DATA, method="drdid").fold_labels.nunique() == 1
    assert not np.allclose(fit(DATA, folds=5).params, fit(DATA, folds=5, seed=1).params)


@pytest.mark.parametrize("method", ["balanced", "cfdr", "or"])
def test_the_members_survive_saving_and_keep_the_callers_folds(method, tmp_path):
    data = DATA.assign(part=np.array(list("cab"))[DATA["id"] % 3])
    data.loc[3, "y2"] = np.nan
    res = fit(data, method=method, folds="part")
    assert res.fold_labels.tolist() == data["part"][: len(BEFORE)].tolist()
    assert not res.changes.isna().any(axis=None)
    res.save(tmp_path / "fit.fdid")
    again = fdid.load(tmp_path / "fit.fdid")
    for member in MEMBERS:
        assert getattr(again, member).equals(getattr(res, member))
        assert getattr(res, member).index.equals(res.influence.index)


@pytest.mark.parametrize("method", ["balanced", "cfdr", "or", "drdid"])
def test_a_matched_study_has_the_changes_of_its_readings(method):
    rng = np.random.default_rng(0)
    days = pd.date_range("2021-01-04", periods=56)
    values = rng.normal(size=(8, 56)) + np.arange(56)
    readings = pd.DataFrame({"site": np.arange(8).repeat(56), "time": np.tile(days, 8)})
    study = fdid.Study(readings.assign(y=values.ravel()), "y", treated=range(4), start=days[28])
    res = study.fit(design="matched", method=method, calibrate=False)
    expected = (values[:, 28:] - values[:, :28]).ravel()
    assert_allclose(np.sort(res.changes.to_numpy().ravel()), np.sort(expected))
    assert_allclose(res.predicted_changes.mean(), 28, atol=0.5)


@pytest.mark.parametrize("method", ["cfdr", None])
def test_a_matched_study_with_gaps_is_rebuilt_with_its_own_weights(method):
    rng = np.random.default_rng(0)
    days = pd.date_range("2021-01-04", periods=56)
    readings = pd.DataFrame({"site": np.arange(8).repeat(56), "time": np.tile(days, 8)})
    readings = readings.assign(y=rng.normal(size=len(readings))).sample(frac=0.8, random_state=0)
    study = fdid.Study(readings, "y", treated=range(3), start=days[28])
    res = study.fit(design="matched", method=method, calibrate=False)
    assert res.sampling_weights.std() > 0.1
    weights = res.treated.astype(float)
    if method:
        weights -= (1 - res.treated) * res.propensity / (1 - res.propensity)
    weights *= res.sampling_weights / (res.sampling_weights @ res.treated)
    assert_allclose(weights @ (res.changes - res.predicted_changes), res.params, atol=1e-10)


def test_writing_to_a_member_leaves_the_result_alone():
    res = fit(DATA)
    changes = res.changes
    changes.iloc[:] = 0
    assert_allclose(res.changes, CHANGES, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "member", "reason"),
    [
        ({"method": "ipw"}, "predicted_changes", "fits no model"),
        ({"method": "drdid_ipw"}, "predicted_changes", "fits no model"),
        ({"panel": False}, "changes", "no unit is seen twice"),
        ({"eligible": "half"}, "exog", "triple difference"),
    ],
)
def test_a_fit_that_lacks_a_member_says_why(options, member, reason):
    res = fit(DATA.assign(half=DATA["id"] % 2), **options)
    with pytest.raises(fdid.NotAvailableError, match=reason):
        getattr(res, member)


def test_an_older_file_never_passes_residuals_for_changes():
    res = fdid.load(SAVED / "format1/cfdr.fdid")
    for member in MEMBERS[2:]:
        with pytest.raises(fdid.NotAvailableError, match="Fit it again"):
            getattr(res, member)


def test_the_outcome_model_can_learn_spline_coefficients():
    model = KNeighborsRegressor(3)
    res = fit(DATA, method="cfdr", outcome_model=model, outcome_basis=5)
    projected = make_lsq_spline(1.0 * GRID, CHANGES, [0] * 4 + [2.5] + [5] * 4, axis=1)(GRID)
    expected = out_of_fold(res, res.fold_labels.to_numpy(), model, projected)
    assert_allclose(res.predicted_changes, expected, atol=1e-9)
    assert_allclose(res.changes, CHANGES, atol=1e-12)
    assert "on 5 spline coefficients" in " ".join(str(res.summary()).split())


def test_splines_that_cannot_be_used_say_so():
    with pytest.raises(fdid.FDIDError, match="more splines than"):
        fit(DATA, method="cfdr", outcome_basis=len(COLUMNS) + 1)
    with pytest.warns(fdid.FDIDWarning, match="does not use outcome_basis"):
        pd.testing.assert_series_equal(fit(DATA, outcome_basis=4).params, fit(DATA).params)
