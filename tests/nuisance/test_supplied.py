"""The caller's own models get the caller's values and settings."""

import sys
import warnings
from typing import ClassVar

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from frames import assert_same, fit, make_panel, make_staggered, study
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import AdaBoostClassifier, ExtraTreesRegressor, StackingRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import fdid

DATA = make_panel().assign(
    big=lambda d: d["x"] > 0,
    odd=lambda d: d["id"] % 2 == 1,
    size=lambda d: pd.Categorical.from_codes(d["id"] % 3, ["S", "M", "L"], ordered=True),
    zone=lambda d: (d["id"] % 4).astype(str),
    born=lambda d: pd.Timestamp("1980-01-01") + pd.to_timedelta(40 * d["id"], unit="D"),
    income=lambda d: 1000 * d["id"],
)


class Spy(LinearRegression):
    seen: ClassVar[list] = []

    def fit(self, x, y, sample_weight=None):
        self.seen.append((x, sample_weight, sklearn.get_config()["assume_finite"]))
        return super().fit(x, y, sample_weight)


def test_a_model_gets_the_exact_values_and_the_callers_settings():
    Spy.seen.clear()
    with sklearn.config_context(assume_finite=True), joblib.parallel_config(backend="threading"):
        fit(DATA, "~ big + x", outcome_model=Spy(), n_jobs=2)
    for x, _, setting in Spy.seen:
        assert set(x[:, 0]) == {0, 1}
        assert set(x[:, 1]) <= set(DATA["x"])
        assert setting


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: GridSearchCV(
            make_pipeline(StandardScaler(), model), {}, cv=LeaveOneGroupOut()
        ),
        lambda model: GridSearchCV(Pipeline([("m", Ridge())]), {"m": [model]}, scoring="r2", cv=2),
        lambda model: TransformedTargetRegressor(make_pipeline(StandardScaler(), model)),
        lambda model: StackingRegressor([("a", make_pipeline(model))], cv=2),
    ],
)
def test_weights_and_clusters_reach_the_innermost_model(wrap):
    Spy.seen.clear()
    options = {"weights": "w", "cluster": "site", "folds": 2, "curve_cols": ["y1"]}
    fit(DATA, outcome_model=wrap(Spy()), **options)
    assert Spy.seen
    assert all(weights is not None and np.ptp(weights) > 0 for _, weights, _ in Spy.seen)


def test_a_model_that_refuses_routing_still_gets_weights():
    def boosted(weights):
        model = make_pipeline(AdaBoostClassifier(n_estimators=5))
        return fit(DATA, propensity_model=model, weights=weights, folds=1).propensity

    assert not boosted("w").equals(boosted(None))


def test_models_in_a_grid_are_seeded():
    search = GridSearchCV(Pipeline([("m", Ridge())]), {"m": [ExtraTreesRegressor(2)]}, cv=2)
    assert_same(*(fit(DATA, outcome_model=search, folds=2) for _ in range(2)))


def test_no_fit_touches_the_warning_filters(monkeypatch):
    """They are shared by all threads."""
    callers, enter = set(), warnings.catch_warnings.__enter__

    def watched(self):

        callers.add(sys._getframe(1).f_globals["__name__"].partition(".")[0])
        return enter(self)

    london = fdid.datasets.load_simulated_london()
    design = {"start": london.start, "days": 14, "treated": ["T1", "T2"], "false_sites": 1}
    with pytest.warns(fdid.FDIDWarning):
        monkeypatch.setattr(warnings.catch_warnings, "__enter__", watched)
        fit(DATA, "~ C(region)", outcome_model=Ridge())
        fdid.monte_carlo("S1", 60, 1)
        fdid.placebo("~ 1", london.readings, "no2", **design)
    assert callers
    assert "fdid" not in callers


def test_workers_may_be_handed_read_only_arrays():
    data = make_staggered(120)
    with joblib.parallel_config(backend="loky", max_nbytes=100):
        assert study(data, n_jobs=2).tidy().equals(study(data, n_jobs=1).tidy())
