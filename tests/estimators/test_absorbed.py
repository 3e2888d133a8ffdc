"""A factor with many levels, against least squares on its dummies and a known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdid
from fdid import FDIDError
from fdid.frame.formula import absorbed

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


def world(n=1_500, n_areas=120, seed=0, noise=1.0):
    """Areas drive the change and the group. The effect is 1."""
    rng = np.random.default_rng(seed)
    area, level = np.arange(n) % n_areas, rng.normal(size=n_areas)
    x = rng.normal(size=n) + level[area]
    treated = level[area] + 3 * rng.normal(size=n) > 1
    y = 5 * level[area] + x + treated + noise * rng.normal(size=n)
    return pd.DataFrame({"id": range(n), "area": area, "x": x, "treated": treated, "y": y})


def fit(data, formula="y ~ x + C(area)", **options):
    return fdid.fdid(formula, data, group="treated", id="id", **{"learner": "linear"} | options)


def test_it_equals_the_dummies_where_the_odds_do_not_matter(monkeypatch):
    data = world().assign(w=lambda d: 1 + d["id"] % 7)
    options = {"propensity_formula": "~ 1", "weights": "w", "folds": 1}
    ours = fit(data, **options)
    monkeypatch.setattr(absorbed, "MOST_DUMMIES", 10**6)
    dense = fit(data[~data["id"].isin(ours.dropped["id"])], **options)
    assert (len(ours.balance()), len(dense.balance())) == (1, 120)
    assert_allclose(ours.params, dense.params)
    # With dummies, the treated residuals count the error of their level's mean a second time.
    assert 0.92 < ours.bse.item() / dense.bse.item() < 1


@pytest.mark.parametrize("cluster", [None, "id // 40", "area // 10"])
def test_errors_are_honest_with_three_units_in_a_level(cluster):
    rows = []
    for seed in range(120):
        data = world(600, 200, seed)
        res = fit(data.assign(c=data.eval(cluster or "id")), cluster="c", n_boot=20)
        rows.append([res.params.item() - 1, res.bse.item()])
    error, se = np.sqrt(np.mean(np.square(rows), axis=0))
    assert 0.87 < se / error < (1.5 if cluster == "id // 40" else 1.2)


def test_more_levels_than_the_limit_on_columns(tmp_path):
    data = world(15_000, 3_000, noise=1e-6).assign(half=lambda d: d["id"] // 3_000 % 2)
    data["area"] = "a" + data["area"].astype(str)
    res = fit(data.eval("size = x * 2\nkind = id % 3000 % 5"), "y ~ x + area + C(kind)")
    assert set(res.dropped["reason"]) == {"no control has the same 'area'"}
    res.save(tmp_path / "fit")
    for its in (res, fdid.load(tmp_path / "fit").by("half")[1]):
        assert_allclose(its.params, 1, atol=1e-5)
    assert_allclose(res.along("size").params, 1, atol=0.01)
    assert_allclose(res.adjustments().iloc[1:], 1, atol=1e-5)


def test_cross_sections():
    later = world(6_000, noise=1e-6).assign(t=1)
    earlier = world(6_000, seed=1).assign(t=0, id=lambda d: d["id"] + 6_000)
    earlier["y"] = earlier["area"] * earlier["treated"] + earlier["x"]
    later["y"] += later["area"] * later["treated"]
    assert_allclose(fit(pd.concat([earlier, later]), period="t", panel=False).params, 1, atol=1e-5)


def test_a_factor_of_sites_is_left_out_with_a_warning():
    data = world().assign(treated=lambda d: d["area"] < 40)
    with pytest.warns(fdid.OverlapWarning, match="none of its levels"):
        assert_allclose(fit(data).params, fit(data, "y ~ x").params)


def test_an_id_is_still_refused():
    with pytest.raises(FDIDError, match="limit is 2,000"):
        fit(world(5_000, 4_500))


def test_matched_pairs_keep_their_covariates():
    data = world(300, 150).assign(treated=lambda d: d["id"] < 150)
    data = data.assign(x=data["x"] + data["treated"]).eval("y = treated + 2 * x")
    assert abs(fit(data, learner="auto").params.item() - 1) < 0.1


def test_the_error_is_not_below_that_of_the_treated_mean_alone():
    """The controls have no noise, so the estimate is the plain mean of 200 effects."""
    rng = np.random.default_rng(0)
    area, treated, effect = np.arange(600) // 3, np.arange(600) % 3 == 0, rng.normal(size=600)
    y = rng.normal(size=200)[area] + treated * effect + 1e-6 * rng.normal(size=600)
    data = pd.DataFrame({"id": range(600), "area": area, "treated": treated, "y": y})
    res = fit(data, "y ~ C(area)")
    assert res.bse.item() > 0.97 * effect[treated].std(ddof=1) / np.sqrt(200)


def test_one_treated_cluster_errors_do_not_depend_on_the_absorbed_effects():
    rng = np.random.default_rng(0)
    n = 1_500
    area, treated, x = np.arange(n) % 120, rng.random(n) < 0.4, rng.normal(size=n)
    data = pd.DataFrame({"id": range(n), "area": area, "x": x, "treated": treated})
    data = data.assign(c=np.where(treated, -1, data["id"] % 31), y=x + treated + rng.normal(size=n))
    shifted = data.assign(y=data["y"] + 5 * rng.normal(size=120)[area])
    plain, moved = (fit(its, cluster="c", learner="linear") for its in (data, shifted))
    assert moved.params.item() == pytest.approx(plain.params.item())
    assert moved.bse.item() == pytest.approx(plain.bse.item(), rel=0.1)


def test_one_treated_cluster_covers_when_levels_lie_mostly_in_one_cluster():
    """One treated state, 30 control states, 150 industries that each have a home state."""
    rows = []
    for seed in range(40):
        rng, n = np.random.default_rng(seed), 1_500
        industry, treated, x = rng.integers(150, size=n), rng.random(n) < 0.4, rng.normal(size=n)
        state = np.where(rng.random(n) < 0.85, industry // 5, rng.integers(30, size=n))
        state = np.where(treated, 30, state)
        y = treated + x + rng.normal(size=150)[industry] + 0.5 * rng.normal(size=31)[state]
        data = pd.DataFrame({"id": range(n), "industry": industry, "x": x, "state": state})
        data = data.assign(treated=treated, y=y + rng.normal(size=n))
        res = fdid.fdid(
            "y ~ x + C(industry)", data, group="treated", id="id", cluster="state",
            learner="linear", n_boot=50, n_jobs=1,
        )  # fmt: skip
        row = res.average().iloc[0]
        rows.append([row["lower"] <= 1 <= row["upper"], row["std_error"]])
    coverage, se = np.mean(rows, axis=0)
    assert coverage >= 0.85, f"coverage {coverage:.2f}; se {se:.2f}, against a true 0.51"


def one_treated_cluster(seed, n_clusters=41, size=100):
    """Cluster 0 is treated, and only cluster 1 has controls in its levels. The effect is 1."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(n_clusters), size)
    n = len(cluster)
    level = np.where(cluster < 2, np.arange(n) % 10, 10 + rng.integers(0, 110, n))
    change = (cluster == 0) + rng.normal(size=120)[level] + rng.normal(size=n_clusters)[cluster]
    change += 0.5 * rng.normal(size=n)
    units = pd.DataFrame({"id": range(n), "level": level, "cl": cluster, "t": 1 * (cluster == 0)})
    data = pd.concat([units.assign(period=0, y=0.0), units.assign(period=1, y=change)])
    return fdid.fdid(
        "~ C(level)", data, curve_cols=["y"], group="t", id="id", period="period", cluster="cl",
        learner="linear", n_boot=200,
    )  # fmt: skip


def test_one_treated_cluster_counts_the_shock_of_the_controls_in_its_levels():
    # The error is shock 0 less shock 1, so its standard deviation is sqrt(2 + 0.005).
    se = np.mean([one_treated_cluster(seed).bse.item() for seed in range(20)])
    assert se > 0.88 * np.sqrt(2)


def rms_error(cluster, level, treated, n_seeds=8):
    """Reported error. Cluster shocks have sd 1 and unit noise 0.1; levels have no effect."""
    errors = []
    for seed in range(n_seeds):
        rng, n = np.random.default_rng(seed), len(cluster)
        change = treated + rng.normal(size=cluster.max() + 1)[cluster] + 0.1 * rng.normal(size=n)
        units = pd.DataFrame({"id": range(n), "level": level, "cl": cluster, "t": 1 * treated})
        data = pd.concat([units.assign(period=0, y=0.0), units.assign(period=1, y=change)])
        res = fdid.fdid(
            "~ C(level)", data, curve_cols=["y"], group="t", id="id", period="period",
            cluster="cl", n_boot=200,
        )  # fmt: skip
        errors.append(res.bse.item())
    return np.sqrt(np.mean(np.square(errors)))


def test_neighbours_in_an_absorbed_level_are_counted_once():
    # Every cluster, donor or treated, is compared with the six others of its level.
    cluster = np.repeat(np.arange(840), 4)
    se = rms_error(cluster, cluster // 7, cluster == 0)
    assert se == pytest.approx(np.sqrt(1 + 1 / 6), rel=0.04)


def test_controls_in_the_treated_cluster_are_not_a_second_shock():
    # Its shock cancels. Even counted in full it gives an error of 1; it must not count twice.
    cluster = np.repeat(np.arange(30), 20)
    row = np.arange(len(cluster))
    se = rms_error(cluster, np.where(cluster == 0, 0, 1 + row % 5), row < 10)
    assert se < 1.15
