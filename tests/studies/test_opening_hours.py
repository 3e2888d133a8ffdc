"""Studies whose days differ in their hours: by opening times, or by a change of clocks."""

import numpy as np
import pandas as pd
import pytest

import fdid

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
TREATED = ["s0", "s1", "s2"]


def readings(first, n_days, freq="1h", tz=None, gap=0):
    """Nine sites and no effect. The treated sites' level is higher by `gap`."""
    rng = np.random.default_rng(0)
    end = pd.Timestamp(first) + pd.Timedelta(days=n_days)
    time = pd.date_range(first, end, freq=freq, inclusive="left", tz=tz)
    return pd.concat(
        [
            pd.DataFrame(
                {
                    "site": f"s{k}",
                    "time": time,
                    "y": 20 + gap * (k < 3) + rng.normal(size=len(time)),
                }
            )
            for k in range(9)
        ],
        ignore_index=True,
    )


def test_a_change_of_clocks_is_not_an_effect_in_sums_over_two_hours():
    data = readings("2023-01-09", 84, "30min", "Europe/London", gap=200)
    res = fdid.Study(
        data, "y", treated=TREATED, start="2023-03-20", how="sum", step="2h", tz="Europe/London"
    ).fit()
    assert abs(res.params[0]) < 3


@pytest.mark.parametrize("unused", ["after days=", "before history="])
def test_hours_seen_only_outside_the_study_do_not_stop_it(unused):
    data = readings("2023-01-02", 112)
    hour = data["time"].dt.hour
    late = data["time"] >= "2023-04-03" if unused == "after days=" else data["time"] < "2023-01-20"
    data = data[hour.between(9, 17) | (hour.between(18, 21) & late)]
    study = fdid.Study(data, "y", treated=TREATED, start="2023-03-13", days=14, history=42)
    assert list(study.fit(calibrate=False).params.index) == list(range(9, 18))


def test_backtest_does_not_depend_on_readings_from_the_start_on():
    data = readings("2023-01-02", 84)
    hour, later = data["time"].dt.hour, data["time"] >= "2023-03-13"
    data = data[hour.between(9, 17) | (hour.between(18, 21) & later)]
    tables = [
        fdid.Study(part, "y", treated=TREATED, start="2023-03-13", days=14).backtest().table()
        for part in (data[data["time"] < "2023-03-13"], data)
    ]
    pd.testing.assert_frame_equal(*tables)


def test_report_of_sites_that_open_at_noon(tmp_path):
    data = readings("2023-01-02", 28, "30min")
    data = data[data["time"].dt.hour >= 12]
    study = fdid.Study(data, "y", treated=TREATED, start="2023-01-23", step="30min")
    assert study.report(tmp_path / "report.html").exists()


@pytest.mark.parametrize("design", ["synthetic", "matched", "panel"])
def test_hours_that_end_at_the_start_are_left_out(design):
    data = readings("2023-01-02", 84)
    data = data[(data["time"].dt.hour < 18) | (data["time"] < "2023-03-13")]
    with pytest.warns(fdid.DataWarning, match="h18.*on the treated days"):
        study = fdid.Study(data, "y", treated=TREATED, start="2023-03-13")
    assert list(study.fit(design=design, calibrate=False).params.index) == list(range(18))


@pytest.mark.parametrize("call", ["backtest", "fit"])
def test_hours_seen_only_on_carryover_days_are_not_untreated_hours(call):
    data = readings("2023-01-02", 112)
    hour, day = data["time"].dt.hour, data["time"].dt.normalize()
    events = pd.to_datetime(
        ["2023-01-10", "2023-01-20", "2023-02-10", "2023-02-20", "2023-03-01", "2023-03-17"]
    )
    after = day.isin(events + pd.Timedelta(days=1))
    extra = hour.between(18, 21) & (day.isin(events) | after)
    kept = data[hour.between(9, 17) | extra]
    study = fdid.Study(kept, "y", treated=TREATED, events=list(events), carryover=1)
    if call == "fit":
        assert list(study.fit(calibrate=False).params.index) == list(range(9, 18))
    else:
        assert len(study.backtest().table())


def test_report_keeps_its_windows_with_steps_of_45_minutes(tmp_path):
    study = fdid.Study(
        readings("2023-01-02", 28, "15min"), "y", treated=TREATED, start="2023-01-23", step="45min"
    )
    assert "morning, 7:00" in study.report(tmp_path / "report.html").read_text()


def test_availability_shows_an_outage_that_begins_at_the_start():
    data = readings("2023-01-02", 84)
    lost = (
        data["site"].isin(TREATED) & (data["time"].dt.hour >= 12) & (data["time"] >= "2023-03-13")
    )
    study = fdid.Study(data[~lost], "y", treated=TREATED, start="2023-03-13")
    assert study.availability.loc["s0", "2023-03-20"] == pytest.approx(0.5)


@pytest.mark.parametrize("design", ["synthetic", "panel"])
def test_monitors_that_each_rest_at_their_own_hour_lose_those_hours(design):
    data = readings("2023-01-02", 42)
    data.loc[data["site"].isin(TREATED) & (data["time"] >= "2023-01-30"), "y"] -= 5
    rests = data["time"].dt.hour == data["site"].str[1].astype(int) % 4
    study = fdid.Study(data[~rests], "y", treated=TREATED, start="2023-01-30")
    with pytest.warns(fdid.FDIDWarning, match="'h03', at which some sites never have a reading"):
        res = study.fit(design=design, calibrate=False)
    assert list(res.params.index) == list(range(4, 24))
    assert res.params.mean() == pytest.approx(-5, abs=0.2)


def test_one_monitor_that_rests_costs_no_hour():
    data = readings("2023-01-02", 42)
    data = data[(data["site"] != "s5") | (data["time"].dt.hour != 3)]
    assert len(fdid.Study(data, "y", treated=TREATED, start="2023-01-30").fit().params) == 24


def test_a_window_over_an_hour_that_was_left_out_says_so():
    data = readings("2023-01-02", 28)
    study = fdid.Study(data[data["time"].dt.hour != 8], "y", treated=TREATED, start="2023-01-23")
    with pytest.warns(fdid.DataWarning, match="'rush' lacks the points 8"):
        study.fit(calibrate=False).average({"rush": (7, 10)})
