"""The paths that only large inputs take give the same numbers as the plain ones."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from frames import make_staggered, study
from numpy.testing import assert_allclose

import fdid
from fdid.core.effect import LowRankInfluence
from fdid.fitting import staggered
from fdid.inference import draws, scores

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
KEYS = {"curve_cols": "y_*", "cohort": "start", "id": "id", "period": "t"}


def panel(n, n_periods, n_points):
    rng = np.random.default_rng(0)
    starts = rng.choice([*range(2, n_periods), np.nan, np.nan], n)
    units = pd.DataFrame({"id": range(n), "start": starts, "x": rng.normal(size=n)})
    keys = units.merge(pd.Series(range(n_periods), name="t"), how="cross")
    values = rng.normal(size=(len(keys), n_points)) + (keys["x"] * keys["t"]).to_numpy()[:, None]
    return pd.concat([keys, pd.DataFrame(values).add_prefix("y_")], axis=1)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "drdid"}, {"panel": False}, {"control": "not_yet", "base": "universal"}],
)
def test_cells_that_share_their_curves_give_the_same_study(monkeypatch, tmp_path, options):
    data = panel(150, 5, 40).drop(index=[3, 11])
    plain = fdid.event_study("~ x", data, **KEYS, **options)
    monkeypatch.setattr(staggered, "MOST_PLAIN", 0)
    shared = fdid.event_study("~ x", data, **KEYS, **options)
    assert all(isinstance(cell.influence, LowRankInfluence) for cell in shared._effects.estimated())
    shared.save(tmp_path / "study")
    for other in (shared, fdid.load(tmp_path / "study")):
        pd.testing.assert_frame_equal(other.tidy(), plain.tidy(), rtol=1e-7)
        assert_allclose(other.aggregate("event").bse, plain.aggregate("event").bse, rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"multipliers": "rademacher"}, {"cluster": ["site", "k"]}])
def test_a_band_drawn_one_record_at_a_time_is_the_same(monkeypatch, options):
    data = make_staggered(60).assign(site=lambda d: d["id"] // 2, k=lambda d: d["id"] % 7)
    monkeypatch.setattr(draws, "MAX_GRAM_POINTS", 0)
    whole = study(data, **options).tidy()
    monkeypatch.setattr(scores, "MOST_WHOLE", 0)
    pd.testing.assert_frame_equal(study(data, **options).tidy(), whole, rtol=1e-4, atol=2e-4)


def test_a_study_holds_less_than_a_curve_for_each_unit_and_cell(monkeypatch):
    monkeypatch.setattr(staggered, "MOST_PLAIN", 0)
    monkeypatch.setattr(scores, "MOST_WHOLE", 0)
    data = panel(300, 12, 200)
    fdid.event_study("~ 1", panel(40, 4, 5), **KEYS).tidy()
    tracemalloc.start()
    result = fdid.event_study("~ x", data, **KEYS, learner="linear", control="not_yet", n_boot=100)
    result.pretrend_test()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * result.cells["n_units"].sum() * 200 * 8


def test_the_sparse_covariance_of_cross_sections_is_the_dense_one(monkeypatch):
    data = fdid.datasets.load_mpdta().assign(id=lambda frame: range(len(frame)))
    keys = {"cohort": "first.treat", "id": "id", "period": "year", "panel": False}
    dense = fdid.event_study("lemp ~ 1", data, **keys).cov_params()
    monkeypatch.setattr("fdid.inference.scores.MOST_WHOLE", 0)
    monkeypatch.setattr("fdid.inference.scores.SPARSE", 1)
    assert_allclose(fdid.event_study("lemp ~ 1", data, **keys).cov_params(), dense, atol=1e-15)
