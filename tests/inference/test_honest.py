"""Rambachan and Roth's limits, and quantile effects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import foldnorm, norm, ttest_ind

import fdid
from fdid import FDIDError, InferenceWarning

STEPS = [0.1, -0.5, 0.2, 0.3, 0.3, 0.3]  # of the gap; the start is at period 5


def study(noise=1.0, steps=STEPS, keep=range(7), **options):
    rng, n, t = np.random.default_rng(0), 200, np.arange(7)
    treated = np.arange(n)[:, None] < 80
    y = noise * rng.normal(size=(n, 7)) + treated * (np.cumsum([0, *steps]) + 3 * (t >= 5))
    data = pd.DataFrame({"id": np.arange(n).repeat(7), "t": np.tile(t, n), "y_0": y.ravel()})
    data = data.assign(y_1=2 * data["y_0"], start=np.where(treated, 5, np.nan).repeat(7))
    keys = {"curve_cols": ["y_0"], "cohort": "start", "id": "id", "period": "t", "method": "drdid"}
    return fdid.event_study("~ 1", data[data["t"].isin(keep)], **(keys | options))


def limits(res, bound, restriction, **options):
    return res.sensitivity(bound, restriction=restriction, **options).average().iloc[0, 1:]


def test_without_noise_the_limits_are_the_identified_sets():
    exact = study(1e-4)
    assert_allclose(limits(exact, 2, "relative_magnitudes", events=(0, 0)), [2.3, 4.3], atol=1e-3)
    assert_allclose(limits(exact, 2, "relative_magnitudes"), 3.45 + np.r_[-1.5, 1.5], atol=1e-3)
    assert_allclose(limits(exact, 1, "relative_magnitudes", events=(-2, 0)), [3, 3.6], atol=1e-3)
    assert_allclose(limits(exact, 1, "smoothness", events=(1, 1)), [0, 6], atol=1e-3)
    breakdowns = [
        exact.sensitivity(restriction=r, events=(0, 0)).breakdown
        for r in ("relative_magnitudes", "smoothness")
    ]
    assert_allclose(breakdowns, [3.3 / 0.5, 3], atol=2e-3)


def test_anticipation_adds_a_step():
    early = study(1e-4, anticipation=1)
    assert_allclose(limits(early, 1, "relative_magnitudes", events=(0, 0)), [2.6, 4.6], atol=1e-3)


@pytest.mark.parametrize("restriction", ["relative_magnitudes", "smoothness"])
def test_the_base_does_not_matter_and_windows_average_the_curve(restriction):
    expected = limits(study(), 0.5, restriction)
    assert_allclose(limits(study(base="universal"), 0.5, restriction), expected, atol=0.01)
    curves = study(curve_cols="y_*")
    assert_allclose(limits(curves, 0.5, restriction, window=(0, 0)), expected, atol=0.01)
    bound = 0.75 if restriction == "smoothness" else 0.5
    assert_allclose(limits(curves, bound, restriction), 1.5 * expected, atol=0.02)


def test_the_smooth_interval_is_the_shortest_of_fixed_length():
    res, bound = study(base="universal"), 0.03
    curves, times = res.aggregate("event", events=(-5, 0)), np.array([-4, -3, -2, -1, 1])
    beta, covariance = (
        curves.params.drop(columns=-1).iloc[0].to_numpy(),
        curves.cov_params().to_numpy(),
    )
    # The violation that each unit second difference makes, at the times since the base.
    bends = np.array(
        [np.maximum(sign * (times - k), 0) for sign, k in [(-1, -3), (-1, -2), (-1, -1), (1, 0)]]
    )

    def interval(free):
        weights = np.r_[free, free @ times[:3] + 1, 1]  # so that a straight line cancels
        se, bias = np.sqrt(weights @ covariance @ weights), bound * np.abs(bends @ weights).sum()
        return weights @ beta, se * foldnorm.ppf(0.95, bias / se)

    best = minimize(lambda free: interval(free)[1], np.zeros(3), method="Nelder-Mead", tol=1e-7)
    centre, half = interval(best.x)
    assert_allclose(
        limits(res, bound, "smoothness", events=(0, 0)), [centre - half, centre + half], atol=1e-3
    )


@pytest.mark.parametrize(
    ("restriction", "bounds", "peer", "tolerance"),
    [
        ("smoothness", [0, 0.02, 0.1], [[0.312, 0.591], [0.194, 0.645], [-0.260, 0.861]], 0.002),
        # The peer inverts its test on a grid, here with steps of 0.009.
        ("relative_magnitudes", [0.5, 2], [[0.284, 0.862], [-0.501, 1.630]], 0.015),
    ],
)
def test_limits_for_three_later_periods_equal_moderndids(restriction, bounds, peer, tolerance):
    rng, n, t = np.random.default_rng(2), 3_000, np.arange(1, 8)
    treated = np.arange(n)[:, None] < n / 2
    y = rng.normal(size=(n, 7)) + 0.5 * rng.normal(size=(n, 7)).cumsum(axis=1)
    y += treated * (0.4 * (t >= 5) + 0.1 * t)
    data = pd.DataFrame({"id": np.arange(n).repeat(7), "t": np.tile(t, n), "y": y.ravel()})
    data["g"] = 5 * treated.repeat(7)
    res = fdid.event_study("y ~ 1", data, cohort="g", id="id", period="t", method="drdid")
    limits = res.sensitivity(bounds, restriction=restriction, events=(0, 2)).average()
    assert_allclose(limits[["lower", "upper"]], peer, atol=tolerance)  # from version 0.2.0


def test_the_summary_and_figure_show_each_bound():
    honest = study().sensitivity([0.5, 1], restriction="relative_magnitudes")
    assert f"Breakdown value: {honest.breakdown:.3f}" in str(honest)
    drawn = np.array(honest.plot().collections[0].get_segments())[1:, :, 1]
    assert_allclose(drawn, honest.average()[["lower", "upper"]])


@pytest.mark.parametrize(
    ("options", "call", "message"),
    [
        ({"keep": [4, 5, 6]}, {}, "no pre-treatment curves"),
        ({"keep": [0, 1, 3, 4, 5]}, {}, "evenly spaced"),
        ({}, {"events": (-3, -1)}, "Include 0"),
        ({}, {"restriction": "smooth"}, "smoothness"),
    ],
)
def test_what_the_limits_cannot_use_is_refused(options, call, message):
    with pytest.raises(FDIDError, match=message):
        study(**options).sensitivity(1, **({"restriction": "smoothness"} | call))


def earnings(n=4_000, floor=-np.inf, drift=0.0):
    """Treatment adds 1. With `drift`, the controls gain that much and the treated start higher."""
    rng, treated = np.random.default_rng(0), np.arange(n)[:, None] % 2
    y = rng.normal(size=(n, 2)) + treated * [0, 1] + drift * np.where(treated, 2, [0, -1])
    keys = {"id": np.arange(n).repeat(2), "post": np.tile([0, 1], n), "g": treated.repeat(2)}
    return pd.DataFrame({**keys, "y": np.maximum(y, floor).ravel()})


def shares(data, grid, kind="cdf", **options):
    curves = fdid.distribution_curves(data, "y", grid=grid, kind=kind)
    pattern = "y_le_*" if kind == "cdf" else "y_gt_*"
    return fdid.fdid(
        "~ 1",
        curves,
        curve_cols=pattern,
        group="g",
        id="id",
        period="post",
        n_boot=1_000,
        **options,
    )


GRID, LEVELS = np.arange(-30, 41) / 10, [0.1, 0.3, 0.6, 0.9]


@pytest.mark.parametrize("panel", [True, False])
def test_quantile_effects_by_hand(panel, tmp_path):
    data = earnings()
    shares(data, GRID, panel=panel).save(tmp_path / "fit")
    table = fdid.load(tmp_path / "fit").quantile_effects(LEVELS)
    cdf = {
        key: (own.to_numpy()[:, None] <= GRID).mean(axis=0)
        for key, own in data.groupby(["g", "post"])["y"]
    }
    untreated = np.sort(cdf[1, 0] + cdf[0, 1] - cdf[0, 0])
    quantiles = [
        GRID[np.searchsorted(own, np.array(LEVELS) - 1e-9)] for own in (cdf[1, 1], untreated)
    ]
    assert_allclose(table["estimate"], quantiles[0] - quantiles[1])
    assert table["band_lower"].between(0.1, 1).all()
    assert table["band_upper"].between(1, 1.9).all()
    assert_allclose(shares(data, GRID, "survival", panel=panel).quantile_effects(LEVELS), table)


def test_the_band_allows_for_a_coarse_grid():
    table = shares(earnings(40_000), [-3, -1.4, 0.2, 1.8, 3.4]).quantile_effects(0.5).iloc[0]
    assert table["estimate"] == pytest.approx(1.6)
    assert table["band_lower"] <= 1 <= table["band_upper"]


def test_a_mass_at_zero_is_inside_the_grid_and_a_tail_is_not():
    table = shares(earnings(floor=0), GRID[30:]).quantile_effects(LEVELS)
    assert table.iloc[0].tolist() == [0] * 5
    assert table.loc[0.3, "estimate"] == pytest.approx(1 + norm.ppf(0.3), abs=0.11)
    for grid, level in ((GRID[30:], 0.1), (GRID[:45], 0.9)):
        with pytest.raises(FDIDError, match="beyond the grid"):
            shares(earnings(), grid).quantile_effects(level)


def test_a_counterfactual_that_falls_warns():
    with pytest.warns(InferenceWarning, match="not monotone"):
        shares(earnings(drift=1.0), np.arange(-5, 7, 0.5)).quantile_effects(0.5)


def test_an_event_study_of_two_periods_gives_the_same_quantiles():
    data = fdid.distribution_curves(earnings(), "y", grid=GRID)
    keys = {
        "curve_cols": "y_le_*",
        "cohort": "start",
        "id": "id",
        "period": "post",
        "n_boot": 1_000,
    }
    simple = fdid.event_study(
        "~ 1", data.assign(start=data["g"].replace(0, np.nan)), **keys
    ).aggregate()
    assert_allclose(
        simple.quantile_effects(LEVELS), shares(earnings(), GRID).quantile_effects(LEVELS)
    )
    assert_allclose(simple.plot_quantiles(LEVELS).lines[-1].get_xdata(), LEVELS)


def test_other_curves_and_levels_are_refused():
    res = fdid.fdid("~ 1", fdid.simulate("S1", 100), curve_cols="y_*", group="treated", id="id")
    with pytest.raises(FDIDError, match="distribution_curves"):
        res.quantile_effects(0.5)
    with pytest.raises(FDIDError, match="between 0 and 1"):
        res.quantile_effects([25, 50])


def long_study(seed, n=20, periods=range(18), start=15, noise=1.0):
    """Half of the units gain 1 from `start` on. Their gap is otherwise a straight line."""
    data = pd.DataFrame({"id": range(n)}).merge(pd.Series(periods, name="t"), how="cross")
    treated, rng = data["id"] % 2 == 1, np.random.default_rng(seed)
    data["y"] = treated * (0.1 * data["t"] + (data["t"] >= start)) + rng.normal(0, noise, len(data))
    return data.assign(start=np.where(treated, start, np.nan))


def long_limits(data, restriction="smoothness", **options):
    res = fdid.event_study("y ~ 1", data, cohort="start", id="id", period="t", n_boot=20)
    return limits(res, 0, restriction, **options)


def test_smoothness_with_few_clusters_is_the_t_interval_of_weights_fixed_beforehand():
    """Under white noise, the best weights extend the least-squares line of the earlier gaps."""
    widths = []
    for seed in range(12):
        data = long_study(seed, n=12)
        wide = data.pivot(index="id", columns="t", values="y").to_numpy()
        slope, level = np.polyfit(np.arange(15), wide[:, :15].T, 1)
        gaps = wide[:, 15:].mean(axis=1) - level - 16 * slope
        by_hand = ttest_ind(gaps[1::2], gaps[::2]).confidence_interval()
        widths.append(np.ptp(long_limits(data)) / np.ptp(by_hand))
    assert min(widths) > 0.7
    assert np.median(widths) == pytest.approx(1, abs=0.2)


@pytest.mark.filterwarnings("ignore::fdid.DataWarning")
@pytest.mark.parametrize("as_dates", [False, True])
def test_only_a_gap_among_the_periods_in_use_is_refused(as_dates):
    data = long_study(0, 200, [-9, *range(8), 12], start=5, noise=0.05)
    if as_dates:
        dates = {k: pd.Timestamp("2020-01-01") + pd.DateOffset(months=k) for k in range(-9, 13)}
        data = data.assign(t=data["t"].map(dates), start=data["start"].map(dates))
    for events in (None, (0, 2), (-4, 9)):
        with pytest.raises(FDIDError, match="evenly spaced"):
            long_limits(data, events=events)
    assert_allclose(long_limits(data, events=(-4, 2)), 1, atol=0.04)
