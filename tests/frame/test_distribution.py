"""Distribution curves against hand calculations."""

import numpy as np
import pandas as pd
import pytest

from fdid import FDIDError, datasets, distribution_curves, fdid


def test_thresholds_ties_and_missing_values():
    data = pd.DataFrame({"y": ["-2", "0.3", "n/a", "1e7"]}, index=[5, 5, 2, 1])
    before = data.copy()
    grid = [1e6, 0.1 + 0.2, -2.0, 1e-5]
    cdf = distribution_curves(data, "y", grid=grid)
    pd.testing.assert_frame_equal(data, before)
    assert list(cdf) == ["y", "y_le_-2", "y_le_0.00001", "y_le_0.3", "y_le_1000000"]
    assert cdf.index.tolist() == [5, 5, 2, 1]
    expected = np.array([[1, 1, 1, 1], [0, 0, 1, 1], [np.nan] * 4, [0, 0, 0, 0]])
    np.testing.assert_array_equal(cdf.iloc[:, 1:], expected)
    survival = distribution_curves(data, "y", grid=grid, kind="survival")
    np.testing.assert_array_equal(survival.filter(like="y_gt_"), 1 - expected)


def test_single_precision_ties_count():
    data = pd.DataFrame({"y": np.float32([0.1, 0.2])})
    assert distribution_curves(data, "y", grid=[0.1])["y_le_0.1"].tolist() == [1, 0]


def test_few_values_are_their_own_grid():
    assert list(distribution_curves(pd.DataFrame({"y": [3, 1, 2, 2]}), "y"))[1:] == [
        "y_le_1",
        "y_le_2",
    ]


@pytest.mark.parametrize(("centre", "scale"), [(0, 1), (1e6, 1e-2), (0, 1e-8), (-5e4, 1e4)])
def test_default_grid_follows_the_quantiles_at_any_scale(centre, scale):
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(centre, scale, 4000)})
    shares = distribution_curves(data, "y").filter(like="y_le_").mean()
    np.testing.assert_allclose(shares, np.arange(1, 20) / 20, atol=0.012)


@pytest.mark.parametrize("column", ["pay", "re78", "no2"])
def test_fdid_reads_the_grid_and_gives_the_difference_in_shares(column):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(range(60), 2), "post": [0, 1] * 60})
    data["g"] = data["id"] % 2
    data[column] = rng.normal(size=120) + data["g"] * data["post"]
    grid = [-1.5, -0.25, 0, 2]
    curves = distribution_curves(data, column, grid=grid)
    res = fdid("~ 1", curves, curve_cols=f"{column}_le_*", group="g", id="id", period="post")
    shares = [(data[column] <= y).groupby([data["g"], data["post"]]).mean() for y in grid]
    assert res.params.index.tolist() == grid
    np.testing.assert_allclose(res.params, np.array(shares) @ [1, -1, -1, 1], atol=1e-10)


def test_the_area_under_the_survival_effect_is_the_effect_on_the_mean():
    claims = datasets.load_injury().assign(weeks=lambda d: d["durat"].clip(upper=10).round())
    curves = distribution_curves(claims, "weeks", kind="survival")
    res = fdid(
        "~ 1",
        curves,
        curve_cols="weeks_gt_*",
        group="highearn",
        period="afchnge",
        panel=False,
        folds=1,
    )
    means = claims.groupby(["highearn", "afchnge"])["weeks"].mean().to_numpy()
    assert res.params.sum() == pytest.approx(means @ [1, -1, -1, 1])


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ({"y": [1, 1]}, {}, "fewer than two"),
        ({"y": [1, np.inf]}, {}, "infinite"),
        ({"y": ["1", "high"]}, {}, "'high'"),
        ({"x": [1, 2]}, {}, "'y' is not in the data"),
        ({"y": [1, 2], "y_le_5": [1, 1]}, {}, "already have"),
        ({"y": [1000, 2000]}, {"grid": [0.25, 0.5]}, "own units"),
        ({"y": [1, 2]}, {"grid": [1, np.nan]}, "finite"),
        ({"y": [1, 2]}, {"grid": 1.5}, "whole number"),
        ({"y": [1, 2]}, {"kind": "pdf"}, "kind must be"),
    ],
)
def test_bad_input_is_refused_with_the_cause(data, options, cause):
    with pytest.raises(FDIDError, match=cause):
        distribution_curves(pd.DataFrame(data), "y", **options)
