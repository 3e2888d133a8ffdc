"""Effects in percent, against the delta method and Fieller's equation written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdid
from fdid import FDIDError


def world(level, change, **options):
    treated = np.arange(len(level)) % 2 == 0
    data = pd.DataFrame({"before": level, "after": level + change - 3 * treated, "d": treated})
    res = fdid.fdid("~ 1", data, curve_cols=(["before"], ["after"]), group="d", **options)
    return data.assign(change=data["after"] - data["before"]), res


def error_of(data, ratio):
    """The standard error of t - r (m - t)."""
    treated, controls = data[data["d"]], data[~data["d"]]
    parts = (1 + ratio) * treated["change"] - ratio * treated["after"], controls["change"]
    return np.hypot(parts[0].sem(), (1 + ratio) * parts[1].sem())


def test_the_standard_error_counts_the_level():
    rng = np.random.default_rng(0)
    data, res = world(rng.lognormal(2, 1, 400), rng.normal(size=400))
    row, effect = res.average(percent=True).iloc[0] / 100, res.params.item()
    level = data.query("d")["after"].mean() - effect
    assert_allclose(row["estimate"], effect / level)
    assert_allclose(row["std_error"], error_of(data, effect / level) / level)
    assert row["std_error"] > 2 * res.bse.item() / level
    plain = res.average().iloc[0]
    critical = (plain["upper"] - effect) / plain["std_error"]
    short, long = (abs(effect - r * level) / error_of(data, r) for r in row[["lower", "upper"]])
    assert_allclose(short, critical)
    assert 1.02 * critical < long < 1.4 * critical  # the true level may well be higher


def test_it_excludes_zero_just_when_the_effect_does():
    rng = np.random.default_rng(1)
    res = world(30 + rng.lognormal(3, 1, 80), 5 * rng.lognormal(size=80))[1]
    p = res.pvalues.item()
    for alpha in (0.98 * p, 1.02 * p):
        row = res.average(alpha=alpha, percent=True).iloc[0]
        assert (row["lower"] * row["upper"] > 0) == (alpha > p)


def test_refusals():
    rng = np.random.default_rng(2)
    data, res = world(rng.normal(size=60), rng.normal(size=60))
    with pytest.raises(FDIDError, match="clearly above zero"):
        res.average(percent=True)
    with pytest.raises(FDIDError, match="changes alone"):
        fdid.fdid("~ 1", data, curve_cols=["change"], group="d").tidy(percent=True)


def test_a_few_units_of_unlike_sizes_still_have_a_percentage():
    rng = np.random.default_rng(3)
    before = np.r_[400, 50, rng.uniform(50, 400, 10)]
    treated = np.arange(12) < 2
    after = before * (1 - 0.05 * treated) + rng.normal(0, 0.1, 12)
    data = pd.DataFrame({"id": np.tile(np.arange(12), 2), "post": np.repeat([0, 1], 12)})
    data = data.assign(d=np.tile(treated, 2), y=np.r_[before, after])
    res = fdid.fdid("y ~ 1", data, group="d", id="id", period="post")
    assert res.average(percent=True)["estimate"].item() == pytest.approx(-5, abs=0.1)
