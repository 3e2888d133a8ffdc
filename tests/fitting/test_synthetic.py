"""Synthetic controls."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import fdid
from fdid import DataWarning, FDIDError, InferenceWarning, OverlapWarning
from fdid.estimators.synthetic.preparation import fill_panel
from fdid.estimators.synthetic.weights import SYNTHETIC, _convex
from fdid.estimators.two_way import adjust

PROP99 = Path(__file__).parents[3] / "shared/data/prop99/california_prop99.csv"
COLUMNS, EFFECT = ["y_0", "y_1", "y_2"], np.array([1.0, 2.0, 0.0])


def world(seed=0, n_treated=2, n_controls=12, n_periods=30, start=24, shift=1.0, shared=0.0):
    """The treated load more on a trend, so that parallel trends fails."""
    rng, n = np.random.default_rng(seed), n_treated + n_controls
    treated, t = np.arange(n) < n_treated, np.arange(n_periods)
    paths = np.column_stack([t / 8, rng.normal(size=n_periods)])
    values = ((rng.normal(size=(n, 2)) + shift * treated[:, None]) @ paths.T)[:, :, None] * [
        1,
        2,
        1,
    ]
    values = values + rng.normal(size=(n, 1, 3)) + 0.3 * rng.normal(size=values.shape)
    values[treated] += (t >= start)[:, None] * EFFECT + shared * rng.normal(size=(n_periods, 1))
    starts = np.where(treated, start, np.nan).repeat(n_periods)
    keys = {"id": np.arange(n).repeat(n_periods), "t": np.tile(t, n), "start": starts}
    return pd.DataFrame(values.reshape(-1, 3), columns=COLUMNS).assign(**keys)


def fit(data, formula="~ 1", **options):
    keys = {"curve_cols": "y_*", "cohort": "start", "id": "id", "period": "t", "n_boot": 500}
    return fdid.synthetic_did(formula, data, **(keys | options))


def cube(data):
    return data[COLUMNS].to_numpy().reshape(data["id"].nunique(), -1, 3)


DATA = world()
RES = fit(DATA)
quiet = pytest.mark.filterwarnings("ignore::fdid.OverlapWarning")


@pytest.mark.skipif(not PROP99.exists(), reason="needs the Proposition 99 data")
def test_proposition_99():
    states, keys = pd.read_csv(PROP99, sep=";"), {"id": "State", "period": "Year"}
    sdid, sc, did = (
        fdid.synthetic_did("PacksPerCapita ~ 1", states, treatment="treated", **keys, method=method)
        for method in ("sdid", "sc", "did")
    )
    assert sdid.params.item() == pytest.approx(-15.605403, abs=1e-4)
    assert_allclose(sdid.time_weights.loc[1986:], [0.366, 0.206, 0.427], atol=1e-3)
    assert sc.params.item() == pytest.approx(-19.51363, abs=1e-4)
    assert did.params.item() == pytest.approx(-27.349111, abs=1e-5)


def on_simplex(loss, size):
    total = {"type": "eq", "fun": lambda w: w.sum() - 1}
    options = {"bounds": [(0, 1)] * size, "constraints": total, "tol": 1e-13}
    return minimize(loss, np.full(size, 1 / size), options={"maxiter": 999}, **options).x


@quiet
def test_sdid_solves_the_published_problems():
    res, y = fit(DATA, method="sdid"), cube(DATA)
    before, after, treated = y[2:, :24], y[2:, 24:].mean(axis=1), y[:2].mean(axis=0)
    ridge = np.sqrt(2 * 6) * np.diff(before, axis=1).reshape(-1, 3).var(axis=0, ddof=1).mean()

    def unit_loss(w):
        return (np.tensordot(w, before, 1) - treated[:24]).var(axis=0).mean() + ridge * w @ w

    omega = on_simplex(unit_loss, 12)
    lam = on_simplex(lambda w: (w @ before - after).var(axis=0).mean(), 24)
    assert_allclose(res.unit_weights, omega, atol=1e-4)
    assert_allclose(res.time_weights, lam, atol=1e-3)
    gap = treated - np.tensordot(omega, y[2:], 1)
    assert_allclose(res.params, gap[24:].mean(axis=0) - lam @ gap[:24], atol=1e-3)


def test_exact_fits_get_the_most_even_weights():
    gaps = np.random.default_rng(0).normal(size=(12, 2))
    even = on_simplex(lambda w: 1e4 * ((w @ gaps) ** 2).sum() + w @ w, 12)
    assert_allclose(_convex(gaps), even, atol=1e-3)


@quiet
def test_errors_of_equal_weights_by_hand():
    data = world(n_periods=3, start=1)  # one earlier period leaves only the placebos
    res, y = fit(data, method="did"), cube(data)
    changes = y[:, 1:].mean(axis=1) - y[:, 0]
    assert_allclose(res.params, changes[:2].mean(axis=0) - changes[2:].mean(axis=0))
    assert_allclose(res.cov_params(), np.cov(changes[2:].T) * (1 / 2 + 1 / 12))
    assert res.df == 11


@quiet
def test_both_sets_of_weights_remove_bias_and_bands_cover():
    fits = [fit(world(seed, n_treated=3)) for seed in range(40)]
    errors = np.mean([(res.adjustments()["all"] - 1) ** 2 for res in fits], axis=0)
    assert errors[0] > 20 * errors[1] > 20 * 1.5 * errors[2]
    assert np.mean([res.test(EFFECT).pvalue > 0.05 for res in fits]) >= 0.9


@quiet
@pytest.mark.parametrize("method", ["sdid", "sc", "did"])
def test_the_bias_that_a_method_leaves_enters_its_error(method):
    data = world(n_treated=10, shift=3)
    res = fit(data, method=method)
    assert 0.5 < (abs(res.params - EFFECT) / res.bse).max() < 2


@quiet
def test_errors_allow_for_shocks_to_the_treated_as_a_group():
    fits = [fit(world(seed, n_treated=10, shift=0, shared=1.0)) for seed in range(60)]
    averages = pd.concat([res.average() for res in fits])
    assert 0.7 < averages["std_error"].mean() / averages["estimate"].std() < 1.5


@quiet
@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from(list(SYNTHETIC)), st.floats(1e-3, 1e4), st.integers(0, 99))
def test_labels_order_scale_and_common_shocks_do_not_matter(method, scale, seed):
    rng, data = np.random.default_rng(seed), DATA.drop(index=[40, 77, 200])
    other = data.assign(id=rng.permutation(14)[data["id"]]).sample(frac=1, random_state=seed)
    other[COLUMNS] *= scale
    a, b = fit(data, method=method), fit(other, method=method)
    assert_allclose(b.tidy().iloc[:, :2] / scale, a.tidy().iloc[:, :2], rtol=1e-5)
    if method != "sdid":  # whose ridge follows the size of the changes
        moved = DATA.assign(y_1=DATA["y_1"] + rng.normal(size=30)[DATA["t"]])
        assert_allclose(fit(moved, method=method).params, fit(DATA, method=method).params)


@quiet
def test_start_dates_are_averaged_by_treated_units_and_periods():
    data = world(n_treated=3)
    data.loc[data["id"] == 0, "start"] = 20
    res = fit(data)
    parts = [fit(data[~data["id"].isin(ids)], calibrate=False) for ids in ([1, 2], [0])]
    assert_allclose(res.params, (10 * parts[0].params + 12 * parts[1].params) / 22)
    assert (res.bse < (10 * parts[0].bse + 12 * parts[1].bse) / 22).all()
    assert (res.bse > 0.9 * np.hypot(10 * parts[0].bse, 12 * parts[1].bse) / 22).all()
    assert_allclose(res.unit_weights[24], parts[1].unit_weights)
    assert_allclose(res.time_weights.sum(), 1)
    assert res.plot_paths(24)[0].get_title() == "Start 24, of 2"


@pytest.mark.parametrize("shape", [(6, 9), (9, 6)])
def test_covariate_slopes_are_those_of_a_regression_with_dummies(shape):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(*shape, 2)), rng.normal(size=(*shape, 1))
    rows = rng.random(shape) < 0.8
    dummies = [np.eye(n)[index] for n, index in zip(shape, np.nonzero(rows), strict=True)]
    slopes = np.linalg.lstsq(np.hstack([x[rows], *dummies]), y[rows], rcond=None)[0][:2]
    assert_allclose(adjust(y, x, 1.0 * rows)[0], y - (x - x.mean(axis=(0, 1))) @ slopes)


def test_covariates_are_taken_out_or_named():
    x = np.random.default_rng(0).normal(size=len(DATA)) + 3 * (DATA["t"] >= DATA["start"])
    data = DATA.assign(x=x, y_0=DATA["y_0"] + 2 * x, size=DATA["id"] % 3)
    assert_allclose(fit(data, "~ x").params, fit(DATA.assign(x=x), "~ x").params)
    with pytest.warns(DataWarning, match="No use was made of 'size'"):
        assert_allclose(fit(data, "~ x + size").params, fit(data, "~ x").params)


def test_filling_follows_the_other_units():
    y = cube(DATA)[:, :24]
    missing = np.random.default_rng(0).random(y.shape) < 0.1
    filled = fill_panel(np.where(missing, np.nan, y))
    assert_allclose(filled[~missing], y[~missing])
    assert (filled - y)[missing].std() < 0.6  # unit and period effects alone miss by 1.7


def test_sites_that_open_or_close_are_filled_or_left_out():
    closed = (DATA["id"] == 5) & (DATA["t"] > 20)
    late = (DATA["id"] == 6) & (DATA["t"] < 4) | (DATA["id"] == 0) & (DATA["t"] == 27)
    with pytest.warns(DataWarning, match="Left out 1 unit"):
        res = fit(DATA[~closed & ~late])
    assert res.dropped["id"].tolist() == [5]
    assert "Filled 12 missing values" in res.notes[1]
    assert "The treated lack 3 values" in res.notes[2]
    assert (abs(res.params - RES.params) < RES.bse).all()


@pytest.mark.parametrize("method", SYNTHETIC)
def test_a_constant_outcome_has_no_effect(method):
    res = fit(DATA.assign(y_0=0.7, y_1=1.0, y_2=0.0), method=method)
    assert (res.params == 0).all()
    assert res.test().pvalue == 1


def test_a_poor_fit_and_too_few_controls_warn():
    with pytest.warns(OverlapWarning, match="fits poorly"):
        fit(world(shared=3.0))
    with pytest.warns(InferenceWarning, match="No standard errors"):
        assert fit(world(n_controls=2)).bse.isna().all()


@quiet
def test_placebos_are_the_same_fit_on_untreated_data():
    checks = RES.placebo(dates=[12], false_sites=[4, [5, 6]])
    assert list(checks.results) == ["12", "site 4", "sites 5, 6"]
    earlier = DATA[DATA["t"] < 18].replace({"start": {24: 12}})
    controls = DATA[DATA["id"] > 1].assign(start=lambda d: d["id"].map({4: 24}))
    for name, data in (("12", earlier), ("site 4", controls)):
        assert_allclose(checks[name].tidy().iloc[:, :4], fit(data).tidy().iloc[:, :4])
    everything = RES.placebo()
    assert everything.diagnostics()["n_placebos"].to_dict() == {"dates": 11, "sites": 12}
    assert everything.plot_dates().get_xlim()[1] > 24
    with pytest.raises(FDIDError, match="no placebo date 25"):
        RES.placebo(dates=25)


def test_it_saves_pickles_and_compares(tmp_path):
    RES.save(tmp_path / "fit")
    for again in (fdid.load(tmp_path / "fit"), pickle.loads(pickle.dumps(RES))):
        assert str(again.summary()) == str(RES.summary())
        assert again.unit_weights.equals(RES.unit_weights)
        assert again.placebo(12, None).table().equals(RES.placebo(12, None).table())
    assert fdid.compare({"a": RES}).table()["nobs"].item() == 14
    treated = RES.plot_paths()[0].lines[0].get_ydata()
    assert_allclose(treated, cube(DATA)[:2].mean(axis=(0, 2)))


ON = 1 * (DATA["t"] >= DATA["start"])
SWITCH = {"cohort": None, "treatment": "on"}


def test_a_column_of_treatment_gives_the_starts():
    assert fit(DATA.assign(on=ON), **SWITCH).tidy().equals(RES.tidy())


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA[DATA["t"] >= 23], {}, "1 period before the start"),
        (DATA.fillna({"start": 26}), {}, "There are no controls"),
        (DATA.assign(start=DATA["start"] + 9), {}, "none is seen"),
        (DATA.assign(on=ON * (DATA["t"] < 28)), SWITCH, "returns to 0 for 2 units"),
        (DATA.assign(start=ON), {}, "pass treatment='start'"),
        (DATA, {"treatment": "start"}, "either cohort="),
        (DATA.assign(x=DATA["t"]), {"formula": "~ delta(x)"}, "name the column itself"),
        (DATA, {"method": "balanced"}, "'sdid'"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(FDIDError, match=message):
        fit(data, **options)


@pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
@pytest.mark.parametrize("method", ["ridge", "sdid", "sc"])
def test_a_treated_unit_that_leaves_early_is_set_against_its_own_path(method):
    rates = np.r_[0.6, 1.4, np.linspace(0, 2, 18)]
    data = pd.DataFrame({"id": range(20), "rate": rates}).merge(
        pd.Series(range(24), name="t"), how="cross"
    )
    data["start"] = np.where(data["id"] < 2, 14, np.nan)
    noise = np.random.default_rng(0).normal(0, 0.05, len(data))
    data["y_0"] = data["rate"] * data["t"] + 2 * (data["t"] >= data["start"]) + noise
    res = fit(data.query("id != 1 or t < 18"), method=method)
    assert res.params.item() == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("missing", [[23], [24], [22, 23, 24, 25]])
def test_rows_missing_around_the_start_do_not_hide_it(missing):
    data = DATA.assign(on=ON)[(DATA["id"] > 0) | ~DATA["t"].isin(missing)]
    assert fit(data, **SWITCH).tidy().equals(fit(data).tidy())


def test_a_false_date_is_found_by_its_value():
    res = fit(DATA.assign(t=DATA["t"] + 2000.0, start=DATA["start"] + 2000))
    assert list(res.placebo([2012], None).results) == ["2012.0"]


def test_placebos_are_ranked_by_the_average_of_their_table():
    checks = fit(DATA.assign(y_2=DATA["y_2"] * 3), grid=[0, 1, 100]).placebo(None)
    as_large = checks.table()["estimate"].abs() >= abs(checks.real.average()["estimate"].item())
    assert checks.diagnostics().loc["sites", "n_as_large"] == as_large.sum()
    assert_allclose(checks.table()["abs_mean"], checks.table()["estimate"].abs())


def test_losing_most_controls_is_said():
    controls = RES.unit_weights.index
    closed = DATA["id"].isin(controls[4:]) & (DATA["t"] > 20)
    with pytest.warns(DataWarning) as raised:
        fit(DATA[~closed])
    assert any(f"Only 4 of the {len(controls)} controls" in str(w.message) for w in raised)
