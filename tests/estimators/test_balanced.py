"""The default estimator against hand calculations with dense matrices, and its coverage."""

import numpy as np
import pandas as pd
import pytest
from frames import COLUMNS, EFFECT, fit, make_panel, split
from numpy.testing import assert_allclose
from scipy import linalg, stats

import fdid
from fdid.estimators.balanced.leverage import VarianceMoments, adjust_weights, error_model
from fdid.estimators.balanced.regression import regress


def test_without_covariates_it_is_the_two_sample_t_test():
    data = make_panel(40)
    units, change = split(data)
    treated, controls = change[units["treated"] == 1], change[units["treated"] == 0]
    res, peer = fit(data, "~ 1"), stats.ttest_ind(treated, controls, equal_var=False)
    assert_allclose(res.params, treated.mean(axis=0) - controls.mean(axis=0))
    assert_allclose(res.tvalues, peer.statistic)
    assert min(len(treated), len(controls)) - 1 < res.df <= 38
    assert_allclose(res.pvalues, 2 * stats.t.sf(np.abs(peer.statistic), res.df))


def test_estimate_is_an_odds_weighted_regression_and_balance_is_exact():
    import statsmodels.api as sm

    data = make_panel()
    units, change = split(data)
    res = fit(data, learner="linear", weights="w")
    control, x = units["treated"] == 0, sm.add_constant(units[["x", "z"]])
    odds = (res.propensity / (1 - res.propensity)).to_numpy()
    model = sm.WLS(change[control, 2], x[control], (units["w"] * odds)[control]).fit()
    residual = change[~control, 2] - model.predict(x[~control])
    assert_allclose(res.params[2], np.average(residual, weights=units["w"][~control]))
    assert_allclose(res.balance()["after"], 0, atol=1e-10)
    assert res.balance().loc["x", "before"] > 0.3


@pytest.mark.parametrize("n_sites", [8, 30, 120])  # clusters larger and smaller than the design
@pytest.mark.parametrize("correlation", [0, 0.4])
def test_cr2_and_degrees_of_freedom_equal_their_dense_definitions(n_sites, correlation):
    sample = fit(make_panel(n_sites=n_sites), "~ x", cluster="site")._fit.sample
    rows, rng = sample.rows(1), np.random.default_rng(0)
    x, w, site = sample.design.matrix[rows], rng.uniform(0.2, 3, len(rows)), sample.clusters[rows]
    arm = regress(sample, rows, sample.design.matrix, w, np.zeros(1, dtype=bool))
    weights = arm.weights_for(np.array([1, 0.4]))
    adjusted = adjust_weights(arm, weights)

    solve = np.linalg.solve(x.T * w @ x, x.T * w)
    assert_allclose(weights, np.array([1, 0.4]) @ solve)
    annihilator, vectors = np.eye(len(rows)) - x @ solve, []
    for label in np.unique(site):
        block = annihilator[site == label]
        expected = np.linalg.inv(linalg.sqrtm(block @ block.T).real) @ weights[site == label]
        assert_allclose(adjusted[site == label], expected, atol=1e-12)
        vectors.append(expected @ block)
    errors = (1 - correlation) * np.eye(len(rows)) + correlation * (site[:, None] == site)
    values = np.linalg.eigvalsh(np.array(vectors) @ errors @ np.array(vectors).T)
    model = error_model(arm, weights, adjusted, correlation)
    assert_allclose(model.expected_variance, values.sum())
    assert_allclose(model.true_variance, weights @ errors @ weights)
    assert_allclose(
        VarianceMoments({0: model}).degrees_of_freedom(np.ones(1)),
        values.sum() ** 2 / (values**2).sum(),
    )


def test_default_band_covers_where_the_published_one_fails():
    methods = {"default": {}, "published": {"method": "cfdr", "outcome_model": shrunken()}}
    methods["published"]["propensity_model"] = shrunken(classifier=True)
    table = (
        fdid.monte_carlo("S6", 400, 60, methods=methods, n_boot=1000).table().set_index("method")
    )
    assert table.loc["default", "band_cover"] >= 0.9
    assert table.loc["published", "band_cover"] < 0.6


def shrunken(classifier=False):
    """Learners that under-fit as forests do, but quickly."""
    from sklearn.linear_model import LogisticRegression, Ridge

    return LogisticRegression(C=0.005) if classifier else Ridge(alpha=300)


def test_default_rescues_learners_that_under_fit():
    models = {"outcome_model": shrunken(), "propensity_model": shrunken(classifier=True)}
    assert fdid.monte_carlo("S6", 400, 60, n_boot=1000, **models).table()["band_cover"][0] >= 0.9


def site_world(rng, n_treated, n_control):
    site = np.repeat(np.arange(n_treated + n_control), 6)
    change = rng.standard_normal((site.max() + 1, 6))[site] + rng.standard_normal((len(site), 6))
    return pd.DataFrame(change, columns=COLUMNS).assign(site=site, treated=site < n_treated)


@pytest.mark.parametrize("sizes", [(5, 5), (3, 12), (1, 23)])
def test_band_covers_with_few_clusters(sizes):
    rng = np.random.default_rng(1)
    fits = [
        fit(site_world(rng, *sizes), "~ 1", id=None, period=None, cluster="site")
        for _ in range(200)
    ]
    assert 0.01 <= np.mean([res.test().pvalue <= 0.05 for res in fits]) <= 0.08
    assert np.mean([res.average()["p_value"].iloc[0] <= 0.05 for res in fits]) <= 0.09


def test_a_large_treated_cluster_does_not_hide_the_controls_error():
    rng = np.random.default_rng(0)
    site = np.r_[np.zeros(2000), 1 + np.arange(200)]  # independent errors of unit variance
    data = pd.DataFrame(rng.normal(size=(2200, 6)), columns=COLUMNS).assign(
        site=site, treated=site == 0
    )
    res = fit(data, "~ 1", id=None, period=None, cluster="site")
    assert res.bse.mean() == pytest.approx(np.sqrt(1 / 2000 + 1 / 200), rel=0.1)


def test_one_treated_cluster_is_ranked_among_the_controls():
    data = site_world(np.random.default_rng(0), 1, 23)
    data.loc[data["treated"], COLUMNS] += 50
    res = fit(data, "~ 1", id=None, period=None, cluster="site")
    means = data[~data["treated"]].groupby("site")[COLUMNS].mean()
    left_out = (means - means.mean()) * 23 / 22
    assert_allclose(res.bse, np.sqrt((left_out**2).mean()))
    assert res.test().pvalue == pytest.approx(1 / 24)
    assert res.average()["p_value"].iloc[0] == pytest.approx(1 / 24)
    assert "smallest possible p-value is 0.042" in " ".join(res.notes)
    assert np.isinf(res.confint(0.01, "band")["upper"]).all()


@pytest.mark.parametrize(
    "shape",
    [
        lambda x, z: x * z,
        lambda x, z: x**2,
        lambda x, z: 2.0 * (x > 0.7),
        lambda x, z: 1.5 * np.abs(z - 0.4),
        lambda x, z: 2.0 * (x > 0) * (z > 0),
    ],
    ids=["product", "square", "threshold", "kink", "corner"],
)
def test_auto_finds_terms_that_the_formula_lacks(shape):
    rng = np.random.default_rng(2)
    x, z = rng.standard_normal((2, 1500))
    hidden = shape(x, z)
    treated = rng.random(1500) < 1 / (1 + np.exp(hidden.mean() - hidden.clip(-2, 2.5)))
    change = hidden[:, None] + np.outer(treated, EFFECT) + 0.5 * rng.standard_normal((1500, 6))
    data = pd.DataFrame(change, columns=COLUMNS).assign(x=x, z=z, treated=treated)
    auto, linear = (fit(data, id=None, period=None, learner=name) for name in ("auto", "linear"))
    assert np.abs(auto.params - EFFECT).max() < 0.15
    assert np.abs(linear.params - EFFECT).min() > 0.25
    assert auto.diagnostics["outcome_r2"] > linear.diagnostics["outcome_r2"] + 0.1


def test_more_columns_than_controls():
    data = make_panel(120)
    noise = np.random.default_rng(0).standard_normal((120, 150))
    data = data.join(pd.DataFrame(np.tile(noise, (2, 1))).add_prefix("n"))
    with pytest.warns(fdid.InferenceWarning, match="cannot all be balanced"):
        res = fit(data.drop(columns=["region", "site", "w"]), "~ .")
    assert res.test(EFFECT).pvalue > 0.01
    assert res.bse.max() < 0.25
    assert abs(res.balance().loc["x", "after"]) < 0.02  # the confounder is found and balanced
    with pytest.raises(fdid.FDIDError, match="learner='auto'"):
        fit(data.drop(columns="region"), "~ .", learner="linear")


def test_cross_sections_allow_for_a_change_in_composition():
    data = make_panel(6000, seed=3).sample(frac=0.5, random_state=0).drop(columns="id")
    data = data[(data["period"] == 0) | (data["treated"] == 0) | (data["x"] > -0.3)]
    res = fit(data, id=None, panel=False)
    assert res.test(EFFECT).pvalue > 0.05
    assert res.bse.max() < 0.12
    assert fit(data, id=None, panel=False, method="naive").test(EFFECT).pvalue < 1e-3
