"""The simulated worlds and the Monte Carlo study."""

import numpy as np
import pytest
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
