"""Synthetic controls of many units, which share work and take a sample of peers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdid
from fdid.estimators.synthetic import estimator, preparation
from fdid.estimators.synthetic.paths import Paths
from fdid.studies import study

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
DAYS = pd.date_range("2023-01-02", periods=42)


def meters(seed, n=150, gaps=0.0):
    """With a factor to which the 40 treated respond more, and no effect."""
    rng = np.random.default_rng(seed)
    loads = rng.normal(size=(n, 1, 1)) + (np.arange(n) < 40)[:, None, None]
    y = loads * rng.normal(size=(42, 2)) + rng.normal(size=(n, 42, 2))
    y[rng.random(y.shape) < gaps] = np.nan
    data = pd.DataFrame(y.reshape(-1, 2), columns=["h00", "h12"])
    return data.assign(site=np.arange(n).repeat(42), time=np.tile(DAYS, n))


def study_of(data):
    return fdid.Study(data, ["h00", "h12"], treated=range(40), start=DAYS[35], step="12h")


@pytest.fixture
def few_peers(monkeypatch):
    def limit():
        monkeypatch.setattr(estimator, "MOST_PEERS", 40)
        monkeypatch.setattr(preparation, "MOST_PEERS", 40)

    return limit


@pytest.mark.parametrize("n_controls", [5, 20, 60])
@pytest.mark.parametrize("held", [slice(3, 6), slice(5, None)])
def test_weights_from_reused_products_solve_the_ridge_problem(n_controls, held):
    values = np.random.default_rng(0).normal(size=(n_controls + 1, 12, 2))
    values -= values[:-1].mean(axis=0)
    values -= values.mean(axis=1, keepdims=True)
    rest = np.delete(values, held, axis=1)
    rows = (rest - rest.mean(axis=1, keepdims=True)).reshape(n_controls + 1, -1)
    gaps = rows[:-1] - rows[-1]
    ridge = 0.3 * (rows[:-1] ** 2).sum() / n_controls * np.eye(n_controls)
    expected = np.linalg.solve(gaps @ gaps.T + ridge, np.ones(n_controls))
    found = Paths(values).without(held).ridge_weights(-1, 0.3)
    assert_allclose(found, expected / expected.sum(), atol=1e-12)


def test_a_sample_of_peers_keeps_the_estimate_and_the_size_of_its_error(few_peers):
    def fits():
        return [study_of(meters(seed)).fit(calibrate=False) for seed in range(6)]

    of_all = fits()
    few_peers()
    of_few = fits()
    assert_allclose([res.params for res in of_few], [res.params for res in of_all], atol=1e-12)
    ratios = np.array([few.bse / whole.bse for few, whole in zip(of_few, of_all, strict=True)])
    assert ratios.std() > 0
    assert ratios.mean() == pytest.approx(1, abs=0.1)


def test_peers_and_batches_do_not_depend_on_the_order_of_the_sites(few_peers):
    few_peers()
    data = meters(0, gaps=0.05)
    renamed = data.assign(site=np.where(data["site"] < 40, 39, 189) - data["site"])
    first, second = study_of(data).fit(), study_of(renamed).fit()
    assert_allclose(second.params, first.params, atol=1e-9)
    assert_allclose(second.bse, first.bse, rtol=1e-7)


def test_too_many_sites_for_a_synthetic_control_get_the_panel_design(monkeypatch):
    monkeypatch.setattr(study, "MAX_UNITS", 100)
    large = study_of(meters(0))
    assert large.designs == ["panel", "matched"]
    res = large.fit(calibrate=False)
    assert isinstance(res, fdid.PanelResults)
    assert "'synthetic' takes at most 100 sites" in " ".join(str(res.summary()).split())


def test_a_huge_value_in_the_held_periods_leaves_the_weights_alone():
    values = np.random.default_rng(0).normal(size=(9, 12, 2))
    spiked = values.copy()
    spiked[0, 11, 0] = 2.0**32
    found = []
    for paths in (values, spiked):
        paths = paths - paths[:-1].mean(axis=0)
        paths = Paths(paths - paths.mean(axis=1, keepdims=True))
        found.append(paths.without(slice(9, None)).ridge_weights(-1, 0.3))
    assert_allclose(*found, atol=1e-6)


def test_controls_that_never_change_leave_the_treated_their_own_error():
    data = meters(0)
    data.loc[data["site"] >= 40, "h00"] = np.sqrt(data["site"])
    assert study_of(data).fit(calibrate=False).bse[0] == pytest.approx(
        np.sqrt(1 / 7 + 1 / 35), rel=0.5
    )
