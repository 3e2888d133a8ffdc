"""Each part of the default estimator, held by a test that fails without it.

`python benchmarks/remove_parts.py` removes the parts one by one to check that.
"""

import re

import numpy as np
import pandas as pd
import pytest
from frames import COLUMNS, fit, make_panel, split
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import fdid

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


def fit_changes(change, treated, formula="~ .", options=None, **columns):
    """One row per unit. A one-dimensional `change` is a scalar outcome."""
    curves = pd.DataFrame(change).add_prefix("y_")
    data = curves.assign(treated=treated, **columns)
    return fdid.fdid(formula, data, curve_cols="y_*", group="treated", n_boot=200, **options or {})


def chance(rng, index):
    return rng.random(len(index)) < 1 / (1 + np.exp(-index))


class FirstColumn(ClassifierMixin, BaseEstimator):
    """Takes the first column for the propensity."""

    def fit(self, x, y):
        self.classes_ = np.array([0, 1])
        return self

    def predict_proba(self, x):
        return np.column_stack([1 - x[:, 0], x[:, 0]]).clip(0, 1)


def under_given_scores(scores, clip):
    """The controls' changes, and their weighted mean in a fit with these propensities."""
    change = np.random.default_rng(0).normal(size=len(scores) + 20)
    treated = np.arange(len(change)) >= len(scores)
    options = {"propensity_formula": "~ p", "propensity_model": FirstColumn(), "clip": clip}
    res = fit_changes(change, treated, "~ 1", options | {"folds": 1}, p=np.r_[scores, [0.5] * 20])
    return change[~treated], change[treated].mean() - res.params.item()


# The weights


def test_flattened_odds_keep_degrees_of_freedom():
    data = fdid.simulate("S6", 400, 1)
    assert fdid.fdid("~ .", data, curve_cols="y_*", group="treated", id="id").df > 60


def test_no_control_starts_with_less_than_a_thousandth_of_the_mean_odds():
    scores = np.r_[np.zeros(98), 0.5, 0.5]
    change, mean = under_given_scores(scores, clip=0.01)
    assert mean == pytest.approx(np.average(change, weights=np.where(scores, 1, 0.02 / 1000)))


def test_clip_caps_the_odds():
    scores = np.r_[np.full(99, 0.5), 0.999]
    change, mean = under_given_scores(scores, clip=0.1)
    assert mean == pytest.approx(np.average(change, weights=np.where(scores > 0.9, 9, 1)))


def test_the_propensity_is_fitted_without_the_units_own_cluster():
    data = make_panel(600, n_sites=60)
    units = split(data)[0]
    x, treated = units[["x", "z"]].to_numpy(), units["treated"].to_numpy()
    logit = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12)
    expected = np.empty(len(units))
    for site in units["site"].unique():
        own = units["site"].to_numpy() == site
        shift = np.log(treated.mean() / (1 - treated.mean()) / treated[~own].mean())
        shift += np.log(1 - treated[~own].mean())
        expected[own] = logit.fit(x[~own], treated[~own]).decision_function(x[own]) + shift
    scores = fit(data, learner="linear", cluster="site").propensity.to_numpy()
    in_sample = logit.fit(x, treated).decision_function(x)
    error = np.abs(np.log(scores / (1 - scores)) - expected).max()
    assert error < 0.02 * np.abs(in_sample - expected).max()


@pytest.mark.parametrize("cluster", [None, "site"])
def test_the_outcomes_r2_is_that_of_leaving_each_cluster_out(cluster):
    data = make_panel(n_sites=40)
    units, change = split(data)
    control = (units["treated"] == 0).to_numpy()
    labels, y, errors = units[cluster or "id"].to_numpy()[control], change[control], []
    for x in (np.ones((len(y), 1)), units[["x", "z"]].assign(one=1).to_numpy()[control]):
        outs = [labels == label for label in np.unique(labels)]
        misses = [y[o] - x[o] @ np.linalg.lstsq(x[~o], y[~o])[0] for o in outs]
        errors.append(sum((miss**2).sum() for miss in misses))
    res = fit(data, learner="linear", cluster=cluster)
    assert res.diagnostics["outcome_r2"] == pytest.approx(1 - errors[1] / errors[0], rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"learner": "linear"}, {"cluster": "site"}])
def test_neither_the_seed_nor_the_ids_move_the_estimate(options):
    data = make_panel()
    first = fit(data, **options)
    assert fit(data, seed=5, **options).params.equals(first.params)
    assert_allclose(fit(data.assign(id=-data["id"]), **options).params, first.params)
    assert not np.allclose(fit(data, folds=1, **options).params, first.params)


# The errors


def test_variance_that_cr2_misses_under_cluster_shocks_is_restored():
    """Against dense matrices, for two groups with the same uneven clusters."""
    rng, own = np.random.default_rng(0), np.repeat(np.arange(6), [60, 20, 5, 5, 5, 5])
    site = np.r_[own, own + 6]
    change = 2 * rng.normal(size=(12, 3))[site] + rng.normal(size=(200, 3))
    res = fit_changes(change, site < 6, "~ 1", {"cluster": "site"}, site=site)

    residuals = [half - half.mean(axis=0) for half in np.split(change, 2)]
    same = 1.0 * (own[:, None] == own)
    products = sum(e @ e.T for e in residuals)
    correlation = products[same > np.eye(100)].mean() / np.diag(products).mean()
    errors = correlation * same + (1 - correlation) * np.eye(100)
    members = own == np.arange(6)[:, None]
    cr2 = members / 100 / np.sqrt(1 - members.mean(axis=1, keepdims=True))
    centred = cr2 @ (np.eye(100) - 1 / 100)
    restored = errors.mean() / np.trace(centred @ errors @ centred.T)
    assert restored > 1.1
    assert_allclose(res.bse**2, restored * sum(((cr2 @ e) ** 2).sum(axis=0) for e in residuals))


def test_a_regression_that_leaves_no_residual_gives_no_errors():
    """A weight of next to nothing leaves one control cluster, in effect."""
    rng, site = np.random.default_rng(0), np.arange(8)
    options = {"weights": "w"}
    res = fit_changes(rng.normal(size=8), site < 6, "~ 1", options, w=[1] * 7 + [1e-9])
    assert res.df == 0


def test_columns_that_vary_within_clusters_are_balanced_before_those_that_use_them_up():
    rng, site = np.random.default_rng(0), np.repeat(np.arange(14), 60)
    treated = site < 6
    columns = {f"s{j}": rng.normal(size=14)[site] + 0.5 * treated for j in range(7)}
    columns["x"] = rng.normal(size=len(site)) + treated
    options = {"cluster": "site", "learner": "linear", "propensity_formula": "~ 1"}
    res = fit_changes(rng.normal(size=len(site)), treated, "~ .", options, site=site, **columns)
    after = res.balance()["after"].abs()
    assert after["x"] < 0.03 < after.max()


def test_donors_of_other_sizes_are_rescaled_to_the_treated_cluster():
    rng, site = np.random.default_rng(0), np.repeat(np.arange(41), [4] + [100] * 40)
    res = fit_changes(
        rng.normal(size=(len(site), 30)), site == 0, "~ 1", {"cluster": "site"}, site=site
    )
    assert res.bse.mean() == pytest.approx(np.sqrt(1 / 4 + 1 / 4000), rel=0.1)


def test_a_contrast_of_separate_samples_adds_their_degrees_of_freedom():
    rng, units = np.random.default_rng(0), np.arange(40)
    curves = fit_changes(rng.normal(size=(40, 50)), units % 2, "~ 1", half=units < 20).by("half")
    assert curves[True].df == pytest.approx(18, rel=0.02)
    assert curves["True - False"].df == pytest.approx(36, rel=0.02)


def test_the_band_allows_for_each_points_own_variance_estimate():
    """Independent points have independent t values, so Sidak's rule is the exact answer."""
    from scipy import stats

    rng, units = np.random.default_rng(0), np.arange(14)
    data = pd.DataFrame(rng.normal(size=(14, 300))).add_prefix("y_").assign(treated=units % 2)
    res = fdid.fdid("~ 1", data, curve_cols="y_*", group="treated", n_boot=20_000)
    constant = ((res.confint(kind="band")["upper"] - res.params) / res.bse).mean()
    assert constant == pytest.approx(stats.t.isf((1 - 0.95 ** (1 / 300)) / 2, res.df), rel=0.02)


# The terms


def two_columns(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng, *rng.standard_normal((2, n))


def test_a_knot_is_placed_finely():
    rng, x, z = two_columns(4000)
    res = fit_changes(3 * (x > 0.5) + rng.normal(size=4000), rng.random(4000) < 0.5, x=x, z=z)
    assert float(res.terms[0].removeprefix("(x > ")[:-1]) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("shape", "name"),
    [
        (lambda x, z: (x > 0) * (z < 0), r"\(x > -?0(\.0\d+)?\):\(z < -?0(\.0\d+)?\)"),
        (lambda x, z: (x > 0) * z, r"\(x > -?0(\.0\d+)?\):z"),
    ],
    ids=["corner", "slope"],
)
def test_halves_may_differ_in_level_or_slope(shape, name):
    rng, x, z = two_columns(3000)
    res = fit_changes(3.0 * shape(x, z) + rng.normal(size=3000), rng.random(3000) < 0.5, x=x, z=z)
    assert re.fullmatch(name, res.terms[0])


def test_a_term_that_only_the_group_shows_is_balanced():
    rng, x, z = two_columns(2000)
    res = fit_changes(rng.normal(size=2000), chance(rng, 1.5 * x * z), x=x, z=z)
    assert "x:z" in res.terms
    assert "x:z" in str(res.summary())


def test_curvature_along_the_log_odds_is_found_though_no_single_term_shows_it():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((4000, 20))
    index = x.sum(axis=1) / np.sqrt(20)
    columns = {f"x{j}": column for j, column in enumerate(x.T)}
    res = fit_changes(0.15 * index**2 + rng.normal(size=4000), chance(rng, index), **columns)
    assert "log odds^2" in res.terms


def test_cluster_shocks_do_not_pass_for_terms():
    rng, site = np.random.default_rng(0), np.repeat(np.arange(60), 40)
    x, z, shock = rng.standard_normal((3, 60))[:, site]
    options = {"cluster": "site", "propensity_formula": "~ 1"}
    res = fit_changes(
        shock + rng.normal(size=2400), site % 2, "~ x + z", options, x=x, z=z, site=site
    )
    assert len(res.terms) <= 1


def test_one_outlier_does_not_make_a_term():
    rng, x, z = two_columns(400)
    change, treated = rng.normal(size=400), np.arange(400) % 2
    x[0], change[0] = 6, 30
    assert fit_changes(change, treated, options={"propensity_formula": "~ 1"}, x=x, z=z).terms == []


def test_sampling_weights_do_not_choose_the_terms():
    data = make_panel(1500)
    data[COLUMNS] += (data["period"] * data["x"] * data["z"]).to_numpy()[:, None]
    options = {"propensity_formula": "~ 1"}
    skewed = fit(data.assign(w=data["w"] ** 12), weights="w", **options)
    assert skewed.terms == fit(data, **options).terms


def test_curvature_that_a_flexible_learner_shrinks_is_balanced():
    rng, x, z = two_columns(3000)
    treated = chance(rng, x**2 - 1)
    timid = make_pipeline(PolynomialFeatures(), Ridge(alpha=2000))
    options = {"outcome_model": timid, "propensity_formula": "~ 1"}
    res = fit_changes(x**2 + 0.3 * rng.normal(size=3000), treated, options=options, x=x, z=z)
    assert abs(res.params.item()) < 0.15


# Explaining the estimate


def test_adjustments_lead_from_the_raw_difference_to_the_estimate():
    data = make_panel(800)
    data[COLUMNS] += (data["period"] * data["x"] ** 2).to_numpy()[:, None]
    units, change = split(data)
    treated, x = (units["treated"] == 1).to_numpy(), units[["x", "z"]].assign(one=1).to_numpy()
    residual = change[treated] - x[treated] @ np.linalg.lstsq(x[~treated], change[~treated])[0]
    for method in ("balanced", "drdid"):
        res = fit(data, method=method)
        steps = res.adjustments({"peak": (2, 2)})["peak"]
        assert steps.iloc[0] == pytest.approx(
            change[treated, 2].mean() - change[~treated, 2].mean()
        )
        assert steps["regression on the formula"] == pytest.approx(residual[:, 2].mean())
        assert steps.iloc[-1] == pytest.approx(res.params[2])


def test_an_event_studys_adjustments_are_those_of_simpler_studies():
    from frames import make_staggered, study

    data = make_staggered()
    steps = study(data).adjustments()["all"]
    assert steps["no adjustment"] == pytest.approx(study(data, "~ 1").aggregate().params.mean())
    assert steps.iloc[-1] == pytest.approx(study(data).aggregate().params.mean())


def test_a_site_level_covariate_does_not_let_the_group_into_the_terms():
    """Left-out log odds are lower at treated sites than at like controls."""
    rng, site = np.random.default_rng(0), np.repeat(np.arange(40), 100)
    kerb, wind = 1.0 * (site % 4 == 0) + (site < 3) * (site % 4 != 0), rng.normal(size=4000)
    change = kerb * wind + 0.3 * rng.normal(size=4000)
    res = fit_changes(
        change, site < 14, "~ kerb + wind", {"cluster": "site"}, kerb=kerb, wind=wind, site=site
    )
    assert "kerb:wind" in res.terms
    assert not [term for term in res.terms if ":" in term and "log odds" in term]


@pytest.mark.parametrize("n", [400, 50_000])
@pytest.mark.parametrize("ages", ["skewed", "symmetric"])
def test_age_or_year_of_birth_and_any_order_of_ids_give_one_estimate(n, ages):
    rng, treated = np.random.default_rng(7), np.arange(n) % 4 == 0
    age = 20 + rng.gamma(3, 6, n) + 3 * treated if ages == "skewed" else 20 + np.arange(n) // 4 % 50
    change = 2 * (age > 40) + 0.2 * np.maximum(age - 45, 0) + rng.normal(size=n)
    data = pd.DataFrame({"id": range(n), "y": change, "treated": treated, "x": age})
    other = data.assign(x=2020 - age, id=rng.permutation(n))
    first, second = (fdid.fdid("y ~ x", d, group="treated", id="id") for d in (data, other))
    assert first.terms
    assert_allclose([first.params, first.bse], [second.params, second.bse], rtol=1e-6)
