"""Studies whose gaps, drifts, shocks or uneven sites could mislead a design or its report."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import fdid

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
DAYS = pd.date_range("2020-01-06", periods=400)  # from a Monday
LEVELS = [20, 40, 60, 90, 130, 200, *np.linspace(20, 200, 10)]  # 6 treated, 10 controls


def daily(n_treated=4, n_controls=10, levels=None, weekly=0.0, seed=0):
    """No effect. `weekly` is the size of independent weekly shocks to the treated as a group."""
    rng, n = np.random.default_rng(seed), n_treated + n_controls
    levels = np.full(n, 50.0) if levels is None else np.array(levels, float)
    y = levels[:, None] + rng.normal(0, 3, 400) + rng.normal(0, 1, (n, 400))
    y[:n_treated] += weekly * np.random.default_rng(seed + 99).normal(size=60)[np.arange(400) // 7]
    sites = [f"T{i}" for i in range(n_treated)] + [f"C{i}" for i in range(n_controls)]
    return pd.DataFrame({"site": np.repeat(sites, 400), "time": np.tile(DAYS, n), "y": y.ravel()})


def is_treated(frame):
    return frame["site"].str.startswith("T")


def study(frame, **options):
    treated = list(frame.loc[is_treated(frame), "site"].unique())
    return fdid.Study(frame, "y", treated=treated, n_jobs=1, progress=False, **options)


def with_cut(frame, start, percent):
    hit = is_treated(frame) & (frame["time"] >= start)
    return frame.assign(y=frame["y"] * (1 - hit * percent / 100))


def words(path):
    page = re.sub(r"<style>.*?</style>|<img[^>]+>", "", path.read_text(), flags=re.S)
    return html.unescape(re.sub(r"<[^>]+>", " ", page))


def test_matched_backtest_and_calibration_use_the_real_lag():
    """The history has room for a lag of a year at the real date alone."""
    frame = daily()
    frame["y"] += is_treated(frame) * 0.01 * (frame["time"] - DAYS[0]).dt.days  # a slow drift
    s = study(frame, start=DAYS[372])
    res, backtest = s.fit(design="matched"), s.backtest()

    def lag(fit):
        return re.search(r"one (\d+) days earlier", fit.summary().head["Design"])[1]

    false_lags = {lag(fit) for fit in backtest.results.get("matched", {}).values()}
    assert false_lags == {lag(res)}, (backtest.table(), res.average())


def test_matched_gaps_in_hours_do_not_turn_a_common_shock_into_an_effect():
    """Every site gets +40 on two afternoons a week. The treated monitors are off just then."""
    times = pd.date_range("2020-01-06", periods=24 * 84, freq="h")
    sites = [f"T{i}" for i in range(4)] + [f"C{i}" for i in range(8)]
    frame = pd.DataFrame({"site": np.repeat(sites, len(times)), "time": np.tile(times, 12)})
    clock = frame["time"].dt
    smog = (frame["time"] >= "2020-03-02") & (clock.dayofweek < 2) & (clock.hour >= 12)
    frame["y"] = 50 + np.random.default_rng(0).normal(size=len(frame)) + 40 * smog
    s = study(frame[~(smog & is_treated(frame))], start="2020-03-02")
    rows = pd.concat({d: s.fit(design=d).average({"pm": (12, 23)}) for d in s.designs})
    assert (rows["estimate"].abs() < 1).all(), rows.to_string()


@pytest.mark.parametrize(("per", "first"), [("week", 344), ("day", 343)])
def test_matched_over_time_covers_under_weekly_group_shocks(per, first):
    covered = []
    for seed in range(5):
        s = study(daily(weekly=2, seed=seed), start=DAYS[first], days=399 - first)
        rows = s.fit(design="matched").over_time(per).average()
        covered += list(~((rows["lower"] > 0) | (rows["upper"] < 0)))
    assert np.mean(covered) >= 0.85


@pytest.mark.parametrize("design", ["matched", "panel"])
def test_calibration_does_not_blow_up_the_percent_interval(design):
    """An exact 20% cut. The history finds nothing wrong with the design's own errors."""
    s = study(with_cut(daily(6, levels=LEVELS), DAYS[344], 20), start=DAYS[344])
    own, calibrated = (
        s.fit(design=design, calibrate=flag).average(percent=True).iloc[0] for flag in (False, True)
    )
    assert calibrated["std_error"] < 3 * own["std_error"], (own, calibrated)


def test_a_cut_far_above_the_detectable_one_is_found():
    """Sites differ in level and share shocks. The cut is 50%, at every treated site."""
    frame = daily(6, levels=LEVELS, seed=1)
    drift = np.cumsum(np.random.default_rng(5).normal(0, 0.1, 400))
    frame["y"] += is_treated(frame) * drift[(frame["time"] - DAYS[0]).dt.days]
    s = study(with_cut(frame, DAYS[372], 50), start=DAYS[372], lag=28)
    detectable = s.backtest().table().loc["matched", "detectable"]
    row = s.fit(design="matched").average().iloc[0]
    assert detectable < 25
    assert row["upper"] < 0


def test_backtest_takes_the_formula_that_fit_recommends():
    """Designs that refuse it belong in .failed."""
    weather = pd.DataFrame({"time": DAYS, "temp": np.random.default_rng(0).normal(size=400)})
    s = study(daily(), start=DAYS[344], covariates=weather)
    s.fit("~ delta(temp)", design="matched", calibrate=False)
    assert "matched" in s.backtest("~ delta(temp)").results


def test_placebos_are_as_long_as_the_real_period_when_days_overruns_the_readings():
    """The real fit has 56 days, and is calibrated on false periods of 56 days."""
    s = study(daily(), start=DAYS[344], days=200)
    assert "The history is too short" not in " ".join(s.placebo().summary().lines)


def test_the_report_says_what_the_data_lack(tmp_path):
    page = words(study(daily(1, 2), start=DAYS[344], days=200).report(tmp_path / "r.html"))
    assert re.search(r"Treated days\s+56, from", page)
    assert "too few sites" in page
    assert "n/a%" not in page
    page = words(study(daily(), start=DAYS[200]).report(tmp_path / "r.html"))
    assert "49 days" in page.split("Data")[0]  # the placebos are shorter than the real period
