"""Errors when the treated days differ from the history in their noise, shocks or gaps."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t

from fdid import Study, load, synthetic_did

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
HOURS = ["h00", "h06", "h12", "h18"]


def frame(y, **columns):
    n, n_days, _ = y.shape
    days = pd.date_range("2021-01-04", periods=n_days)
    data = pd.DataFrame(y.reshape(-1, 4), columns=HOURS)
    data = data.assign(site=np.repeat(np.arange(n), n_days), date=np.tile(days, n))
    return data.assign(**{k: np.ravel(v) for k, v in columns.items()}), days


def levels(rng, n, n_days):
    return 30 + rng.normal(size=(n, 1, 4)) + rng.normal(size=(n_days, 4))


def study(y, n_treated, start=None, events=None, lag=None, **columns):
    data, days = frame(y, **columns)
    timing = {"start": days[start], "lag": lag} if events is None else {"events": days[events]}
    keys = {"time": "date", "step": "6h", "n_jobs": 1, "covariates": list(columns) or None}
    return Study(data, HOURS, treated=range(n_treated), **keys, **timing)


def matched(y, start, formula="~ 1", calibrate=False, **more):
    return study(y, 8, start, **more).fit(formula, design="matched", calibrate=calibrate)


def synthetic(y, n_treated, start):
    data, days = frame(y)
    data["on"] = (data["site"] < n_treated) & (data["date"] >= days[start])
    keys = {"curve_cols": HOURS, "treatment": "on", "id": "site", "period": "date"}
    return synthetic_did("~ 1", data, **keys, n_boot=200)


def reported_over_actual(fit, n_runs):
    """By grid point, with no effect."""
    fits = [fit(np.random.default_rng(seed)) for seed in range(n_runs)]
    errors, estimates = (np.array([getattr(f, a) for f in fits]) for a in ("bse", "params"))
    return np.sqrt((errors**2).mean(axis=0) / (estimates**2).mean(axis=0))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def level(parts, k):
    return parts[parts.levels[k]]


def test_whole_matched_fit_does_not_fill_one_months_gaps_from_another():
    rng = np.random.default_rng(0)
    y = levels(rng, 20, 336) + 0.5 * rng.normal(size=(20, 336, 4))
    y[:8, 308:, 1] -= 10  # the second half of the later days
    y[:8, 280:308, 1][rng.random((8, 28)) < 0.7] = np.nan  # the first half
    assert matched(y, 280).params.iloc[1] == pytest.approx(-5, abs=0.5)


def test_matched_months_when_the_later_days_are_noisier():
    errors = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=(20, 112, 4))
        noise[:8] += rng.normal(size=(112, 4))
        noise[:, 56:] *= 3
        errors.append(level(matched(levels(rng, 20, 112) + noise, 56).over_time("month"), 0).bse)
    exact = np.sqrt((1 + 9) * (1 + 1 / 8 + 1 / 12) / 31)
    assert rms(errors) / exact > 0.85


def test_matched_by_a_kind_of_day_that_has_larger_shocks():
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        calm = 1.0 * (rng.random(168) < 0.25)
        calm[84:] = calm[:84]
        noise = 0.3 * rng.normal(size=(16, 168, 4))
        noise[:8] += rng.normal(size=(168, 4)) * (0.3 + 2 * calm[:, None])
        res = matched(levels(rng, 16, 168) + noise, 84, calm=np.tile(calm, 16))
        ratios.append(level(res.by("calm"), 1).bse / np.sqrt(2 * 2.3**2 / calm[:84].sum()))
    assert rms(ratios) > 0.85


def test_matched_months_do_not_count_a_season_that_the_yearly_lag_cancels():
    rng = np.random.default_rng(0)
    y = levels(rng, 16, 476) + 0.5 * rng.normal(size=(16, 476, 4))
    season = np.outer(np.arange(16) < 8, 5 * np.sin(2 * np.pi * np.arange(476) / 364))[:, :, None]
    plain, seasonal = (
        level(matched(v, 364, lag=364).over_time("month"), 1) for v in (y, y + season)
    )
    assert seasonal.params.to_numpy() == pytest.approx(plain.params.to_numpy())
    assert rms(seasonal.bse) < 1.5 * rms(plain.bse)


def test_matched_months_do_not_count_weather_that_the_formula_removes():

    def month(rng):
        temp = np.repeat(rng.normal(size=(2, 112)), 8, 0) + rng.normal(size=(16, 112))
        y = levels(rng, 16, 112) + 0.5 * rng.normal(size=(16, 112, 4)) + 3 * temp[:, :, None]
        return level(matched(y, 56, "~ delta(temp)", temp=temp).over_time("month"), 0)

    assert reported_over_actual(month, 14).mean() < 1.5


def test_weather_that_the_formula_removes_does_not_take_the_weekly_shocks_with_it():

    def month(rng):
        temp = np.repeat(rng.normal(size=(2, 112)), 8, 0) + rng.normal(size=(16, 112))
        y = levels(rng, 16, 112) + 0.5 * rng.normal(size=(16, 112, 4)) + temp[:, :, None]
        y[:8] += 2 * rng.normal(size=(16, 4)).repeat(7, axis=0)
        return level(matched(y, 56, "~ delta(temp)", temp=temp).over_time("month"), 0)

    assert reported_over_actual(month, 14).mean() > 0.75


def test_matched_months_at_an_hour_that_the_treated_often_lack():
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        y = levels(rng, 16, 168) + 0.3 * rng.normal(size=(16, 168, 4))
        y[:8] += rng.normal(size=(168, 4))
        lost = np.arange(84) % 4 > 0
        y[:8, np.flatnonzero(lost), 0] = np.nan
        error = level(matched(y, 84).over_time("month"), 1).bse.iloc[0]  # April: days 87 to 116
        ratios.append(error / np.sqrt(1 / (~lost[3:33]).sum() + 1 / 30))
    assert rms(ratios) > 0.75  # it is 0.55 if the gaps are ignored


def test_matched_weeks_of_a_short_study_keep_their_shocks():
    errors = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        y = levels(rng, 20, 24) + 0.5 * rng.normal(size=(20, 24, 4))
        y[:8] += rng.normal(size=(24, 4))
        errors.append(level(matched(y, 14).over_time("week"), 0).bse)
    assert rms(errors) / np.sqrt(2 / 7) > 0.7


def test_calibration_keeps_the_noise_that_only_the_treated_have_on_event_days():
    rng, events = np.random.default_rng(0), [30, 37, 45, 52, 60, 71]
    noise = rng.normal(size=(30, 84, 4))
    noise[:10, events] *= 3
    res = study(levels(rng, 30, 84) + noise, 10, events=events).fit()
    assert rms(res.bse) / np.sqrt((9 / 10 + 1 / 20) / 6) > 0.85


def test_synthetic_when_only_the_treated_are_noisier_after_the_start():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(30, 140, 4))
    noise[:8, 126:] *= 3
    res = synthetic(levels(rng, 30, 140) + noise, 8, 126)
    assert rms(res.bse) / np.sqrt((9 / 8 + 1 / 22) / 14) > 0.85


def test_synthetic_at_an_hour_whose_history_was_mostly_filled():

    def fit(rng):
        y = levels(rng, 20, 60) + rng.normal(size=(20, 60, 4))
        y[:4] += 1.5 * rng.normal(size=(60, 4))
        y[:4, np.flatnonzero(rng.random(46) < 0.7), 0] = np.nan
        return synthetic(y, 4, 46)

    assert reported_over_actual(fit, 30)[0] > 0.8


def test_calibration_when_group_shocks_rise_with_the_noise():
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=(30, 140, 4))
        noise[:6] += rng.normal(size=(140, 4))
        noise[:, 126:] *= 3
        errors.append(synthetic(levels(rng, 30, 140) + noise, 6, 126).bse)
    assert rms(errors) / np.sqrt(9 * (1 + 1 / 6 + 1 / 24) / 14) > 0.85


def test_calibration_at_an_hour_that_was_zero_at_most_false_dates():
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        y = levels(rng, 24, 210) + rng.normal(size=(24, 210, 4))
        y[:, :, 0] = (5 + rng.normal(size=(24, 210))) * (np.arange(210) >= 182)
        errors.append(synthetic(y, 4, 196).bse.iloc[0])
    assert rms(errors) / np.sqrt((1 / 4 + 1 / 20) / 14) > 0.85


def test_calibration_keeps_the_group_shocks_when_the_sites_noise_falls():
    errors = []
    for rng in map(np.random.default_rng, range(12)):
        noise = 1.5 * np.where(np.arange(140) < 126, 1, 0.5)[:, None]
        y = levels(rng, 30, 140) + noise * rng.normal(size=(30, 140, 4))
        y[:6] += rng.normal(size=(140, 4))
        errors.append(synthetic(y, 6, 126).bse)
    exact = np.sqrt((1 + 0.75**2 * (1 / 6 + 1 / 24)) / 14 + (1 + 1.5**2 / 5) / 126)
    assert rms(errors) / exact > 0.85


def test_matched_weekends_that_are_noisier_after_the_start():
    weekend = np.arange(168) % 7 > 4
    errors = []
    for rng in map(np.random.default_rng, range(4)):
        y = levels(rng, 16, 168) + 0.5 * rng.normal(size=(16, 168, 4))
        size = np.where(weekend & (np.arange(168) >= 84), 3, 0.5)
        y[:8] += rng.normal(size=(168, 4)) * size[:, None]
        errors.append(level(matched(y, 84, off=np.tile(1.0 * weekend, 16)).by("off"), 1).bse)
    assert rms(errors) / np.sqrt((3**2 + 0.5**2) / 24) > 0.8


@pytest.mark.parametrize("repeats_weekly", [True, False])
def test_matched_by_a_column_of_sites_and_days_that_scales_the_shocks(repeats_weekly):

    def windy(rng):
        x = 1.0 * (rng.random((16, 168)) < 0.4)
        x = x[:, np.arange(168) % (7 if repeats_weekly else 84)]
        y = levels(rng, 16, 168) + 0.3 * rng.normal(size=(16, 168, 4))
        y[:8] += rng.normal(size=(168, 4)) * (0.3 + 2 * x[:8, :, None])
        return level(matched(y, 84, x=x).by("x"), 1)

    assert 0.85 < rms(reported_over_actual(windy, 20)) < 1.5


def test_matched_subgroups_keep_a_shock_of_their_own_and_lose_their_sites_noise():
    odd = np.repeat(np.arange(16) % 2, 168)
    own_shock, plain = [], []
    for rng in map(np.random.default_rng, range(6)):
        y = levels(rng, 16, 168) + rng.normal(size=(16, 168, 4))
        plain.append(level(matched(y, 84, odd=odd).by("odd"), 2).bse)
        y[1:8:2] += 3 * rng.normal(size=(168, 4))
        own_shock.append(level(matched(y, 84, odd=odd).by("odd"), 2).bse)
    assert rms(plain) / np.sqrt(2 / 84) < 1.3
    assert rms(own_shock) / np.sqrt(2 * (9 + 1) / 84) == pytest.approx(1, abs=0.12)


def test_a_few_long_placebo_events_limit_the_degrees_of_freedom_if_there_are_shocks(tmp_path):
    def multiples(shock):
        for rng in map(np.random.default_rng, range(6)):
            y = levels(rng, 40, 140) + rng.normal(size=(40, 140, 4))
            y[:20] += shock * rng.normal(size=(140, 4))
            res = study(y, 20, 119).fit(design="panel", calibrate=False)
            res.save(tmp_path / "panel.fdid")
            upper = load(tmp_path / "panel.fdid").confint().iloc[:, 1]
            yield ((upper - res.params) / res.bse).mean()

    assert np.median(list(multiples(0.5))) == pytest.approx(t.ppf(0.975, 119 / 21 - 1))
    assert np.median(list(multiples(0))) < 2.15


@pytest.mark.parametrize("trouble", ["begins later", "gaps"])
def test_a_matched_subgroups_own_shock_stays_in_the_contrast(trouble):
    odd = np.repeat(np.arange(16) % 2, 112)
    errors = []
    for rng in map(np.random.default_rng, range(6)):
        y = levels(rng, 16, 112) + 0.1 * rng.normal(size=(16, 112, 4))
        shock = 2 * rng.normal(size=(112, 4))
        if trouble == "gaps":
            y[1:8:2, :28] = np.nan
            exact = np.sqrt(8 / 28)
        else:
            y[:8] += rng.normal(size=(112, 4))
            shock[:56] = 0
            exact = np.sqrt(4 / 56)
        y[1:8:2] += shock
        errors.append(level(matched(y, 56, odd=odd).by("odd"), 2).bse)
    assert rms(errors) / exact == pytest.approx(1, abs=0.15)


def test_matched_by_days_that_lie_apart_and_have_larger_shocks():
    rare = np.arange(112) % 8 == 3
    errors = []
    for rng in map(np.random.default_rng, range(6)):
        y = levels(rng, 16, 112) + rng.normal(size=(16, 112, 4))
        y[:8] += 2 * rng.normal(size=(112, 4)) * rare[:, None]
        errors.append(level(matched(y, 56, rare=np.tile(1.0 * rare, 16)).by("rare"), 1).bse)
    assert rms(errors) / np.sqrt((8 + 0.5) / 7) > 0.85


def test_a_few_quiet_earlier_days_do_not_multiply_the_weeks_shocks():
    rng = np.random.default_rng(0)
    y = levels(rng, 16, 56) + 0.001 * rng.normal(size=(16, 56, 4))
    y[:8] += rng.normal(size=(8, 4)).repeat(7, axis=0)
    y[:8, 28:] += rng.normal(size=(28, 4))
    weekend = np.tile(1.0 * (np.arange(56) % 7 > 4), 16)
    assert level(matched(y, 28, off=weekend).by("off"), 1).bse.max() < 3  # the truth is 0.8


def test_matched_shocks_that_rise_at_most_hours_leave_a_quiet_hour_alone():
    rng = np.random.default_rng(0)
    y = levels(rng, 16, 168) + rng.normal(size=(16, 168, 4))
    quiet = level(matched(y, 84).over_time("month"), 1).bse.iloc[0]
    y[:8, 84:, 1:] += 4 * rng.normal(size=(84, 3))
    assert level(matched(y, 84).over_time("month"), 1).bse.iloc[0] < 1.4 * quiet
