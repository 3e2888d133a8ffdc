"""Every design's placebos are gathered by one builder."""

import pytest
from frames import fit, make_panel

import fdid

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


def test_from_fits_sorts_dates_from_sites_and_keeps_warnings():
    data = make_panel()
    plain = fit(data, "~ 1")
    warned = fit(data.iloc[1:], "~ 1")
    checks = fdid.PlaceboResults.from_fits(
        plain,
        {"site a": plain, "5": warned, "3": plain},
        {"4": "No controls."},
        false_starts={"3": 3, "4": 4, "5": 5},
        real_start=9,
    )
    assert checks.table()["kind"].tolist() == ["sites", "dates", "dates"]
    assert checks._starts.tolist() == [5, 3, 9]
    assert list(checks.notes) == ["5"]
    assert list(checks.failed) == ["4"]
