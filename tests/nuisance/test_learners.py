"""Built-in and supplied learners, folds and seeds."""

from typing import ClassVar

import numpy as np
import pytest
from frames import COLUMNS, EFFECT, assert_same, fit, make_panel
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from fdid import FDIDError

DATA = make_panel()
LOGIT = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12)


class Spy(LinearRegression):
    seen: ClassVar[list] = []

    def fit(self, x, y, sample_weight=None):
        self.seen.append((x, y))
        return super().fit(x, y, sample_weight)


class OneOutput(LinearRegression):
    def fit(self, x, y, sample_weight=None):
        if np.ndim(y) > 1:
            raise ValueError("y should be a 1d array")
        return super().fit(x, y, sample_weight)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    "model",
    [
        LinearRegression(),
        OneOutput(),
        make_pipeline(StandardScaler(), LinearRegression()),
        GridSearchCV(make_pipeline(Ridge()), {"ridge__alpha": [1e-10]}, cv=2),
    ],
)
@pytest.mark.filterwarnings("ignore:The scoring")
def test_supplied_least_squares_equals_the_linear_learner(model, weights):
    options = {"method": "cfdr", "weights": weights}
    supplied = fit(DATA, outcome_model=model, propensity_model=make_pipeline(LOGIT), **options)
    assert_same(supplied, fit(DATA, learner="linear", **options), rtol=1e-6)


def test_one_fit_per_fold_on_whole_curves_and_whole_clusters():
    Spy.seen.clear()
    fit(DATA, "~ x + site", outcome_model=Spy(), cluster="site", folds=4, repeats=2)
    assert [y.shape[1] for _, y in Spy.seen] == [6] * 8
    sizes = DATA[(DATA["treated"] == 0) & (DATA["period"] == 0)]["site"].value_counts()
    for x, _ in Spy.seen:
        sites, counts = np.unique(x[:, 1].round(), return_counts=True)
        assert len(sites) == 6
        assert counts.tolist() == sizes[sites.astype(int)].tolist()


def test_unseeded_learners_repeat_and_leave_no_trace():
    outcome = GridSearchCV(
        RandomForestRegressor(5), {"max_depth": [2, 4]}, cv=KFold(2, shuffle=True)
    )
    models = {"outcome_model": outcome, "propensity_model": RandomForestClassifier(10, max_depth=2)}
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first = fit(DATA, folds=2, **models)
    assert first.tidy().equals(fit(DATA, folds=2, **models).tidy())
    assert not first.params.equals(fit(DATA, folds=2, seed=1, **models).params)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    assert outcome.estimator.random_state is outcome.cv.random_state is None
    assert not hasattr(outcome, "best_params_")


def test_seeds():
    assert_same(fit(DATA, seed=np.random.default_rng(3)), fit(DATA, seed=3))
    fresh = fit(DATA, seed=None)
    assert str(fresh.summary()) == str(fresh.summary())
    assert not fresh.tidy().equals(fit(DATA, seed=None).tidy())


def test_repeats_calm_the_split_noise():
    def spread(repeats):
        options = {"method": "cfdr", "learner": "linear", "repeats": repeats}
        return np.std([fit(DATA, seed=seed, **options).params for seed in range(15)], axis=0).mean()

    assert spread(9) < spread(1) / 2


@pytest.mark.parametrize("options", [{"learner": "forest"}, {"outcome_model": SVR()}])
def test_flexible_learners_learn_the_trend(options):
    data = make_panel(400)
    data[COLUMNS] += np.outer(data["period"] * np.sin(2 * data["z"]), np.ones(6))
    res = fit(data, folds=2, **options)
    assert res.diagnostics["outcome_r2"] > 0.55
    assert res.test(EFFECT).pvalue > 0.01


def test_a_right_propensity_rescues_a_wrong_outcome_model():
    data = make_panel(20_000)
    for method in ("balanced", "cfdr", "drdid"):
        res = fit(data, "~ z", propensity_formula="~ x", method=method, learner="linear")
        assert_allclose(res.params, EFFECT, atol=0.05)
    assert abs(fit(data, "~ z").params[5] - EFFECT[5]) > 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome_model": KNeighborsRegressor(), "weights": "w"}, "has no sample_weight"),
        ({"outcome_model": LOGIT}, "must be a scikit-learn regressor"),
        ({"propensity_model": Ridge()}, "predict_proba"),
        ({"outcome_model": Ridge}, r"Ridge\(\)"),
        ({"outcome_model": Ridge(alpha=-1)}, r"\(Ridge\) failed to fit"),
        ({"learner": Ridge()}, "outcome_model="),
    ],
)
def test_unusable_learners(options, message):
    with pytest.raises(FDIDError, match=message):
        fit(DATA, **options)
