"""An event study's windows, subgroups and diagnostics."""

import numpy as np
import pytest
from frames import fit, make_panel, make_staggered, study
from numpy.testing import assert_allclose

import fdid
from fdid import FDIDError

PANEL, STAGGERED = make_panel(), make_staggered()
COUNTIES = fdid.datasets.load_mpdta()
KEYS = {"cohort": "first.treat", "id": "countyreal", "period": "year", "method": "drdid"}
MINIMUM_WAGE = fdid.event_study("lemp ~ 1", COUNTIES, **KEYS)
pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


def cell(cohort, year):
    """An unadjusted cell and its contributions, by hand."""
    wide = COUNTIES.pivot(index="countyreal", columns="year", values="lemp")
    change, effect, parts = wide[year] - wide[cohort - 1], 0, 0
    for sign, group in ((1, cohort), (-1, 0)):
        own = COUNTIES.groupby("countyreal")["first.treat"].first() == group
        effect += sign * change[own].mean()
        parts += sign * own * (change - change[own].mean()) / own.sum()
    return effect, parts


def test_windows_and_balanced_cohorts_by_hand():
    starts = COUNTIES.groupby("countyreal")["first.treat"].first()

    def at(event, cohorts):
        cells, size = {g: cell(g, g + event) for g in cohorts}, starts.isin(cohorts).sum()
        effect = sum(own * (starts == g).sum() / size for g, (own, _) in cells.items())
        parts = sum(
            p * (starts == g).sum() / size + (starts == g) * (own - effect) / size
            for g, (own, p) in cells.items()
        )
        return np.r_[effect, parts]

    for balanced, first in ((False, [2004, 2006, 2007]), (True, [2004, 2006])):
        curves = MINIMUM_WAGE.aggregate(kind="event", events=(0, 1), balanced=balanced)
        hand = np.array([at(0, first), at(1, [2004, 2006])])
        assert curves.levels == [0, 1]
        assert_allclose(curves.params.iloc[0], hand[:, 0])
        assert_allclose(curves.cov_params(), hand[:, 1:] @ hand[:, 1:].T)
        overall = [hand[:, 0].mean(), np.linalg.norm(hand[:, 1:].mean(axis=0))]
        assert_allclose(curves.overall.average().iloc[0, :2], overall)
    simple = MINIMUM_WAGE.aggregate(events=(0, 1), balanced=True)
    assert_allclose(simple.average().iloc[0, :2], overall)
    joint = MINIMUM_WAGE.cov_params().loc[(2004, 2005, 0), (2006, 2007, 0)]
    assert joint == pytest.approx(cell(2004, 2005)[1] @ cell(2006, 2007)[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"balanced": True}, "needs events="),
        ({"events": (2, 1)}, r"\(first, last\)"),
        ({"events": (7, 9)}, "run from -3 to 3"),
        ({"events": (0, 9), "balanced": True}, "run from -3 to 3"),
        ({"events": (-3, 3), "balanced": True}, "Narrow the window"),
    ],
)
def test_bad_windows_are_refused(options, message):
    with pytest.raises(FDIDError, match=message):
        MINIMUM_WAGE.aggregate("event", **options)


def test_a_study_by_subgroup_is_the_study_of_each(tmp_path):
    data = STAGGERED.assign(half=STAGGERED["id"] % 2)
    study(data, method="drdid").save(tmp_path / "study")
    res = fdid.load(tmp_path / "study")
    alone = [study(data[data["half"] == k], method="drdid") for k in (0, 1)]
    halves = res.by("half", events=(0, 1))
    for k, part in res.split("half").items():
        assert_allclose(part.aggregate("event").bse, alone[k].aggregate("event").bse)
        expected = alone[k].aggregate(events=(0, 1))
        assert_allclose([halves[k].params, halves[k].bse], [expected.params, expected.bse])
    assert_allclose(halves["1 - 0"].bse, np.hypot(halves[0].bse, halves[1].bse))


def test_balance_trends_and_timing():
    res = fdid.event_study("lemp ~ lpop", COUNTIES, **KEYS)
    means = COUNTIES.query("year == 2003").groupby("first.treat")["lpop"].agg(["mean", "var"])
    gaps = (means["mean"] - means["mean"][0]) / np.sqrt((means["var"] + means["var"][0]) / 2)
    assert_allclose(res.balance()["normalised_difference"], gaps.iloc[1:])
    raw = COUNTIES.pivot_table("lemp", "year", "first.treat")[[2004, 2006, 2007, 0]]
    assert_allclose(res.trends(), raw)
    assert_allclose(res.plot_trends().lines[0].get_ydata(), raw[2004])
    assert len(res.plot_timing().lines[1].get_xdata()) == 4 + 2 + 1


def test_a_column_of_treatment_gives_the_cohorts():
    on = (COUNTIES["first.treat"] > 0) & (COUNTIES["year"] >= COUNTIES["first.treat"])
    keys = KEYS | {"cohort": None, "treatment": "on"}
    assert (
        fdid.event_study("lemp ~ 1", COUNTIES.assign(on=on), **keys)
        .tidy()
        .equals(MINIMUM_WAGE.tidy())
    )


def test_the_left_side_may_be_code():
    data = COUNTIES.assign(jobs=np.exp(COUNTIES["lemp"]), two=2.0)
    before = data.copy()
    for left in ("np.log(jobs)", "I(2 * lemp / two)"):
        res = fdid.event_study(f"{left} ~ 1", data, **KEYS)
        assert_allclose(res.tidy()["estimate"], MINIMUM_WAGE.tidy()["estimate"], atol=1e-12)
    assert data.equals(before)
    for left, message in (
        ("np.log(0 * jobs)", "log of zero"),
        ("C(year)", "one number"),
        ("jobs / two", r"I\("),
    ):
        with pytest.raises(FDIDError, match=message):
            fdid.event_study(f"{left} ~ 1", data, **KEYS)


def test_a_summary_tells_dropped_units_from_those_used_in_part():
    first, second, third = COUNTIES["countyreal"].unique()[:3]
    data = COUNTIES[~(COUNTIES["countyreal"].isin([first, second]) & (COUNTIES["year"] == 2005))]
    data = data.assign(
        **{"first.treat": data["first.treat"].mask(data["countyreal"] == third, 2003)}
    )
    summary = str(fdid.event_study("lemp ~ 1", data, **KEYS).summary())
    assert "1 unit, and 2 from some cells" in summary


def test_a_long_studys_summaries_show_the_start():
    res = study(make_staggered(40, periods=range(40), cohorts=(34, np.nan)), method="naive")
    assert "Event time 0 " in str(res.summary())
    assert "\n0 " in str(res.aggregate("event").summary())


def test_subgroups_that_all_fail_give_each_cause():
    with pytest.raises(FDIDError, match=r"no controls.*no treated|no treated.*no controls"):
        fit(PANEL.assign(side=PANEL["treated"])).by("side")
