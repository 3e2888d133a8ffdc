"""Two-way clustering, and bands for groups with few clusters."""

import warnings

import numpy as np
import pandas as pd
import pytest
from frames import COLUMNS, assert_same, make_staggered, study
from numpy.testing import assert_allclose

import fdid
from fdid import FDIDError, InferenceWarning, datasets, match_days, placebo

BOTH = ["site", "week"]


def world(rng, n_treated=8, n_control=12, n_weeks=6, shared=1.0, days=2):
    """No effect. Sites have shocks, each group has one a week, and all share a large one."""
    site, week, _ = np.indices((n_treated + n_control, n_weeks, days)).reshape(3, -1)
    treated = site < n_treated
    change = 0.5 * rng.normal(size=(site.max() + 1, 6))[site] + rng.normal(size=(len(site), 6))
    change += shared * rng.normal(size=(n_weeks, 2, 6))[week, 1 * treated]
    change += 20 * shared * rng.normal(size=(n_weeks, 6))[week]
    keys = {"site": site, "week": week, "treated": treated, "x": rng.normal(size=len(site))}
    return pd.DataFrame(change, columns=COLUMNS).assign(**keys, half=np.arange(len(site)) % 2)


def fit(data, cluster=BOTH, formula="~ 1", **options):
    keys = {"curve_cols": COLUMNS, "group": "treated", "cluster": cluster, "n_boot": 500}
    return fdid.fdid(formula, data, **keys | options)


DATA = world(np.random.default_rng(0))


@pytest.mark.parametrize("method", ["balanced", "drdid"])
def test_the_covariance_is_that_by_site_plus_that_of_the_weekly_gaps(method):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InferenceWarning)
        one, two = (fit(DATA, cluster, method=method) for cluster in ("site", BOTH))
    means = DATA.groupby(["treated", "week"])[COLUMNS].mean()
    by_week = (means.loc[True] - means.loc[False]).cov().to_numpy() / 6
    assert_allclose(two.params, one.params)
    assert_allclose(two.cov_params(), one.cov_params() + by_week)
    share = np.mean(np.diag(by_week) / two.bse**2)
    assert two.df == pytest.approx(1 / ((1 - share) ** 2 / one.df + share**2 / 5))
    window = two.average({"early": (0, 1)})["std_error"].item()
    assert window**2 == pytest.approx(two.cov_params().iloc[:2, :2].to_numpy().mean())
    assert "clustered by site and week" in " ".join(str(two.summary()).split())


def test_uneven_weeks_get_bell_and_mccaffreys_degrees_of_freedom():
    sizes = np.array([7, 7, 3, 1])
    data = world(np.random.default_rng(0), n_weeks=4, days=7)
    data = data[np.arange(len(data)) % 7 < sizes[data["week"]]]
    share = sizes / sizes.sum()
    residuals = np.eye(4) - share
    scaled = residuals * (share / np.sqrt((residuals**2).sum(axis=1)))[:, None]
    values = np.linalg.eigvalsh(scaled @ scaled.T)
    assert fit(data)._effect.parts[0].df == pytest.approx(values.sum() ** 2 / (values**2).sum())


@pytest.mark.parametrize("sizes", [(8, 12, 12), (8, 12, 4), (3, 12, 4), (1, 23, 6)])
def test_bands_cover_under_shocks_that_a_group_shares(sizes):
    rng = np.random.default_rng(1)
    draws = [world(rng, *sizes, shared=2) for _ in range(100)]
    assert np.mean([fit(data).test().pvalue < 0.05 for data in draws]) <= 0.09
    assert np.mean([fit(data, "site").test().pvalue < 0.05 for data in draws[:30]]) > 0.4


def test_subgroups_sensitivity_and_saved_files_follow_both_columns(tmp_path):
    res = fit(DATA)
    res.save(tmp_path / "fit")
    again = fdid.load(tmp_path / "fit")
    assert again.tidy().equals(res.tidy())
    assert_allclose(again.sensitivity(0).confint(), res.confint(kind="band"))
    halves = again.by("half")
    assert_same(halves[1], fit(DATA[DATA["half"] == 1]))
    # The weeks' shocks are the same in both halves, so they cancel in the contrast.
    assert halves["1 - 0"].bse.mean() < 0.7 * halves[1].bse.mean()


def test_an_event_study_follows_both_columns():
    data = make_staggered(360, cohorts=(3, np.nan)).assign(week=lambda d: d["id"] % 6)
    data["site"] = data["id"] // 6 % 8 + 10 * data["cohort"].isna()
    shocks = np.random.default_rng(0).normal(size=(6, 6, 6))[data["week"], data["period"]]
    data[COLUMNS] += shocks * data["cohort"].notna().to_numpy()[:, None]
    res = study(data, "~ 1", cluster=BOTH)
    wide = data.set_index(["period", "id"])[COLUMNS]
    change = (wide.loc[3] + wide.loc[4] + wide.loc[5]) / 3 - wide.loc[2]
    units = data.groupby("id")[["site", "week", "cohort"]].first().join(change)
    alone = fit(units.assign(treated=units["cohort"].notna()))
    assert_allclose(res.aggregate().cov_params(), alone.cov_params())
    assert res.aggregate().df == pytest.approx(alone.df, rel=0.05)


def test_nested_columns_cluster_by_the_coarser():
    data = DATA.assign(pair=DATA["site"] // 2, spell=DATA["site"] * 10 + DATA["week"])
    data["copy"] = data["site"]
    for second, coarser in (("pair", "pair"), ("spell", "site"), ("copy", "site")):
        res = fit(data, ["site", second])
        assert_same(res, fit(data, coarser))
        assert "nested" in " ".join(res.notes)
    assert_same(fit(data, ["site"]), fit(data, "site"))


def test_a_single_week_cannot_show_shared_shocks():
    with pytest.warns(InferenceWarning, match="single value"):
        res = fit(DATA[DATA["week"] == 0])
    assert_same(res, fit(DATA[DATA["week"] == 0], "site"))


def test_bad_second_columns():
    with pytest.raises(FDIDError, match="one column or two"):
        fit(DATA, [*BOTH, "half"])
    with pytest.raises(FDIDError, match="mean 'week'"):
        fit(DATA, ["site", "weeks"])
    with pytest.raises(FDIDError, match="'period' changes within"):
        study(make_staggered(), cluster=["id", "period"])
    with pytest.warns(fdid.DataWarning, match="1 unit .missing 'week'"):
        fit(DATA.assign(week=DATA["week"].mask(DATA.index == 0)))


def test_one_treated_site_keeps_its_rank_band_unless_weeks_call_for_more():
    data = world(np.random.default_rng(0), 1, 23, 40, shared=0)
    one, two = (fit(data, cluster).confint(kind="band")["upper"] for cluster in ("site", BOTH))
    assert (two >= one - 1e-12).all()
    assert np.isclose(two, one).any()


@pytest.mark.parametrize("sizes", [(2, 20), (3, 12), (12, 3)])
def test_few_clusters_get_a_usable_band_that_covers(sizes):
    rng = np.random.default_rng(2)
    fits = [fit(world(rng, *sizes, n_weeks=3, shared=0), "site") for _ in range(150)]
    assert np.mean([res.test().pvalue < 0.05 for res in fits]) <= 0.09
    true_se = np.sqrt((0.25 + 1 / 6) * (1 / sizes[0] + 1 / sizes[1]))
    reach = np.mean([res.confint(kind="band")["upper"] - res.params for res in fits])
    assert reach < 2 * 2.63 * true_se  # twice the band for a known variance


@pytest.mark.parametrize("cluster", ["site", BOTH])
def test_with_few_clusters_limits_and_p_values_agree(cluster):
    data = world(np.random.default_rng(0), 2, 20, shared=0)
    data[COLUMNS] += np.outer(data["treated"], np.arange(6) * 0.7)
    res = fit(data, cluster)
    for alpha in (0.001, 0.01, 0.05, 0.2):
        table = res.tidy(alpha)
        assert ((table["p_adjusted"] < alpha) == (table["band_lower"] > 0)).all()
        assert ((table["p_value"] < alpha) == (table["lower"] > 0)).all()
        assert (table["band_lower"] <= table["lower"]).all()
    scale = np.array([1, 10, 100, 1, 1, 1e3])
    rescaled = fit(data.assign(**data[COLUMNS] * scale), cluster)
    assert_allclose(
        rescaled.confint(kind="band") / scale[:, None], res.confint(kind="band"), atol=0.1
    )


LONDON = datasets.load_simulated_london()
DESIGN = {"start": LONDON.start, "days": 28, "lag": 28, "sites": LONDON.sites, "treated": "treated"}
KEYS = {"curve_cols": "h*", "group": "treated", "id": "pair", "period": "period"}


@pytest.mark.filterwarnings("ignore::fdid.DataWarning")
def test_matched_days_number_their_weeks_and_ask_for_both_clusters(tmp_path):
    days = match_days(LONDON.readings, "no2", **DESIGN)
    later = days.groupby("pair")["date"].transform("max")
    assert (days["week"] == 1 + (later - pd.Timestamp(LONDON.start)).dt.days // 7).all()
    days.to_csv(tmp_path / "days.csv", index=False)
    for frame, cluster in (
        (days, "site"),
        (days, None),
        (pd.read_csv(tmp_path / "days.csv"), "site"),
    ):
        with pytest.warns(InferenceWarning, match=r"cluster=\['site', 'week'\]"):
            fdid.fdid("~ 1", frame, **KEYS, cluster=cluster)
    kept = days[["pair", "site", "period", "treated", "weekend", "week", "h00", "h01"]]
    with pytest.warns(InferenceWarning):
        assert list(fdid.fdid("~ .", kept, **KEYS, cluster="site").balance().index) == ["weekend"]


@pytest.mark.filterwarnings("ignore::fdid.DataWarning")
def test_a_callers_own_week_keeps_its_name():
    dates = pd.date_range("2018-01-01", "2019-06-30")
    own = {"covariates": pd.DataFrame({"time": dates, "week": dates.isocalendar().week.to_numpy()})}
    days = match_days(LONDON.readings, "no2", **DESIGN, **own)
    assert (days["week"] == days["date"].dt.isocalendar().week).all()
    checks = placebo("~ 1", LONDON.readings, "no2", **DESIGN, **own, false_sites=1)
    assert_same(checks.real, fdid.fdid("~ 1", days, **KEYS, cluster=["site", "pair_week"]))


@pytest.mark.filterwarnings("ignore::fdid.DataWarning")
def test_placebo_chooses_false_dates_and_exposes_a_drift():
    readings = LONDON.readings.query("time >= '2018-09-03'")
    sound = placebo("~ 1", readings, "no2", **DESIGN)
    assert list(sound.results) == [
        f"{d:%F}" for d in pd.date_range("2018-10-01", "2019-03-11", freq="14D")
    ]
    drift = (readings["time"] - readings["time"].min()).dt.days * readings["site"].str.startswith(
        "T"
    )
    broken = placebo("~ 1", readings.assign(no2=readings["no2"] + drift / 3), "no2", **DESIGN)
    assert sound.rejection_rate() < 0.2 < 0.8 < broken.rejection_rate()
    assert f"{broken.rejection_rate():.0%} of the dates" in " ".join(str(broken).split())
    lines = {line.get_label(): line.get_ydata() for line in sound.plot_dates().lines}
    assert_allclose(lines["Placebo date"], sound.table().query("p_curve >= 0.05")["estimate"])
    short = readings.query("time >= '2019-03-01'")
    with pytest.raises(FDIDError, match="56 days of readings before the policy"):
        placebo("~ 1", short, "no2", **DESIGN)
    assert min(placebo("~ 1", short, "no2", **DESIGN, dates="all").results) == "2019-05-06"
