"""Events with their own start and end times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdid

FIRST = pd.Timestamp("2023-03-06")
DURING, REBOUND, AHEAD = -3.0, 2.0, 1.0


def table(*hours, **columns):
    """From (start, length) in hours since the first midnight."""
    starts, lengths = (pd.to_timedelta(each, "h") for each in zip(*hours, strict=True))
    return pd.DataFrame({"start": FIRST + starts, "end": FIRST + starts + lengths, **columns})


EVENTS = table((3 * 24 + 17, 3), (9 * 24 + 23, 3), (15 * 24 + 7, 3), (24 * 24 + 17, 3))


def readings(events=EVENTS, freq="h", tz=None, sizes=None):
    """Four treated sites of twelve, each with a daily shape. They respond an hour either side."""
    rng = np.random.default_rng(0)
    time = pd.date_range(FIRST, FIRST + pd.Timedelta(days=28), freq=freq, inclusive="left", tz=tz)
    y = 20 + rng.normal(size=(12, 24))[:, time.hour] + rng.normal(size=len(time))
    y += rng.normal(0, 0.02, y.shape)
    hour = pd.Timedelta(hours=1)
    for k, (start, end) in enumerate(zip(events["start"], events["end"], strict=True)):
        edges = start - hour, start, end, end + hour
        for low, high, size in zip(edges, edges[1:], (AHEAD, DURING, REBOUND), strict=False):
            y[:4, (low <= time) & (time < high)] += size * (sizes[k] if sizes else 1)
    site = np.arange(12).repeat(len(time))
    return pd.DataFrame(
        {"site": site, "time": time[np.tile(np.arange(len(time)), 12)], "y": y.ravel()}
    )


def study(data, events=EVENTS, window=(-2, 4), **options):
    return fdid.Study(data, "y", treated=range(4), events=events, window=window, **options)


def fit(data, events=EVENTS, window=(-2, 4), align=None, **options):
    return study(data, events, window, **options).fit(calibrate=False, align=align)


RESPONSE = [0, AHEAD, DURING, DURING, DURING, REBOUND, 0]


def test_the_response_is_aligned_on_each_start_and_shaded():
    res = fit(readings())
    assert res.params.index.tolist() == list(range(-2, 5))
    assert_allclose(res.params, RESPONSE, atol=0.03)
    assert res.total({"during": (0, 2)})["estimate"].item() == pytest.approx(-9, abs=0.05)
    assert res.average({"during": (0, 2)}, percent=True)["estimate"].item() == pytest.approx(
        -15, abs=1.5
    )
    shade = res.plot().patches[-1]
    assert shade.get_window_extent().transformed(
        shade.axes.transData.inverted()
    ).intervalx == pytest.approx([-0.5, 2.5])


def test_half_hours_are_the_grid_of_half_hourly_readings():
    events = table((3 * 24 + 17.5, 1.5), (9 * 24 + 8, 1.5))
    res = fit(readings(events, "30min"), events, (-0.5, 2.5))
    assert res.params.index.tolist() == [-0.5, 0, 0.5, 1, 1.5, 2, 2.5]
    assert_allclose(res.params, [AHEAD, *[DURING] * 3, REBOUND, REBOUND, 0], atol=0.05)


def test_events_of_unlike_lengths_share_their_rebound_from_the_end():
    events = table((3 * 24 + 17, 2), (9 * 24 + 20, 6), (15 * 24 + 7, 30))
    assert_allclose(
        fit(readings(events), events, (-1, 1), "end").params, [DURING, REBOUND, 0], atol=0.04
    )


def test_another_events_hours_are_no_rebound_and_no_baseline():
    events = table((3 * 24 + 10, 3), (3 * 24 + 16, 3), (9 * 24 + 10, 3), (12 * 24 + 8, 100))
    data = readings(events)
    with pytest.warns(fdid.DataWarning, match="own hours lie in the window of another"):
        parts = fit(data, events.assign(is_long=[0, 0, 0, 1]), (-2, 7)).by("is_long")
    assert_allclose(parts[0].params, [*RESPONSE, 0, 0, 0], atol=0.05)
    # From 14:00 to 17:59 is in both windows. The second event keeps its own two hours of that.
    assert "left out 6 of the 40 hours" in " ".join(str(parts.summary()).split())


def test_an_hour_that_every_event_shares_leaves_the_grid():
    events = table((3 * 24 + 10, 3), (3 * 24 + 15, 3))
    data = readings(events)
    with pytest.warns(fdid.DataWarning, match="Left out 3.0 from the window's hours"):
        res = fit(data[data["time"] != events["end"][1]], events, (-2, 4))
    assert 3 not in res.params.index


def test_each_kind_of_event_has_its_curve_and_shared_homes_cancel_in_the_contrast(tmp_path):
    events = EVENTS.assign(price=["high", "low", "low", "high"])
    data = readings(events, sizes=[1, -1, -1, 1])
    for start, end in zip(events["start"], events["end"], strict=True):
        is_on = data["time"].between(start, end, "left") & (data["site"] < 4)
        data.loc[is_on, "y"] += data["site"] - 1.5  # each home's own response, to either price
    fit(data, events).save(tmp_path / "events")
    parts = fdid.load(tmp_path / "events").by("price")
    assert_allclose(parts.params["high"], RESPONSE, atol=0.05)
    assert_allclose(parts.params["low - high"], -2 * np.array(RESPONSE), atol=0.05)
    assert parts.bse.loc[1, "high"] == pytest.approx(np.std(range(4), ddof=1) / 2, rel=0.05)
    assert parts.bse.loc[1, "low - high"] < 0.05


@pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
@pytest.mark.parametrize("kept", [1, 0.9])
def test_events_that_fill_their_days_are_event_days(kept):
    events = table(*((24 * day, 24) for day in (3, 9, 10, 20)))
    data = readings(events).sample(frac=kept, random_state=0)
    by_hours = study(data, events, (0, 23))
    by_days = study(data, list(events["start"]), None)
    assert_allclose(by_hours.fit().tidy(), by_days.fit().tidy(), atol=1e-12)
    assert_allclose(by_hours.backtest().table(), by_days.backtest().table())


@pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
def test_meters_that_each_rest_at_their_own_hour_keep_the_other_hours():
    data = readings()
    res = fit(data[data["time"].dt.hour != data["site"] % 4])
    assert_allclose(res.params, RESPONSE, atol=0.05)


def test_placebo_events_keep_their_hours_and_lengths_and_see_no_response(tmp_path):
    planned = study(readings())
    checks = planned.placebo()
    assert checks.signal == pytest.approx(3, abs=0.02)
    for res, timing in zip(checks.results.values(), planned._schedule.like_real(), strict=True):
        events = timing.events
        assert set(events.starts % 24) <= {17, 23, 7}
        assert set(events.ends - events.starts) == {3}
        assert res.params.abs().max() < 0.06
    assert (
        "In hours 0 to 2, when most events are on, y at the treated sites is estimated to be 3"
        in planned.report(tmp_path / "a.html").read_text()
    )


@pytest.mark.parametrize("zone", ["UTC", "America/New_York"])
def test_times_in_another_zone_go_on_the_readings_clock(zone):
    local = EVENTS.iloc[[0, 3]].apply(lambda times: times.dt.tz_localize("Europe/London"))
    events = local.apply(lambda times: times.dt.tz_convert(zone))
    for some in (events, events.iloc[1:]):  # a single time of day must not pass for a date
        assert_allclose(fit(readings(some, tz="Europe/London"), some).params, RESPONSE, atol=0.06)


def test_hours_beyond_a_change_of_clocks_are_left_out():
    start = pd.to_datetime(["2023-03-09 23:00", "2023-03-25 23:00"]).tz_localize("Europe/London")
    events = pd.DataFrame({"start": start, "end": start + pd.Timedelta(hours=3)})
    with pytest.warns(fdid.DataWarning, match="Left out 3 hours .* beyond a change of clocks"):
        res = fit(readings(events, tz="Europe/London"), events)
    assert_allclose(res.params, RESPONSE, atol=0.05)


@pytest.mark.parametrize(
    ("hours", "words"),
    [
        ((100, -1), "an end that is not after the start"),
        ((100.5, 2), "a time between two steps"),
        ((100, 2.25), "a time between two steps"),
        ((24 * 28, 2), "times outside the readings"),
        ((100, 24 * 400), "times outside the readings"),
        ((-30, 2), "times outside the readings"),
        ((50, 2), "the start of another"),
        ((np.nan, 2), "no start"),
    ],
)
def test_a_bad_event_is_named_by_its_row(hours, words):
    events = table((50, 3), hours).set_axis(["a", "b"])
    with pytest.raises(fdid.FDIDError, match=f"Row 'b' of events has {words}"):
        study(readings(), events)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": None}, "needs window="),
        ({"window": (3, 1)}, "needs window="),
        ({"window": (0, 1.5)}, "whole steps of 60 minutes"),
        ({"events": [FIRST]}, "window= needs events= as a table"),
        ({"events": [FIRST], "window": None, "align": "end"}, "align= needs"),
        ({"events": EVENTS[["start"]]}, "columns 'start' and 'end'"),
        ({"carryover": 1}, "lengthen window="),
        ({"align": "middle"}, "align must be"),
    ],
)
def test_arguments_that_do_not_fit_together(options, words):
    with pytest.raises(fdid.FDIDError, match=words):
        study(readings(), **options)


def test_hours_past_midnight_are_adjusted_for_their_own_days_covariates():
    events = table(*((24 * day + 23, 3) for day in (3, 9, 15, 24)))
    data = readings(events)
    day = (data["time"] - FIRST).dt.days
    is_next_day = day.isin([4, 10, 16, 25]) & (data["site"] < 4)
    data["x"] = np.random.default_rng(1).normal(size=(12, 28))[data["site"], day] + 2 * is_next_day
    res = study(data.eval("y = y + x"), events, covariates="x").fit("~ x", calibrate=False)
    assert_allclose(res.params, RESPONSE, atol=0.05)


def test_the_rebound_of_an_event_that_outlasts_the_window_is_no_anticipation_of_the_next():
    events = table((3 * 24, 12), (3 * 24 + 14, 3), (9 * 24 + 14, 3), is_long=[1, 0, 0])
    parts = fit(readings(events), events).by("is_long")
    assert_allclose(parts[0].params, RESPONSE, atol=0.05)


@pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
def test_a_kind_that_always_follows_another_keeps_its_own_hours():
    hours = [(24 * day + hour, 3) for day in (3, 9) for hour in (10, 13)]
    events = table(*hours, price=["low", "high"] * 2)
    with pytest.warns(fdid.DataWarning, match="which a subgroup never has to itself"):
        parts = fit(readings(events), events).by("price")
    assert parts.params.index.tolist() == [0, 1, 2]
    assert_allclose(parts.params.loc[1], [DURING, DURING, 0], atol=0.05)


def test_an_event_with_no_treated_readings_is_counted():
    data = readings().query("site >= 4 or time < '2023-03-29'")
    with pytest.warns(fdid.DataWarning, match="Left out 1 event with no estimate"):
        fit(data)


def test_the_summary_names_the_hours_of_the_median_event():
    events = table((3 * 24, 1), (9 * 24, 4), (15 * 24, 4))
    res = fit(readings(events), events.assign(is_long=[0, 1, 1]))
    assert "During, hours 0 to 3" in str(res.summary())
    assert "averages over hours 0 to 0" in " ".join(str(res.by("is_long").summary()).split())
