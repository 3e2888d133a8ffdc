"""A summary prints what applies to its fit, and its test's p-value belongs to its statistic."""

import warnings

import numpy as np
import pytest
from frames import fit, make_panel

import fdid

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
DATA = make_panel()


def words(res):
    return " ".join(str(res.summary()).split())


def test_lines_that_do_not_apply_are_left_out():
    full = words(fit(DATA.iloc[1:]))
    bare = words(fdid.fdid("y0 ~ 1", DATA, group="treated", id="id", period="period"))
    for phrase in ("model:", "Cross-fitting", "propensity", "Dropped", "curves", "band"):
        assert phrase in full
        assert phrase not in bare


@pytest.mark.parametrize(
    ("options", "line"),
    [
        ({}, "left out in turn, for the propensity only"),
        ({"folds": 5}, "5 folds, for the propensity only"),
        ({"learner": "forest", "folds": 2}, "2 folds, for the propensity and the outcome"),
    ],
)
def test_it_says_which_models_were_cross_fitted(options, line):
    assert line in words(fit(DATA, **options))


def test_the_published_band_is_doubted_only_for_flexible_learners():
    assert "With forests" in words(fit(DATA, method="cfdr", learner="forest", folds=2))
    assert "With forests" not in words(fit(DATA, method="cfdr"))


def test_with_few_clusters_the_statistic_is_the_one_that_the_band_uses():
    res = fit(make_panel(n_sites=6), "~ 1", cluster="site")
    assert "max |t| with pooled variances" in words(res)
    # A null on the band's edge, at any one point, has the same statistic and p-value.
    band = res.confint(kind="band")
    tests = [res.test(res.params.mask(res.params.index == t, band["upper"])) for t in band.index]
    assert np.ptp([test.statistic for test in tests]) < 1e-9
    assert [test.pvalue for test in tests] == pytest.approx([0.05] * len(tests), abs=0.002)


def test_each_warning_has_a_line_of_its_own():
    data = DATA.iloc[1:].assign(x=lambda d: d["x"].mask(d["id"] == 5, -999))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(data)
    (message,) = [str(w.message) for w in caught if w.category is fdid.DataWarning]
    assert len(message.splitlines()) == 2


def test_a_note_on_imbalance_quotes_the_balance_table():
    res = fit(DATA, method="cfdr", propensity_formula="~ z", learner="linear")
    assert f"by {res.balance().loc['x', 'after']:.2f} standard deviations in 'x'" in words(res)
