"""The parametric estimators' influence functions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from frames import COLUMNS, fit, make_panel, make_staggered
from statsmodels.api import families

import fdid

PANEL, STAGGERED = make_panel(), make_staggered()
pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


@pytest.mark.parametrize("panel", [True, False])
@pytest.mark.parametrize("method", ["drdid_reg", "drdid_ipw"])
def test_contributions_are_the_derivatives_of_statsmodels_estimates(method, panel):
    data = (
        PANEL.query("id < 120")
        .sort_values(["id", "period"])
        .assign(id=lambda d: d["id"] if panel else np.arange(len(d)))
    )
    rows = data
    if panel:
        rows = data.query("period == 0").assign(
            y1=data.groupby("id")["y1"].diff().dropna().to_numpy()
        )

    def by_hand(w):
        d = rows.assign(w=w)
        treated, periods = d["treated"] == 1, [(1, d["period"] == d["period"].max())]
        periods += [] if panel else [(-1, d["period"] == 0)]
        if method == "drdid_ipw":
            logit = smf.glm("treated ~ x", d, family=families.Binomial(), var_weights=w).fit(
                tol=1e-13
            )
            odds = w * logit.mu / (1 - logit.mu)
        total = 0
        for sign, now in periods:
            if method == "drdid_ipw":
                other = np.average(d["y1"], weights=odds * (now & ~treated))
            else:
                controls = d[now & ~treated]
                model = smf.wls("y1 ~ x", controls, weights=controls["w"]).fit()
                other = np.average(model.predict(d), weights=w * treated)
            total += sign * (np.average(d["y1"], weights=w * (now & treated)) - other)
        return total

    res, w = fit(data, "~ x", method=method, panel=panel, weights="w"), rows["w"].to_numpy(float)
    position = COLUMNS.index("y1")
    assert res.params.iloc[position] == pytest.approx(by_hand(w))
    for k in range(8):
        nudge = 1e-5 * (np.arange(len(w)) == k)
        slope = (by_hand(w * (1 + nudge)) - by_hand(w * (1 - nudge))) / 2e-5
        assert res.influence.loc[rows["id"].iloc[k]].iloc[position] == pytest.approx(
            slope, abs=1e-7
        )


def test_trimmed_controls_are_counted_in_both_cross_sections():
    rng, treated, post = np.random.default_rng(0), np.arange(2000) % 2, np.arange(2000) // 2 % 2
    x = rng.normal(size=2000) + 0.7 * treated
    x[[0, 4, 10]] = 12
    data = pd.DataFrame({"y": x + rng.normal(size=2000), "x": x, "g": treated, "post": post})
    with pytest.warns(fdid.OverlapWarning, match="3 of 1,000 controls"):
        fdid.fdid("y ~ x", data, group="g", period="post", panel=False, method="drdid")
