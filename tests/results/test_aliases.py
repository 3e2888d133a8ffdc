"""Other names for the same call."""

from pathlib import Path

import pandas as pd
import pytest

import fdid

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


def test_a_panel_aggregates_by_start_and_takes_by():
    res = fdid.load(Path(__file__).parents[1] / "reference/format3/imputation.fdid")
    for same in (res.aggregate("start"), res.aggregate(by="start"), res.aggregate(by="event")):
        pd.testing.assert_frame_equal(same.params, res.aggregate("event").params)
    assert res.aggregate(by="period").params.columns.name == "period"
    with pytest.raises(fdid.FDIDError, match="same argument"):
        res.aggregate("period", by="start")
    with pytest.raises(fdid.FDIDError, match="by must be"):
        res.aggregate(by="cohort")


def test_read_table_is_at_the_top():
    assert fdid.read_table is fdid.datasets.read_table
