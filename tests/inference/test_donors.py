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
