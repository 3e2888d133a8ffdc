"""Do the reported errors match the actual ones? Every design, result and pair of awkward features.

Usage: python benchmarks/audit.py [DESIGN ...] [--with FEATURE ...] [--runs N] [--save FILE]

All designs take about an hour on two cores, and then docs/measurements.md is rewritten. A cell is a
design in a world. Each result gets a few runs, and more for as long as it looks out of bounds.
"""

import argparse
import itertools
import warnings
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from audit_worlds import FEATURES, FIRST_DAY, HOURS, feature_sets, make_world
from tables import markdown, publish

import fdid
from fdid.core.workers import run_tasks

MOST_BIAS, RATIOS, LEAST_COVERAGE = 0.3, (0.85, 1.5), 0.91
RUNS = (12, 50, 200)
KINDS_OF_HOUR = np.array(["thin", "noisy", "plain", "plain"])
KEYS = {"curve_cols": HOURS, "id": "site", "period": "day", "n_boot": 1_000}
DATED = KEYS | {"period": "date"}
AT = [-0.5, 0.5]


def formula(world):
    """With whatever predicts the gaps."""
    return {"covariate": "~ rural", "factor": "~ C(district)"}.get(world.settings.gaps, "~ 1")


def cluster(world):
    return "feeder" if world.settings.treated[1] > 1 else None


def two_periods(world, **options):
    keys = KEYS | {"group": "treated", "cluster": cluster(world)}
    return fdid.fdid(formula(world), world.frame, **keys, **options)


def cross_sections(world):
    """Each unit is seen in one of the two periods."""
    frame = world.frame[(world.frame["site"] // 20 + world.frame["day"]) % 2 == 0]
    keys = KEYS | {"group": "treated", "cluster": cluster(world)}
    return fdid.fdid(formula(world), frame, **keys, panel=False)


def triple(world):
    """The ineligible units of both groups are the controls of a plain world."""
    plain = make_world((), "two periods", [*world.seed, 1]).frame.query("not treated")
    others = plain.assign(treated=plain["site"] // 2 % 2 == 0, site=-1 - plain["site"], eligible=0)
    frame = pd.concat([world.frame.assign(eligible=1), others])
    return fdid.fdid("~ 1", frame, **KEYS, group="treated", eligible="eligible")


def event_study(world, **options):
    start = np.where(world.on.any(axis=1), world.on.argmax(axis=1), np.nan)
    frame = world.frame.assign(start=start[world.frame["site"]])
    keys = KEYS | {"cohort": "start", "cluster": cluster(world)}
    return fdid.event_study(formula(world), frame, **keys, **options)


def synthetic(world, **options):
    start = np.where(world.on.any(axis=1), world.on.argmax(axis=1), np.nan)
    start = FIRST_DAY + pd.to_timedelta(start[world.frame["site"]], "D")
    frame = world.frame.assign(start=start)
    return fdid.synthetic_did(formula(world), frame, **DATED, cohort="start", **options)


def panel(world, **options):
    keys = DATED | {"treatment": "on", "cluster": cluster(world)}
    return fdid.panel_did(formula(world), world.frame, **keys, **options)


def described(world):
    """The arguments that `Study` and `match_days` share."""
    frame = world.frame
    sites = frame.drop_duplicates("site")[["site", "half", "size", "rural", "district"]]
    covariates = frame[["site", "date", "temp", "warm"]].astype({"warm": int})
    treated = frame.loc[frame["treated"], "site"].unique()
    return {"time": "date", "treated": treated, "sites": sites, "covariates": covariates}


def study(world, **options):
    dates, frame = world.treated_dates, world.frame
    lasts = len(dates) == (dates[-1] - dates[0]).days + 1
    timing = {"start": dates[0]} if lasts else {"events": dates}
    readings = frame[["site", "date", *HOURS]]
    planned = fdid.Study(readings, HOURS, **described(world), **timing, step="6h", n_jobs=1)
    return planned.fit(formula(world), **options)


def within_day(world, **options):
    """Runs of treated days move to later hours, past midnight, and take their values along."""
    n_sites, n_days = world.on.shape
    frame = world.frame
    values = np.full((n_sites, n_days, len(HOURS)), np.nan)
    values[frame["site"], frame["day"]] = frame[HOURS]
    values = values.reshape(n_sites, -1)
    days = np.flatnonzero(world.on.any(axis=0))
    starts = []
    for k, run in enumerate(np.split(days, np.flatnonzero(np.diff(days) > 1) + 1)):
        phase = (0, 3, 1)[k % 3]
        steps = slice(4 * run[0], 4 * run[-1] + 4 + phase)
        values[:, steps] = np.roll(values[:, steps], phase, axis=1)
        starts += (FIRST_DAY + pd.to_timedelta(6 * (4 * run + phase), "h")).tolist()
    readings = pd.DataFrame(values.reshape(-1, len(HOURS)), columns=HOURS)
    readings = readings.assign(**{name: world.columns[name].ravel() for name in ("site", "date")})
    events = pd.DataFrame({"start": starts}).assign(end=lambda t: t["start"] + pd.Timedelta(1, "D"))
    keys = described(world) | {"events": events, "window": (0, 18), "step": "6h", "n_jobs": 1}
    return fdid.Study(readings, HOURS, **keys).fit(formula(world), **options)


def matched_days(world):
    """`match_days` wants whole days, so each hour stands for six."""
    dates, hours = world.treated_dates, [f"h{hour:02}" for hour in range(24)]
    readings = world.frame[["site", "date"]].copy()
    readings[hours] = world.frame[HOURS].to_numpy().repeat(6, axis=1)
    timing = {"start": dates[0], "days": len(dates), "lag": len(dates)}
    pairs = fdid.match_days(readings, hours, **described(world), **timing)
    keys = KEYS | {"id": "pair", "period": "period", "group": "treated"}
    return fdid.fdid(formula(world), pairs, **keys, cluster=["site", "week"])


@dataclass(frozen=True)
class Design:
    fit: Callable
    timing: str
    results: tuple[str, ...]
    unfit: tuple[str, ...] = ()  # features that it cannot be given, or that no data could reveal
    options: dict | None = None
    # The results whose target is these units, and not the population that they were drawn from.
    of_these_units: tuple[str, ...] = ()
    is_default: bool = True  # or must equal a published method, and is only reported
    paired: tuple[str, ...] = tuple(FEATURES)  # the others are tried alone


WHOLE = ("curve", "window", "percent", "total", "feature", "peak", "equivalence")
ONLY_LIMITS = ("peak", "equivalence")  # they have no standard error
BY_UNIT = ("by", "along")
BY_ROW = ("by row", "along row")
CLUSTERS = ("one cluster", "three clusters", "twenty clusters")
# With few periods, a shock to one group is a failure of parallel trends.
SHOCKS = ("daily shocks", "lasting shocks")
BY_FORMULA = ("gaps by covariate", "gaps by factor")
TWO = (*SHOCKS, "own timing", "effect over time")
FEW = ("one unit", "three units", "one cluster", "three clusters")
STUDY = (*CLUSTERS, "own timing")
TIMED = (*WHOLE, "over time")
ALL = (*TIMED, *BY_UNIT, *BY_ROW)
RAW = {"calibrate": False}
# A study costs a fit for each placebo date, so it meets only the pairs that calibration could miss.
CALIBRATED = ("thin hour", "treated gaps", "noisy treated", "noisy hour", *SHOCKS, "one unit")
studied = partial(Design, study, unfit=STUDY, paired=CALIBRATED)

# A new design is one line here.
DESIGNS = {
    "fdid": Design(two_periods, "two periods", WHOLE + BY_UNIT, TWO),
    "cross-sections": Design(cross_sections, "two periods", WHOLE + BY_UNIT, TWO + FEW),
    "triple": Design(triple, "two periods", WHOLE + BY_UNIT, TWO + CLUSTERS + BY_FORMULA),
    "event study": Design(event_study, "short", (*WHOLE, *BY_UNIT, "aggregate"), SHOCKS),
    "matched days": Design(matched_days, "policy", TIMED + BY_UNIT, STUDY),
    "synthetic": Design(synthetic, "policy", TIMED, CLUSTERS, None, TIMED),
    "synthetic, raw": Design(synthetic, "policy", TIMED, CLUSTERS, RAW, TIMED),
    "panel": Design(panel, "events", (*ALL, "aggregate")),
    "panel, lasting": Design(panel, "policy", TIMED + BY_UNIT),
    "Study": studied("policy", TIMED, of_these_units=TIMED),
    "Study, events": studied("events", ALL, of_these_units=WHOLE),
    "Study, matched": studied("policy", ALL, options={"design": "matched"}, of_these_units=WHOLE),
    "Study, matched, raw": studied("policy", ALL, options={"design": "matched"} | RAW),
    "Study, within day": Design(
        within_day, "events", (*TIMED, "by"), STUDY, None, WHOLE, paired=()
    ),
    "Study, within day, raw": Design(
        within_day, "events", (*TIMED, "by"), STUDY, RAW, paired=CALIBRATED
    ),
    "Study, panel": studied("policy", TIMED, options={"design": "panel"}, of_these_units=WHOLE),
}
# The published methods meet each feature alone.
DESIGNS |= {
    method: Design(fit, timing, WHOLE, unfit, {"method": method}, target, is_default=False)
    for methods, fit, timing, unfit, target in (
        (("cfdr", "or", "ipw", "naive"), two_periods, "two periods", TWO, ()),
        (("drdid", "drdid_reg", "drdid_ipw"), two_periods, "two periods", TWO, ()),
        (("sdid", "sc", "did"), synthetic, "policy", CLUSTERS, WHOLE),
        (("imputation", "twfe"), panel, "events", (), ()),
    )
    for method in methods
}


class Truth:
    """The true effect that a design aims at, over any of the treated rows."""

    def __init__(self, world, design, result):
        self.world = world
        lone = world.settings.treated[0] == 1
        own = lone or result in design.of_these_units
        self.effects = world.own_effect if own else world.common_effect
        # Two periods are compared on whole curves, with any gaps filled.
        self.filled = design.fit in (two_periods, cross_sections, triple, event_study)
        self.by_unit = design.fit is synthetic or (design.fit is study and not design.options)
        self.by_unit &= design.timing == "policy"

    def mean(self, values, rows=True):
        world = self.world
        seen = world.seen.any(axis=2, keepdims=True) if self.filled else world.seen
        weights = seen * (world.on & rows)[:, :, None]
        if self.by_unit:
            n_rows = (world.on & rows).sum(axis=1)[:, None, None]
            weights = weights * n_rows / weights.sum(axis=1, keepdims=True).clip(1)
        with np.errstate(invalid="ignore"):
            return (weights * values).sum(axis=(0, 1)) / weights.sum(axis=(0, 1))

    def __call__(self, rows=True):
        return self.mean(self.effects, rows)


def of_levels(curves, truth_of):
    """Its table, and the truth for each level. A contrast's is its levels' difference."""
    truths = {}
    for level in curves.levels:
        if isinstance(level, str):
            truths[level] = np.subtract(*list(truths.values())[1::-1])
        else:
            truths[level] = truth_of(level)
    names = ["contrast" if isinstance(level, str) else k for k, level in enumerate(truths)]
    return curves.tidy(), np.concatenate(list(truths.values())), np.repeat(names, len(HOURS))


def whole(res):
    return res.aggregate("simple") if isinstance(res, fdid.EventStudyResults) else res


def window(res, truth):
    return whole(res).average(), truth().mean(), [0]


def percent(res, truth):
    share = truth().mean() / truth.mean(truth.world.untreated).mean()
    return whole(res).average(percent=True), 100 * share, [0]


def total(res, truth):
    return whole(res).total({"day": (6, 18)}), truth()[1:].sum(), [0]


def change_in(feature, truth):
    untreated = truth.mean(truth.world.untreated)
    return feature(untreated + truth()) - feature(untreated)


def feature(res, truth):
    def share(curve):
        return np.asarray(curve)[1] / np.sum(curve)

    return whole(res).feature(share), change_in(share, truth), [0]


def peak(res, truth):
    return whole(res).peak().iloc[:1].assign(std_error=1), change_in(np.max, truth), [0]


def equivalence(res, truth):
    """Its power is the chance of a bound under 3, when the largest effect is 2."""
    bound = whole(res).equivalence().bound
    row = {"estimate": bound - 3, "std_error": 1, "lower": -3, "upper": bound - 3}
    return pd.DataFrame([row]), np.abs(truth()).max() - 3, [0]


def by(column):
    def result(res, truth):
        values = truth.world.columns[column]
        return of_levels(res.by(column), lambda level: truth(values == level))

    return result


def along(column):
    """No world lets the effect depend on these columns, except through the date."""

    def result(res, truth):
        if column == "temp" and truth.world.settings.effect_varies == "time":
            raise fdid.NotEstimableError("The truth is not flat.")
        return of_levels(res.along(column, at=AT), lambda _: truth())

    return result


def over_time(res, truth):
    dates = truth.world.columns["date"]
    week = pd.Timedelta(6, "D")
    return of_levels(
        res.over_time("week"), lambda day: truth((day <= dates) & (dates <= day + week))
    )


def aggregate(res, truth):
    """By time since the start, from the start on."""
    on, day = truth.world.on, truth.world.columns["day"]
    since = day - np.maximum.accumulate(np.where(on, -1, day), axis=1) - 1
    kind = "event" if isinstance(res, fdid.EventStudyResults) else "since_on"
    return of_levels(res.aggregate(kind, events=(0, 1)), lambda level: truth(since == level))


# Each gives a table, the truth for its rows, and their levels.
RESULTS = {
    "curve": lambda res, truth: (whole(res).tidy(), truth(), [0] * len(HOURS)),
    "window": window,
    "percent": percent,
    "total": total,
    "feature": feature,
    "peak": peak,
    "equivalence": equivalence,
    "by": by("half"),
    "by row": by("warm"),
    "along": along("size"),
    "along row": along("temp"),
    "over time": over_time,
    "aggregate": aggregate,
}


def doubts(caught):
    """The warnings that doubt the intervals or the formula, as opposed to counts of gaps."""
    texts = (str(w.message) for w in caught)
    return [
        text
        for text, w in zip(texts, caught, strict=True)
        if issubclass(w.category, fdid.InferenceWarning) or "No use was made" in text
    ]


def one_run(name, features, seed, results):
    """Rows of (result, level, kind of hour, error, standard error, covered, found, warning)."""
    design = DESIGNS[name]
    world = make_world(features, design.timing, [zlib.crc32(repr(features).encode()), seed])
    rows = []
    if not world.frame["on"].any():  # the gaps took every treated row
        return rows
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = design.fit(world, **design.options or {})
        except fdid.NotEstimableError:
            return rows
        of_fit = doubts(caught)
        for result in results:
            caught.clear()
            try:
                table, truth, levels = RESULTS[result](res, Truth(world, design, result))
            except fdid.FDIDError:  # a refusal is no wrong number
                continue
            if np.size(truth) != len(table):  # a point with no values was left out, with a warning
                continue
            ends = ["band_lower", "band_upper"] if "band_lower" in table else ["lower", "upper"]
            estimate, se, lower, upper = table[["estimate", "std_error", *ends]].to_numpy().T
            covered = not ((lower > truth) | (upper < truth)).any()
            found = bool((upper < 0).any())
            kinds = np.resize(KINDS_OF_HOUR, len(table)) if len(table) > 1 else ["mean"]
            warning = " ".join([*of_fit, *doubts(caught)])
            for level, kind, error, its_se in zip(levels, kinds, estimate - truth, se, strict=True):
                if np.isfinite(error + its_se):
                    rows.append((result, str(level), kind, error, its_se, covered, found, warning))
    return [(seed, *row) for row in rows]


def figures(rows):
    """By result: its worst figures over the levels and kinds of hour, in the runs with no warning.

    A result that mostly warns has the figures of all its runs.
    """
    names = ["seed", "result", "level", "kind", "error", "se", "covered", "found", "warning"]
    found = []
    for result, table in pd.DataFrame(rows, columns=names).groupby("result", sort=False):
        runs = table.drop_duplicates("seed")
        warns, warning = runs["warning"].ne("").mean(), runs["warning"].max()
        if warns < 0.5:
            table, runs = table.query("warning == ''"), runs.query("warning == ''")
        errors = table.groupby(["level", "kind"])["error"]
        # A level that few runs have, such as a lone unit's fifth week, cannot show a bias.
        is_common = errors.size() >= len(runs) / 2
        bias = (errors.mean() / errors.std())[is_common].abs().max()
        squares = table[["error", "se"]] ** 2
        squares = squares.groupby([table["level"] == "contrast", table["kind"]]).mean()
        ratios = np.sqrt(squares["se"] / squares["error"])
        if result in ONLY_LIMITS:
            bias, ratios = np.nan, pd.Series([np.nan])
        shares = runs[["covered", "found"]].mean()
        found.append((result, len(runs), bias, ratios.min(), ratios.max(), *shares, warns, warning))
    names = ["result", "runs", "bias", "low", "high", "coverage", "power", "warns", "warning"]
    return pd.DataFrame(found, columns=names)


def out_of_bounds(table, slack=0.0):
    """`slack` is the number of Monte Carlo errors by which a figure may miss.

    Errors that are too wide do less harm, and get twice that.
    """
    error = slack / np.sqrt(table["runs"])
    return (
        (table["bias"] > MOST_BIAS + 1.5 * error)
        | (table["low"] < RATIOS[0] * (1 - error / np.sqrt(2)))
        | (table["high"] > RATIOS[1] * (1 + np.sqrt(2) * error))
        | (table["coverage"] < LEAST_COVERAGE - error * np.sqrt(0.91 * 0.09))
    )


def audit_cell(cell, runs=RUNS):
    """A table with a row for each result, and its verdict."""
    name, features = cell
    results = DESIGNS[name].results
    rows = []
    for done, n_runs in itertools.pairwise([0, *runs]):
        for seed in range(done, n_runs):
            rows += one_run(name, features, seed, results)
        table = figures(rows)
        silent = table["warns"] < 0.5
        flagged = out_of_bounds(table, slack=1.0 * (table["runs"] < RUNS[-1] / 2))
        results = table.loc[flagged & silent, "result"].tolist()
        if not results:
            break
        if not DESIGNS[name].is_default and n_runs >= RUNS[1]:
            break
    table["verdict"] = np.where(flagged, np.where(silent, "fails", "only warns"), "passes")
    return table.assign(design=name, features=" + ".join(features) or "plain")


def cells_of(name, wanted=()):
    design = DESIGNS[name]
    sets = feature_sets([feature for feature in FEATURES if feature not in design.unfit])
    paired = set(design.paired if design.is_default else ())
    sets = [features for features in sets if len(features) < 2 or set(features) <= paired]
    return [(name, features) for features in sets if set(wanted) <= set(features)]


def overview(table):
    """By design: how many of its results in its worlds have each verdict."""
    rows = []
    for name, cells in table.groupby("design", sort=False):
        verdicts = cells["verdict"].value_counts()
        counts = [verdicts.get(verdict, 0) for verdict in ("passes", "only warns", "fails")]
        bands = cells.query("result == 'curve' and warns < 0.5")
        shares = [f"{bands[column].mean():.2f}" for column in ("coverage", "power")]
        rows.append([name, cells["features"].nunique(), *counts, *shares])
    columns = ["Design", "Worlds", "Pass", "Only warn", "Fail", "Mean coverage", "Mean power"]
    return pd.DataFrame(rows, columns=columns)


def report(table):
    """Into the docs: the counts, and the results of default methods that are out of bounds."""
    publish("measurements.md", "audit", overview(table))
    defaults = table[[DESIGNS[name].is_default for name in table["design"]]]
    rows = []
    for key, cell in defaults.query("verdict == 'fails'").groupby(["design", "features"]):
        ratios = f"{cell['low'].min():.2f} to {cell['high'].max():.2f}"
        worst = f"{cell['bias'].max():.2f}", ratios, f"{cell['coverage'].min():.2f}"
        rows.append([*key, ", ".join(cell["result"]), *worst])
    columns = ["Design", "Features", "Results", "Bias", "Ratio", "Coverage"]
    publish("measurements.md", "audit failures", pd.DataFrame(rows, columns=columns))
    warned = defaults.query("verdict == 'only warns'").groupby("design", sort=False)["features"]
    causes = warned.apply(commonest_features).rename("Features").rename_axis("Design")
    publish("measurements.md", "audit warnings", causes.reset_index())


def commonest_features(cells):
    """The fewest words that name all these cells: a feature for several, or else the pair."""
    left = {frozenset(features.split(" + ")) for features in cells}
    names = []
    while left:
        feature, n_cells = Counter(sorted(f for cell in left for f in cell)).most_common(1)[0]
        if n_cells == 1:
            return "; ".join(names + sorted(" + ".join(sorted(cell)) for cell in left))
        names.append(f"{feature} ({n_cells} processes)")
        left = {cell for cell in left if feature not in cell}
    return "; ".join(names)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("designs", nargs="*", metavar="DESIGN", help=", ".join(DESIGNS))
    parser.add_argument("--with", dest="wanted", nargs="+", default=(), choices=FEATURES)
    parser.add_argument("--runs", type=int, help="the same number for every cell")
    parser.add_argument("--save", help="a CSV file for all the figures")
    given = parser.parse_args()
    cells = [cell for name in given.designs or DESIGNS for cell in cells_of(name, given.wanted)]
    runs = (given.runs,) if given.runs else RUNS
    tables = run_tasks(partial(audit_cell, runs=runs), cells, n_jobs=-1, label="cells")
    table = pd.concat(tables, ignore_index=True)
    if given.save:
        table.to_csv(given.save, index=False)
    columns = ["design", "features", "result", "runs", "bias", "low", "high", "coverage", "verdict"]
    print(table.query("verdict != 'passes'")[columns].round(2).to_string(index=False))
    if given.designs or given.wanted or given.runs:
        print(markdown(overview(table)))
    else:
        report(table)


if __name__ == "__main__":
    main()
