"""Placebos and sweeps, on readings whose effects and false trends are planted."""

import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from fdid import DataWarning, FDIDError, datasets, fdid, match_days, placebo, sweep

pytestmark = pytest.mark.filterwarnings("ignore::fdid.InferenceWarning")

HOURS = np.arange(24)
EFFECT = -1.0 - HOURS / 4
FALSE_TREND = np.where(HOURS < 12, 3.0, -1.0)  # at the treated sites, from 8 to 14 January
DRIFT = {"T1": 0, "T2": 0, "C1": 3, "C2": -1, "C3": -1, "C4": -1}  # from the policy date
DESIGN = {"folds": 1, "start": "2021-01-29", "days": 7, "lag": 7, "treated": ["T1", "T2"]}


def make_readings(noise=1e-4):
    rng = np.random.default_rng(0)
    time = pd.date_range("2021-01-01", periods=35 * 24, freq="h")
    after, odd_week = time >= "2021-01-29", (time >= "2021-01-08") & (time < "2021-01-15")
    planted = after * EFFECT[time.hour] + odd_week * FALSE_TREND[time.hour]
    common = rng.normal(size=len(time))
    return pd.concat(
        pd.DataFrame({"site": site, "time": time}).assign(
            y=common + drift * after + ("T" in site) * planted + rng.normal(0, noise, len(time))
        )
        for site, drift in DRIFT.items()
    )


READINGS = make_readings()


@pytest.fixture(scope="module")
def checks():
    dates = ["2021-01-08", "2021-01-22"]
    design = DESIGN | {"false_sites": ["C1", ["C2", "C3"]]}
    return placebo("~ 1", READINGS, "y", dates=dates, **design)


def test_each_placebo_finds_what_was_planted(checks):
    expected = {"2021-01-08": FALSE_TREND, "2021-01-22": 0, "site C1": 4, "sites C2, C3": -2}
    assert list(checks.results) == list(expected)
    for label, curve in expected.items():
        np.testing.assert_allclose(checks[label].params, curve, atol=1e-3)
    np.testing.assert_allclose(checks.real.params, EFFECT, atol=1e-3)
    assert checks["site C1"].nobs == 4 * 7


def test_diagnostics_by_hand(checks):
    signal = 1 + (8.5 + 13 + 17.5) / 3 / 4
    six = ["abs_mean", "mean_abs", "rmse", "max_abs", "signal_over_rmse", "signal_minus_rmse"]

    def sizes(abs_mean, mean_abs, rmse, max_abs):
        return pytest.approx(
            [abs_mean, mean_abs, rmse, max_abs, signal / rmse, signal - rmse], abs=1e-3
        )

    assert checks.table().loc["2021-01-08", six].tolist() == sizes(1, 2, 5**0.5, 3)
    pooled = checks.diagnostics()
    assert pooled.loc["dates", six].tolist() == sizes(0.5, 1, 2.5**0.5, 3)
    assert pooled.loc["sites", six].tolist() == sizes(3, 3, 10**0.5, 4)
    assert pooled["n_as_large"].to_dict() == {"dates": 0, "sites": 1}
    assert pooled.loc["dates", ["n_tested", "n_rejected"]].tolist() == [2, 1]
    assert pooled.loc["sites", "n_tested"] < 2  # one site ranked among three has no 95% band


def test_sensitivity_is_scaled_by_the_placebos():
    checks = placebo("~ 1", READINGS, "y", dates="2021-01-08", **DESIGN)
    assert checks.real.sensitivity(relative_to=checks).scale == pytest.approx(3, abs=1e-2)


def test_summary_plot_and_pickle(checks):
    assert "Placebo dates: the band excludes zero in 1 of 2" in str(
        pickle.loads(pickle.dumps(checks))
    )
    ax = checks.plot(Figure().subplots())
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_allclose(drawn["Real estimate"], EFFECT, atol=1e-3)
    np.testing.assert_allclose(drawn["Placebo date 2021-01-08"], FALSE_TREND, atol=1e-3)
    assert ax.get_xlabel() == "Hour of day"


def test_daily_means():
    daily = READINGS.groupby(["site", READINGS["time"].dt.date])["y"].mean().reset_index()
    checks = placebo("~ 1", daily, "y", dates=["2021-01-08"], **DESIGN)
    assert checks.signal == pytest.approx(-EFFECT.mean(), abs=1e-3)
    ax = checks.plot(Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Real", "2021-01-08"]


def test_drawn_sets_are_distinct_comparisons_and_ignore_the_workers():
    every = placebo("~ 1", READINGS, "y", false_sites=50, **DESIGN)
    assert list(every.results) == ["sites C1, C2", "sites C1, C3", "sites C2, C3"]
    tables = []
    for n_jobs in (1, 2):
        with joblib.parallel_config(backend="threading"):
            seed = np.random.default_rng(1)
            some = placebo("~ 1", READINGS, "y", false_sites=2, seed=seed, n_jobs=n_jobs, **DESIGN)
        tables.append(some.table())
    assert len(tables[0]) == 2
    pd.testing.assert_frame_equal(*tables)


def test_pairs_that_a_fit_drops_are_reported():
    time = pd.date_range("2021-01-01", periods=35)
    weather = pd.DataFrame({"time": time, "temp": np.sin(np.arange(35))}).drop(index=30)
    with pytest.warns(DataWarning, match=r"Left out 6 units \(missing 'temp'\)"):
        placebo("~ delta(temp)", READINGS, "y", dates="2021-01-08", covariates=weather, **DESIGN)


def test_a_placebos_missing_days_are_reported():
    gappy = READINGS[(READINGS["site"] != "C1") | (READINGS["time"] >= "2021-01-03")]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        checks = placebo("~ 1", gappy, "y", dates=["2021-01-08"], **DESIGN)
    (message,) = [str(w.message) for w in caught if w.category is DataWarning]
    assert "Placebo '2021-01-08': Left out 2 of 42 pairs" in message
    assert "Left out 2 of 42" in checks.notes["2021-01-08"][0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dates": ["2021-01-23"]}, "latest placebo date is 2021-01-22"),
        ({"dates": ["2021-03-01"]}, "policy period"),
        ({"dates": ["2021-01-22"], "policy": "2021-01-28"}, "policy period"),
        ({"dates": ["2020-01-31"]}, "Placebo date 2020-01-31: No treated site"),
        ({"false_sites": ["T1"]}, "not among the control sites"),
        ({"false_sites": [["C1", "C2", "C3", "C4"]]}, "leave a control"),
        ({"dates": []}, "no placebo"),
        ({"false_sites": 1, "lags": 7}, "Did you mean 'lag'"),
        ({"false_sites": 1, "group": "g"}, "set by the day matching"),
    ],
)
def test_bad_placebos_are_refused(options, cause):
    with pytest.raises(FDIDError, match=cause):
        placebo("~ 1", READINGS, "y", **DESIGN | options)


def test_sweep_fits_each_window():
    later = READINGS["site"].str.startswith("T") & (READINGS["time"] >= "2021-02-01")
    growing = READINGS.assign(y=READINGS["y"] - 7 * later)
    table = sweep("~ 1", growing, "y", over=[3, 7], **DESIGN).table()
    assert table["nobs"].to_dict() == {"3 days": 18, "7 days": 42}
    np.testing.assert_allclose(table["estimate"], EFFECT.mean() - np.array([0, 4]), atol=1e-3)


def test_sweep_keeps_the_policy_date():
    over = {"late": {"start": "2021-02-02", "days": 2, "lag": 3}}
    with pytest.warns(DataWarning, match="'late': The earlier window reaches past .* 2021-01-29"):
        sweep("~ 1", READINGS, "y", over=over, **DESIGN)


@pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
def test_the_real_fit_is_that_of_match_days_and_covers_the_simulated_effect():
    london = datasets.load_simulated_london()
    formula = "~ delta(temp) + C(weekday)"
    design = {"start": london.start, "days": 84, "lag": 84, "treated": "treated"}
    design |= {"sites": london.sites, "covariates": london.weather[["time", "temp"]]}
    days = match_days(london.readings, "no2", **design)
    res = fdid(
        formula,
        days,
        curve_cols="h*",
        group="treated",
        id="pair",
        period="period",
        cluster=["site", "week"],
    )
    checks = placebo(formula, london.readings, "no2", dates=["2018-04-09"], **design)
    pd.testing.assert_frame_equal(checks.real.tidy(), res.tidy())
    assert res.test(london.effect.to_numpy()).pvalue > 0.05 > res.test().pvalue
    assert checks["2018-04-09"].test().pvalue > 0.05


@pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
def test_a_formula_may_name_its_outcome():
    london = datasets.load_simulated_london()
    design = {"start": london.start, "days": 28, "lag": 28, "treated": ["T1", "T2"]}
    pairs = match_days(london.readings, "no2", **design)
    keys = {"group": "treated", "id": "pair", "cluster": ["site", "week"]}
    expected = fdid("I(h08 - h03) ~ 1", pairs, **keys)
    checks = placebo("I(h08 - h03) ~ 1", london.readings, "no2", false_sites=1, **design)
    assert checks.real.tidy().equals(expected.tidy())
    assert "Placebo checks" in str(checks)
