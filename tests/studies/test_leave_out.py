"""A study without each of its sites."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdid

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
DAYS = pd.date_range("2021-01-04", periods=70)
SITES = [f"site {k}" for k in range(9)]


def readings():
    """Only the second site changes, and the last has half of the days."""
    values = 20 + np.random.default_rng(0).normal(size=(9, 70))
    values[1, 63:] -= 9
    values[8, 1::2] = np.nan
    data = pd.DataFrame({"site": np.repeat(SITES, 70), "time": np.tile(DAYS, 9)})
    return data.assign(y=values.ravel())


def study(data=None, treated=SITES[:3], **options):
    data = readings() if data is None else data
    return fdid.Study(data, "y", treated=treated, start=DAYS[63], **options)


@pytest.mark.parametrize("design", ["synthetic", "matched", "panel"])
def test_each_row_is_the_study_of_the_other_sites(design):
    table = study().leave_one_out(design=design)
    assert table.index.tolist() == SITES
    assert table["present"].tolist() == [1] * 8 + [0.5]
    assert_allclose(table.groupby("role")["weight"].sum(), 1)
    for site in (SITES[1], SITES[5]):
        others = readings().query("site != @site")
        expected = study(others, [s for s in SITES[:3] if s != site]).fit(design=design).average()
        assert_allclose(table.loc[site, expected.columns[:4]].astype(float), expected.iloc[0, :4])


def test_of_many_sites_it_takes_those_with_most_influence_and_says_so():
    with pytest.warns(fdid.FDIDWarning, match="the 1 of 9 sites with most influence"):
        assert study().leave_one_out(most=1).index.tolist() == [SITES[1]]


def test_the_only_treated_site_has_a_reason_and_no_estimate():
    planned = study(treated=SITES[:1])
    row = planned.leave_one_out(calibrate=False).iloc[0]
    assert np.isnan(row["estimate"])
    assert "only site" in row["reason"]
    assert len(planned.plot_leave_one_out(calibrate=False).get_xticks()) == 9


def test_the_report_names_the_site_and_what_is_ruled_out(tmp_path):
    page = study().report(tmp_path / "a.html").read_text()
    assert "moves most without site 1" in page
    page = study(readings().query("site != 'site 1'"), SITES[:1]).report(tmp_path / "b.html")
    assert "Ruled out" in page.read_text()


def test_a_method_of_another_design_points_to_it():
    with pytest.raises(fdid.FDIDError, match="Pass design='matched'"):
        study().fit(method="cfdr")


def test_the_formula_may_name_the_studys_outcome_and_no_other():
    assert_allclose(study().fit("y ~ 1").params, study().fit().params)
    with pytest.raises(fdid.FDIDError, match="transform='log'"):
        study().fit("np.log(y) ~ 1")


def test_a_backtest_in_logs_gives_its_detectable_effect_in_percent():
    levels, logs = (study(transform=name).backtest().table() for name in (None, "log"))
    assert_allclose(logs["detectable"], levels["detectable"], rtol=0.25)
