"""Shocks that know their periods."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdid
from fdid.core import group_shocks as parts
from fdid.core.effect import Effect, combine
from fdid.estimators.panel.shocks import _Means
from fdid.inference.scores import ClusterScores
from fdid.variance.shocks import autoregression_variance, group_shocks

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
HISTORY = np.random.default_rng(0).normal(size=(6, 2))
GRAM = HISTORY.T @ HISTORY


def exposed(period_weights, noise=0.0, cluster=0, history=HISTORY):
    """An effect whose only error is from shocks."""
    units = np.array([cluster])
    centres = np.linspace(0, 3, len(history))
    weights = np.array(period_weights, dtype=float)
    shocks = group_shocks(history, centres, weights, 5, np.full(2, noise), units, np.ones(1))
    return Effect(np.zeros(2), np.zeros((1, 2)), np.ones(1), units, units).with_parts(shocks)


@pytest.mark.parametrize(
    ("other", "overlap"), [([1, 1, 0, 0], 1), ([0, 1, 1, 0], 0.5), ([0, 0, 1, 1], 0)]
)
def test_a_shock_cancels_as_far_as_both_sides_have_its_period(other, overlap):
    pair = [exposed([1, 1, 0, 0]), exposed(other)]
    assert_allclose(combine(pair, [1, -1]).variance(), 2 * (1 - overlap) * np.diag(GRAM), atol=1e-9)
    joint = ClusterScores(pair, ranked=False, rescale=False).gram()
    assert_allclose(joint, np.kron([[1, overlap], [overlap, 1]], GRAM), atol=1e-9)


def test_a_large_set_keeps_its_variances(monkeypatch):
    monkeypatch.setattr(parts, "MOST_JOINT_VALUES", 1)
    pair = [exposed([1, 1, 0, 0]), exposed([0, 1, 1, 0], history=HISTORY[:4])]
    joint = ClusterScores(pair, ranked=False, rescale=False)
    assert_allclose(joint.variances(), np.concatenate([effect.variance() for effect in pair]))


def test_noise_is_taken_off_after_a_sum():
    pair = [exposed([1, 0, 0, 0], noise=0.5, cluster=k) for k in range(2)]
    assert_allclose(pair[0].variance(), np.diag(GRAM) - 0.5)
    assert_allclose(combine(pair, [1, 1]).variance(), 4 * np.diag(GRAM) - 2 * 0.5)


def test_autoregression_variance_by_hand():
    assert autoregression_variance(np.array([1.0, 0, -2]), 0.5) == pytest.approx(1 + 4 - 4 * 0.25)


def synthetic(seed, starts, shock=1.0, treated_noise=0.3, control_noise=0.3):
    """The treated share a daily shock that the 20 controls lack."""
    rng = np.random.default_rng(seed)
    n = len(starts)
    values = rng.normal(size=(n + 20, 110, 2))
    values[:n] = treated_noise * values[:n] + shock * rng.normal(size=(110, 2))
    values[n:] *= control_noise
    unit, day = np.indices(values.shape[:2]).reshape(2, -1)
    frame = pd.DataFrame(values.reshape(-1, 2), columns=["y0", "y1"])
    frame = frame.assign(unit=unit, day=day, start=np.r_[starts, [np.nan] * 20][unit])
    keys = {"curve_cols": "y*", "cohort": "start", "id": "unit", "period": "day"}
    return fdid.synthetic_did("~ 1", frame, **keys, calibrate=False).bse


@pytest.mark.parametrize("starts", [[90] * 3 + [91] * 3, [84, 86, 88, 90, 92, 94]])
def test_starts_that_share_days_share_their_shocks(starts):
    on = np.arange(110) >= np.array(starts)[:, None]
    later = on.sum(axis=1, keepdims=True)
    contrast = (on - ~on * later / (110 - later)).sum(axis=0) / on.sum()
    reported = np.sqrt(np.mean([synthetic(seed, starts) ** 2 for seed in range(8)]))
    assert 0.85 < reported / np.linalg.norm(contrast) < 1.35


@pytest.mark.parametrize(("treated", "controls"), [(1, 1), (1, 3), (3, 1)])
def test_synthetic_errors_follow_each_groups_own_noise(treated, controls):
    errors = [synthetic(seed, [90, 90], 0, treated, controls) for seed in range(8)]
    exact = np.sqrt((treated**2 / 2 + controls**2 / 20) * (1 / 20 + 1 / 90))
    assert 0.85 < np.sqrt(np.mean(np.square(errors))) / exact < 1.35


def test_uneven_weights_do_not_pass_a_groups_shock_off_as_noise():
    weights = np.r_[0.5, 0.5, -0.4, np.full(8, 0.05)]
    errors = np.random.default_rng(0).normal(size=(11, 5_000))
    means, noise = _Means(weights, np.arange(11), np.zeros(11, int)).of(errors)
    assert noise.sum() == pytest.approx((means**2).sum(), rel=0.1)


def test_nor_does_one_large_cluster():
    clusters = np.r_[np.zeros(32, int), 1:9]
    errors = np.random.default_rng(0).normal(size=(40, 5_000))
    means, noise = _Means(np.ones(40), clusters, np.zeros(40, int)).of(errors)
    assert noise.sum() == pytest.approx((means**2).sum(), rel=0.1)
