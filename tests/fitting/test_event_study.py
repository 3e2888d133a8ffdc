"""Staggered adoption."""

import numpy as np
import pandas as pd
import pytest
from frames import COLUMNS, EFFECT, assert_same, fit, make_panel, make_staggered, study
from numpy.testing import assert_allclose

from fdid import DataWarning, FDIDError

DATA = make_staggered()
RES = study(DATA)
pytestmark = pytest.mark.filterwarnings("ignore::fdid.InferenceWarning")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "cfdr"},
        {"cluster": "site", "weights": "w"},
        {"panel": False},
        {"cluster": "lone"},
    ],
)
def test_two_periods_equal_fdid(options):
    data = make_panel().assign(cohort=lambda d: d["treated"].replace(0, np.nan))
    data["lone"] = np.where(data["treated"], 0, 1 + data["id"] % 25)
    ours, expected = study(data, **options).aggregate("simple"), fit(data, "~ x", **options)
    assert_same(ours, expected)
    assert ours.df == pytest.approx(expected.df)


def test_effects_by_event_time():
    events = RES.aggregate("event")
    assert events.levels == [-2, -1, 0, 1, 2]
    truth = np.outer(EFFECT, [0, 0, 1, 2, 3]).T.ravel()
    table = events.tidy()
    assert ((table["band_lower"] < truth) & (truth < table["band_upper"])).all()
    assert table["std_error"].max() < 0.1
    assert len(RES.tidy()) == 2 * 4 * 6
    assert RES.pretrend_test().pvalue > 0.01
    assert study(make_staggered(drift=0.25)).pretrend_test().pvalue < 1e-4


def test_aggregate_errors_match_the_jackknife():
    data = make_staggered(60)
    options = {"formula": "~ 1", "method": "naive", "curve_cols": "y2"}
    simple = [study(data[data["id"] != k], **options).aggregate().params.iloc[0] for k in range(60)]
    assert study(data, **options).aggregate().bse.iloc[0] == pytest.approx(
        np.std(simple) * 59**0.5, 0.05
    )


def test_uneven_periods_use_the_last_earlier_one():
    data = make_staggered(periods=(2000, 2002, 2006), cohorts=(2004, np.nan))
    with pytest.warns(DataWarning, match="between periods"):
        cells = study(data).cells
    assert cells[["period", "base", "event"]].to_numpy().tolist() == [
        [2002, 2000, -2],
        [2006, 2002, 2],
    ]


def test_anticipation_moves_the_base_back():
    early = DATA.assign(cohort=DATA["cohort"] + 1)  # units respond one period before the start
    res = study(early, anticipation=1)
    assert_allclose(res.aggregate("event")[0].params, RES.aggregate("event")[1].params, atol=0.02)
    assert res.pretrend_test().pvalue > 0.01
    assert study(early).pretrend_test().pvalue < 1e-6


def test_always_treated_and_no_never_treated():
    data = make_staggered(cohorts=(1, 3, 5))
    with pytest.raises(FDIDError, match="control='not_yet'"):
        study(data)
    with pytest.warns(DataWarning, match="no period before treatment"):
        res = study(data, control="not_yet")
    assert set(res.dropped["id"]) == set(data.loc[data["cohort"] == 1, "id"])
    last = res.tidy().query("period == 5")
    assert last["estimate"].isna().all()
    assert last["reason"].str.contains("No controls").all()
    assert_allclose(res.aggregate().params, 1.5 * EFFECT, atol=0.2)


def test_zero_is_a_cohort_when_it_is_a_period():
    shifted = DATA.assign(period=DATA["period"] - 3, cohort=DATA["cohort"] - 3)
    assert_same(study(shifted).aggregate(), RES.aggregate())


@pytest.mark.parametrize("never", [0, np.inf, 99])
def test_ways_to_say_never(never):
    assert_same(study(DATA.fillna({"cohort": never})).aggregate(), RES.aggregate())


@pytest.mark.parametrize("kind", ["dates", "months", "labels", "codes", "fractions"])
def test_other_kinds_of_period(kind):
    labels = {
        "dates": pd.date_range("2020-01-01", periods=5, freq="MS"),
        "months": pd.period_range("2020-01", periods=5, freq="M"),
        "codes": [202011, 202012, 202101, 202102, 202103],
        "fractions": 2020 + np.arange(5) / 12,
        "labels": pd.Categorical(list("edcba"), list("edcba"), ordered=True),
    }[kind]
    lookup = pd.Series(labels, index=range(1, 6))
    data = DATA.assign(**{name: lookup.reindex(DATA[name]).array for name in ("period", "cohort")})
    if kind == "fractions":
        data["cohort"] = data["cohort"].round(4)
    assert_allclose(study(data).aggregate("event").params, RES.aggregate("event").params)


def test_unbalanced_panel_uses_the_units_seen_in_both_periods():
    data = DATA.sample(frac=0.85, random_state=0)
    with pytest.warns(DataWarning, match="one period only"):
        cell = study(data).tidy().query("cohort == 3 and period == 5")
    pair = data[data["period"].isin([2, 5]) & (data["cohort"] != 4)]
    with pytest.warns(DataWarning):
        expected = fit(pair.assign(treated=pair["cohort"] == 3), "~ x")
    assert_allclose(cell[["estimate", "std_error"]], expected.tidy()[["estimate", "std_error"]])


@pytest.mark.parametrize("method", ["balanced", "drdid"])
@pytest.mark.filterwarnings("error::fdid.OverlapWarning")
def test_cross_sections(method):
    data = make_staggered(6000).query("id % 5 + 1 == period").drop(columns="id")
    res = study(data, id=None, panel=False, method=method).aggregate("event")[1]
    assert res.test(2 * EFFECT).pvalue > 0.01
    assert res.bse.max() < 0.2


def test_one_unit_cohorts_borrow_the_controls_variance():
    data = make_staggered(42, cohorts=(np.nan,))
    data["cohort"] = data["id"].map({0: 3, 1: 4})
    res = study(data, "~ 1").aggregate("event")[0]
    controls = data[data["id"] > 1].pivot(index="id", columns="period", values="y0")
    spread = controls.diff(axis=1)[[3, 4]].var().sum() / 4
    assert spread < res.bse[0] ** 2 < 4 * spread


def test_figures_and_sensitivity():
    assert RES.plot().collections[0].get_array().shape == (5, 6)
    assert len(RES.plot(kind="curves")) == 5
    assert study(DATA, curve_cols=COLUMNS[2]).plot().get_xlabel() == "Time since treatment"
    drifting = study(make_staggered(drift=0.5))
    assert 0.5 < drifting.sensitivity().scale < 0.9
    band = drifting.sensitivity(2).confint()  # the drift has run for 1.8 periods on average
    assert ((band["lower"] < 1.8 * EFFECT) & (band["upper"] > 1.8 * EFFECT)).all()
    assert drifting.aggregate().test(1.8 * EFFECT).pvalue < 1e-6


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"control": "notyettreated"}, "control='not_yet'"),
        (DATA, {"gname": "cohort"}, "Use cohort="),
        (DATA.assign(cohort=1 * (DATA["period"] >= DATA["cohort"])), {}, "first treated period"),
        (DATA.assign(cohort=DATA["cohort"].where(DATA["period"] > 2)), {}, "changes within"),
        (DATA.assign(period="q" + DATA["period"].astype(str)), {}, "ordered category"),
    ],
)
def test_clear_errors(data, options, message):
    with pytest.raises(FDIDError, match=message):
        study(data, **options)


def test_notes_merge_only_if_they_have_one_cause():
    data = make_staggered()
    noise = np.random.default_rng(0).normal(size=(2, len(data)))
    data = data.assign(a=noise[0] * (data["period"] != 1), b=noise[1] * (data["period"] != 2))
    notes = [note for note in study(data, "~ a + b").notes if "collinear" in note]
    assert [note[-4:] for note in notes] == ["'a'.", "'b'."]
    assert "(and 1 more cell)" in notes[0]
