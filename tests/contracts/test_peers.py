"""Estimates and standard errors against other people's software and published values."""

import json
from pathlib import Path

import numpy as np
import pytest
from frames import COLUMNS, fit, make_panel
from numpy.testing import assert_allclose

from fdid import datasets, event_study, fdid

REFERENCE = Path(__file__).parents[1] / "reference"
MPDTA = json.loads((REFERENCE / "mpdta.json").read_text())["specifications"]
NSW = "re ~ age + educ + black + married + nodegree + hisp + re74"
NSW_KEYS = {"group": "experimental", "id": "id", "period": "year"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("clip", [0.01, 0.3])
def test_cfdr_equals_doubleml_at_every_grid_point(clip):
    import doubleml
    from doubleml.utils import PSProcessorConfig
    from sklearn.linear_model import LinearRegression, LogisticRegression

    data = make_panel(300).assign(fold=lambda d: d["id"] % 5, start=lambda d: d["treated"] * 1.0)
    data["start"] = data["start"].replace(0, np.inf)
    res = fit(data, method="cfdr", learner="linear", folds="fold", clip=clip)
    fold = np.arange(1, 301) % 5
    for position, column in enumerate(COLUMNS):
        peer = doubleml.did.DoubleMLDIDBinary(
            doubleml.data.DoubleMLPanelData(
                data, y_col=column, d_cols="start", t_col="period", id_col="id", x_cols=["x", "z"]
            ),
            g_value=1,
            t_value_pre=0,
            t_value_eval=1,
            ml_g=LinearRegression(),
            ml_m=LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12),
            score="observational",
            in_sample_normalization=False,
            ps_processor_config=PSProcessorConfig(clipping_threshold=clip),
            draw_sample_splitting=False,
        )
        peer.set_sample_splitting(
            [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(5)]
        )
        peer.fit()
        assert_allclose([res.params[position], res.bse[position]], [*peer.coef, *peer.se], 1e-8)


def test_drdid_on_nsw_gives_the_published_values():
    res = fdid(NSW, datasets.load_nsw(), method="drdid", **NSW_KEYS)
    assert_allclose([res.params[0], res.bse[0]], [-871.327149145, 396.021093585], 1e-8)


def test_cfdr_on_nsw_gives_doubleml_values():
    data = datasets.load_nsw().assign(fold=lambda d: (d["id"].rank(method="dense") - 1) % 5)
    res = fdid(NSW, data, method="cfdr", learner="linear", folds="fold", clip=1e-12, **NSW_KEYS)
    assert_allclose([res.params[0], res.bse[0]], [-829.849465726, 405.264924349], 1e-7)


@pytest.mark.filterwarnings("ignore::fdid.InferenceWarning")
@pytest.mark.parametrize(("method", "published"), [("or", -1300.6445759), ("ipw", -1107.87202304)])
def test_comparators_without_cross_fitting_give_the_published_estimates(method, published):
    res = fdid(
        NSW, datasets.load_nsw(), method=method, learner="linear", folds=1, clip=0, **NSW_KEYS
    )
    assert_allclose(res.params[0], published, 1e-7)


@pytest.mark.parametrize("name", MPDTA)
def test_event_study_on_mpdta_matches_did(name):
    covariates, control, _, base = name.split("_")
    expected = MPDTA[name]
    res = event_study(
        "lemp ~ lpop" if covariates == "lpop" else "lemp ~ 1",
        datasets.load_mpdta(),
        cohort="first.treat",
        id="countyreal",
        period="year",
        method="drdid",
        control="never" if control == "nevertreated" else "not_yet",
        base=base,
    )

    def check(table, att, se):
        assert_allclose(table["estimate"], att, rtol=1e-6, atol=1e-10)
        assert_allclose(table["std_error"], np.array(se, dtype=float), rtol=1e-6)

    cells = res.tidy()
    assert cells["cohort"].tolist() == expected["att_gt"]["group"]
    assert cells["period"].tolist() == expected["att_gt"]["time"]
    check(cells, expected["att_gt"]["att"], expected["att_gt"]["se"])
    check(res.aggregate("simple").tidy(), **expected["simple"])
    for ours, theirs in {"event": "dynamic", "cohort": "group", "period": "calendar"}.items():
        curves, values = res.aggregate(ours), expected[theirs]
        assert curves.levels == values["index"]
        check(curves.tidy(), values["att"], values["se"])
        check(curves.overall.tidy(), values["overall_att"], values["overall_se"])
    assert_allclose(res.pretrend_test("wald"), list(expected["pretest"].values()), atol=1e-5)


@pytest.mark.parametrize("weights", [None, "w"])
def test_cross_sections_match_drdid_rc(weights):
    expected = json.loads((REFERENCE / "cross_sections.json").read_text())
    expected = expected["weighted" if weights else "unweighted"]
    data = datasets.load_injury().dropna()
    data = data.assign(y=np.log(data["durat"]), w=1 + data["injtype"])
    keys = {"group": "highearn", "period": "afchnge", "panel": False, "weights": weights}
    res = fdid("y ~ male + married + age + hosp", data, method="drdid", **keys)
    assert_allclose([res.params[0], res.bse[0]], [expected["att"], expected["se"]], 1e-7)
