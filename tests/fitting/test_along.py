"""Effects along a column, against least squares and worlds without noise."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import fdid
from fdid import FDIDError

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
AT = np.array([1.0, 1.5, 2.5])


def effect(values):
    return 1 + values - values**2 / 4


def world(noise=1e-6, n=400, n_periods=2):
    """`v` is a confounder of the trend, as is `x`, and a dose if the controls' are blanked."""
    rng = np.random.default_rng(0)
    x, treated = rng.normal(size=n), np.arange(n) % 2 == 0
    units = pd.DataFrame({"id": range(n), "x": x, "treated": treated, "kind": "a"})
    units["v"] = rng.uniform(0, 3, n) + 0.3 * treated + 0.2 * x
    data = units.merge(pd.Series(range(n_periods), name="t"), how="cross")
    data["start"] = (n_periods - 1 - (data["id"] % 4 == 0) * (n_periods > 2)) * data["treated"]
    data["on"] = data["treated"] & (data["t"] >= data["start"])
    data["start"] = data["start"].where(data["treated"])
    data["dosed"] = 20 + data["t"] * data["x"] + data["on"] * effect(data["v"])
    data["dosed"] += noise * rng.normal(size=len(data))
    return data.eval("y = dosed + 2 * t * v\ndose = v * treated")


def fit(formula, data, **options):
    return fdid.fdid(formula, data, group="treated", id="id", period="t", **options)


@pytest.mark.parametrize("method", ["balanced", "drdid"])
@pytest.mark.parametrize("panel", [True, False])
def test_a_dose_and_a_modifier_are_recovered(method, panel):
    data = world()
    for outcome, column in (("y", "v"), ("dosed", "dose")):
        along = fit(f"{outcome} ~ x", data, method=method, panel=panel).along(column, AT)
        assert_allclose(along.tidy()["estimate"], effect(AT), atol=1e-5)
        assert any("read as a dose" in note for note in along.notes) == (column == "dose")


def test_errors_are_those_of_the_interacted_regression():
    data = world(1.0)
    changes = data.query("t == 1").assign(change=np.diff(data["y"])[::2])
    rows = [[0, 1, 0, v, 0, v**2] for v in AT]
    # Controls beyond the treated range would get terms of their own.
    data = data[data["v"].between(*data.query("treated")["v"].agg(["min", "max"]))]
    changes = changes[changes["id"].isin(data["id"])]
    ols = smf.ols("change ~ treated * (v + I(v**2))", changes).fit(cov_type="HC2").t_test(rows)
    along = fit("y ~ 1", data).along("v", AT, df=2).tidy()
    assert_allclose(along["estimate"], ols.effect)
    assert_allclose(along["std_error"], ols.sd, rtol=1e-6)


def test_percent_uses_the_level_at_each_value():
    along = fit("y ~ 1", world().eval("y = y - t * x")).along("v", AT)
    percent = along.average(percent=True)["estimate"]
    assert_allclose(percent, 100 * effect(AT) / (20 + 2 * AT), rtol=1e-4)


def test_a_dose_that_is_zero_before_the_policy_is_read_after_it():
    data = world().eval("dose = dose * t")
    along = fit("dosed ~ x", data).along("dose", AT)
    assert_allclose(along.tidy()["estimate"], effect(AT), atol=1e-5)
    assert any("last period" in note for note in along.notes)


def test_the_test_of_flatness():
    data = world(0.1)
    assert fit("y ~ x", data).along("v").test_flat().pvalue < 0.001
    flat = data.assign(y=data["y"] - data["on"] * (effect(data["v"]) - 5))
    along = fit("y ~ x", flat).along("v")
    assert along.test().pvalue < 0.001
    assert along.test_flat().pvalue > 0.05


def test_an_event_study():
    keys = {"cohort": "start", "id": "id", "period": "t"}
    study = fdid.event_study("y ~ x", world(n_periods=4), **keys)
    assert_allclose(study.along("v", AT).tidy()["estimate"], effect(AT), atol=1e-5)


@pytest.mark.parametrize("method", ["weighted", "imputation"])
def test_a_periods_temperature(method):
    rng, (unit, day) = np.random.default_rng(0), np.divmod(np.arange(30 * 60), 60)
    temp, on = rng.uniform(0, 3, 60)[day], (unit < 15) & (day % 3 == 2)
    y = unit + 3 * temp + on * effect(temp) + 1e-3 * rng.normal(size=len(day))
    data = pd.DataFrame({"id": unit, "day": day, "temp": temp, "on": on, "y": y})
    res = fdid.panel_did("y ~ 1", data, treatment="on", id="id", period="day", method=method)
    assert_allclose(res.along("temp", AT).tidy()["estimate"], effect(AT), atol=2e-3)


def test_units_of_a_panel_are_compared_with_like_controls():
    data = world(0.01, 4_000, 3).eval("y = y - t * x")
    res = fdid.panel_did("y ~ 1", data, treatment="on", id="id", period="t", method="imputation")
    assert_allclose(res.along("v", AT).tidy()["estimate"], effect(AT), atol=0.1)


def test_figures_and_tables():
    data = world(1.0).eval("y_1 = y\ny_2 = y + x")
    along = fit("~ x", data, curve_cols=["y_1", "y_2"]).along("v", AT)
    assert len(along.plot()) == 3
    line = along.plot(window=(2, 2)).lines[-1]
    assert_allclose(line.get_xydata(), np.column_stack([AT, along.params.loc[2]]))
    assert "v 1.5" in str(fdid.compare({"a": along}).paper_table())


def test_it_never_extrapolates_in_silence():
    data = world(1.0)
    with pytest.raises(FDIDError, match="not extrapolated"):
        fit("y ~ x", data).along("v", [9])
    res = fit("y ~ x", data.query("treated or v < 2"))
    with pytest.warns(fdid.OverlapWarning, match="2.5 is extrapolated"):
        res.along("v", AT)


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        ("kind", {}, "'kind' is not numeric"),
        ("start", {}, "'start' is constant"),
        ("dos", {}, "'dose'"),
        ("v", {"at": ["a"]}, "at must be"),
        ("v", {"at": [1, 1]}, "repeats"),
        ("v", {"df": 0}, "df must be"),
    ],
)
def test_bad_input(column, options, message):
    with pytest.raises(FDIDError, match=message):
        fit("y ~ x", world()).along(column, **options)
