"""panel_did against regressions with dummies, hand calculations and known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import fdid
from fdid import FDIDError, panel_did
from fdid.estimators.panel import like_periods
from fdid.estimators.panel.controls import Controls

KEYS = {"treatment": "on", "id": "id", "period": "t", "n_boot": 500}
CURVE = {"curve_cols": "y_*", **KEYS}
pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
methods = pytest.mark.parametrize("method", ["weighted", "imputation", "twfe"])


def frame(y, on, **columns):
    keys = pd.MultiIndex.from_product(map(range, on.shape), names=["id", "t"]).to_frame(index=False)
    columns = {name: np.broadcast_to(values, on.shape).ravel() for name, values in columns.items()}
    curves = pd.DataFrame(y.reshape(on.size, -1)).add_prefix("y_")
    return keys.assign(on=on.ravel(), **columns).join(curves)


def ragged(n=30, n_periods=12, seed=0):
    """Spells of each unit's own, with gaps, a covariate, weights and clusters."""
    rng = np.random.default_rng(seed)
    on = (
        (rng.random((n, n_periods)) < 0.35)
        & (np.arange(n)[:, None] % 3 > 0)
        & (np.arange(n_periods) > 1)
    )
    x = rng.normal(size=on.shape) + on
    y = rng.normal(size=(*on.shape, 2)) + (x + on * np.arange(n_periods) / 4)[:, :, None]
    y[rng.random(y.shape) < 0.05] = np.nan
    data = frame(y, on, x=x, w=rng.uniform(1, 3, on.shape), site=np.arange(n)[:, None] // 2)
    return data.sample(frac=0.95, random_state=seed)


def events(n_treated=40, n=120, n_periods=60, seed=0, cold=0.0, shock=0.0, noise=1.0):
    """Events on the six coldest days, with an effect of 1. Volunteers may feel the cold more."""
    rng = np.random.default_rng(seed)
    volunteer, chill = np.arange(n) < n_treated, rng.normal(size=n_periods)
    on = np.outer(volunteer, chill >= np.sort(chill)[-6])
    y = cold * np.outer(volunteer + rng.normal(size=n) / 2, chill) + on + rng.normal(size=(n, 1))
    y += shock * np.outer(volunteer, rng.normal(size=n_periods)) + rng.normal(size=n_periods)
    noise = np.reshape(noise, (-1, 1, 1)) * rng.normal(size=(n, n_periods, 3))
    return frame(y[:, :, None] + noise, on, half=np.arange(n)[:, None] % 2)


def staggered(starts, n_periods=8, growth=1.0, noise=0.0):
    since = np.arange(n_periods) - np.array(starts)[:, None]
    y = np.random.default_rng(0).normal(size=since.shape) * noise + (since + 1).clip(0) * growth
    return frame(y + np.arange(len(starts))[:, None], since >= 0)


@pytest.mark.parametrize("shape", [(30, 12), (9, 25)])
def test_imputation_and_its_parts_equal_a_regression_on_the_untreated_rows(shape):
    data = ragged(*shape)
    res = panel_did("~ x", data, **CURVE, method="imputation", weights="w")
    rows = data.dropna(subset="y_1")
    untreated = rows[~rows["on"]]
    model = smf.wls("y_1 ~ x + C(id) + C(t)", untreated, weights=untreated["w"]).fit()
    treated = rows[rows["on"]].assign(tau=lambda d: d["y_1"] - model.predict(d))
    assert res.params[1] == pytest.approx(np.average(treated["tau"], weights=treated["w"]))
    last = treated[treated["t"] == 9]
    assert res.aggregate("period")[9].params[1] == pytest.approx(
        np.average(last["tau"], weights=last["w"])
    )


def test_the_imputation_error_is_the_published_one_where_units_are_many():
    data = staggered([3] * 25 + [5] * 30 + [99] * 40, noise=1)
    x = pd.get_dummies(data[["id", "t"]].astype(str)).to_numpy(float)
    on, y = data["on"].to_numpy(), data["y_0"].to_numpy()
    solve = np.linalg.pinv(x[~on])
    v, error = on / on.sum(), y - x @ solve @ y[~on]
    v[~on] = -x[on].mean(axis=0) @ solve
    cells = [data["id"] < 25, data["t"], on]
    error -= on * pd.Series(error).groupby(cells).transform("mean").to_numpy()
    res = panel_did("y_0 ~ 1", data, **KEYS, method="imputation")
    assert res.bse.item() == pytest.approx(np.linalg.norm(np.bincount(data["id"], v * error)))


def test_twfe_equals_the_regression_with_its_clustered_error():
    data = ragged()
    res = panel_did("~ x", data, **CURVE, method="twfe", weights="w", cluster="site")
    rows = data.dropna(subset="y_0")
    robust = {"groups": rows["site"], "use_correction": False}
    model = smf.wls("y_0 ~ I(1 * on) + x + C(id) + C(t)", rows, weights=rows["w"])
    fit, n = model.fit(cov_type="cluster", cov_kwds=robust), len(rows)
    assert res.params[0] == pytest.approx(fit.params["I(1 * on)"])
    assert res.bse[0] == pytest.approx(fit.bse["I(1 * on)"] * np.sqrt(15 / 14 * (n - 1) / (n - 14)))
    assert res.df == 14


@pytest.mark.parametrize("starts", [[2, 2, 5, 6, 99], [0, 2, 2, 5], [1, 6]])
def test_bacons_comparisons_add_up_to_the_regression(starts):
    res = panel_did("y_0 ~ 1", staggered(starts), **KEYS, method="twfe")
    table = res.bacon()
    assert table["weight"].sum() == pytest.approx(1)
    assert table["weight"] @ table["estimate"] == pytest.approx(res.params.item())
    assert table.query("kind == 'later vs earlier treated'")["estimate"].max() <= 1e-9
    assert len(res.plot_bacon().collections) == table["kind"].nunique()
    with pytest.raises(FDIDError, match="never stops"):
        panel_did("y_0 ~ 1", events(), **KEYS, method="twfe").bacon()


@pytest.mark.parametrize("method", ["weighted", "imputation"])
def test_without_noise_every_part_is_exact(method):
    on = np.zeros((12, 14), dtype=bool)
    on[:3, [4, 5, 10]], on[3:6, [7, 8, 9]] = True, True
    effect = on * (1.0 + np.roll(on, 1, axis=1)) + 0.5 * (np.roll(on, 1, axis=1) & ~on)
    data = frame(effect + np.add.outer(np.arange(12.0) ** 2, np.sin(np.arange(14))), on).drop(
        index=[1, 100]
    )
    res = panel_did("y_0 ~ 1", data, **KEYS, method=method, carryover=1)
    assert res.params.item() == pytest.approx(1.5)
    for kind, expected in {
        "event": {4: 1.5, 7: 5 / 3, 10: 1},
        "since_on": {-3: 0.0, -2: 0.0, -1: 0.0, 0: 1, 1: 2, 2: 2},
        "since_off": {0: 0.5, 1: 0, 2: 0},
    }.items():
        found = res.aggregate(kind).params.iloc[0].to_dict()
        assert found == pytest.approx(expected, abs=1e-7)
    assert panel_did("y_0 ~ 1", data, **KEYS, method=method).params.item() < 1.47
    assert res.time_weights.sum() == pytest.approx(1)


def test_like_periods_are_the_ridge_weights_of_a_direct_solution(monkeypatch):
    monkeypatch.setattr(like_periods, "STRENGTHS", (0.1,))
    data = events(cold=1)
    y, on = data.filter(like="y_").to_numpy().reshape(120, 60, 3), data["on"].to_numpy()[:60]
    lines = (y[40:] - y[40:].mean(axis=0)).transpose(0, 2, 1).reshape(-1, 60)
    lines -= lines.mean(axis=1, keepdims=True)
    gaps = lines[:, ~on] - lines[:, on].mean(axis=1, keepdims=True)
    weights = np.linalg.solve(gaps.T @ gaps + 0.1 * (lines**2).sum() / 60 * np.eye(54), np.ones(54))
    assert_allclose(panel_did("~ 1", data, **CURVE).time_weights[~on], weights / weights.sum())


def test_the_default_follows_the_cold_where_parallel_trends_fails():
    fits = [panel_did("~ 1", events(200, 600, cold=1, seed=s), **CURVE) for s in range(8)]
    periods, units = np.mean([res.adjustments()["all"] for res in fits], axis=0) - 1
    assert abs(units) < 0.6 * abs(periods) < 0.2
    assert panel_did("~ 1", events(cold=1), **CURVE, method="imputation").params.min() > 2


def standardised(method="weighted", n_fits=40, **options):
    """Errors over their standard errors, and those standard errors."""
    fits = [
        panel_did("~ 1", events(seed=s, **options), **CURVE, method=method) for s in range(n_fits)
    ]
    errors, se = (np.array([getattr(res, name) for res in fits]) for name in ("params", "bse"))
    return np.sqrt(np.mean((errors - 1) ** 2) / np.mean(se**2)), se.mean()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shock": 0.5},
        {"n_treated": 5},
        {"n_treated": 1, "noise": [4] + [1] * 119},
        {"n_treated": 1, "noise": [0.3] + [1] * 119},
        {"n_treated": 60, "n": 70},
        {"n_treated": 1, "method": "imputation"},
        {"n_treated": 3, "method": "imputation"},
    ],
    ids=lambda options: str(options)[:40],
)
def test_standard_errors_match_the_errors(options):
    assert 0.75 < standardised(**options)[0] < 1.25


def test_noisy_controls_count_for_less_in_the_slopes(monkeypatch):
    data = events(100, 300, cold=1, noise=np.where(np.arange(300) >= 270, 10, 1))
    error = np.abs(panel_did("~ 1", data, **CURVE).params - 1).mean()
    monkeypatch.setattr(Controls, "precisions", lambda self, _: np.ones(len(self.weights)))
    assert error < 0.8 * np.abs(panel_did("~ 1", data, **CURVE).params - 1).mean()


@pytest.mark.parametrize("binary", [True, False])
def test_skewed_outcomes_give_no_false_effect(binary):
    on, rng = pattern(2_000, 4_000, 12, [4, 9]), np.random.default_rng(0)
    y = (1.0 if binary else rng.lognormal(size=on.shape)) * (rng.random(on.shape) < 0.1)
    assert abs(panel_did("y_0 ~ 1", frame(y, on), **KEYS).tvalues.item()) < 2.5


@pytest.mark.parametrize("n_leavers", [35, 50])
def test_a_lone_units_error_ignores_controls_that_left(n_leavers):
    on, errors = pattern(1, 81, 40, [30, 35]), []
    for seed in range(20):
        data = frame(np.random.default_rng(seed).normal(size=on.shape), on)
        rows = data[(data["id"] > n_leavers) | (data["id"] == 0) | (data["t"] < 20)]
        errors.append(panel_did("y_0 ~ 1", rows, **KEYS).bse.item())
    assert 0.62 < np.mean(errors) < 0.95 and max(errors) < 1.4  # the truth is 0.73


def test_constant_points_and_the_scale_do_not_let_ids_choose_the_folds():
    data = events(cold=1).assign(y_0=0.0, y_1=0.0)
    other = data.assign(id=-data["id"], y_2=1e25 * data["y_2"])
    assert_allclose(
        panel_did("~ 1", other, **CURVE).params, 1e25 * panel_did("~ 1", data, **CURVE).params
    )


def test_quantile_effects_over_the_treated_rows():
    on = pattern(150, 300, 10, [3, 7])
    data = frame(np.random.default_rng(0).normal(size=on.shape) + on, on)
    data = fdid.distribution_curves(data, "y_0", grid=np.linspace(-3, 4, 36))
    res = panel_did("~ 1", data, curve_cols="y_0_le_*", **KEYS, method="imputation")
    assert_allclose(res.quantile_effects([0.3, 0.5])["estimate"], 1, atol=0.31)


def test_controls_that_miss_the_events_add_no_precision():
    data = events(n_treated=80, n=160)
    absent = (data["id"] >= 100) & data["t"].isin(data.loc[data["on"], "t"])
    gappy, few = (
        panel_did("~ 1", rows, **CURVE) for rows in (data[~absent], data[data["id"] < 100])
    )
    assert 0.9 < gappy.bse.mean() / few.bse.mean() < 1.5


def test_fixed_covariates_carry_trends_of_their_own_for_each_start():
    rng, starts = np.random.default_rng(0), np.repeat([2, 4, 99], 60)
    x = rng.normal(size=180) + (starts == 2) - (starts == 4)
    on = np.arange(6) >= starts[:, None]
    y = on + np.outer(x, np.arange(6) > 2) + 0.1 * rng.normal(size=on.shape)
    res = panel_did("y_0 ~ x", frame(y, on, x=x[:, None]), **KEYS)
    assert res.params.item() == pytest.approx(1, abs=0.06)


@methods
def test_levels_of_units_and_periods_and_the_layout_change_nothing(method):
    data = ragged()
    res = panel_did("~ x", data, **CURVE, method=method)
    moved = data.assign(
        **{y: data[y] + 50 * np.sin(data["id"]) + data["t"] ** 2 for y in ("y_0", "y_1")}
    )
    long = moved.melt(["id", "t", "on", "x"], ["y_0", "y_1"]).assign(
        at=lambda d: d["variable"] == "y_1"
    )
    again = panel_did("value ~ x", long.astype({"at": int}), **KEYS, at="at", method=method)
    assert_allclose(again.tidy(), res.tidy(), rtol=1e-6)


def test_subgroups_of_units_are_fitted_alone_and_those_of_rows_are_not():
    data = events().assign(late=lambda d: d["t"] >= 30)
    data.loc[data["on"] & data["late"], "y_0":"y_2"] += 2
    res = panel_did("~ 1", data, **CURVE)
    alone = panel_did("~ 1", data[data["half"] == 1], **CURVE)
    assert_allclose(res.by("half")[1].tidy(), alone.tidy())
    assert res.by("late")["True - False"].params.mean() == pytest.approx(2, abs=0.3)


def test_false_events_leave_the_real_ones_out():
    data = events()
    data.loc[data["on"], "y_0":"y_2"] += 50
    res = panel_did("~ 1", data, **CURVE)
    quiet = sorted(set(range(60)) - set(data.loc[data["on"], "t"]))
    for checks in (res.placebo(5), res.placebo([quiet[:4], quiet[9]])):
        assert checks.table()["estimate"].abs().max() < 0.5
        assert checks.plot_dates() and "Placebo dates" in str(checks.summary())
    assert res.plot_time_weights().get_ylabel() == "Weight"
    assert "Average effect" in str(fdid.compare({"all": res}).paper_table())


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda d: d.assign(on=1), {}, "both 0 and 1"),
        (lambda d: d.assign(on=2 * d["on"]), {}, "treatment column 'on' holds"),
        (lambda d: d.assign(on=d["on"] | (d["t"] == 7)), {}, r"Every unit .* \('7'\)"),
        (lambda d: d.assign(on=d["on"] | (d["t"] == 7)), {"method": "twfe"}, "Every unit"),
        (lambda d: d.assign(on=d["id"] == d["t"] + 60 * (d["id"] > 59)), {}, "method='imputation'"),
        (lambda d: d.assign(on=d["id"] < 9), {}, "No treated unit also has an untreated row"),
        (lambda d: d.assign(on=d["id"] < 9), {"method": "twfe"}, "must change within units"),
        (lambda d: d, {"carryover": -1}, "carryover"),
        (lambda d: d, {"cluster": ["id", "t"]}, "one column"),
        (lambda d: d, {"treatment": "event"}, "treatment column 'event'"),
    ],
)
def test_bad_input(change, options, cause):
    with pytest.raises(FDIDError, match=cause):
        panel_did("~ 1", change(events()), **CURVE | options)


@pytest.mark.parametrize("method", ["ridge", "sc", "did"])
def test_synthetic_weights_count_as_copies(method):
    data = staggered([5, 5, 6] + [99] * 9, noise=1).assign(w=lambda d: 1 + (d["id"] == 0))
    copied = pd.concat([data, data[data["id"] == 0].assign(id=-1)])
    res = fdid.synthetic_did("y_0 ~ 1", data, **KEYS, method=method, weights="w")
    assert_allclose(res.params, fdid.synthetic_did("y_0 ~ 1", copied, **KEYS, method=method).params)
    with pytest.raises(FDIDError, match="changes within"):
        fdid.synthetic_did("y_0 ~ 1", data.assign(w=data["t"] + 1), **KEYS, weights="w")


def miss_rate(make, n_fits, **options):
    """How often the 80% band misses a true effect of zero. A fit without errors misses nothing."""
    fits = (
        panel_did("~ 1", make(np.random.default_rng(seed)), **CURVE, **options)
        for seed in range(n_fits)
    )
    return np.mean([res.test().pvalue < 0.2 for res in fits])


def pattern(n_treated, n, n_periods, days):
    return np.outer(np.arange(n) < n_treated, np.isin(np.arange(n_periods), days))


@pytest.mark.parametrize("n_treated", [1, 30])
def test_more_periods_than_controls_do_not_shrink_the_errors(n_treated):
    on = pattern(n_treated, n_treated + 30, 150, range(2, 150, 20))
    assert miss_rate(lambda rng: frame(rng.normal(size=on.shape), on), 80) < 0.3


def test_programmes_with_their_own_events_and_shocks():
    group = np.r_[np.arange(120) % 4, [-1] * 40]
    on = (np.arange(60) % 15 == 3 * group[:, None] + 1) & (group[:, None] >= 0)

    def make(rng):
        shocks = np.r_[rng.normal(size=(4, 60)), np.zeros((1, 60))]
        return frame(rng.normal(size=on.shape) + shocks[group], on)

    assert miss_rate(make, 60) < 0.3


def test_a_lone_cluster_smaller_than_the_others():
    on, site = pattern(1, 201, 12, [5, 9]), (np.arange(201)[:, None] + 9) // 10
    make = lambda rng: frame(rng.normal(size=on.shape), on, site=site)  # noqa: E731
    assert miss_rate(make, 50, method="imputation", cluster="site") < 0.35


@pytest.mark.parametrize("method", ["weighted", "imputation"])
@pytest.mark.parametrize("lacking", [slice(1, 5), slice(6, None)])
def test_an_hour_that_one_unit_of_a_group_has_gives_no_errors(lacking, method):
    y = np.random.default_rng(0).normal(size=(45, 30, 3))
    y[lacking, 20, 0] = np.nan
    with pytest.warns(fdid.InferenceWarning, match="No standard errors"):
        res = panel_did("~ 1", frame(y, pattern(5, 45, 30, [20])), **CURVE, method=method)
    assert res.bse.isna().all() and res.params.notna().all()


def test_a_fixed_covariate_is_balanced_whatever_the_gaps_and_says_if_it_changes():
    rng, on = np.random.default_rng(0), pattern(200, 800, 20, [8, 14])
    x = rng.normal(size=(800, 1)) + on.any(axis=1, keepdims=True)
    data = frame(rng.normal(size=on.shape) + 2 * x * on.any(axis=0), on, x=x)
    data = data.sample(frac=0.7, random_state=0)
    assert abs(panel_did("y_0 ~ x", data, **KEYS).params.item()) < 0.25
    data.loc[data.index[0], "x"] += 0.01
    with pytest.warns(fdid.DataWarning, match="'x' changes within a few units"):
        panel_did("y_0 ~ x", data, **KEYS)


def test_missing_rows_and_values_move_no_start_and_let_no_rebound_in():
    on = pattern(4, 8, 20, [10, 11, 12])
    y = np.zeros(on.shape)
    y[:4, 10:14], y[:2, 10] = [1, 2, 3, 6], np.nan
    data = frame(y, on).query("t != 12 or id != 3")
    res = panel_did("y_0 ~ 1", data, **KEYS, carryover=1)
    assert_allclose(res.aggregate("since_on", (0, 2)).params.iloc[0], [1, 2, 3])
    with pytest.warns(fdid.DataWarning, match="does not date a switch"):
        panel_did("y_0 ~ 1", data, **KEYS, method="imputation").aggregate("since_on")


def test_a_stronger_ridge_is_chosen_where_no_period_is_more_like_the_events(monkeypatch):
    on = pattern(20, 80, 60, [30])
    data = frame(np.random.default_rng(0).normal(size=on.shape), on)
    chosen = np.linalg.norm(panel_did("y_0 ~ 1", data, **KEYS).time_weights)
    monkeypatch.setattr(like_periods, "STRENGTHS", (0.1,))
    assert chosen < 0.8 * np.linalg.norm(panel_did("y_0 ~ 1", data, **KEYS).time_weights)


def test_with_two_periods_controls_that_lack_one_add_nothing():
    on = pattern(60, 160, 2, [1])
    data = frame(np.random.default_rng(0).normal(size=on.shape), on)
    gappy, few = (
        panel_did("y_0 ~ 1", data.query(rows), **KEYS) for rows in ("id < 90 or t == 1", "id < 90")
    )
    assert gappy.params.item() == pytest.approx(few.params.item())
    assert gappy.bse.item() == pytest.approx(few.bse.item(), rel=0.1)


def test_row_weights_apply_to_the_controls_too():
    on = pattern(400, 800, 8, [5])
    y = np.random.default_rng(0).normal(size=on.shape)
    data = frame(y, on, w=np.where(on.any(axis=0) & (y > 0), 5, 1))
    assert abs(panel_did("y_0 ~ 1", data, **KEYS, weights="w").params.item()) < 0.25


def test_a_covariate_that_all_controls_share_changes_nothing():
    data = events().sample(frac=0.9, random_state=0).assign(urban=lambda d: 1 * (d["id"] > 4))
    assert_allclose(*(panel_did(f, data, **CURVE).params for f in ("~ urban", "~ 1")))


def test_the_error_of_a_slope_counts_where_the_treated_rows_differ_in_it():
    on = pattern(50, 100, 2, [1])

    def make(rng):
        x = rng.normal(size=on.shape) + 3 * on
        return frame(x + rng.normal(size=on.shape), on, x=x)

    fits = [panel_did("y_0 ~ x", make(np.random.default_rng(s)), **KEYS) for s in range(60)]
    assert np.mean([res.test().pvalue < 0.2 for res in fits]) < 0.32


def test_what_splits_rows_or_moves_events_says_so_and_works():
    data = events().assign(tariff=lambda d: np.where(d["id"] < 40, d["half"].map(str), "flat"))
    data.loc[len(data) - 1, "half"] = 0
    res = panel_did("~ 1", data, **CURVE)
    assert res.by("tariff").params.notna().all().to_dict() == {
        "0": 1,
        "1": 1,
        "flat": 0,
        "1 - 0": 1,
    }
    with pytest.warns(fdid.DataWarning, match="changes within 1 unit"):
        res.by("half")
    early = panel_did("y_0 ~ 1", staggered([1] * 3 + [4] * 9 + [99] * 9, noise=1), **KEYS)
    assert early.placebo().results


def test_carry_over_is_no_lead():
    on = pattern(4, 8, 20, [5, 9])
    res = panel_did("y_0 ~ 1", frame(3.0 * np.roll(on, 1, axis=1), on), **KEYS, carryover=1)
    assert_allclose(res.aggregate("since_on").params, 0, atol=1e-7)


def test_late_starters_show_the_shocks_that_an_early_start_hides():
    starts = np.r_[[1] * 20, [50] * 20, [99] * 30]
    on = np.arange(60) >= starts[:, None]

    def make(rng):
        return frame(rng.normal(size=on.shape) + np.outer(starts < 99, rng.normal(size=60)), on)

    assert miss_rate(make, 50) < 0.35


@pytest.mark.parametrize("method", ["weighted", "imputation"])
@pytest.mark.parametrize("own_days", [False, True])
def test_a_lone_cluster_larger_than_the_others_has_its_known_error(own_days, method):
    site = np.r_[[0] * 20, 1 + np.arange(200) // 5][:, None]
    days = np.arange(220)[:, None] % 10 * own_days
    on = (site == 0) & np.isin((np.arange(40) - days) % 40, [3, 13, 23])
    fits = [
        panel_did(
            "y_0 ~ 1",
            frame(np.random.default_rng(seed).normal(size=on.shape), on, site=site),
            **KEYS,
            cluster="site",
            method=method,
        )
        for seed in range(10)
    ]
    known = np.sqrt((1 / 20 + 1 / 200) * (1 / 3 + 1 / 37))
    assert 0.8 < np.mean([res.bse.item() for res in fits]) / known < 1.6


def test_false_events_are_long_enough_for_shocks_that_fade():
    on = pattern(100, 160, 60, range(30, 60))

    def make(rng):
        shocks = lfilter([0.5], [1, -0.7], rng.normal(size=90))[30:]
        return frame(rng.normal(size=on.shape) + np.outer(on.any(axis=1), shocks), on)

    assert miss_rate(make, 60) < 0.35


def test_a_control_without_a_baseline_is_no_donor():
    on = pattern(1, 26, 2, [1])
    data = frame(np.random.default_rng(0).normal(size=on.shape) + 5 * on, on)
    gappy, fewer = (panel_did("y_0 ~ 1", rows, **KEYS) for rows in (data.drop(index=50), data[:50]))
    assert gappy.params.item() == pytest.approx(fewer.params.item())
    assert gappy.bse.item() == pytest.approx(fewer.bse.item(), rel=0.1)


def test_one_pair_of_controls_does_not_set_a_lone_clusters_correlation():
    on = np.zeros((150, 40), bool)
    on[range(5), range(10, 35, 5)] = True
    y = np.random.default_rng(0).normal(size=on.shape)
    cluster = np.r_[[0] * 5, 1, 1, 2:145]

    def error(y):
        data = frame(y, on).assign(c=lambda rows: cluster[rows[KEYS["id"]]])
        return panel_did("y_0 ~ 1", data, cluster="c", **KEYS).bse.item()

    twins, opposites = y.copy(), y.copy()
    twins[6], opposites[6] = y[5], -y[5]
    assert error(twins) == pytest.approx(error(opposites), rel=0.1)
