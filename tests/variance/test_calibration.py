"""Calibration on placebo dates, in worlds whose true standard errors are known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdid
from fdid.core.design import FalseFit, Noise
from fdid.core.effect import Effect
from fdid.variance.calibration import FalseDates, calibrated

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")

DAYS = pd.date_range("2022-01-03", periods=140)
HOURS = ["h00", "h06", "h12", "h18"]
EVENTS = np.array([60, 75, 76, 93, 110, 121])
N_TREATED, N_CONTROLS, START = 12, 30, 126


def noise(seed):
    return np.random.default_rng(seed).normal(size=(N_TREATED + N_CONTROLS, len(DAYS), 4))


def readings(values):
    site, day = np.indices(values.shape[:2]).reshape(2, -1)
    frame = pd.DataFrame(20 + values.reshape(-1, 4), columns=HOURS)
    return frame.assign(site=site, date=DAYS[day]).dropna(how="all", subset=HOURS)


def study(values, **timing):
    keys = {"time": "date", "treated": range(N_TREATED), "step": "6h", "n_jobs": 1}
    return fdid.Study(readings(values), HOURS, **keys, **timing)


def typical(errors):
    return np.sqrt(np.mean(np.square(errors), axis=0))


@pytest.mark.parametrize(
    ("days", "timing"),
    [(EVENTS, {"events": DAYS[EVENTS]}), (np.arange(START, 140), {"start": DAYS[START]})],
)
def test_an_hour_that_is_noisy_on_the_treated_days_keeps_its_error(days, timing):
    errors = []
    for seed in range(3):
        values = noise(seed)
        values[:, days, 2] *= 3
        errors.append(study(values, **timing).fit().bse)
    exact = np.array([1, 1, 3, 1]) * np.sqrt((1 / N_TREATED + 1 / N_CONTROLS) / len(days))
    assert_allclose(typical(errors) / exact, 1.15, atol=0.35)


@pytest.mark.parametrize("hours", [[0], [0, 1, 2, 3]])
def test_false_events_have_the_gaps_of_the_real_ones(hours):
    errors = []
    for seed in range(2):
        values = noise(seed)
        for site in range(N_TREATED):  # it keeps one event
            values[np.ix_([site], np.delete(EVENTS, site % 6), hours)] = np.nan
        errors.append(study(values, events=DAYS[EVENTS]).fit().bse.iloc[0])
    assert typical(errors) == pytest.approx(np.sqrt(1 / N_TREATED + 1 / N_CONTROLS / 6), rel=0.25)


def by_hand(errors, false_noise, real_noise):
    """An effect with a variance of one, calibrated on four separate windows."""
    units = np.arange(2)
    effect = Effect(np.zeros(1), np.full((2, 1), 0.5**0.5), np.ones(2), units, units, 30.0)
    false, real = (
        Noise(np.array([v]), np.inf, np.array([v]), np.zeros(1)) for v in (false_noise, real_noise)
    )
    fits = [FalseFit(np.array([error]), false) for error in errors]
    return calibrated(effect, real, FalseDates(fits, np.eye(4, dtype=bool)))[0].variance().item()


def test_calibration_by_hand():
    errors = [3.0, -3.0, 1.0, -1.0]  # their mean square is 5
    assert by_hand(errors, 1.0, 1.0) == pytest.approx((1 + 4 * 5) / 5)
    assert by_hand(errors, 1.0, 9.0) == pytest.approx((1 + 4 * 5 * 9) / 5)
    assert by_hand([0.0] * 4, 0.0, 1.0) == pytest.approx(1)


@pytest.mark.parametrize("method", ["ridge", "sdid"])
def test_study_and_synthetic_did_give_the_same_errors(method):
    values = noise(0)
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    frame = readings(values)
    frame["on"] = (frame["site"] < N_TREATED) & (frame["date"] >= DAYS[START])
    keys = {"curve_cols": HOURS, "treatment": "on", "id": "site", "period": "date"}
    direct = fdid.synthetic_did("~ 1", frame, **keys, method=method)
    planned = study(values, start=DAYS[START]).fit(method=method)
    assert "calibrated on" in direct.summary().head["Calibration"]
    assert_allclose(planned.bse, direct.bse)
    assert_allclose(planned.over_time("week").bse, direct.over_time("week").bse)


def test_a_treated_site_that_is_seldom_seen_is_named():
    values = noise(0)
    assert not any(
        "seen in under half" in note for note in study(values, start=DAYS[56]).fit().notes
    )
    values[7, 58:] = np.nan
    with pytest.warns(fdid.DataWarning, match=r"Treated 7 is seen in under half .* 2 of 84"):
        study(values, start=DAYS[56]).fit()
