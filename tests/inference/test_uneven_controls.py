"""A lone cohort whose controls differ by cell, and earlier periods that are not evenly spaced."""

import numpy as np
import pandas as pd
import pytest

import fdid

KEYS = {"cohort": "start", "id": "id", "period": "t", "n_boot": 200}
pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


def panel(starts, n_periods):
    data = pd.DataFrame({"id": range(len(starts)), "start": starts})
    data = data.merge(pd.Series(range(1, n_periods + 1), name="t"), how="cross")
    return data.assign(y=np.random.default_rng(0).normal(size=len(data)))


def test_the_overall_error_follows_from_the_covariance_of_the_event_times():
    data = panel([3] + [4] * 12 + [8] * 40 + [np.nan] * 20, 8)
    events = fdid.event_study("y ~ 1", data, control="not_yet", **KEYS).aggregate("event")
    later = events.cov_params().loc[0:, 0:].to_numpy()
    assert events.overall.bse.item() == pytest.approx(np.sqrt(later.mean()), rel=0.03)


@pytest.mark.parametrize("fault", ["no change next to the base", "four and five years"])
def test_smoothness_needs_even_steps_up_to_the_base(fault):
    data = panel([6] * 30 + [np.nan] * 30, 7)
    if fault.startswith("no"):
        data = data[data["start"].isna() | (data["t"] != 4)]
    else:
        years = ["1996", "2000", "2004", "2008", "2012", "2017", "2022"]
        dates = dict(enumerate(pd.to_datetime(years), 1))
        data = data.assign(t=data["t"].map(dates), start=data["start"].map(dates))
    with pytest.raises(fdid.NotEstimableError, match="evenly spaced"):
        fdid.event_study("y ~ 1", data, **KEYS).sensitivity(0.1, restriction="smoothness")


def test_two_clusters_beside_many_warn_of_what_their_band_assumes():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 4))).add_prefix("y_")
    with pytest.warns(fdid.InferenceWarning, match="much noisier"):
        fdid.fdid("~ 1", data.assign(on=data.index < 2), curve_cols="y_*", group="on")
