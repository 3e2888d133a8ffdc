"""The simulated worlds and the Monte Carlo study."""

import functools

import numpy as np
import pytest
from frames import COLUMNS, EFFECT, make_panel
from numpy.testing import assert_allclose

import fdid

KEYS = {"curve_cols": "y_*", "group": "treated", "id": "id", "period": "period"}


def test_naive_errors_are_those_published():
    row = fdid.monte_carlo("S1", 800, 40, methods="naive", published=True).table().iloc[0]
    assert row["mab"] == pytest.approx(0.1974, abs=0.015)
    assert row["interval_width"] == pytest.approx(0.219, abs=0.01)
    assert row["band_cover"] == 0


def test_oracle_covers():
    row = fdid.monte_carlo("S3", 400, 150, methods="oracle", n_boot=500).table().iloc[0]
    assert row["cover"] == pytest.approx(0.95, abs=0.025)
    assert row["interval_width"] == pytest.approx(0.414, rel=0.15)
    assert row["band_cover_mcse"] == pytest.approx(
        (row["band_cover"] * (1 - row["band_cover"]) / 149) ** 0.5
    )


def test_heterogeneous_target_is_the_mean_among_the_treated():
    data = fdid.simulate("S5", 20_000)
    strength = 1 + 0.4 * np.tanh(data.loc[data["treated"] == 1, "x1"]).mean()
    assert data.attrs["effect"][30] == pytest.approx(0.8 * strength, abs=0.008)
    assert data["x1"].corr(data["x3"]) == pytest.approx(0.09, abs=0.03)


def test_sparse_world():
    assert set(fdid.simulate("S4", 50).groupby(["id", "period"]).size()) == {10, 15, 20}


def test_metrics_and_figures_for_a_world_of_ones_own():
    drawn = []

    def world(n, rng):
        drawn.append(fdid.simulate("S2", n, rng))
        return drawn[-1]

    study = fdid.monte_carlo(world, 100, 3, methods="naive")
    estimates = np.array([fdid.fdid("~ 1", data, method="naive", **KEYS).params for data in drawn])
    errors = estimates - drawn[0].attrs["effect"]
    expected = [
        errors.mean(),
        np.abs(errors).mean(),
        (errors**2).mean(),
        np.abs(errors).max(1).mean(),
    ]
    assert_allclose(study.table().loc[0, ["bias", "mab", "ise", "sup_err"]].tolist(), expected)
    assert_allclose(study.plot().lines[0].get_ydata(), estimates.mean(axis=0))
    assert_allclose(study.plot_error().lines[0].get_ydata(), np.sqrt((errors**2).mean(axis=0)))


def shifted(n, rng, size=None):
    """A world whose effect is drawn afresh each time, unless `size` fixes it."""
    size = rng.normal(0, 20) if size is None else size
    data = make_panel(n, rng).drop(columns=["region", "site", "w"])
    data[COLUMNS] += size * (data["treated"] * data["period"]).to_numpy()[:, None]
    data.attrs.update(effect=list(EFFECT + size), grid=list(range(6)))
    return data.rename(columns=lambda name: name.replace("y", "y_"))


@pytest.mark.parametrize("columns", ["y_*", ["y_2", "y_5"]])
def test_each_draw_is_scored_against_its_own_truth_at_the_points_fitted(columns):
    study = fdid.monte_carlo(shifted, 300, 3, curve_cols=columns, n_boot=100)
    assert study.replications["sup_err"].max() < 0.3


def test_a_truth_that_does_not_reach_the_grid_is_refused():
    def short(n, rng):
        data = shifted(n, rng)
        data.attrs = {"effect": [0, 1, 2]}
        return data

    with pytest.raises(fdid.FDIDError, match="6 points fitted"):
        fdid.monte_carlo(short, 60, 1)


def test_rows_are_labelled_with_what_ran():
    worlds = [functools.partial(shifted, size=size) for size in (0, 1)]
    table = fdid.monte_carlo(worlds, 60, 1, method="naive").table()
    assert table["scenario"].tolist() == ["partial (1)", "partial (2)"]
    assert set(table["method"]) == {"naive"}
    own = {"adjusted": {"formula": "~ x"}, "raw": {}}
    errors = fdid.monte_carlo(shifted, 600, 2, methods=own, formula="~ 1").table()["ise"]
    assert errors[0] < errors[1] / 5
    with pytest.raises(fdid.FDIDError, match="methods="):
        fdid.monte_carlo("S1", 60, 1, methods=["cfdr", "ipw"], method="naive")


def test_the_noise_and_the_number_of_covariates_can_be_set():
    clean, noisy = (fdid.simulate("S2", 300, noise=noise, n_covariates=6) for noise in (0, 0.5))
    assert list(clean.filter(regex="^x")) == [f"x{j}" for j in range(1, 7)]
    assert (noisy - clean).filter(like="y_").stack().std() == pytest.approx(0.5, rel=0.02)
    assert fdid.simulate("S3", 20, noise=0.3, n_covariates=20).equals(fdid.simulate("S3", 20))
    for options in ({"noise": -1}, {"noise": "a"}, {"n_covariates": 4}):
        with pytest.raises(fdid.FDIDError, match=next(iter(options))):
            fdid.simulate(**options)


def test_the_plot_has_every_method_unless_one_is_named():
    study = fdid.monte_carlo("S2", 100, 1, methods=["naive", "oracle"], n_boot=100)
    assert study.plot().get_legend_handles_labels()[1] == ["naive", "oracle", "Truth"]
    assert "Mean 95% band" in study.plot(method="oracle").get_legend_handles_labels()[1]
