"""What a method declares is all that the rest of the package needs."""

import warnings

import numpy as np
import pytest
from frames import fit, make_panel, make_staggered, study
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression, Ridge

import fdid
from fdid.core.effect import Effect
from fdid.core.notes import Note
from fdid.estimators.method import Method
from fdid.estimators.methods import METHODS

DATA = make_panel()


class TreatedChange(Method):
    name, title = "treated_change", "before and after"

    def estimate(self, sample, nuisance, clip):
        weights = sample.treated / sample.treated.sum()
        mean = weights @ sample.outcome
        influence = weights[:, None] * (sample.outcome - mean)
        weights = np.where(sample.treated, weights, 1 / (~sample.treated).sum())
        return Effect(mean, influence, weights, sample.units, sample.clusters)

    def inference_notes(self, sample, effect):
        return [Note("no controls", "The controls play no part.")]

    def lines(self, nuisance):
        return {"Trend": "assumed flat"}


def test_a_new_method_is_one_class_and_one_entry(monkeypatch, tmp_path):
    monkeypatch.setitem(METHODS, "treated_change", TreatedChange())
    with pytest.warns(fdid.FDIDWarning, match="does not use clip"):
        res = fit(DATA, method="treated_change", clip=0.1)
    res.save(tmp_path / "result")
    again = fdid.load(tmp_path / "result")
    means = DATA.query("treated == 1").groupby("period")["y2"].mean()
    assert again.params[2] == pytest.approx(means[1] - means[0])
    for words in ("before and after", "assumed flat", "controls play no part"):
        assert words in str(again.summary())
    assert len(again.by("region")) == 6
    assert study(make_staggered(), method="treated_change").aggregate().test().pvalue < 0.01
    with pytest.raises(fdid.FDIDError, match=r"'balanced' or 'drdid' or .* or 'naive'"):
        fit(DATA, method="treated_change", panel=False)


CHANGES = {
    "learner": "forest",
    "outcome_model": Ridge(100),
    "propensity_model": LogisticRegression(C=0.01),
    "propensity_formula": "~ z",
    "folds": 2,
    "repeats": 2,
    "clip": 0.45,
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("option", CHANGES)
def test_an_option_either_changes_the_estimate_or_is_reported(method, option):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        usual = fit(DATA, method=method)
        other = fit(DATA, method=method, **{option: CHANGES[option]})
    reported = any(f"does not use {option}" in str(item.message) for item in caught)
    assert reported == usual.params.equals(other.params)


def test_an_option_that_describes_the_method_is_not_reported():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = fit(DATA, method="drdid", learner="linear", folds=1)
    assert_allclose(res.params, fit(DATA, method="drdid").params)


def test_a_learner_that_own_models_replace_is_reported():
    with pytest.warns(fdid.FDIDWarning, match="does not use learner"):
        fit(DATA, method="ipw", learner="forest", propensity_model=LogisticRegression())
