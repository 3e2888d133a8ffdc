"""Coverage and power of triple differences and of effects along a column, for docs/measurements.md.

Usage: python benchmarks/responses.py FOLDER [simulated] [real], with FOLDER as for false_dates.py.
"""

import functools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from tables import publish, run

import fdid
from fdid.core.workers import run_tasks

SHAPE = np.array([0.2, 0.6, 1.0, 1.0, 0.6, 0.2])
CURVE = {"curve_cols": "y_*"}


def noise(rng, n):
    return (rng.normal(size=(n, 1)) + rng.normal(size=(n, len(SHAPE)))) / np.sqrt(2)


def changes(rng, columns, trend, effect):
    values = trend[:, None] + effect[:, None] * SHAPE + noise(rng, len(trend))
    return pd.DataFrame(values).add_prefix("y_").assign(**columns)


def triple(rng, n=800, n_states=0, n_treated=0, method="balanced"):
    """Trends depend on covariates, differently by group and eligibility. States share shocks."""
    state = rng.integers(n_states, size=n) if n_states else np.arange(n)
    group = state < (n_treated or n // 2)
    x = rng.normal(size=n) + 0.4 * group
    eligible = rng.random(n) < 1 / (1 + np.exp(-0.5 * x))
    trend = x + 0.3 * x**2 * (method == "balanced") + group * (1 + x) + eligible * (1 - x)
    if n_states:
        trend += rng.normal(size=n_states)[state]
        trend += 0.15 * rng.normal(size=(n_states, 2))[state, 1 * eligible]
    columns = {"x": x, "group": group, "eligible": eligible, "state": state}
    data = changes(rng, columns, trend, 0.6 * group * eligible)
    keys = {"group": "group", "eligible": "eligible", "cluster": "state", "method": method}
    return fdid.fdid("~ x", data, **CURVE, **keys, n_boot=2_000), 0.6 * SHAPE


def dose(rng, n=600, n_states=0):
    """The confounder drives the trend, the group and the dose."""
    state = np.arange(n) % (n_states or n)
    x, luck, draw, shock = rng.normal(size=(4, n_states or n))[:, state]
    treated, size = x + 2 * draw > 0, np.exp(0.4 * x + 0.4 * luck) * 1.0
    trend = 2 * x + 0.5 * x**2 * (not n_states) + 0.3 * shock
    columns = {"x": x, "treated": treated, "dose": size * treated, "state": state}
    data = changes(rng, columns, trend, treated * 1.5 * np.log1p(size))
    res = fdid.fdid("~ x", data, **CURVE, group="treated", cluster="state", n_boot=2_000)
    along = res.along("dose")
    return along, np.outer(1.5 * np.log1p(along.levels), SHAPE)


def modifier(rng, n=600, slope=0.5):
    """It drives the trend and the group too, and is not in the formula."""
    x, z = rng.normal(size=(2, n))
    treated = x + z + 3 * rng.normal(size=n) > 0
    columns = {"x": x, "z": z, "treated": treated}
    data = changes(rng, columns, 2 * x + np.sin(x) + z, treated * (1 + slope * np.tanh(x)))
    along = fdid.fdid("~ z", data, **CURVE, group="treated", n_boot=2_000).along("x")
    return along, np.outer(1 + slope * np.tanh(along.levels), SHAPE)


def temperature(rng, slope=0.2, n=40, n_days=90):
    """Fifteen event days. Units differ in their response to cold, and the treated share shocks."""
    unit, day = np.divmod(np.arange(n * n_days), n_days)
    cold, treated = rng.normal(size=n_days), unit < n // 2
    on = treated & (day % 6 == 5)
    trend = rng.normal(1, 0.3, n)[unit] * cold[day] + 0.1 * treated * rng.normal(size=n_days)[day]
    columns = {"unit": unit, "day": day, "on": on, "cold": cold[day]}
    data = changes(rng, columns, trend, on * (1 + slope * cold[day]))
    res = fdid.panel_did(
        "~ 1", data, **CURVE, treatment="on", id="unit", period="day", n_boot=2_000
    )
    along = res.along("cold")
    return along, np.outer(1 + slope * np.array(along.levels), SHAPE)


WORLDS = {
    "Triple, 800 units": triple,
    "Triple, 3,000 units, `drdid`": functools.partial(triple, n=3_000, method="drdid"),
    "Triple, 6 of 16 states": functools.partial(triple, n_states=16, n_treated=6),
    "Triple, 1 of 25 states": functools.partial(triple, n=2_000, n_states=25, n_treated=1),
    "Dose, 600 units": dose,
    "Dose, 5,000 units": functools.partial(dose, n=5_000),
    "Dose, given to 30 states": functools.partial(dose, n_states=30),
    "Modifier, 600 units": modifier,
    "Modifier of a flat effect": functools.partial(modifier, slope=0),
    "Temperature": temperature,
    "Temperature, a flat effect": functools.partial(temperature, slope=0),
}


def judged(name, replications=400):
    warnings.simplefilter("ignore", fdid.FDIDWarning)
    rng, rows = np.random.default_rng(23), []
    for _ in range(replications):
        res, truth = WORLDS[name](rng)
        lower, upper = res.confint(kind="band").to_numpy().T
        test = res.test_flat() if isinstance(res, fdid.AlongResults) else res.test()
        rows.append(
            [((lower <= truth.ravel()) & (truth.ravel() <= upper)).all(), test.pvalue <= 0.05]
        )
    return [name, *(f"{share:.3f}" for share in np.mean(rows, axis=0))]


def simulated(_):
    rows = run_tasks(judged, list(WORLDS), n_jobs=-1)
    publish(
        "measurements.md", "responses", pd.DataFrame(rows, columns=["World", "Coverage", "Rejects"])
    )


def false_temperature(folder, seed):
    """Twenty random days of 2017 at eight random stations of Madrid, where nothing happened."""
    warnings.simplefilter("ignore", fdid.FDIDWarning)
    rng, madrid = np.random.default_rng(seed), folder / "madrid_central"
    no2 = pd.read_csv(madrid / "no2_hourly.csv.gz").query("'2017' < date < '2017-07'")
    no2 = no2.merge(pd.read_csv(madrid / "weather_daily.csv.gz")[["date", "temp_mean"]])
    sites, days = (rng.permutation(no2[name].unique()) for name in ("station", "date"))
    no2["on"] = no2["station"].isin(sites[:8]) & no2["date"].isin(days[:20])
    keys = {"curve_cols": "h*", "treatment": "on", "id": "station", "period": "date"}
    along = fdid.panel_did("~ 1", no2, **keys, n_boot=2_000).along("temp_mean")
    return along.test().pvalue <= 0.05, along.test_flat().pvalue <= 0.05


def real(folder):
    found = np.mean(
        run_tasks(functools.partial(false_temperature, folder), range(80), n_jobs=-1), 0
    )
    row = ["Madrid, 80 draws", *(f"{share:.1%}" for share in found)]
    columns = ["Placebo events", "The band excludes zero", "Flatness is rejected"]
    publish("measurements.md", "false responses", pd.DataFrame([row], columns=columns))


if __name__ == "__main__":
    parts = {
        part.__name__: functools.partial(part, Path(sys.argv[1])) for part in (simulated, real)
    }
    run(parts, sys.argv[2:])
