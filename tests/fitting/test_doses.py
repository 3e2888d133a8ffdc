"""Columns that could be mistaken for a dose or a covariate, in panels and event studies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdid

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
KEYS = {"id": "id", "period": "t"}
AT = [0.5, 1.5, 2.5]


def over(units, periods):
    return pd.DataFrame(units).merge(pd.Series(periods, name="t"), how="cross")


def confounded(on):
    """v drives the trend; the effect is 1 for everyone."""
    rng, n = np.random.default_rng(0), 600
    d = over({"id": range(n), "v": rng.uniform(0, 3, n), "start": 2 + np.arange(n) % 3}, range(4))
    d["on"] = d.eval(on)
    return d.assign(y=2 * d.t * d.v + d.on + 0.1 * rng.normal(size=len(d)))


def panel(d):
    return fdid.panel_did("y ~ 1", d, treatment="on", **KEYS, method="imputation")


def test_event_study_gives_the_effect_of_a_dose_on_those_who_got_it():
    rng, k = np.random.default_rng(0), np.arange(900) % 3
    start, high = np.array([2, 3, 0])[k], rng.random(900) < np.array([0.9, 0.1, 0.5])[k]
    d = over({"id": range(900), "start": start, "dose": (1.0 + high) * (start > 0)}, [1, 2, 3])
    d["on"] = (d.start > 0) & (d.t >= d.start)
    d["y"] = d.on * np.where(d.start == 2, 10, 1) + 0.05 * rng.normal(size=len(d))
    truth = d[d.on].groupby("dose").y.mean()
    along = fdid.event_study("y ~ 1", d, cohort="start", **KEYS).along("dose")
    assert_allclose(along.tidy()["estimate"], truth, atol=0.3)


def test_panel_modifier_with_one_changed_value_is_still_a_covariate():
    d = confounded("t >= start")
    assert_allclose(panel(d).along("v", AT).tidy()["estimate"], 1, atol=0.2)
    d.loc[(d.id == 2) & (d.t == 0), "v"] += 0.001
    along = panel(d).along("v", AT)
    estimate = along.tidy()["estimate"]
    assert_allclose(estimate, 1, atol=0.3)
    assert any("first period" in note for note in along.notes)


def test_panel_modifier_when_every_unit_is_treated_at_some_time():
    along = panel(confounded("t == start - 1")).along("v", AT)
    assert_allclose(along.tidy()["estimate"], 1, atol=0.3)


@pytest.mark.parametrize("blank", [0.0, np.nan])
def test_not_yet_keeps_the_never_treated_for_a_dose(blank):
    rng, start = np.random.default_rng(0), np.r_[[2] * 200, [3] * 10, [0] * 390]
    dose = rng.uniform(1, 3, 600) * (start > 0)
    dose[200:202] = 1, 3
    d = over({"id": range(600), "start": start, "dose": dose}, [1, 2, 3])
    d["y"] = d.dose * ((d.start > 0) & (d.t >= d.start)) + rng.normal(size=len(d))
    d["dose"] = d.dose.where(d.start > 0, blank)
    never, not_yet = (
        fdid.event_study("y ~ 1", d, cohort="start", **KEYS, control=control)
        .along("dose", [1.5, 2, 2.5], events=(0, 0))
        .tidy()["std_error"]
        for control in ("never", "not_yet")
    )
    assert (not_yet < 1.5 * never).all(), (never.tolist(), not_yet.tolist())


def test_one_control_with_a_dose_is_reported():
    rng, treated = np.random.default_rng(0), np.arange(600) % 2 == 0
    d = over({"id": range(600), "g": treated, "dose": rng.uniform(1, 3, 600) * treated}, [0, 1])
    d["y"] = d.t * d.dose + rng.normal(size=len(d))
    d.loc[d.id == 1, "dose"] = 2.6
    along = fdid.fdid("y ~ 1", d, group="g", **KEYS).along("dose", [1.5, 2, 2.5])
    assert along.tidy()["std_error"].max() < 0.2
    assert any("1 control with a value" in note for note in along.notes)


def test_panel_says_that_it_left_out_controls_without_the_column():
    d = confounded("t >= start")
    along = panel(d.assign(v=d.v.mask((d.start == 4) & (d.id % 2 == 0)))).along("v", AT)
    assert any("Left out" in note for note in along.notes)


def test_panel_dose_that_is_zero_while_untreated_gets_the_caveat():
    d = confounded("t >= start").eval("dose = v * on")
    assert any("causal only" in note for note in panel(d).along("dose", AT).notes)


def test_a_covariate_with_many_zeros_is_not_a_dose():
    """No effect. About 650 controls have none of `v`; 350 span the treated units' whole range."""
    rng, treated = np.random.default_rng(0), np.arange(2000) % 2
    v = (rng.random(2000) < np.where(treated, 0.9, 0.35)) * rng.uniform(0, 3, 2000)
    units = pd.DataFrame({"id": range(2000), "g": treated, "v": v, "shifted": v + 1})
    data = units.merge(pd.Series([0, 1], name="t"), how="cross")
    data["y"] = data["t"] * data["v"] ** 2 + 0.3 * rng.normal(size=4000)
    res = fdid.fdid("y ~ 1", data, group="g", id="id", period="t", n_jobs=1)
    at = np.array([0.5, 1.5, 2.5])
    as_is, shifted = res.along("v", at=at), res.along("shifted", at=at + 1)
    assert as_is.params.to_numpy() == pytest.approx(shifted.params.to_numpy(), abs=0.2)


def test_a_cohort_of_one_unit_is_left_out_with_a_warning():
    d = confounded("t >= start")
    d.loc[d["id"] == 0, "start"] = 1
    along = fdid.event_study("y ~ v", d, cohort="start", **KEYS).along("v", AT)
    assert_allclose(along.tidy()["estimate"], 1, atol=0.1)
    assert any("cohorts '1'" in note for note in along.notes)


def test_a_dose_that_reaches_7_percent_of_the_controls_is_not_silently_zero():
    rng, n = np.random.default_rng(0), 3_000
    treated = np.arange(n) < 1_000
    dose = np.where(treated | (rng.random(n) < 0.07), rng.uniform(1, 10, n), 0)
    data = pd.DataFrame({"id": range(n), "treated": treated, "dose": dose})
    data["y"] = dose + rng.normal(size=n)
    found = fdid.fdid("y ~ 1", data, group="treated", id="id", n_jobs=1).along("dose", at=[2, 9])
    assert any("read as a covariate" in note for note in found.notes)


def test_along_by_default_when_a_small_cohort_has_the_highest_doses():
    rng, cohort = np.random.default_rng(0), np.repeat([0, 3, 4], [200, 300, 20])
    dose = (cohort == 3) * rng.uniform(1, 10, 520) + (cohort == 4) * rng.uniform(11, 12, 520)
    data = pd.DataFrame({"id": np.repeat(range(520), 5), "t": np.tile(range(1, 6), 520)})
    data = data.assign(g=cohort.repeat(5), dose=dose.repeat(5))
    data["y"] = rng.normal(size=len(data)) + data["dose"] * (data["t"] >= data["g"])
    res = fdid.event_study("y ~ 1", data, id="id", period="t", cohort="g", n_jobs=1)
    table = res.along("dose").average()
    assert np.allclose(table["estimate"], table["dose"], atol=0.6)
