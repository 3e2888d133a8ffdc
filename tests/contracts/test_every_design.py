"""The rules that hold for every design, in every world, and for all that follows from a fit."""

import contextlib
import functools
import inspect
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from designs import DESIGNS, WORLDS, by_grid_point, derived, make_world, numbers, run
from numpy.testing import assert_allclose

import fdid
from fdid.results.base import Results

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


@pytest.fixture(scope="module", params=[(d, w) for d in DESIGNS for w in WORLDS], ids=": ".join)
def case(request):
    design, data = request.param[0], make_world(request.param[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fdid.FDIDWarning)
        return design, data, derived(design, run(design, data), data)


def renamed(column, rng):
    labels = column.unique()
    return column.map(
        dict(zip(labels, (f"u{k}" for k in rng.permutation(len(labels))), strict=True))
    )


CHANGES = {
    "row order": lambda d, rng: d.sample(frac=1, random_state=rng),
    "ids": lambda d, rng: d.assign(**{c: renamed(d[c], rng) for c in ("id", "site", "week")}),
    "periods": lambda d, rng: d.assign(period=d["period"] + 9_997, start=d["start"] + 9_997),
    "covariates": lambda d, rng: d.assign(x=2_020 - 12 * d["x"], v=-d["v"] / 1e3),
}


def assert_same_results(results, expected):
    assert list(results) == list(expected)
    for name, res in results.items():
        assert_allclose(numbers(res), numbers(expected[name]), 1e-4, 1e-7, err_msg=name)


def test_what_should_not_matter_changes_nothing(case):
    (design, data, expected), rng = case, np.random.default_rng(1)
    for change in CHANGES.values():
        data = change(data, rng)
    assert_same_results(derived(design, run(design, data), data), expected)


@pytest.mark.parametrize("n_grid", [3, 8])
@pytest.mark.parametrize("world", ["few clusters", "gaps", "one treated cluster, with gaps"])
@pytest.mark.parametrize("design", DESIGNS)
def test_reversing_the_grid_only_reverses_the_result(design, world, n_grid):
    data = make_world(world, n_grid=n_grid)
    is_gap = np.random.default_rng(2).random(len(data)) < 0.15
    data["y_0"] = data["y_0"].mask(is_gap & (data["id"] != 1))  # a lone cluster keeps the point
    columns = [f"y_{k}" for k in range(n_grid)]
    forward, backward = (
        derived(design, run(design, data, curve_cols=order, grid=range(n_grid)), data)
        for order in (columns, columns[::-1])
    )
    for name, res in forward.items():
        turned = by_grid_point(backward[name])[:, ::-1]
        assert_allclose(turned, by_grid_point(res), 1e-5, 1e-7, err_msg=name)


def test_a_member_of_a_set_has_the_error_that_it_has_alone(case):
    results = case[2]
    for name, curves in results.items():
        if isinstance(curves, fdid.CurveSet):
            for level in curves.bse.dropna(axis=1):
                assert_allclose(curves.bse[level], curves[level].bse, 1e-9, 1e-12, err_msg=name)
    if "simple" in results:
        cells = results["fit"].tidy().query("reason == '' and event >= 0")
        first = cells[cells["cohort"] == cells["cohort"].min()].query("event == 0")
        alone = results["fit"].aggregate("cohort", events=(0, 0))[first["cohort"].iloc[0]]
        assert_allclose(first["std_error"], alone.bse, 1e-9, 1e-12)


def test_intervals_agree_with_their_p_values_and_lie_within_the_band(case):
    for name, res in case[2].items():
        if isinstance(res, fdid.FDIDResults) and res.df:
            table, average = res.tidy(0.2).query("std_error > 0"), res.average(alpha=0.2)
            for rows, ends, p in (
                (table, "band_", "p_adjusted"),
                (table, "", "p_value"),
                (average, "", "p_value"),
            ):
                excluded = (rows[f"{ends}lower"] > 0) | (rows[f"{ends}upper"] < 0)
                assert (excluded == (rows[p] <= 0.2))[~np.isclose(rows[p], 0.2, atol=0.03)].all(), (
                    name
                )
            band = res.confint(0.2, "band")
            assert band["lower"].min() - 1e-9 <= average["lower"].item(), name
            assert average["upper"].item() <= band["upper"].max() + 1e-9, name


def test_the_questions_about_shape_agree_with_each_other(case):
    for name, res in case[2].items():
        if isinstance(res, fdid.FDIDResults) and res.df:
            total = res.total()[["estimate", "std_error"]]
            assert_allclose(res.feature(np.sum)[total.columns], total, 1e-4, 1e-7, err_msg=name)
            height = res.peak(alpha=0.2).loc["height"]
            assert height["lower"] <= height["estimate"] <= height["upper"], name
            assert height["estimate"] == pytest.approx(
                res.observed.max() - res.counterfactual.max()
            )
            bound = res.equivalence(alpha=0.2).bound
            assert res.equivalence(1.001 * bound).pvalue <= 0.2 + 1e-9, name
            assert res.equivalence(0.999 * bound).pvalue > 0.2, name


def test_saving_and_loading_changes_nothing(case, tmp_path):
    for name, res in case[2].items():
        if hasattr(res, "save"):
            res.save(tmp_path / name)
            again = fdid.load(tmp_path / name)
            pd.testing.assert_frame_equal(again.tidy(), res.tidy())
            assert again.notes == res.notes
    if (tmp_path / "fit").exists():
        assert_same_results(derived(case[0], fdid.load(tmp_path / "fit"), case[1]), case[2])


# Changes that draw an error or a warning from most designs: to the data, and to the call.
MISTAKES = [
    (lambda d: d.assign(x=d["x"] + 5 * d["treated"]), {}),
    (lambda d: d.assign(x=d["x"] + 99 * d["treated"]), {}),
    (lambda d: d.assign(on=np.where(d["on"], "on", "off"), treated=d["start"].astype(str)), {}),
    (lambda d: d.assign(on=d["step"] == 4, treated=d["on"], start=d["on"]), {}),
    (lambda d: d.assign(period="wave " + d["period"].astype(str)), {}),
    (lambda d: d.assign(period=d["period"] * 2, start=d["start"] * 2 - 1), {}),
    (lambda d: d.assign(id=np.arange(len(d)), x=d["x"].mask(d["id"] == 3)), {}),
    (
        lambda d: d.assign(
            y_1=d["y_1"].mask(d["id"] == 3), y_2=d["y_2"] + d["treated"] * 9 * d["v"]
        ),
        {},
    ),
    (lambda d: d.assign(start=d["start"].fillna(6), on=d["on"] | (d["step"] == 6)), {}),
    (lambda d: d.assign(pair=1, date=1, weekday=1, weekend=1), {}),
    (lambda d: d[d["treated"] | (d["site"] == d["site"].max())], {}),
    (lambda d: pd.concat([d, d.iloc[:9]]), {}),
    (lambda d: d, {"id": None}),
    (lambda d: d, {"curve_cols": ("y_0", "y_1")}),
    (lambda d: d, {"curve_cols": None}),
    (lambda d: d, {"formula": "~ delta(v) + period"}),
    (lambda d: d, {"method": "sdid"}),
    (lambda d: d, {"gname": "start", "cband": True, "control_group": "never"}),
]


def unusable_advice(text, function, res=None):
    """The arguments and members that a message names, and the call or its result lacks."""
    text = re.sub(
        r"'[^' ]*'|See [^ ]+( and [^ ]+)? of |\w+= is set by", " ", text
    )  # labels; other results' members
    text = re.sub(
        r"\b(\w+)\([^()]*(\([^()]*\)[^()]*)*\)", r"\1", text
    )  # other functions' arguments
    arguments = set(re.findall(r"\b([a-z_]+)=", text)) - set(
        getattr(function, "takes", inspect.signature(function).parameters)
    )
    members = re.findall(r"(?:(?<=[ (])|\bres)\.([a-z_]+)", text) if res is not None else []
    return sorted(arguments) + [name for name in members if not has(res, name)]


def has(res, name):
    with contextlib.suppress(AttributeError, fdid.FDIDError):
        member = getattr(res, name)
        if callable(member) and name != "plot_paths":
            with contextlib.suppress(fdid.NotEstimableError):  # it exists, and says what is lacking
                member()
        return True
    return False


def derived_cheaply(res):
    yield res
    with contextlib.suppress(AttributeError, fdid.FDIDError):
        yield res.aggregate()


def test_the_check_of_advice_can_fail():
    res = run("synthetic", make_world("gaps"))
    text = "Pass panel=False, method='sc' or f(a=1). See .dropped and res.balance()."
    assert unusable_advice(text, fdid.synthetic_did, res) == ["panel", "balance"]


@pytest.mark.parametrize("design", DESIGNS)
def test_advice_can_be_followed(design):
    function, world, said, wrong = DESIGNS[design][0], make_world("gaps"), [], {}
    check = functools.partial(unusable_advice, function=function)
    for change, options in MISTAKES:
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                res = run(design, change(world), **options)
        except fdid.FDIDError as error:
            texts = [(str(error), None)]
        else:
            taken = [its for its in derived_cheaply(res) if isinstance(its, Results)]
            texts = [(note, its) for its in taken for note in its.notes]
            texts += [(str(warning.message), res) for warning in caught]
        said += texts
        wrong |= {text: bad for text, its in texts if (bad := check(text, res=its))}
    assert len(said) > 12
    assert wrong == {}


def test_asking_for_a_member_never_raises(case):
    for res in case[2].values():
        for name in dir(res):
            if not name.startswith("_") and not hasattr(res, name):
                with pytest.raises(fdid.NotAvailableError):
                    getattr(res, name)
