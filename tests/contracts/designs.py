"""The designs and the worlds that `test_every_design` crosses. A new design is one line here."""

import contextlib
import inspect

import numpy as np
import pandas as pd

import fdid
from fdid.studies import matched_plan as plans

N_PERIODS, START = 7, 4
CURVE = {"curve_cols": ["y_0", "y_1", "y_2"]}
SHARES = {"curve_cols": "y_1_le_*", "formula": "~ 1"}
TWO = {"group": "treated", "rows": lambda d: d["step"].isin([START - 1, N_PERIODS - 1])}
CLUSTERED = {"cluster": "site", "weights": "w"}
EVENTS = CURVE | CLUSTERED | {"treatment": "event", "formula": "~ v"}


def on_readings(function, **more):
    """`placebo` or `sweep`, with each period as a day of daily readings."""

    def call(formula, data, id, period, curve_cols=None, grid=None, **options):
        days = pd.Timestamp("2020-01-01") + pd.to_timedelta(
            pd.to_numeric(data[period], "coerce"), "D"
        )
        sites = data.groupby("id")[["x", "treated"]].first().reset_index()
        design = {"site": id, "start": days[data["step"] == START].min(), "days": 2, "lag": 2}
        design |= {"sites": sites, "treated": "treated", **more, **options}
        if curve_cols is None:
            return function(formula, data[["id", "y_0"]].assign(time=days), "y_0", **design)
        # These take hourly curves alone, so each point is repeated for its share of the day.
        columns = np.repeat(curve_cols, 24 // len(curve_cols))
        hourly = {f"h{hour:02}": data[column] for hour, column in enumerate(columns)}
        return function(formula, data[["id"]].assign(time=days, **hourly), list(hourly), **design)

    call.takes = {*plans.MATCHING, *plans.FITTING.split(), "dates", "false_sites", "over"}
    return call


def within_day(formula, data, id, period, curve_cols, method=None, **_):
    """Each day repeats its curve, so that two events at different hours both begin with it."""
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["step"], "D")
    curve_cols = curve_cols or CURVE["curve_cols"]
    n_grid = len(curve_cols)
    hourly = {f"h{hour:02}": data[curve_cols[hour % n_grid]] for hour in range(24)}
    readings = data[["id", "treated"]].assign(time=days, **hourly)
    sites = data.groupby("id")[["x", "half"]].first().reset_index()
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta([2 * 24, 5 * 24 + n_grid], "h")
    events = pd.DataFrame({"start": start, "end": start + pd.Timedelta(hours=2)})
    design = {"treated": "treated", "events": events, "window": (0, n_grid - 1), "sites": sites}
    return fdid.Study(readings, list(hourly), site="id", **design).fit(formula, method=method)


within_day.takes = {*inspect.signature(fdid.Study).parameters, "design", "method", "percent"}

# The entry point, and its arguments beside the data, id and period. `rows` picks the rows.
DESIGNS = {
    "default": (fdid.fdid, TWO | CURVE | CLUSTERED),
    "two-way": (fdid.fdid, TWO | CURVE | {"cluster": ["site", "week"]}),
    "cross-sections": (fdid.fdid, TWO | CURVE | CLUSTERED | {"panel": False}),
    "drdid": (fdid.fdid, TWO | CURVE | CLUSTERED | {"method": "drdid"}),
    # Random folds follow the ids, as documented, so these are given.
    "cfdr": (fdid.fdid, TWO | CURVE | CLUSTERED | {"method": "cfdr", "folds": "fold"}),
    "distribution": (fdid.fdid, TWO | SHARES | CLUSTERED),
    "triple": (fdid.fdid, TWO | CURVE | CLUSTERED | {"eligible": "eligible"}),
    "triple event study": (
        fdid.event_study,
        CURVE
        | CLUSTERED
        | {"cohort": "start", "eligible": "eligible", "control": "not_yet", "formula": "~ 1"},
    ),
    "event study": (fdid.event_study, CURVE | CLUSTERED | {"cohort": "start"}),
    "not yet treated": (
        fdid.event_study,
        SHARES | {"cohort": "start", "control": "not_yet", "base": "universal", "method": "drdid"},
    ),
    "synthetic": (fdid.synthetic_did, CURVE | {"cohort": "start", "formula": "~ v"}),
    "sdid": (
        fdid.synthetic_did,
        CURVE | {"treatment": "on", "formula": "~ 1", "method": "sdid", "weights": "w"},
    ),
    "event days": (fdid.panel_did, EVENTS | {"formula": "~ x + v"}),
    "imputation": (fdid.panel_did, EVENTS | {"method": "imputation", "carryover": 1}),
    "twfe": (fdid.panel_did, EVENTS | {"method": "twfe", "treatment": "on"}),
    "within day": (within_day, CURVE),
    "placebo": (on_readings(fdid.placebo), {}),
    "sweep": (on_readings(fdid.sweep, over=[1, 2]), {}),
}

# Each treated cluster's start, the number of control clusters, their size, and the share missing.
WORLDS = {
    "many units": ([4, 5] * 20, 60, 1, 0),
    "few clusters": ([4, 5, 4], 5, 6, 0),
    "one-unit cohorts": ([5, 4, 6], 22, 1, 0),
    "gaps": ([4, 5] * 8, 24, 1, 0.04),
    "one treated cluster, with gaps": ([4], 22, 2, 0.02),
}


def make_world(name, seed=0, n_grid=3):
    starts, n_controls, size, missing = WORLDS[name]
    rng, starts = np.random.default_rng(seed), np.r_[starts, [np.nan] * n_controls]
    ids = np.arange(len(starts) * size)
    units = {"id": ids, "site": ids // size, "start": starts[ids // size], "half": ids % 2}
    units |= {"x": rng.gamma(2, size=len(ids)), "w": rng.uniform(1, 2, len(ids))}
    data = pd.DataFrame(units).merge(pd.Series(range(N_PERIODS), name="period"), how="cross")
    data = data.assign(step=data["period"], week=data["id"] % 5, fold=data["site"] % 2)
    data = data.assign(treated=data["start"].notna(), on=data["period"] >= data["start"])
    data["event"] = (data["start"] - data["period"]).isin([0, 3])
    data["dose"] = data["treated"] * (1 + data["id"] % 7)
    data["v"] = rng.normal(size=len(data))
    signal = data["on"] + data["v"] / 4 + data["period"] * (data["x"] > 2)
    curves = pd.DataFrame(signal.to_numpy()[:, None] + rng.normal(size=(len(data), n_grid)))
    data = data.join(curves.add_prefix("y_").mask(rng.random(curves.shape) < missing))
    data = fdid.distribution_curves(data, "y_1", grid=[-9, -1, 0, 1, 2, 4, 7, 19])
    data.attrs["world"] = name
    return data[rng.random(len(data)) >= missing]


def run(design, data, **changes):
    function, options = DESIGNS[design]
    options = {"formula": "~ x", "id": "id", "period": "period", "n_boot": 50} | options | changes
    if rows := options.pop("rows", None):
        data = data[rows(data)]
    if "eligible" in options:  # each unit gets an ineligible twin in its cluster
        twins = data.assign(id=data["id"].astype(str) + "b", y_0=data["y_2"], y_2=data["y_0"] / 2)
        twins["y_1"] = data["y_1"] * data["w"]
        data = pd.concat([data.assign(eligible=1).astype({"id": str}), twins.assign(eligible=0)])
    return function(data=data, **options)


CALLS = {
    "by": lambda res: res.by("half"),
    "over time": lambda res: res.over_time(),
    "dose": lambda res: res.along("dose"),
    "modifier": lambda res: res.along("w"),
    "bounded": lambda res: res.sensitivity(0.5),
    "placebo dates": lambda res: res.placebo(false_sites=None),
    "placebo events": lambda res: res.placebo(2),
    "window": lambda res: res.aggregate("event", events=(0, 1), balanced=True),
    "subgroup": lambda res: next(iter(res.split("half").values())),
    "smoothness": lambda res: res.sensitivity(0.1, restriction="smoothness"),
    "magnitudes": lambda res: res.sensitivity(1, restriction="relative_magnitudes"),
} | {
    kind: lambda res, kind=kind: res.aggregate(kind)
    for kind in ("simple", "event", "cohort", "period", "since_on", "since_off")
}
PARTS = ["by", "dose", "modifier", "bounded"]
CELLS = ["over time", "simple", "event", "cohort", "period", "window", "subgroup"]
# What each entry point must give, and the methods that give less.
SUPPORTS = {
    fdid.fdid: PARTS,
    fdid.event_study: [*PARTS, *CELLS, "smoothness", "magnitudes"],
    fdid.synthetic_did: ["over time", "bounded", "placebo dates"],
    fdid.panel_did: [*PARTS, "over time", "placebo events", "event", "since_on", "since_off"],
    within_day: ["by", "over time", "bounded"],
    "cfdr": ["dose", "modifier", "bounded"],
    "twfe": ["by", "modifier", "bounded", "placebo events"],
}
# In these worlds, the treated are too few for `along` to follow.
ALONG = ["dose", "modifier"]
TOO_FEW = {
    "few clusters": {fdid.event_study: ["modifier"]},
    "one-unit cohorts": {fdid.event_study: ALONG, fdid.panel_did: ["modifier"]},
    "one treated cluster, with gaps": {
        fdid.fdid: ALONG,
        fdid.event_study: ALONG,
        fdid.panel_did: ["modifier"],
    },
}


def derived(design, res, data):
    """The result and all that its design supports in this world, by name. Errors are raised."""
    function = DESIGNS[design][0]
    supported = SUPPORTS.get(design, SUPPORTS.get(function, []))
    lacking = TOO_FEW.get(data.attrs["world"], {}).get(function, [])
    return {"fit": res} | {name: CALLS[name](res) for name in supported if name not in lacking}


@contextlib.contextmanager
def unless_refused_with(words):
    try:
        yield
    except fdid.FDIDError as error:
        if words not in str(error):
            raise


def numbers(res):
    """Every estimate and standard error of a result, and the intervals that need no draws."""
    if isinstance(res, fdid.PlaceboResults):
        return res.table()[["estimate", "std_error"]].to_numpy()
    if isinstance(res, fdid.HonestLimits):
        return res.average().to_numpy()[:, : 3 if res.restriction == "smoothness" else 1]
    if isinstance(res, fdid.Sensitivity):
        return np.r_[res.average()["estimate"], res.tidy()["estimate"]]
    values = res.tidy()[["estimate", "std_error"]].to_numpy().ravel()
    if isinstance(res, fdid.FDIDResults) and res._metadata.axis.atoms is not None:
        with unless_refused_with("takes two treated clusters"):
            values = np.r_[values, res.quantile_effects([0.3, 0.6])["estimate"]]
    if isinstance(res, fdid.FDIDResults | fdid.CurveSet):
        with unless_refused_with("A percentage needs"):
            values = np.r_[values, res.average(percent=True)[["estimate", "std_error"]].stack()]
    if isinstance(res, fdid.FDIDResults):
        with unless_refused_with("later mean curve"):
            values = np.r_[values, res.peak()["estimate"], np.ravel(res.counterfactual)]
            values = np.r_[values, res.feature(np.linalg.norm)[["estimate", "std_error"]].stack()]
        values = np.r_[values, res.total()["std_error"], res.equivalence(alpha=0.2).bound]
    return values


def by_grid_point(res):
    """Estimates and standard errors as (n_curves, n_grid, n_columns)."""
    if isinstance(res, fdid.PlaceboResults):
        return np.concatenate([by_grid_point(fit) for fit in (res.real, *res.results.values())])
    if isinstance(res, fdid.ComparisonResults):
        return np.concatenate([by_grid_point(fit) for fit in res.results.values()])
    if isinstance(res, fdid.HonestLimits):  # they are for the mean over the grid
        return numbers(res)[:, None]
    table = res.tidy().filter(["estimate", "std_error"])
    return table.to_numpy().reshape(-1, len(res._metadata.axis.grid), table.shape[1])
