"""The result object: its numbers, its text, its figures and its file."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from frames import COLUMNS, EFFECT, fit, make_panel, split
from numpy.testing import assert_allclose
from scipy import stats

import fdid
from fdid import FDIDError

DATA = make_panel()
RES = fit(DATA)


def test_influence_gives_the_covariance():
    res = fit(DATA, cluster="site")
    sums = res.influence.groupby(split(DATA)[0].set_index("id")["site"]).sum()
    assert_allclose(res.cov_params(), sums.T @ sums)
    assert_allclose(np.diag(res.cov_params()), res.bse**2)


@pytest.mark.parametrize("multipliers", ["normal", "rademacher"])
def test_published_band_constant_for_independent_points_is_sidaks(multipliers):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 6)), columns=COLUMNS)
    options = {"method": "cfdr", "multipliers": multipliers, "n_boot": 20_000}
    res = fit(data.assign(treated=data.index % 2), "~ 1", id=None, period=None, **options)
    constant = (res.confint(kind="band")["upper"] - res.params) / res.bse
    assert_allclose(constant, stats.norm.isf((1 - 0.95 ** (1 / 6)) / 2), rtol=0.015)
    assert_allclose((res.confint(0.1)["upper"] - res.params) / res.bse, 1.6448536)


def test_copies_of_one_point_need_no_wider_band():
    res = fit(DATA.assign(**dict.fromkeys(COLUMNS, DATA["y1"])), n_boot=20_000)
    table = res.tidy()
    assert (table["band_upper"] >= table["upper"]).all()
    assert_allclose(table["band_upper"], table["upper"], rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"method": "cfdr"}, {"cluster": "site"}])
def test_band_test_and_adjusted_pvalues_agree(options):
    res = fit(DATA, **options)
    for alpha in (0.01, 0.05, 0.3):
        band = res.confint(alpha, "band")
        for factor, rejected in ((0.999, False), (1.001, True)):
            null = res.params.copy()
            null[3] += factor * (band["upper"][3] - null[3])
            assert (res.test(null).pvalue < alpha) == rejected
        table = res.tidy(alpha)
        assert ((table["p_adjusted"] < alpha) == (band["lower"] * band["upper"] > 0)).all()


def test_a_window_is_the_scalar_analysis_of_its_mean():
    options = {"method": "drdid"}
    scalar = fit(
        DATA.assign(mean=DATA[["y1", "y2", "y3"]].mean(axis=1)), curve_cols="mean", **options
    )
    window = fit(DATA, **options).average({"middle": (1, 3)})
    assert_allclose(window, scalar.tidy()[window.columns])


def test_integrals_use_the_spacing():
    grid = np.array([0, 1, 2, 4, 8, 16.0])
    res = fit(DATA, grid=grid)
    weights = np.array([0.5, 1, 1.5, 3, 6, 4])
    assert res.average()["estimate"].iloc[0] == pytest.approx(weights @ res.params / 16)
    row, weights = res.functional(np.sqrt).iloc[0], weights * np.sqrt(grid)
    assert row["estimate"] == pytest.approx(weights @ res.params)
    assert row["std_error"] ** 2 == pytest.approx(weights @ res.cov_params() @ weights)
    assert row["upper"] - row["estimate"] == pytest.approx(
        stats.t.ppf(0.975, res.df) * row["std_error"]
    )
    assert_allclose(res.functional(lambda t: 1 if t > 3 else 0), res.functional(grid > 3))


def test_windows_on_a_clock():
    res = fit(DATA, grid=["00:00", "04:00", "08:00", "12:00", "16:00", "20:00"])
    table = res.average({"night": (20, 4), "day": ("08:00", "16:00")})
    assert_allclose(
        table["estimate"], [res.params[[20, 0, 4]].mean(), res.params[[8, 12, 16]].mean()]
    )
    assert res.plot().get_xlabel() == "Hour of day"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RES.confint(0.95), "alpha=0.05"),
        (lambda: RES.confint("band"), "kind='band'"),
        (lambda: RES.confint(kind="bands"), "mean 'band'"),
        (lambda: RES.average({"late": (7, 9)}), "no grid point"),
        (lambda: RES.average((1, 2)), "morning"),
        (lambda: RES.test([0, 1]), "6 grid points"),
        (lambda: RES.by("x"), "2 to 20 values"),
        (lambda: RES.by(DATA["x"] > 0), "one entry per unit"),
        (lambda: RES.sensitivity(-1), "zero or above"),
        (lambda: fdid.compare([RES]), "dict"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(FDIDError, match=message):
        call()


def test_summary_is_one_screen_and_says_what_was_found():
    text = str(RES.summary())
    assert len(text.splitlines()) < 32
    assert max(map(len, text.splitlines())) <= 80
    assert "excludes zero: 1 to 3 (above), 5 (below)" in text
    assert f"{RES.params.mean():.4f}" in text
    assert "earlier period" in text
    with pytest.warns(fdid.InferenceWarning):
        assert "far too narrow" in " ".join(str(fit(DATA, method="or").summary()).split())


def test_names_stay_text():
    names = {"x": "<b>x</b>", "z": "a_b%"} | {c: f"$\\bad$ {c[1]}" for c in COLUMNS}
    res = fit(DATA.rename(columns=names), "~ `<b>x</b>` + `a_b%`", curve_cols="$*")
    assert "&lt;b&gt;x" in res.summary().as_html()
    assert "<b>" not in res.summary()._repr_html_() + res._repr_html_()
    assert r"a\_b\%" in res.summary().as_latex()
    assert r"\$\textbackslash{}bad\$" in res.summary().as_latex()
    for draw in (res.plot, res.plot_balance, res.plot_curves):
        draw().figure.canvas.draw()  # fails if a label is parsed as mathematics


def test_plots_show_the_numbers():
    ax = plt.subplots()[1]
    assert RES.plot(ax) is ax
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert_allclose(lines["Estimate"], RES.params)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == RES.tidy()["band_upper"].max()
    lines = {line.get_label(): line.get_ydata() for line in RES.plot_curves().lines}
    after = DATA.query("treated == 1 and period == 1")[COLUMNS].mean().to_numpy()
    assert_allclose(lines["Treated, after"], after)
    assert_allclose(lines["Treated, counterfactual"], after - RES.params)
    assert RES.plot_overlap().patches[0].get_data().values.sum() == pytest.approx(1)


def test_result_is_independent_and_read_only():
    data = DATA.assign(secret=[f"private{k}" for k in range(320)])
    res = fit(data)
    data.loc[:, [*COLUMNS, "x"]] = 0.0
    for exposed in (res.params, res.influence, res.propensity):
        exposed.iloc[0] = 99
    assert res.tidy().equals(RES.tidy())
    assert b"private" not in pickle.dumps(res)
    assert pickle.loads(pickle.dumps(res)).tidy().equals(RES.tidy())
    with pytest.raises(AttributeError, match="mean 'bse'"):
        _ = res.se
    with pytest.raises(AttributeError):
        res.params = None


def test_subgroups():
    data = make_panel(1500).assign(high=lambda d: d["z"] > 0)
    data[COLUMNS] += np.outer(data["period"] * data["high"], np.ones(6))  # a trend of their own
    data[COLUMNS] += np.outer(data["period"] * data["high"] * data["treated"], EFFECT)
    curves = fit(data, "~ x").by("high")
    assert curves.levels == [False, True, "True - False"]
    assert_allclose(curves.params, np.outer(EFFECT, [1, 2, 1]), atol=0.17)
    assert_allclose(curves.bse.iloc[:, 2] ** 2, (curves.bse.iloc[:, :2] ** 2).sum(axis=1))
    assert curves.test_equal().pvalue < 1e-6
    alone = curves[True].confint(kind="band")["upper"]
    assert (curves.confint(kind="band")["upper"].to_numpy()[6:12] > alone).all()
    assert len(curves.plot()) == 3
    assert "equal effects" in str(curves.summary())
    separate = fit(data[data["high"]], "~ x", method="drdid")
    within = fit(data, "~ x", method="drdid").by(data.groupby("id")["high"].first())[True]
    assert_allclose([within.params, within.bse], [separate.params, separate.bse])
    with pytest.raises(FDIDError, match=r"Add C\(high\)"):
        fit(data, "~ x", method="cfdr").by("high")


def test_subgroup_without_controls_says_why():
    data = DATA.assign(kind=np.where(DATA["treated"] * (DATA["id"] < 30), "new", DATA["region"]))
    with pytest.warns(fdid.InferenceWarning, match="new: It has no controls"):
        table = fit(data).by("kind").tidy()
    assert table.query("kind == 'new'")["estimate"].isna().all()
    assert table.query("kind != 'new'")["estimate"].notna().all()


def test_sensitivity():
    band = RES.confint(kind="band")
    absolute = RES.sensitivity([0, 0.2])
    assert_allclose(absolute.confint(), band + np.array([-0.2, 0.2]))
    assert absolute.breakdown == pytest.approx(band["lower"][2])
    placebo = fit(
        DATA.assign(
            **{
                c: DATA[c] - e * DATA["treated"] * DATA["period"]
                for c, e in zip(COLUMNS, EFFECT, strict=True)
            }
        )
    )
    relative = RES.sensitivity(2, relative_to={"earlier": placebo})
    assert relative.scale == pytest.approx(
        (placebo.params.abs() + stats.t.ppf(0.99, placebo.df) * placebo.bse).max()
    )
    assert_allclose(
        relative.confint()["upper"], RES.confint(0.04, "band")["upper"] + 2 * relative.scale
    )
    assert relative.confint(0.99 * relative.breakdown)["lower"].max() > 0
    assert relative.confint(1.01 * relative.breakdown)["lower"].max() < 0
    assert len(absolute.tidy()) == 12
    assert len(absolute.plot().collections) == 2
    assert "Breakdown value" in str(relative.summary())


def test_compare():
    naive = fit(DATA, method="naive")
    both = fdid.compare({"default": RES, "naive": naive})
    table = both.table({"early": (0, 1)})
    assert_allclose(table["estimate"], [RES.params.mean(), naive.params.mean()])
    assert table.loc["naive", "early"] == pytest.approx(naive.params[:2].mean())
    assert len(both.tidy()) == 12
    assert len(both.plot().collections) == 2


def test_beyond_the_last_draw_bonferroni_takes_over():
    table = RES.tidy()
    assert table.loc[2, "p_value"] < 1e-9
    assert table.loc[2, "p_adjusted"] == pytest.approx(6 * table.loc[2, "p_value"], rel=1e-9, abs=0)
    assert_allclose(RES.confint(1e-6, "band"), RES.confint(1e-6 / 6))


def test_24_points_are_hours_only_if_the_names_say_so_yet_windows_wrap():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 24)))
    for prefix, hours in (("age_", False), ("hour_", True)):
        frame = data.add_prefix(prefix).assign(treated=data.index % 2)
        res = fdid.fdid("~ 1", frame, curve_cols=prefix, group="treated")
        assert ("23:00" in repr(res)) == hours
        night = res.average({"night": (22, 1)})["estimate"].iloc[0]
        assert night == pytest.approx(res.params[[22, 23, 0, 1]].mean())
