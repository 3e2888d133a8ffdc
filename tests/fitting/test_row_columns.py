"""A panel's treated rows, chosen by a column that changes within units and may move the outcome."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import fdid

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
EVENTS = [5, 12, 19, 26, 33, 38]
ON = np.outer(np.arange(80) < 30, np.isin(np.arange(40), EVENTS))


def fit(y, on=ON, method="weighted", **columns):
    keys = pd.MultiIndex.from_product(map(range, on.shape), names=["id", "t"]).to_frame(index=False)
    columns = {name: np.broadcast_to(values, on.shape).ravel() for name, values in columns.items()}
    data = keys.assign(on=on.ravel(), **columns)
    data = data.join(pd.DataFrame(y.reshape(on.size, -1)).add_prefix("y_"))
    keys = {"curve_cols": "y_*", "treatment": "on", "id": "id", "period": "t", "n_boot": 200}
    return fdid.panel_did("~ 1", data, **keys, method=method)


def noise(rng, on=ON):
    return 0.3 * rng.normal(size=on.shape)


def doubts(call):
    """What the call returns, and its inference warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = call()
    return found, " ".join(str(w.message) for w in caught if w.category is fdid.InferenceWarning)


def estimates(curves):
    return curves.tidy()["estimate"].to_numpy()


@pytest.mark.parametrize("background", ["stray", "small"])
def test_a_dose_is_not_adjusted_away_when_untreated_rows_have_a_little(background):
    rng = np.random.default_rng(0)
    size = rng.uniform(0.5, 2, ON.shape)
    others = size * (rng.random(ON.shape) < 0.001) if background == "stray" else 0.3 * size
    dose = np.where(ON, size, others)
    res = fit(noise(rng) - dose * ON, dose=dose)
    curves = res.along("dose", at=[0.8, 1.6])
    assert_allclose(estimates(curves), [-0.8, -1.6], atol=0.15)


def test_a_level_that_only_treated_rows_have_does_not_depend_on_its_label():
    rng = np.random.default_rng(0)
    kind = np.where(ON & (rng.random(ON.shape) < 0.3), 2, rng.integers(0, 2, ON.shape))
    y = noise(rng) - ON + 2.0 * (kind == 1)
    found = []
    for labels in (["b", "c", "a"], ["b", "a", "c"]):
        res = fit(y, kind=np.array(labels)[kind])
        curves, said = doubts(lambda res=res: res.by("kind"))
        assert "'kind'" in said
        found.append([curves[label].params.item() for label in labels])
    assert_allclose(*found, atol=1e-8)
    assert_allclose(found[0][:2], -1, atol=0.15)


@pytest.mark.parametrize("where", ["event days", "treated units"])
def test_a_column_may_matter_more_on_event_days_or_to_the_treated(where):
    rng = np.random.default_rng(0)
    temp = rng.normal(size=ON.shape)
    more = ON.any(axis=0) if where == "event days" else ON.any(axis=1)[:, None]
    res = fit(noise(rng) - ON + (1 + more) * temp, temp=temp, warm=temp > 0)
    curves, said = doubts(lambda: res.along("temp", at=[-1, 1]))
    assert_allclose(estimates(curves), -1, atol=0.15)
    assert not said


def test_treated_rows_beyond_the_untreated_ones_get_a_warning():
    rng = np.random.default_rng(0)
    temp = rng.uniform(0, 1, ON.shape) * (1 + 0.5 * ON)
    res = fit(noise(rng) - ON + 3 * temp**2, temp=temp)
    assert "'temp' moves the outcome" in doubts(lambda: res.along("temp"))[1]


def test_a_column_that_only_the_lone_treated_unit_has_is_adjusted_for():
    rng = np.random.default_rng(0)
    on = np.outer(np.arange(30) == 0, np.arange(200) % 4 == 3)
    is_open = (np.arange(30) == 0)[:, None] & (rng.random(on.shape) < 0.5)
    res = fit(noise(rng, on) - on + 3.0 * is_open, on, is_open=is_open)
    assert_allclose(estimates(res.by("is_open")), [-1, -1, 0], atol=0.35)


def test_alternate_days_of_a_policy_share_its_lasting_shocks():
    on = np.outer(np.arange(40) < 20, np.arange(120) >= 100)
    contrasts = []
    for rng in map(np.random.default_rng, range(40)):
        shock = lfilter([0.3], [1, -0.9], rng.normal(size=120))
        y = noise(rng, on) + on.any(axis=1)[:, None] * shock
        contrasts.append(fit(y, on, odd=np.arange(120) % 2).by("odd").tidy().iloc[-1])
    errors, reported = pd.DataFrame(contrasts)[["estimate", "std_error"]].pow(2).mean() ** 0.5
    assert 0.75 < reported / errors < 1.8


@pytest.mark.parametrize("method", ["weighted", "imputation"])
def test_a_lone_unit_has_an_error_at_a_point_where_no_control_varies(method):
    rng = np.random.default_rng(0)
    on = np.outer(np.arange(30) == 0, np.isin(np.arange(80), [20, 40, 60, 70]))
    y = rng.normal(size=(*on.shape, 3))
    y[1:, :, 0] = 0
    res, said = doubts(lambda: fit(y, on, method))
    assert "controls hardly do" in said
    assert_allclose(res.bse.iloc[0], 1 / 2, rtol=0.3)


def test_a_lone_units_quiet_point_is_not_sized_by_the_loud_ones():
    """The unit is noisier than the controls at the quiet point alone."""
    on = np.outer(np.arange(40) == 0, np.isin(np.arange(80), [20, 40, 60, 70]))
    errors = []
    for rng in map(np.random.default_rng, range(6)):
        y = rng.normal(size=(*on.shape, 2)) * [0.01, 10]
        y[0, :, 0] *= 3
        errors.append(fit(y, on).bse.iloc[0])
    assert_allclose(np.mean(errors), 0.03 / 2, rtol=0.35)


def test_a_shifted_confounder_is_never_silently_a_dose_with_few_units():
    on = np.outer(np.arange(12) < 5, np.isin(np.arange(40), EVENTS))
    for rng in map(np.random.default_rng, range(6)):
        temp = rng.normal(size=on.shape) + 1.5 * on
        res = fit(noise(rng, on) - on + temp, on, temp=temp)
        curves, said = doubts(lambda res=res: res.along("temp", at=[1, 2]))
        assert "'temp'" in said or np.allclose(estimates(curves), -1, atol=0.4)


@pytest.mark.parametrize("method", ["weighted", "imputation"])
def test_the_treated_have_a_slope_of_their_own_under_staggered_starts(method):
    rng = np.random.default_rng(0)
    on = np.arange(40) >= np.r_[np.repeat([8, 20, 34], 10), np.full(50, 99)][:, None]
    temp = rng.normal(size=on.shape)
    res = fit(noise(rng) - on + (1 + on.any(axis=1)[:, None]) * temp, on, method, temp=temp)
    assert_allclose(estimates(res.along("temp", at=[-1, 1])), -1, atol=0.15)


@pytest.mark.parametrize("view", ["by", "along"])
@pytest.mark.parametrize("extra", [0, 0.5])
def test_a_shared_column_that_moves_the_treated_more_gets_a_warning(view, extra):
    rng = np.random.default_rng(0)
    on = np.outer(np.arange(60) < 20, np.arange(70) >= 42)
    column = np.arange(70) % 7 > 4 if view == "by" else rng.normal(size=70)
    y = noise(rng, on) - on + (1 + extra * on[:, -1:]) * column
    said = doubts(lambda: getattr(fit(y, on, column=column), view)("column"))[1]
    assert ("respond to 'column' unlike" in said) == bool(extra)


@pytest.mark.parametrize("shared", [0, 3])
def test_slopes_on_regional_weather_from_a_short_history_get_a_warning(shared):
    rng = np.random.default_rng(0)
    on = np.outer(np.arange(60) < 20, np.arange(60) >= 30)
    temp = rng.normal(size=on.shape) + shared * rng.normal(size=60)
    res = fit(noise(rng, on), on, hot=temp > 0)
    assert ("slopes of their own" in doubts(lambda: res.by("hot"))[1]) == bool(shared)


def test_a_crude_measure_of_lasting_weather_does_not_pass_for_feedback():
    rng = np.random.default_rng(0)
    temp = lfilter([1], [1, -0.5], rng.normal(size=ON.shape))
    assert not doubts(lambda: fit(noise(rng) + temp, hot=temp > 0).by("hot"))[1]


def test_a_lone_units_own_slope_counts_though_it_is_not_clear():
    on = np.outer(np.arange(30) < 1, np.arange(60) % 5 == 4)
    contrasts = []
    for rng in map(np.random.default_rng, range(30)):
        warm = rng.random(on.shape) < 0.5
        y = noise(rng, on) - on + (1 + 0.25 * on[:, -1:]) * warm
        contrasts.append(estimates(fit(y, on, warm=warm).by("warm"))[-1])
    assert abs(np.mean(contrasts)) < 0.1


def test_a_column_that_follows_the_outcome_gets_a_warning():
    on = np.outer(np.arange(80) < 30, np.arange(40) >= 30)
    y = lfilter([0.71], [1, -0.7], np.random.default_rng(0).normal(size=(80, 91)))[:, 50:]
    res = fit(y[:, 1:], on, high=y[:, :-1] > 0)
    assert "follow the outcome" in doubts(lambda: res.by("high"))[1]


@pytest.mark.parametrize("method", ["weighted", "imputation"])
def test_a_point_where_the_controls_are_quiet_has_its_error_and_leaves_the_others(method):
    on = np.outer(np.arange(40) == 0, np.isin(np.arange(80), [20, 40, 60, 70]))
    y = np.random.default_rng(0).normal(size=(*on.shape, 3))
    y[2:, :, 0] = 0
    y[1, :, 0] *= 0.05
    assert_allclose(fit(y, on, method).bse, 0.5, rtol=0.4)
