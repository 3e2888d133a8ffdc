"""panel_did where two awkward things meet: gaps, shocks, a lone cluster, a column that changes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import fdid
from fdid.core.group_shocks import GroupShocks
from fdid.estimators.panel.controls import Controls
from fdid.estimators.panel.like_periods import LikePeriods
from fdid.estimators.panel.shocks import Run, false_events, usual_run
from fdid.estimators.panel.trends import Trends, orthonormal
from fdid.frame.modifiers import BY_TREATED_ROW, Modifier

KEYS = {"curve_cols": "y_*", "treatment": "on", "id": "id", "period": "t", "n_boot": 200}
pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
row_methods = pytest.mark.parametrize("method", ["weighted", "imputation"])


def frame(y, on, **columns):
    keys = pd.MultiIndex.from_product(map(range, on.shape), names=["id", "t"]).to_frame(index=False)
    columns = {name: np.broadcast_to(values, on.shape).ravel() for name, values in columns.items()}
    curves = pd.DataFrame(y.reshape(on.size, -1)).add_prefix("y_")
    return keys.assign(on=on.ravel(), **columns).join(curves)


def fit(y, on, formula="~ 1", method="weighted", cluster=None, **columns):
    data = frame(y, on, **columns)
    return fdid.panel_did(formula, data, **KEYS, method=method, cluster=cluster)


def pattern(n_treated, n, n_periods, days):
    return np.outer(np.arange(n) < n_treated, np.isin(np.arange(n_periods), days))


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def generators(n):
    return map(np.random.default_rng, range(n))


# One treated cluster


def thin_first_point(rng, method):
    """Of the treated cluster's nine units, one has the first point on the event days."""
    on = pattern(9, 270, 12, [4, 9])
    y = rng.normal(size=(*on.shape, 2))
    y[1:9, [4, 9], 0] = np.nan
    return fit(y, on, method=method, cluster="site", site=np.arange(270)[:, None] // 9)


@row_methods
def test_a_lone_cluster_is_sized_at_each_point(method):
    errors = rms([thin_first_point(rng, method).bse for rng in generators(8)])
    known = np.sqrt((1 / np.array([1, 9]) + 1 / 261) * (1 / 2 + 1 / 10))
    assert_allclose(errors, known, rtol=0.25)


def test_a_lone_clusters_shock_to_its_whole_curve_stays_in_a_window():
    rng = np.random.default_rng(0)
    on = pattern(1, 40, 80, [30, 60])
    y = rng.normal(size=(*on.shape, 8))
    y[0] += 3 * rng.normal(size=(80, 1))
    res = fit(y, on)
    assert res.average()["std_error"].item() > 0.85 * res.bse.mean()


def test_a_lone_cluster_that_is_split_within_periods_says_so():
    rng = np.random.default_rng(0)
    on = pattern(4, 100, 20, [5, 9, 14])
    columns = {"local": rng.random(on.shape) < 0.5, "late": np.arange(20) > 10}
    site = np.arange(100)[:, None] // 4
    res = fit(rng.normal(size=on.shape), on, cluster="site", site=site, **columns)
    with pytest.warns(fdid.InferenceWarning, match="splits the one treated cluster"):
        res.by("local")
    assert not any("one treated cluster within" in note for note in res.by("late").notes)


# Shocks to a group


@pytest.mark.parametrize(("shift", "variance"), [(0, 0), (2, 2)])
def test_a_contrast_cancels_the_shocks_of_the_days_that_its_sides_share(shift, variance):
    rng = np.random.default_rng(0)
    half = np.arange(90)[:, None] % 2
    on = np.where(half, *(pattern(40, 90, 90, np.array([20, 50]) + k) for k in (0, shift)))
    y = 0.1 * rng.normal(size=on.shape) + np.outer(on.any(axis=1), rng.normal(size=90))
    # With the same days, the controls have no half, so that the treated rows are split.
    half = np.where(on.any(axis=1, keepdims=True) | bool(shift), half, np.nan)
    first, _, contrast = fit(y, on, half=half).by("half").bse.iloc[0]
    assert (contrast / first) ** 2 == pytest.approx(variance, abs=0.25)


def lasting_shocks(rng, on, kept=0.9):
    shocks = lfilter([1], [1, -kept], rng.normal(size=on.shape[1] + 50))[50:]
    return 0.3 * rng.normal(size=on.shape) + np.outer(on.any(axis=1), shocks)


def test_missing_treated_rows_do_not_hide_a_lasting_shock():
    rng = np.random.default_rng(0)
    on = pattern(20, 50, 140, range(120, 140))
    data = frame(lasting_shocks(rng, on), on)
    gappy = data[~data["on"] | (rng.random(len(data)) < 0.4)]
    whole, with_gaps = (fdid.panel_did("~ 1", rows, **KEYS).bse.item() for rows in (data, gappy))
    assert with_gaps == pytest.approx(whole, rel=0.1)


def test_a_false_event_lies_as_far_from_its_baseline_as_the_real_one():
    on = pattern(2, 2, 30, range(20, 30))
    assert usual_run(on & (np.arange(30) >= 26), ~on, on | ~on) == (4, 4, 4)
    alternate = on & (np.arange(30) % 2 == np.arange(2)[:, None])
    assert usual_run(alternate, ~on, on | ~on).length == 9
    events = pattern(2, 2, 30, [5, 6, 15, 16])
    assert usual_run(events, ~events, on | ~on) == (2, 0, 0)

    lines = np.random.default_rng(0).normal(size=(1, 20, 30))
    controls = Controls(lines, np.isnan(lines), np.ones((20, 30)))
    like = LikePeriods(controls, np.arange(20), on[0] / 10, ~on[0])
    false = false_events(like, np.zeros(30), Run(2, before=1, after=2), size=1)
    in_baseline = np.abs(false.contrasts[0, 10]) > 1e-9
    assert false.runs[10].tolist() == [10, 11]
    assert np.flatnonzero(~in_baseline).tolist() == [9, 12, 13]


def test_shocks_that_last_have_fewer_degrees_of_freedom():
    on = pattern(20, 50, 100, [30, 70])

    def df(kept):
        res = fit(lasting_shocks(np.random.default_rng(0), on, kept), on)
        return res._effect.part(GroupShocks).scores().df

    assert df(0.9) < df(0) / 2


def test_an_effect_that_changes_over_time_is_no_noise_where_units_lack_periods():
    rng = np.random.default_rng(0)
    on = pattern(40, 80, 20, range(10, 20))
    y = rng.normal(size=on.shape)
    y[on & (rng.random(on.shape) < 0.5)] = np.nan
    assert_allclose(fit(y + on * np.arange(20), on).bse, fit(y, on).bse)


# A column that varies by unit and period, and moves the outcome


def local_weather(n=150, n_periods=40):
    rng = np.random.default_rng(0)
    on = pattern(n // 2, n, n_periods, range(3, n_periods, 4))
    temp = rng.normal(size=n_periods) + rng.normal(size=on.shape)
    y = 0.2 * rng.normal(size=on.shape) + temp + 0.3 * temp**2 + on * (1 + 0.5 * temp)
    return y, on, temp


@row_methods
def test_along_tells_a_columns_effect_on_the_outcome_from_that_on_the_effect(method, tmp_path):
    y, on, temp = local_weather()
    temp[::7, ::5] = np.nan
    res = fit(y, on, method=method, temp=temp)
    along = res.along("temp", at=[-1, 1])
    assert_allclose(along.params.iloc[0], [0.5, 1.5], atol=0.1)
    res.save(tmp_path / "res.fdid")
    assert_allclose(fdid.load(tmp_path / "res.fdid").along("temp", at=[-1, 1]).params, along.params)


@row_methods
def test_by_adjusts_for_the_levels_that_pick_the_rows(method):
    rng = np.random.default_rng(0)
    on = pattern(40, 80, 30, [8, 15, 22])
    wet = rng.random(on.shape) < 0.4
    y = 0.2 * rng.normal(size=on.shape) + 3 * wet + on
    assert_allclose(
        fit(y, on, method=method, wet=wet).by("wet").params.iloc[0], [1, 1, 0], atol=0.15
    )


def test_a_study_of_events_adjusts_for_local_weather():
    y, on, temp = local_weather(60)
    dates = pd.date_range("2021-01-04", periods=40)
    data = (
        frame(y, on, temp=temp).assign(date=lambda d: dates[d["t"]]).rename(columns={"id": "site"})
    )
    study = fdid.Study(
        data[["site", "date", "y_0"]],
        "y_0",
        time="date",
        treated=range(30),
        events=dates[on[0]],
        covariates=data[["site", "date", "temp"]],
    )
    along = study.fit(calibrate=False).along("temp", at=[-1, 1])
    assert_allclose(along.params.iloc[0], [0.5, 1.5], atol=0.15)


def test_a_column_that_counts_from_the_start_is_not_adjusted_for():
    rng = np.random.default_rng(0)
    on = pattern(30, 60, 30, range(15, 30))
    since = np.outer(on.any(axis=1), np.arange(30) - 15)
    res = fit(0.1 * rng.normal(size=on.shape) + on * since, on, since=since)
    along = res.along("since", at=[2, 12])
    assert_allclose(along.params.iloc[0], [2, 12], atol=0.1)
    assert not any("adjusts" in note for note in along.notes)


def test_an_older_file_says_that_it_lacks_the_controls_values():
    y, on, temp = local_weather(40)
    res = replace(fit(y, on), _modifiers={"temp": Modifier(temp[on], BY_TREATED_ROW)})
    with pytest.warns(fdid.InferenceWarning, match="treated rows only"):
        res.along("temp")


# Gaps that the formula's columns predict


@pytest.mark.parametrize("shape", [(40, 2), (20, 30)])
def test_the_slopes_by_period_are_those_of_a_regression_with_dummies(shape):
    rng = np.random.default_rng(0)
    n, n_periods = shape
    y = rng.normal(size=shape)
    gaps = rng.random(shape) < 0.3
    gaps[gaps.all(axis=1)] = False
    weights = rng.uniform(1, 3, shape)
    controls = Controls((y * ~gaps)[None], gaps[None], weights)
    x = orthonormal(rng.normal(size=(n, 2)), np.arange(n), controls.weights)
    Trends(controls, 0, x).remove(controls.lines[0])

    unit, period = np.nonzero(~gaps)
    slopes = (np.eye(n_periods)[period][:, :, None] * x[unit][:, None]).reshape(len(unit), -1)
    design = np.hstack([np.eye(n)[unit], slopes])
    roots = np.sqrt(controls.relative * controls.weights[:, None])[~gaps]
    fitted = design @ np.linalg.lstsq(design * roots[:, None], y[~gaps] * roots)[0]
    assert_allclose((controls.lines[0] / controls.relative)[~gaps], y[~gaps] - fitted, atol=1e-7)


def storms(rng, n_levels, lost, n=240, **options):
    """In odd districts, storms raise the outcome and take controls' rows. There is no effect."""
    district = np.arange(n)[:, None] % n_levels
    storm = np.isin(np.arange(8), [3, 6])
    treated = np.arange(n)[:, None] < n * np.where(district % 2, 0.5, 0.125)
    hit = (district % 2 == 1) & storm
    y = 0.3 * rng.normal(size=(n, 8)) + 5 * hit
    y[hit & ~treated & (rng.random(y.shape) < lost)] = np.nan
    return fit(y, treated & storm, "~ C(district)", district=district, **options)


@pytest.mark.parametrize("n_levels", [2, 30])
def test_gaps_that_a_factor_predicts_leave_no_bias_and_count_in_the_error(n_levels):
    fits = [storms(rng, n_levels, 0.7) for rng in generators(50)]
    actual = rms([res.params.item() for res in fits])
    assert actual < 0.1
    assert 0.8 < rms([res.bse.item() for res in fits]) / actual < 1.4


@pytest.mark.parametrize(
    ("n_levels", "method"), [(120, "weighted"), (2, "imputation"), (2, "twfe")]
)
def test_a_fit_that_cannot_allow_for_such_gaps_says_so(n_levels, method):
    with pytest.warns(fdid.InferenceWarning, match="Gaps that depend on 'C.district"):
        storms(np.random.default_rng(0), n_levels, 0.5, method=method)
    complete = storms(np.random.default_rng(0), n_levels, 0, method=method)
    assert not any("Gaps that depend" in note for note in complete.notes)


def test_few_controls_at_one_end_of_a_column_do_not_derail_along():
    rng = np.random.default_rng(0)
    on = pattern(20, 50, 30, [8, 15, 22])
    size = np.r_[np.linspace(0, 1, 20), 0.4, 0.41, 0.42, np.linspace(0.55, 1, 27)][:, None]
    y = rng.normal(size=on.shape)
    y[rng.random(y.shape) < 0.15] = np.nan
    assert fit(y, on, size=size).along("size", at=[0.3, 0.7]).bse.max(axis=None) < 1.5


def test_a_spell_whose_first_row_is_missing_warns_until_that_row_is_added():
    on = pattern(10, 30, 20, [8, 9])
    data = frame(np.random.default_rng(0).normal(size=on.shape), on)
    is_lost = data.eval("id < 3 and t == 8")
    with pytest.warns(fdid.InferenceWarning, match="3 spells may have begun earlier"):
        fdid.panel_did("~ 1", data[~is_lost], **KEYS).aggregate("since_on")
    blank = data.assign(y_0=data["y_0"].mask(is_lost))
    assert "begun earlier" not in str(
        fdid.panel_did("~ 1", blank, **KEYS).aggregate("since_on").notes
    )
