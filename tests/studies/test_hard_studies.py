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
    smog = (frame["time"] >= "2020-03-02") & (clock.day_of_week < 2) & (clock.hour >= 12)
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
    """The real fit has 56 days, and is calibrated on placebo periods of 56 days."""
    s = study(daily(), start=DAYS[344], days=200)
    assert "The history is too short" not in " ".join(s.placebo().summary().lines)


def test_the_report_says_what_the_data_lack(tmp_path):
    page = words(study(daily(1, 2), start=DAYS[344], days=200).report(tmp_path / "r.html"))
    assert re.search(r"Treated days\s+56, from", page)
    assert "too few sites" in page
    assert "n/a%" not in page
    page = words(study(daily(), start=DAYS[200]).report(tmp_path / "r.html"))
    assert "49 days" in page.split("Data")[0]  # the placebos are shorter than the real period


def covers(res):
    row = res.average().iloc[0]
    return row["lower"] <= 0 <= row["upper"]


def test_matched_compares_the_same_dates_when_a_covariate_has_gaps():
    f = daily()
    f["x"] = np.random.default_rng(1).normal(size=len(f))
    smog = f["time"].between(DAYS[350], DAYS[363])
    f.loc[smog, "y"] += 40  # every site
    f.loc[smog & is_treated(f), "x"] = np.nan
    res = study(f, start=DAYS[344], covariates="x").fit("~ delta(x)", design="matched")
    assert abs(res.average()["estimate"].item()) < 1, res.average()


def test_matched_subgroups_compare_the_same_dates():
    f = daily(6, 12)
    smog = f["time"].between(DAYS[350], DAYS[370])
    f.loc[smog, "y"] += 40  # every site
    sites = pd.DataFrame({"site": f["site"].unique(), "kind": ["road", "park"] * 9})
    f = f[~(smog & f["site"].isin(["T0", "T2", "T4"]))]
    table = study(f, start=DAYS[344], sites=sites).fit(design="matched").by("kind").average()
    assert table["estimate"].abs().max() < 1, table


def test_carryover_follows_an_event_on_which_the_meter_was_down():
    f, events = daily(), DAYS[30::20]
    f.loc[is_treated(f) & f["time"].isin(events), "y"] -= 5
    for k in (1, 2, 3):
        f.loc[is_treated(f) & f["time"].isin(events + pd.Timedelta(days=k)), "y"] += 10
    f = f[~(is_treated(f) & f["time"].isin(events[::2]))]
    # Days that count as neither treated nor untreated cannot move the estimate.
    after = np.concatenate([events + pd.Timedelta(days=k) for k in (1, 2, 3)])
    g = f.assign(y=f["y"] - 10 * (is_treated(f) & f["time"].isin(after)))
    with_rebound, without = (
        study(x, events=events, carryover=3).fit(calibrate=False).params.item() for x in (f, g)
    )
    assert with_rebound == pytest.approx(without, abs=0.01)


def late_sites(seed):
    """Three of five treated sites are noisy, and open four weeks before the start."""
    f = daily(5, seed=seed)
    new = f["site"].isin(["T2", "T3", "T4"])
    f["y"] += new * np.random.default_rng(seed + 500).normal(0, 8, len(f))
    return f[~(new & (f["time"] < DAYS[344]))]


def test_false_dates_that_lack_many_treated_sites_do_not_narrow_the_band():
    late = study(late_sites(0), start=DAYS[372])
    res = late.fit(design="matched")
    assert res.bse.equals(late.fit(design="matched", calibrate=False).bse)
    assert any("no readings there" in note for note in res.notes)
    assert any("3 treated units had to be filled" in note for note in late.fit().notes)


def test_synthetic_did_calibration_allows_for_treated_gaps_after_the_start():
    hits = []
    for seed in range(40):
        f = daily(seed=seed)
        f = f[~(f["site"].isin(["T0", "T1", "T2"]) & (f["time"] >= DAYS[347]))]
        f = f.assign(d=(is_treated(f) & (f["time"] >= DAYS[344])) * 1)
        res = fdid.synthetic_did(
            "~ 1", f, curve_cols=["y"], id="site", period="time", treatment="d"
        )
        hits.append(covers(res))
    assert np.mean(hits) >= 0.85, np.mean(hits)


def hourly(seed):
    """No effect. Hourly noise, and a slow shock to the treated group that is flat over the day."""
    rng, n, shock = np.random.default_rng(seed), 14, np.zeros(400)
    for t in range(1, 400):
        shock[t] = 0.97 * shock[t - 1] + rng.normal(0, 0.6 * (1 - 0.97**2) ** 0.5)
    y = 50 + rng.normal(0, 3, (1, 400, 1)) + rng.normal(0, 5, (n, 400, 24))
    y[:4] += shock[:, None]
    f = daily().drop(columns="y")
    return f.join(pd.DataFrame(y.reshape(-1, 24), columns=[f"h{h:02}" for h in range(24)]))


def test_a_span_that_is_the_whole_period_is_not_surer_than_the_whole():
    ratios = []
    for seed in range(4):
        res = fdid.Study(
            hourly(seed), "h*", treated=["T0", "T1", "T2", "T3"], start=DAYS[361], days=28
        ).fit(design="matched")  # January
        whole, part = res.average(), res.over_time("month").average()
        assert part["estimate"].item() == pytest.approx(whole["estimate"].item())
        ratios.append(part["std_error"].item() / whole["std_error"].item())
    assert np.median(ratios) > 0.9, ratios


def test_matched_subgroups_are_those_of_the_treated_day():
    res = study(daily(), start=DAYS[344]).fit(design="matched", calibrate=False)
    assert set(res.by("month").levels[:3]) == {12, 1, 2}


def test_controls_that_are_down_in_turn_do_not_narrow_the_band():
    frame = daily(8, 2)
    time, site = frame["time"], frame["site"]
    down = time.between(DAYS[372], DAYS[397]) & (site == np.where(time < DAYS[385], "C1", "C0"))
    gappy = study(frame[~down], start=DAYS[372])
    assert gappy.fit().bse.item() >= gappy.fit(calibrate=False).bse.item()


@pytest.mark.parametrize("design", ["synthetic", "matched", "panel"])
def test_readings_in_opening_hours_only(design):
    frame = hourly(0).assign(h05=lambda d: d["h05"].where(is_treated(d)))
    frame.loc[frame["time"] != DAYS[3], "h00"] = np.nan
    short = fdid.Study(frame, "h*", treated=["T0", "T1", "T2", "T3"], start=DAYS[40], days=7)
    res = short.fit(design=design, calibrate=False)
    assert list(res.params.index) == [*range(1, 5), *range(6, 24)]
    assert res.average()["estimate"].item() == pytest.approx(res.params.mean())
    assert any("'h00'" in note for note in res.notes)
