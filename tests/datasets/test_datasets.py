"""Bundled data against published figures, and the simulated data against its own truth."""

import numpy as np
import pandas as pd
import pytest

from fdid import datasets
from fdid.core.errors import FDIDError


def test_nsw_is_a_balanced_panel():
    nsw = datasets.load_nsw()
    assert " ".join(nsw) == "id year experimental re age educ black married nodegree hisp re74"
    assert nsw.groupby("id")["year"].sum().eq(1975 + 1978).all()
    assert not nsw.isna().any().any()


@pytest.mark.parametrize(
    ("controls", "n_controls", "gap"),
    # Dehejia and Wahba's unadjusted differences in 1978 earnings.
    [("experiment", 260, 1794), ("psid", 2490, -15205), ("cps", 15992, -8498)],
)
def test_job_training_gives_the_published_raw_differences(controls, n_controls, gap):
    men = datasets.load_job_training(controls)
    assert not men.duplicated(["id", "year"]).any()
    later = men[men["year"] == 1978].groupby("trained")["re"]
    assert later.size().tolist() == [n_controls, 185]
    assert later.mean().diff().iloc[1] == pytest.approx(gap, abs=1)


def test_unknown_controls_are_refused():
    with pytest.raises(FDIDError, match="controls must be"):
        datasets.load_job_training("census")


def test_injury_gives_the_published_difference_in_log_duration():
    claims = datasets.load_injury()
    means = np.log(claims["durat"]).groupby([claims["highearn"], claims["afchnge"]]).mean()
    assert means.to_numpy() @ [1, -1, -1, 1] == pytest.approx(0.191, abs=5e-4)


def test_mpdta_keeps_full_precision():
    counties = datasets.load_mpdta()
    assert counties.shape == (2500, 6)
    jobs = np.exp(counties["lemp"])
    np.testing.assert_allclose(jobs, jobs.round(), rtol=1e-12)


def test_simulated_london_holds_the_stated_effect_and_none_earlier():
    # Sites drift, so one draw's raw difference misses by about 1; ten draws average that down.
    draws = [datasets.load_simulated_london(seed) for seed in range(10)]
    rows = pd.concat(london.readings.merge(london.sites) for london in draws)
    means = rows.groupby(["treated", "time"])["no2"].mean()
    gap = means[1] - means[0]
    before, after = gap[:"2019-04-07 23:00"], gap[draws[0].start :]
    np.testing.assert_allclose(after.groupby(after.index.hour).mean(), draws[0].effect, atol=0.7)
    np.testing.assert_allclose(before.groupby(before.index.hour).mean(), 0, atol=0.5)
    assert np.ptp(draws[0].effect) > 5


def test_simulated_london_follows_its_seed():
    first, again, other = (datasets.load_simulated_london(seed) for seed in (3, 3, 4))
    pd.testing.assert_frame_equal(first.readings, again.readings)
    assert not first.readings.equals(other.readings)
