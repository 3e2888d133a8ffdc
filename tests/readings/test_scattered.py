"""reconstruct_curves gives the curves that a fit analyses."""

import numpy as np
import pandas as pd
import pytest
from frames import COLUMNS, make_panel, to_long
from numpy.testing import assert_allclose

import fdid

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
KEYS = {"id": "id", "at": "t", "period": "period"}
SPARSE = fdid.simulate("S4", n=80, seed=1, n_covariates=5)


@pytest.mark.parametrize("smooth", ["spline", "pace", "unbiased"])
def test_the_curves_give_the_fit_of_the_measurements(smooth):
    shuffled = SPARSE.sample(frac=1, random_state=0)
    curves = fdid.reconstruct_curves(shuffled, "y", **KEYS, group="treated", smooth=smooth)
    assert list(curves)[:4] == ["id", "period", "treated", "x1"]
    options = {"group": "treated", "method": "naive", "n_boot": 100}
    direct = fdid.fdid("y ~ 1", SPARSE, **KEYS, smooth=smooth, **options)
    again = fdid.fdid("~ 1", curves, curve_cols="y_*", id="id", period="period", **options)
    assert list(again.params.index) == list(direct.params.index) == curves.attrs["grid"]
    assert_allclose(again.changes, direct.changes, atol=1e-6)


def test_a_spline_recovers_a_known_curve():
    data = SPARSE.query("period == 0").eval("y = id + 2 * t")
    curves = fdid.reconstruct_curves(data, "y", id="id", at="t", grid=[0.2, 0.7], smooth="spline")
    assert_allclose(curves[["y_0.2", "y_0.7"]], np.add.outer(np.arange(80), [0.4, 1.4]), atol=1e-4)


def test_complete_curves_are_only_reshaped_and_an_empty_one_is_named():
    wide = make_panel(20).sort_values(["id", "period"])
    wide.loc[0, COLUMNS] = np.nan
    long = to_long(wide).assign(period=lambda d: d["period"].map({0: "a", 1: "b"}), k=range(240))
    with pytest.warns(fdid.DataWarning, match="Left 1 curve missing"):
        curves = fdid.reconstruct_curves(long, "y", **KEYS)
    assert_allclose(curves.filter(like="y_"), wide[COLUMNS])
    assert curves["region"].tolist() == wide["region"].tolist()
    assert "k" not in curves


def test_the_period_is_found_and_the_names_can_be_typed():
    curves = fdid.reconstruct_curves(SPARSE, "y", id="id", at="t", grid=np.linspace(0.1, 0.9, 9))
    assert len(curves) == 160
    assert "y_0.3" in curves
    with pytest.raises(fdid.FDIDError, match="period="):
        fdid.reconstruct_curves(SPARSE.eval("year = period"), "y", id="id", at="t")


def test_periods_that_were_not_named_are_never_pooled():
    worded = SPARSE.assign(when=SPARSE["period"].map({0: "pre", 1: "post"})).drop(columns="period")
    three = SPARSE.assign(period=SPARSE["period"] * (1 + SPARSE["id"] % 2))
    for data, name in ((worded, "when"), (three, "period")):
        with pytest.raises(fdid.FDIDError, match=f"period='{name}'"):
            fdid.reconstruct_curves(data, "y", id="id", at="t")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smooth": "none"}, "smooth"),
        ({"at": "id"}, "a column each"),
        ({"at": "time"}, "'time' is not in the data"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fdid.FDIDError, match=message):
        fdid.reconstruct_curves(to_long(make_panel(20)), "y", **KEYS | options)


@pytest.mark.parametrize("more", [{}, {"year": lambda rows: 2000 + rows["id"] % 2}])
def test_a_column_that_may_tell_curves_apart_is_named(more):
    data = fdid.simulate("S4", n=60, seed=1)[["id", "period", "t", "y"]]
    data = data.rename(columns={"period": "visit"}).assign(**more)
    with pytest.warns(fdid.DataWarning, match="Left out 'visit'.*period="):
        fdid.reconstruct_curves(data, "y", id="id", at="t", grid=[0.25, 0.5])


def test_keys_in_the_index_serve_as_columns():
    data = fdid.simulate("S4", n=60, seed=1)[["id", "period", "t", "y"]]
    plain, indexed = (
        fdid.reconstruct_curves(frame, "y", id="id", at="t", grid=[0.25, 0.5])
        for frame in (data, data.set_index(["id", "period"]))
    )
    pd.testing.assert_frame_equal(indexed, plain)


def test_periods_in_an_unnamed_level_or_beside_a_time_are_not_pooled():
    data = fdid.simulate("S4", n=60, seed=1)[["id", "period", "t", "y"]]
    keys = {"id": "id", "at": "t", "grid": [0.25, 0.5]}
    stacked = pd.concat({k: rows.drop(columns="period") for k, rows in data.groupby("period")})
    with pytest.warns(fdid.DataWarning, match="Left out 'level_0'"):
        fdid.reconstruct_curves(stacked, "y", **keys)
    with pytest.warns(fdid.DataWarning, match="Left out 'time'"):
        assert len(fdid.reconstruct_curves(data.assign(time=data["t"]), "y", **keys)) == 120
