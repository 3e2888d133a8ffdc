"""Treated clusters that are alone in their cohort, and borrow their variance from the controls."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdid

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


def panel(starts, n_controls, seed=0, missing=0.0):
    rng, starts = np.random.default_rng(seed), [*starts, *[np.nan] * n_controls]
    units = pd.DataFrame({"id": range(len(starts)), "start": starts})
    data = units.merge(pd.Series(range(8), name="t"), how="cross")
    data["y"] = rng.normal(size=len(data)) + 9 * (data["t"] >= data["start"])
    return data[data["start"].notna() | (data["t"] < 2) | (rng.random(len(data)) >= missing)]


def study(data):
    return fdid.event_study("y ~ 1", data, cohort="start", id="id", period="t", n_boot=100)


@pytest.mark.parametrize("starts", [(5, 4, 6), (6, 5, 4), (4, 5, 6)])
def test_one_unit_cohorts_have_the_known_error_in_any_order(starts):
    """At event time 0, the mean of three changes of variance 2, and the error of its weights."""
    res = study(panel(starts, 400))
    curves, cells = res.aggregate("event"), res.tidy().query("event == 0")["estimate"]
    assert curves.bse[0].item() ** 2 == pytest.approx(2 / 3 + cells.var(ddof=0) / 3, abs=0.08)
    assert_allclose(curves.bse.iloc[0], [curves[level].bse.item() for level in curves])


def test_gaps_in_the_controls_do_not_shrink_the_error():
    """Six later periods share one base, so the variance of their mean change is 1 + 1/6."""
    average = study(panel([2], 600, missing=0.4)).aggregate()
    assert 0.93 < average.bse.item() / np.sqrt(7 / 6) < 1.15


def test_a_note_says_when_ranks_give_way_to_t():
    assert "t limits" in " ".join(study(panel([4, 5], 12)).notes)
    assert "t limits" in " ".join(study(panel([4], 12, missing=0.1)).notes)
    assert "t limits" not in " ".join(study(panel([4], 12)).notes)


def lone_site(n_treated=40, seed=0):
    """One treated site and 150 controls. A change has variance 1, and sites share no shocks."""
    site = np.r_[np.zeros(n_treated, dtype=int), 1 + np.arange(150 * 40) // 40]
    changes = np.random.default_rng(seed).normal(size=(len(site), 3))
    return pd.DataFrame(changes).add_prefix("y").assign(site=site, treated=site == 0)


def fit_site(data):
    return fdid.fdid("~ 1", data, curve_cols="y*", group="treated", cluster="site")


def test_a_lone_cluster_is_sized_for_a_thinly_observed_point(tmp_path):
    data = lone_site().assign(half=lambda d: d.index % 2)
    data.loc[8:39, "y0"] = np.nan
    res = fit_site(data)
    assert_allclose(res.bse, np.sqrt([1 / 8, 1 / 40, 1 / 40]), rtol=0.15)
    res.save(tmp_path / "lone.fdid")
    halves = fdid.load(tmp_path / "lone.fdid").by("half")
    assert_allclose(halves[0].bse, np.sqrt([1 / 4, 1 / 20, 1 / 20]), rtol=0.15)


def test_the_donors_gaps_do_not_count_against_a_complete_cluster():
    data = lone_site()
    data["y0"] = data["y0"].mask(~data["treated"] & (data.index % 4 > 0))
    assert_allclose(fit_site(data).bse, np.sqrt(1 / 40), rtol=0.2)


@pytest.mark.parametrize(("factor", "verdict"), [(2, "too narrow"), (0.5, "too wide")])
def test_a_lone_cluster_with_other_noise_than_the_donors_is_named(factor, verdict):
    data = lone_site()
    assert "times as much" not in " ".join(fit_site(data).notes)
    data.loc[data["treated"], ["y0", "y1", "y2"]] *= factor
    with pytest.warns(fdid.InferenceWarning, match=f"times as much.*{verdict}"):
        fit_site(data)
