"""A method that keeps published standard errors says in its summary what they leave out."""

import numpy as np
import pytest
from frames import COLUMNS, fit, make_panel, make_staggered, study

import fdid

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
LEAD = "Note: The standard errors leave out "


def shown(res):
    return " ".join(str(res.summary()).split())


def fit_long(function, data, **options):
    data = data.assign(on=data["period"] >= data["cohort"])
    keys = {"curve_cols": COLUMNS, "treatment": "on", "id": "id", "period": "period"}
    return function("~ 1", data, **keys, **options)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("cfdr", "the fitting of the models"),
        ("ipw", "the fitting of the propensity"),
        ("or", "the noise in both groups' curves"),
        ("naive", "any correction for small samples"),
        ("drdid", "any correction for small samples"),
        ("drdid_reg", "any correction for small samples"),
        ("drdid_ipw", "any correction for small samples"),
    ],
)
def test_two_periods(method, words):
    assert LEAD + words in shown(fit(make_panel(), method=method))


def test_an_event_study_says_it_once_and_its_averages_repeat_it():
    res = study(make_staggered(90), method="drdid")
    assert shown(res).count(LEAD) == 1
    assert shown(res.aggregate("simple")).count(LEAD) == 1


@pytest.mark.parametrize("method", ["imputation", "twfe"])
def test_panels(method):
    res = fit_long(fdid.panel_did, make_staggered(90), method=method)
    assert LEAD + "shocks to a whole group" in shown(res)


@pytest.mark.parametrize("method", ["ridge", "sdid", "sc", "did"])
@pytest.mark.parametrize("n_earlier", [3, 12])
def test_synthetic_controls_omit_group_shocks_only_with_a_short_history(method, n_earlier):
    data = make_staggered(20, periods=range(1, n_earlier + 3), cohorts=(n_earlier + 1, np.nan))
    res = fit_long(fdid.synthetic_did, data, method=method)
    assert (LEAD + "shocks to a whole group" in shown(res)) == (n_earlier == 3)


def test_errors_that_are_not_the_published_ones_get_no_such_note():
    data = make_panel()
    lone = data.assign(site=np.where(data["treated"], 0, 1 + data["id"] % 23))
    assert LEAD not in shown(fit(data))
    assert LEAD not in shown(fit(lone, method="drdid", cluster="site"))
    assert LEAD not in shown(fit_long(fdid.panel_did, make_staggered(90)))
