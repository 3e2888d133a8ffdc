"""Everything that a result shows, as plain tables, to compare before and after saving."""

import contextlib

import pandas as pd

import fdid


def views(res):
    """Tables by name."""
    if isinstance(res, fdid.EventStudyResults):
        tables = {"cells": res.cells, "simple": res.aggregate("simple").tidy()}
        tables |= {by: res.aggregate(by).tidy() for by in ("event", "cohort", "period")}
        tables["sensitivity"] = res.sensitivity([0, 1]).tidy()
    elif isinstance(res, fdid.CurveSet):
        tables = {"average": res.average(), "last": res[res.levels[-1]].tidy()}
    else:
        tables = {"average": res.average(), "influence": res.influence.iloc[::9]}
        tables |= {"covariance": res.cov_params(), "band": res.confint(0.2, "band")}
        try:
            tables |= {"balance": res.balance(), "diagnostics": res.diagnostics.to_frame()}
            tables["by"] = res.by("half").tidy()
            tables["propensity"] = res.propensity.iloc[::9].to_frame()
        except fdid.FDIDError:  # not every result has these
            pass
    return tables | {"tidy": res.tidy(), "dropped": res.dropped}


def as_columns(table):
    """Numbers to nine digits, and the repr of anything else, so that types count."""
    table = table.reset_index()
    return {
        str(name): [float(f"{v:.9g}") if isinstance(v, float) else repr(v) for v in column.tolist()]
        for name, column in table.items()
    }


def format_2_views(res):
    """As `views`, with what the release of format 2 added."""
    wanted = {}
    if isinstance(res, fdid.EventStudyResults):
        wanted = {
            "balance": res.balance,
            "trends": res.trends,
            "adjustments": res.adjustments,
            "by": lambda: res.by("half").tidy(),
            "window": lambda: res.aggregate("event", events=(-1, 0), balanced=True).average(),
            "quantiles": lambda: res.aggregate().quantile_effects([0.4, 0.6]),
            "magnitudes": lambda: res.sensitivity(1, restriction="relative_magnitudes").average(),
            "smoothness": lambda: res.sensitivity(0.1, restriction="smoothness").average(),
        }
    elif isinstance(res, fdid.FDIDResults):
        wanted = {
            "adjustments": res.adjustments,
            "means": lambda: res.means,
            "quantiles": lambda: res.quantile_effects([0.4, 0.6]),
        }
    if isinstance(res, fdid.SyntheticResults):
        wanted |= {
            "unit weights": lambda: pd.DataFrame(res.unit_weights),
            "time weights": lambda: pd.DataFrame(res.time_weights),
            "earlier fit": lambda: res.pre_fit,
            "placebos": lambda: res.placebo(false_sites=None).table(),
        }
    elif not isinstance(res, fdid.CurveSet):
        wanted["paper"] = lambda: pd.DataFrame(
            {"line": fdid.compare({"a": res}).paper_table().as_csv().splitlines()}
        ).query("line.str.match('Units|Method|Covariates|Weights|Clusters')")
    tables = views(res)
    for name, table in wanted.items():
        with contextlib.suppress(fdid.FDIDError):  # not every result has each
            tables[name] = table()
    return tables


def format_3_views(res):
    """As `format_2_views`, with what the release of format 3 added."""
    wanted = {"percent": lambda: res.tidy(percent=True)}
    if isinstance(res, fdid.AlongResults):
        wanted["flat"] = lambda: pd.DataFrame([res.test_flat()])
    elif isinstance(res, fdid.EventStudyResults):
        wanted["along"] = lambda: res.along("z").tidy()
    elif isinstance(res, fdid.FDIDResults):
        wanted["along"] = lambda: res.along("z").tidy()
        wanted["over time"] = lambda: res.over_time().tidy()
    if isinstance(res, fdid.PanelResults):
        wanted |= {
            "by": lambda: res.by("half").tidy(),
            "along rows": lambda: res.along("temp").tidy(),
            "since on": lambda: res.aggregate("since_on").tidy(),
            "time weights": lambda: res.time_weights.to_frame(),
            "placebos": lambda: res.placebo(3).table(),
            "bacon": res.bacon,
        }
    tables = format_2_views(res)
    for name, table in wanted.items():
        with contextlib.suppress(fdid.FDIDError):  # not every result has each
            tables[name] = table()
    return tables
