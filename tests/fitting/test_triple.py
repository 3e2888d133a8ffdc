"""Triple differences, against moderndid, cell means and worlds with a known effect."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdid
from fdid import FDIDError

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
TESTS = Path(__file__).parents[1]
KNOWN = json.loads((TESTS / "reference/triple.json").read_text())
SHARED = TESTS.parents[1] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.exists(), reason="needs the shared data")


def triple_world(n=1_200, seed=0, n_states=24):
    """Each kind of unit has its own covariates and trend, and the effect is 1."""
    rng = np.random.default_rng(seed)
    state, eligible = np.arange(n) % n_states, rng.random(n) < 0.5
    group = state < n_states // 3
    x1, x2 = rng.normal(size=(2, n)) + 0.4 * np.array([group * eligible, group - 1.0 * eligible])
    units = pd.DataFrame({"id": range(n), "state": state, "group": 1 * group, "x1": x1, "x2": x2})
    units = units.assign(eligible=1 * eligible, w=rng.uniform(1, 3, n))
    trend = 2 * x1 - x2 + (1 + x1) * group + (x2 - 2) * eligible + group * eligible
    return pd.concat(
        [units.assign(t=t, y=x1 + (t - 1) * trend + rng.normal(size=n)) for t in (1, 2)],
        ignore_index=True,
    )


DATA = triple_world()


def fit(data=DATA, formula="y ~ x1 + x2", **options):
    keys = {"group": "group", "id": "id", "period": "t", "eligible": "eligible"}
    return fdid.fdid(formula, data, **keys | options)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("plain", {}),
        ("weights", {"weights": "w"}),
        ("cross-sections", {"panel": False, "id": None}),
    ],
)
def test_drdid_equals_moderndid(name, options):
    res = fit(method="drdid", **options)
    assert_allclose(res.params, KNOWN[name][0], atol=1e-5)
    assert_allclose(res.bse, KNOWN[name][1], rtol=2e-3 if "panel" not in options else 1e-2)


def test_without_covariates_it_is_the_difference_of_four_mean_changes():
    changes = DATA.pivot(index=["group", "eligible", "id"], columns="t", values="y").diff(axis=1)[2]
    cells, res = changes.groupby(level=[0, 1]), fit(formula="y ~ 1")
    assert_allclose(res.params, cells.mean() @ [1, -1, -1, 1])
    assert_allclose(res.bse, np.linalg.norm(cells.sem()))


def test_it_recovers_the_effect_where_two_ordinary_differences_do_not():
    data = triple_world(20_000)
    assert_allclose(fit(data, learner="linear").params, 1, atol=0.15)
    apart = [fit(part, eligible=None, learner="linear") for _, part in data.groupby("eligible")]
    assert abs(apart[1].params.item() - apart[0].params.item() - 1) > 0.25


def test_a_subgroup_is_a_fit_of_its_own():
    data = DATA.assign(half=DATA["id"] // 24 % 2)
    part, alone = (
        fit(data, method="drdid").by("half")[1],
        fit(data.query("half == 1"), method="drdid"),
    )
    assert_allclose(part.tidy().iloc[:, :2], alone.tidy().iloc[:, :2])


def test_diagnostics_and_tables():
    res = fit()
    assert res.balance().shape[0] == 6
    assert_allclose(res.balance()["after"], 0, atol=1e-8)
    assert len(res.plot_curves().lines) == 9
    assert res.plot_balance().get_yticklabels()
    table = str(fdid.compare({"triple": res, "double": fit(eligible=None)}).paper_table())
    assert "Triple difference" in table


def test_a_shock_to_a_whole_state_does_not_widen_a_lone_states_interval():
    data = triple_world(2_500, n_states=25).query("state == 0 or group == 0")
    data = pd.concat([data, data.query("state > 20").eval("state = state + 50\nid = id + 9999")])
    quiet = fit(data, cluster="state", learner="linear")
    shocked = data.assign(y=data["y"] + 50 * (data["t"] == 2) * (data["state"] == 0))
    assert_allclose(fit(shocked, cluster="state", learner="linear").tidy(), quiet.tidy())
    assert np.isfinite(quiet.confint().to_numpy()).all()
    assert any("one cluster" in note for note in quiet.notes)


def test_later_cohorts_are_compared_one_by_one():
    """They have their own trends and shares of the eligible, which pooling would mix."""
    rng, unit = np.random.default_rng(0), np.arange(900)
    start = np.array([2, 3, 0])[unit % 3]
    eligible = rng.random(900) < np.array([0.5, 0.8, 0.2])[unit % 3]
    data = pd.DataFrame({"id": unit, "start": start, "eligible": eligible})
    data = data.merge(pd.Series([1, 2, 3], name="t"), how="cross")
    on = data.eval("eligible and 0 < start <= t")
    data["y"] = data.eval("5 * start * t + eligible * t") + on * data["start"]
    data["y"] += 0.01 * rng.normal(size=len(data))
    keys = {"cohort": "start", "id": "id", "period": "t", "eligible": "eligible"}
    study = fdid.event_study("y ~ 1", data, **keys, control="not_yet")
    assert_allclose(study.tidy()["estimate"], [2, 2, 0, 3], atol=0.02)
    assert_allclose(study.aggregate().params, data.loc[on, "start"].mean(), atol=0.02)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.query("group == 0 or eligible == 1"), "treated group of 'group' has no ineligible"),
        (DATA.query("group == 1 or eligible == 0"), "control group of 'group' has no eligible"),
        (DATA.eval("eligible = eligible * (t - 1)"), "'eligible' changes within"),
        (DATA.assign(eligible=1), "both 0 and 1"),
        (DATA.assign(eligible=DATA["state"]), "eligible column 'eligible'"),
    ],
)
def test_bad_eligibility(data, message):
    with pytest.raises(FDIDError, match=message):
        fit(data)


def test_missing_eligibility_is_reported():
    res = fit(DATA.assign(eligible=DATA["eligible"].mask(DATA["id"] == 7)))
    assert res.dropped.to_numpy().tolist() == [[7, "missing 'eligible'"]]


@needs_shared
def test_the_regressions_estimate():
    data = pd.read_csv(SHARED / "data/scalar_panels/triple.csv.gz")
    means = data.groupby(["id", "post"], as_index=False).mean()
    known = json.loads((SHARED / "reference/panels.json").read_text())["triple"]["results"]
    assert_allclose(fit(means, "y ~ 1", period="post", cluster="state").params, known["estimate"])


@needs_shared
def test_crop_insurance_equals_moderndid():
    data = pd.read_csv(SHARED / "data/crop_insurance/panel.csv.gz")
    data = data.dropna(subset=["checksaving_ratio", "hhsize", "age"]).eval(
        "start = 2003 * treatment"
    )
    data = data[data.groupby("hhno")["year"].transform("size") == 9]
    # moderndid reads covariates in the later period and fdid in the earlier, so hold them fixed.
    data = data.drop(columns=["hhsize", "age"]).merge(
        data.query("year == 2002")[["hhno", "hhsize", "age"]]
    )
    keys = {"cohort": "start", "id": "hhno", "period": "year", "eligible": "sector"}
    keys |= {"base": "universal", "method": "drdid"}
    formula = "checksaving_ratio ~ hhsize + age"
    cells = fdid.event_study(formula, data, **keys).tidy().query("period != 2002")
    known = pd.DataFrame(KNOWN["crop"])
    assert_allclose(cells["estimate"], known["estimate"], atol=1e-5)
    assert_allclose(cells["std_error"], known["se"], rtol=2e-3)
    by_county = fdid.event_study(formula, data, **keys, cluster="county")
    assert np.isinf(by_county.aggregate().confint().to_numpy()).all()
    assert any("one treated cluster" in note for note in by_county.notes)


def changes_by_kind(group, eligible):
    """Changes of variance 1 at two points."""
    changes = np.random.default_rng(0).normal(size=(len(group), 2))
    return pd.DataFrame(changes).add_prefix("y").assign(group=group, eligible=eligible)


def test_one_treated_unit_counts_once_though_it_is_in_three_comparisons():
    data = changes_by_kind(*np.repeat([[1, 1, 0, 0], [1, 0, 1, 0]], [1, 200, 200, 200], axis=1))
    res = fdid.fdid("~ 1", data, curve_cols="y*", group="group", eligible="eligible")
    assert_allclose(res.bse, 1, rtol=0.1)


def test_one_treated_state_is_sized_for_a_thinly_observed_point():
    state, unit = np.divmod(np.arange(120 * 80), 80)
    data = changes_by_kind(state == 0, unit < 40).assign(state=state)
    data.loc[8:39, "y0"] = np.nan
    keys = {"group": "group", "eligible": "eligible", "cluster": "state"}
    res = fdid.fdid("~ 1", data, curve_cols="y*", **keys)
    assert_allclose(res.bse, np.sqrt([1 / 8 + 1 / 40, 2 / 40]), rtol=0.15)
