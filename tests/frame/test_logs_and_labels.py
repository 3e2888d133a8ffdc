"""transform="log", the labels of a curve's points, and windows beyond the grid."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdid

COLUMNS = ["y_0", "y_1", "y_2"]
KEYS = {"id": "id", "period": "t", "n_boot": 200}
AGES = [f"{age}-{age + 4}" for age in range(0, 90, 5)]


def panel(names=COLUMNS, n_periods=12):
    """Units of very unlike sizes. The first ten rise by 40% in the last quarter of the time."""
    rng = np.random.default_rng(0)
    unit, period = np.divmod(np.arange(30 * n_periods), n_periods)
    data = pd.DataFrame({"id": unit, "t": period, "g": unit < 10})
    data["on"] = data["g"] & (period >= 0.75 * n_periods)
    logs = rng.normal(size=30)[unit] + period / 20 + np.log(1.4) * data["on"].to_numpy()
    data[names] = np.exp(logs[:, None] + rng.normal(0, 0.02, (len(data), len(names))))
    return data


def two_periods(data, **options):
    return fdid.fdid("~ 1", data.query("t in (0, 11)"), group="g", **KEYS | options)


def with_treatment(design):
    return lambda data, **options: design("~ 1", data, treatment="on", **KEYS | options)


def study(design):
    def fit(data, curve_cols, **options):
        readings = data.assign(time=pd.Timestamp("2021-01-04") + pd.to_timedelta(data["t"], "D"))
        keys = {"site": "id", "treated": "g", "start": "2021-01-13", "lag": 3}
        return fdid.Study(readings, "y_0", **keys, **options).fit(design=design)

    return fit


DESIGNS = {
    "fdid": two_periods,
    "event study": lambda *given, **more: with_treatment(fdid.event_study)(
        *given, **more
    ).aggregate(),
    "synthetic": with_treatment(fdid.synthetic_did),
    "panel": with_treatment(fdid.panel_did),
} | {f"Study, {name}": study(name) for name in ("synthetic", "matched", "panel")}


@pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
@pytest.mark.parametrize("name", DESIGNS)
def test_logs_are_taken_and_converted_back(name, tmp_path):
    data = panel()
    DESIGNS[name](data, curve_cols=COLUMNS, transform="log").save(tmp_path / "logs")
    res = fdid.load(tmp_path / "logs")
    pd.testing.assert_frame_equal(data, panel())
    by_hand = DESIGNS[name](data.assign(**np.log(data[COLUMNS])), curve_cols=COLUMNS).tidy()
    assert_allclose(res.tidy(), by_hand)
    ends = ["estimate", "lower", "band_upper"]
    assert_allclose(res.tidy(percent=True)[ends], 100 * (np.exp(by_hand[ends]) - 1))
    assert res.average(percent=True)["estimate"].item() == pytest.approx(40, abs=2)
    assert res.equivalence(percent=True).bound == pytest.approx(
        100 * np.expm1(res.equivalence().bound)
    )


@pytest.mark.parametrize("value", [0, -2])
@pytest.mark.parametrize("name", DESIGNS)
def test_a_value_with_no_logarithm_is_named(name, value):
    data = panel()
    data.loc[23, "y_0"] = value
    with pytest.raises(fdid.FDIDError, match=f"'y_0' is zero or neg.*first: {value}, .*percent="):
        DESIGNS[name](data, curve_cols=COLUMNS, transform="log")


def test_long_and_scalar_outcomes_take_logs_and_changes_do_not():
    data = panel().query("t in (0, 11)")
    wide = two_periods(data, curve_cols=COLUMNS, transform="log")
    long = pd.wide_to_long(data, "y", ["id", "t"], "at", sep="_").reset_index()
    keys = KEYS | {"group": "g", "transform": "log"}
    assert_allclose(fdid.fdid("y ~ 1", long, at="at", **keys).params, wide.params)
    assert_allclose(fdid.fdid("y_0 ~ 1", data, **keys).params, wide.params[0])
    with pytest.raises(fdid.FDIDError, match="read as changes"):
        fdid.fdid("y_0 ~ 1", data.query("t == 0")[["g", "y_0"]], group="g", transform="log")
    with pytest.raises(fdid.FDIDError, match="None or 'log'"):
        two_periods(data, curve_cols=COLUMNS, transform=np.log)
    with pytest.warns(fdid.FDIDWarning, match="sums of effects on the logarithm"):
        wide.total()


def test_a_percentage_of_columns_named_as_logs_warns():
    res = two_periods(panel(["log_rate_1", "log_rate_2"]), curve_cols="log_rate_*")
    with pytest.warns(fdid.DataWarning, match="named like a logarithm"):
        res.average(percent=True)


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (AGES, AGES),
        (["yield_3M", "yield_2Y", "yield_10Y"], ["3M", "2Y", "10Y"]),
        (["2Y", "5Y", "10Y"], ["2Y", "5Y", "10Y"]),
        (["Jan_sales", "Jun_sales", "Jul_sales"], ["Jan", "Jun", "Jul"]),
        (["y_0.5", "y_0.75", "y_1"], None),
        (["pm2.5_0", "pm2.5_1", "pm2.5_2"], None),
        (["h07", "h08", "h09"], None),
    ],
)
def test_points_keep_their_labels(names, labels, tmp_path):
    two_periods(panel(names), curve_cols=names, transform="log").save(tmp_path / "labels")
    res = fdid.load(tmp_path / "labels")
    if labels is None:
        assert "label" not in res.tidy()
        return
    assert res.tidy()["label"].tolist() == labels
    assert [tick.get_text() for tick in res.plot().get_xticklabels()] == labels
    assert f"{labels[0]} to {labels[-1]} (above)" in str(res.summary())
    by_label = res.total({"w": tuple(labels[1:3])})["estimate"].item()
    assert by_label == pytest.approx(res.params.iloc[1:3].sum())


def test_a_window_beyond_the_grid_warns_and_a_whole_day_does_not():
    with pytest.warns(fdid.DataWarning, match=r"runs from 75-79 to 85-89.*\('0-4', '85-89'\)"):
        two_periods(panel(AGES), curve_cols=AGES).average({"working ages": (15, 55)})
    hours = [f"h{hour}" for hour in range(24)]
    res = two_periods(panel(hours), curve_cols=hours)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res.average({"day": (0, 24), "night": (22, 5), "late": (20, np.inf), "all": (0, 23.99)})
    with pytest.warns(fdid.DataWarning, match="beyond the grid"):
        res.peak((20, 30))
