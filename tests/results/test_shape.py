"""Peaks, totals, features and equivalence, against hand calculations and known truths."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fdid

HOURS = [f"h{hour:02}" for hour in range(24)]
KEYS = {"curve_cols": HOURS, "id": "id", "period": "t", "n_boot": 500}
USUAL = 5 + 4 * np.exp(-(((np.arange(24) - 19) / 2) ** 2) / 2)


def two_periods(treated, untreated=USUAL, n=(100, 100), seed=0, noise=None):
    rng = np.random.default_rng(seed)
    group = np.arange(sum(n)) < n[0]
    curves = untreated + rng.normal(0, 0.3, (sum(n), 1)) + rng.normal(0, 0.3, (2, sum(n), 24))
    if noise is not None:
        curves[1] += noise
    curves[1, group] += treated - untreated
    data = pd.DataFrame(curves.reshape(-1, 24), columns=HOURS)
    data = data.assign(id=np.tile(np.arange(sum(n)), 2), t=np.repeat([0, 1], sum(n)))
    return data.assign(g=np.tile(group, 2), odd=data["id"] % 2)


def fit(data, **options):
    return fdid.fdid("~ 1", data, group="g", **KEYS | options)


def long_panel(seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.arange(20).repeat(30), "t": np.tile(np.arange(30), 20)})
    data["on"] = (data["id"] < 5) & (data["t"] >= 20)
    data[HOURS] = USUAL + rng.normal(0, 0.3, (600, 24)) - data[["on"]].to_numpy()
    return data


@pytest.mark.parametrize("design", [fdid.panel_did, fdid.synthetic_did, fdid.event_study])
def test_every_design_has_the_treated_groups_two_curves(design):
    data = long_panel()
    res = design("~ 1", data, treatment="on", **KEYS)
    assert_allclose(res.observed, data.loc[data["on"], HOURS].mean())
    assert_allclose(res.counterfactual, USUAL, atol=0.7)
    observed, untreated = res.plot_curves().get_lines()
    assert_allclose(observed.get_ydata(), res.observed)
    assert_allclose(untreated.get_ydata(), res.counterfactual)


def test_a_total_sums_the_points_whatever_their_spacing():
    res = fit(two_periods(USUAL - 1), grid=np.arange(24) ** 2)
    row = res.total({"early": (0, 9)}).loc["early"]
    assert row["estimate"] == pytest.approx(res.params.iloc[:4].sum())
    assert row["std_error"] ** 2 == pytest.approx(res.cov_params().iloc[:4, :4].to_numpy().sum())
    percent = 100 * res.params.sum() / res.counterfactual.sum()
    assert res.total(percent=True)["estimate"].item() == pytest.approx(percent)


def test_a_features_error_is_the_bootstraps():
    data = two_periods(USUAL.clip(max=8), n=(300, 300))

    def share(curve):
        return curve[17:22].sum() / curve.sum()

    before, after = data[HOURS].to_numpy().reshape(2, 600, 24)
    rng = np.random.default_rng(0)
    draws = []
    for _ in range(1_000):
        treated, controls = rng.integers(300, size=(2, 300)) + np.array([[0], [300]])
        untreated = before[treated].mean(axis=0) + (after - before)[controls].mean(axis=0)
        draws.append(share(after[treated].mean(axis=0)) - share(untreated))
    res = fit(data)
    row = res.feature(share).loc["share"]
    assert row["estimate"] == pytest.approx(share(res.observed) - share(res.counterfactual))
    assert row["std_error"] == pytest.approx(np.std(draws), rel=0.07)


def test_a_feature_counts_the_error_of_the_observed_mean():
    res = fit(two_periods(USUAL + 30))
    square = res.feature(lambda curve: curve.mean() ** 2)["std_error"].item()
    from_the_effect = 2 * res.counterfactual.mean() * res.average()["std_error"].item()
    assert square == pytest.approx(np.hypot(from_the_effect, 60 * 0.3 / 10), rel=0.2)


def test_a_feature_may_be_written_for_a_series_or_an_array():
    res = fit(two_periods(USUAL - 1), grid=np.arange(24)[::-1])
    last = res.params.iloc[-1]
    assert res.feature(lambda curve: curve.loc[23])["estimate"].item() == pytest.approx(last)
    assert res.feature(lambda curve: curve[-1])["estimate"].item() == pytest.approx(last)
    with pytest.warns(fdid.FDIDWarning, match="as a Series, which was used"):
        res.feature(lambda curve: (curve[1:] * curve[:-1]).sum())
    with pytest.raises(fdid.FDIDError, match="one finite number"):
        res.feature(lambda curve: curve)


def test_a_maximum_at_a_tie_is_no_smooth_feature():
    with pytest.warns(fdid.InferenceWarning, match="use peak"):
        fit(two_periods(np.full(24, 6.0))).feature(np.max)


def test_a_flattened_peak_is_covered_where_the_delta_method_fails():
    covered = []
    for seed in range(40):
        row = fit(two_periods(np.full(24, 6.0), seed=seed, n=(40, 400))).peak().loc["height"]
        delta = row["estimate"] - 1.96 * 0.3 * np.sqrt(2 / 40)
        covered.append([row["lower"] <= -3 <= row["upper"], delta <= -3])
    assert np.sum(covered, axis=0)[0] >= 38 > np.sum(covered, axis=0)[1]


def test_one_clear_peak_has_the_interval_of_its_point():
    spike = USUAL + 3 * (np.arange(24) == 19)
    res = fit(two_periods(spike - 1, spike))
    assert_allclose(res.peak().loc["height", ["lower", "upper"]], res.confint().loc[19])
    assert res.peak().loc["position"].tolist() == [19, 19, 0, 0, 0]


def test_a_peak_moves_past_midnight_within_a_window_that_does():
    res = fit(two_periods(np.roll(USUAL, 6), np.roll(USUAL, 4)))
    assert res.peak((12, 11)).loc["position"].tolist() == [1, 23, 2, 2, 2]
    assert res.peak().loc["position", "estimate"] == -22


def test_equivalence_is_two_one_sided_tests_at_each_point():
    res = fit(two_periods(USUAL, n=(8, 30)))
    found = res.equivalence(0.5, (7, 10), alpha=0.1)
    size, se = res.params.abs().loc[7:10], res.bse.loc[7:10]
    assert found.bound == pytest.approx((size + stats.t.ppf(0.9, res.df) * se).max())
    assert found.pvalue == pytest.approx(stats.t.sf((0.5 - size) / se, res.df).max())
    small = res.equivalence(0.01).pvalue
    assert small == pytest.approx(stats.t.sf((0.01 - res.params.abs()) / res.bse, res.df).max())
    limits = res.tidy(0.1, percent=True)[["lower", "upper"]]
    assert res.equivalence(percent=True).bound == pytest.approx(limits.abs().max(axis=None))
    assert np.isnan(res.equivalence().pvalue)


@pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
@pytest.mark.parametrize("sign", [1, -1])
def test_a_lone_units_bound_follows_the_skew_of_the_controls(sign):
    skewed = 10 * stats.expon.ppf(np.arange(0.5, 100) / 100)[:, None]
    noise = np.vstack([skewed.mean(), *skewed])
    res = fit(two_periods(USUAL + sign * 100, n=(1, 100), noise=noise))
    # An effect may be hidden by an error of the other sign, whose tail is short or long.
    reach = 10 * (1 - stats.expon.ppf(0.05) if sign > 0 else stats.expon.ppf(0.95) - 1)
    assert res.equivalence().bound - 100 == pytest.approx(reach, rel=0.2)


@pytest.mark.parametrize("margin", [0, -1, "1", np.nan, True])
def test_a_margin_is_a_positive_number(margin):
    with pytest.raises(fdid.FDIDError, match="margin is"):
        fit(two_periods(USUAL)).equivalence(margin)


def test_earlier_trends_are_shown_to_be_small_by_the_cells_own_limits():
    data = long_panel().query("t > 15")
    study = fdid.event_study("~ 1", data, treatment="on", **KEYS)
    universal = fdid.event_study("~ 1", data, treatment="on", base="universal", **KEYS)
    cells = universal.tidy(0.1).query("event < -1")
    found = study.pretrend_test(margin=2)
    assert found.bound == pytest.approx(cells[["lower", "upper"]].abs().max(axis=None), rel=0.01)
    assert found.pvalue < 0.05 < study.pretrend_test(margin=0.2).pvalue
    with pytest.raises(AttributeError, match=r"aggregate\('simple'\).average"):
        study.average()


def test_a_summary_says_what_is_ruled_out_only_if_nothing_is_found():
    res = fit(two_periods(USUAL))
    assert f"under {res.equivalence().bound:.4f} in size" in str(res.summary())
    assert "Ruled out" in str(res.by("odd").summary())
    assert "Ruled out" not in str(fit(two_periods(USUAL - 1)).summary())


def test_a_set_answers_for_each_level_as_that_level_does():
    parts = fit(two_periods(USUAL - 1)).by("odd")
    for name, arguments in (("total", ()), ("peak", ()), ("feature", (np.mean,))):
        table, own = (getattr(res, name)(*arguments) for res in (parts, parts[1]))
        assert_allclose(table.loc[table["odd"] == 1, own.columns], own)
        assert ("1 - 0" in set(table["odd"])) == (name == "total")
    assert_allclose(parts.equivalence(2).iloc[2, 1:].astype(float), parts["1 - 0"].equivalence(2))
    assert_allclose(parts.counterfactual[1], parts[1].counterfactual)
    assert len(parts.plot_curves().get_lines()) == 4


@pytest.mark.parametrize("call", [lambda res: res.peak(), lambda res: res.feature(np.mean)])
def test_results_without_a_level_say_so(call):
    older = fdid.load(Path(__file__).parents[1] / "reference" / "format1_fit.fdid")
    for res in (older, fit(two_periods(USUAL)).by("odd")["1 - 0"]):
        with pytest.raises(fdid.NotAvailableError, match=r"contrast.*older file"):
            call(res)
        assert not hasattr(res, "counterfactual")
        assert res.equivalence().bound > 0


def test_a_level_without_a_percentage_leaves_the_others_theirs():
    data = two_periods(USUAL - 1)
    data.loc[data["odd"] == 0, HOURS] -= 20
    parts = fit(data).by("odd")
    with pytest.warns(fdid.DataWarning, match="No percentage for '?0"):
        average, tidy = parts.average(percent=True), parts.tidy(percent=True)
        parts.plot(kind="average", percent=True)
    assert average["estimate"].isna().tolist() == [True, False]
    assert_allclose(tidy.query("odd == 1")["estimate"], parts[1].tidy(percent=True)["estimate"])


def test_skewed_changes_lengthen_the_bound_on_the_side_of_their_tail():
    small = []
    for rng in map(np.random.default_rng, range(300)):
        changes = rng.lognormal(0, 0.8, (230, 12))
        changes[:30, 1] += 20
        data = pd.DataFrame(changes).add_prefix("y").assign(g=np.arange(230) < 30)
        with pytest.warns(fdid.DataWarning, match="read as changes"):
            res = fdid.fdid("~ 1", data, curve_cols="y*", group="g", learner="linear", n_boot=100)
        plain = res.confint(0.1)["upper"].max()
        small.append([res.equivalence().bound < 20, plain < 20])
    assert np.mean(small, axis=0)[0] < 0.08 < np.mean(small, axis=0)[1]


@pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
def test_a_cohort_of_one_unit_leaves_the_others_mean_its_error():
    data = long_panel().query("t in (18, 19, 20, 21)").copy()
    data[HOURS] += 2.0 * data[["id"]].to_numpy() + 30 * data[["on"]].to_numpy()
    late = data.assign(on=data["on"] & ((data["id"] > 0) | (data["t"] > 20)))
    late.loc[data["on"] & ~late["on"], HOURS] -= 29
    together, apart = (
        fdid.event_study("~ 1", rows, treatment="on", **KEYS).aggregate() for rows in (data, late)
    )
    errors = [res.feature(lambda c: c.mean() ** 2)["std_error"].item() for res in (together, apart)]
    assert errors[1] == pytest.approx(errors[0], rel=0.4)


def test_a_synthetic_controls_flattened_peak_is_not_raised_by_its_noise():
    covered = []
    for seed in range(20):
        data = long_panel(seed).query("t < 23").copy()
        data.loc[data["on"], HOURS] += 7 - USUAL
        res = fdid.synthetic_did("~ 1", data, treatment="on", calibrate=False, **KEYS)
        covered.append(res.peak().loc["height", "lower"] <= -3)
    assert sum(covered) >= 19


def test_logs_and_levels_are_not_compared():
    data = two_periods(USUAL)
    with pytest.raises(fdid.FDIDError, match="share no scale"):
        fdid.compare({"levels": fit(data), "logs": fit(data, transform="log")})


@pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
def test_a_groups_shock_does_not_pass_for_a_flattened_curves_peak():
    covered = []
    for seed in range(20):
        data = long_panel(seed).query("t < 22").copy()
        data.loc[data["on"], HOURS] += 7 - USUAL
        data.loc[data["id"] < 5, HOURS] += np.random.default_rng(seed).normal(0, 0.5, (22, 24))[
            data.loc[data["id"] < 5, "t"]
        ]
        res = fdid.panel_did("~ 1", data, treatment="on", **KEYS)
        covered.append(res.peak().loc["height", "lower"] <= -3)
    assert sum(covered) >= 19


@pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
@pytest.mark.parametrize("missing", [14, 16])
def test_steps_are_not_added_up_across_a_missing_period(missing):
    data = long_panel().query("12 < t < 22 and (id >= 5 or t != @missing)")
    with pytest.raises(fdid.NotEstimableError, match="base='universal'"):
        fdid.event_study("~ 1", data, treatment="on", **KEYS).pretrend_test(margin=1)
