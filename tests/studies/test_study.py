"""A study from readings whose effects and shocks are planted."""

import html.parser
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdid
from fdid import FDIDError, Study

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")

FIRST, START, N_DAYS = pd.Timestamp("2020-01-06"), pd.Timestamp("2020-06-22"), 182
EFFECT = np.array([-1.0, -4.0, -2.0, 0.0])
DESIGNS = ["synthetic", "matched", "panel"]
EVENTS = FIRST + pd.to_timedelta([40, 71, 100, 150], "D")


def make_readings(noise=0.3, on=None, lasting=0.0, seed=0):
    """Three treated sites and eight controls, every six hours, under shared weather."""
    rng, time = np.random.default_rng(seed), pd.date_range(FIRST, periods=4 * N_DAYS, freq="6h")
    treated = time >= START if on is None else time.normalize().isin(on)
    slow = np.convolve(rng.normal(size=N_DAYS + 13), np.ones(14) / 14**0.5, "valid").repeat(4)
    values = 40 + np.arange(11)[:, None] + 5 * rng.normal(size=len(time))
    values += noise * rng.normal(size=values.shape)
    values[:3] += treated * EFFECT[time.hour // 6] + lasting * slow
    sites = np.arange(11).repeat(len(time))
    return pd.DataFrame({"site": sites, "time": np.tile(time, 11), "y": values.ravel()})


def study_of(readings, value="y", **changes):
    options = {"treated": [0, 1, 2], "start": START, "step": "6h", "n_jobs": 1}
    return Study(readings, value, **options | changes)


READINGS = make_readings()


@pytest.fixture(scope="module")
def study():
    return study_of(READINGS)


@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_finds_the_planted_effect_and_says_how(study, design, tmp_path):
    res = study.fit(design=design)
    assert_allclose(res.params, EFFECT, atol=0.3)
    head = res.summary().head
    assert head["Design"].startswith(design)
    assert head["Calibration"].startswith("calibrated on")
    later = READINGS.query("site < 3 and time >= @START")["y"].mean()
    mean = res.params.mean()
    assert_allclose(res.average(percent=True)["estimate"], 100 * mean / (later - mean))
    assert_allclose(res.over_time("week").params.mean(axis=1), res.params, atol=0.1)
    res.save(tmp_path / "fit")
    again = fdid.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(again.tidy(percent=True), res.tidy(percent=True))
    pd.testing.assert_frame_equal(again.over_time("week").tidy(), res.over_time("week").tidy())


@pytest.mark.parametrize("design", DESIGNS)
def test_a_shock_to_every_site_is_no_effect_though_the_treated_miss_it(design):
    readings = make_readings(noise=1e-3)
    smoke = readings["time"].between("2020-06-24", "2020-06-27 23:00")
    readings = readings.assign(y=readings["y"] + 100 * smoke)[~smoke | (readings["site"] > 2)]
    assert_allclose(
        study_of(readings).fit(design=design, calibrate=False).params, EFFECT, atol=0.01
    )


def test_calibrated_errors_are_about_those_at_the_false_dates():
    study = study_of(READINGS, days=7)
    own, n = study.fit(calibrate=False), 16
    past = [
        study_of(READINGS, days=7, start=START - pd.Timedelta(weeks=k)).fit(calibrate=False)
        for k in range(1, n + 1)
    ]
    squares = sum(res.params**2 for res in past)
    expected = (own.bse**2 + squares).sum() / (n + 1)
    assert (study.fit().bse ** 2).sum() == pytest.approx(expected, rel=0.3)
    assert_allclose(study.fit().params, own.params)


def test_lasting_shocks_widen_a_band_that_takes_weeks_as_independent():
    studies = [study_of(make_readings(lasting=2.0, seed=seed)) for seed in range(4)]
    wide, plain = (
        np.mean([study.fit(design="matched", calibrate=flag).bse for study in studies])
        for flag in (True, False)
    )
    assert 1.2 < wide < 2.8  # the true standard error is 2
    assert wide > 1.3 * plain


def test_a_short_history_is_not_calibrated_and_says_so():
    res = study_of(READINGS, history=28).fit()
    assert res.summary().head["Calibration"].startswith("not calibrated")
    assert any("four times as long" in note for note in res.notes)


def test_the_backtest_reads_nothing_from_the_start_on(study):
    blind = study_of(READINGS.query("time < @START"), days=14)
    table = study.backtest().table()
    pd.testing.assert_frame_equal(blind.backtest().table(), table)
    assert list(table.index) == DESIGNS
    assert table["n_dates"].nunique() == 1
    with pytest.raises(FDIDError, match="only backtest"):
        blind.fit()


def test_the_detectable_cut_is_found_at_four_dates_in_five(study):
    backtest = study.backtest()
    cut, dates = backtest.table().loc["synthetic", "detectable"], backtest.results["synthetic"]

    def share_found(percent):
        found = []
        for date, res in dates.items():
            later = READINGS["time"].between(date, date + pd.Timedelta(days=14), "left")
            rows = READINGS[later & (READINGS["site"] < 3)]
            level = rows.groupby(rows["time"].dt.hour)["y"].mean().to_numpy()
            found.append((res.confint(kind="band")["upper"] < percent / 100 * level).any())
        return np.mean(found)

    assert share_found(0.999 * cut) < 0.8 <= share_found(1.001 * cut)


def test_events():
    readings = make_readings(on=EVENTS)
    study = study_of(readings, start=None, events=EVENTS)
    res = study.fit()
    assert_allclose(res.params, EFFECT, atol=0.4)
    assert res.over_time().levels == list(EVENTS)
    spoilt = readings.assign(y=readings["y"].mask(readings["time"].dt.normalize().isin(EVENTS), 0))
    pd.testing.assert_frame_equal(
        study_of(spoilt, start=None, events=EVENTS).backtest().table(), study.backtest().table()
    )
    with pytest.raises(FDIDError, match="needs one start date"):
        study.fit(design="synthetic")


def test_order_names_and_units_change_nothing(study):
    other = READINGS.sample(frac=1, random_state=1)
    other = other.assign(site="s" + (20 - other["site"]).astype(str), y=other["y"] * 1e3)
    other = pickle.loads(pickle.dumps(study_of(other, treated=["s20", "s19", "s18"])))
    for design in DESIGNS:
        ours, theirs = (its.fit(design=design).average(percent=True) for its in (study, other))
        assert_allclose(ours, theirs, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": None}, "either start="),
        ({"events": EVENTS}, "either start="),
        ({"start": "2019-01-01"}, "no reading on one side"),
        ({"start": None, "events": ["2019-01-01"]}, "Leave out the days beyond"),
        ({"start": None, "events": EVENTS, "days": 7}, "counts days from start="),
        ({"carryover": 1}, "needs events="),
    ],
)
def test_bad_timing(changes, message):
    with pytest.raises(FDIDError, match=message):
        study_of(READINGS, **changes)


def test_a_placebo_summary_says_when_the_real_estimate_does_not_stand_out(study):
    null = " ".join(str(study_of(make_readings(on=[], lasting=1.0)).placebo()).split())
    assert "does not stand out" in null
    assert "too wide to show a bias" in null
    assert "does not stand out" not in str(study.placebo())


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_the_report_is_one_file_in_which_text_stays_text(tmp_path):
    name = "<b>$x^$ & co"
    readings = READINGS.assign(site=READINGS["site"].replace({0: name})).rename(columns={"y": name})
    study = study_of(readings, name, treated=[name, 1, 2])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        path = study.report(tmp_path / "a.html", windows={name: (0, 6)}, title="<script>")
    page = Page(path.read_text(encoding="utf-8"))
    assert not {"b", "script", "link"} & {tag for tag, _ in page.tags}
    images = [attrs["src"] for tag, attrs in page.tags if tag == "img"]
    assert len(images) >= 4
    assert all(source.startswith("data:image/png") for source in images)
    assert page.text.count(name) >= 3
    assert f"{-study.fit().params.mean():.3g} lower" in page.text


def test_one_smoky_day_flattens_no_figure():
    smoke = READINGS["time"].between("2020-03-02", "2020-03-02 23:00")
    study = study_of(READINGS.assign(y=READINGS["y"] + smoke * (2_000 + 300 * READINGS["site"])))
    top, _, gap = study.fit(calibrate=False).plot_paths()
    assert np.ptp(top.get_ylim()) < 100
    assert gap.collections  # the interval
    assert study.plot_availability().images or study.plot_availability().collections


def test_many_levels_share_two_panels(study):
    days = study.fit().over_time()
    assert (len(days), len(days.plot())) == (14, 2)
    dots = days.plot(window=(6, 6))
    assert any(np.array_equal(line.get_ydata(), days.params.loc[6]) for line in dots.lines)
