"""Small data sets with a known effect, and shorthands for fitting them."""

import numpy as np
import pandas as pd

from fdid import event_study, fdid

GRID = np.arange(6)
COLUMNS = [f"y{t}" for t in GRID]
EFFECT = np.array([0, 0.5, 1.5, 1, 0, -1])
KEYS = {"curve_cols": COLUMNS, "group": "treated", "id": "id", "period": "period"}


def make_panel(n=160, seed=0, n_sites=16):
    rng = np.random.default_rng(seed)
    x, z = rng.standard_normal((2, n))
    treated = rng.random(n) < 1 / (1 + np.exp(-0.7 * x))
    units = pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "treated": treated.astype(int),
            "x": x,
            "z": z,
            "region": rng.choice(["north", "south", "west"], n),
            "site": 2 * rng.integers(0, n_sites // 2, n) + treated,
            "w": rng.uniform(0.5, 2, n),
        }
    )
    before = x[:, None] + rng.standard_normal((n, 6))
    after = before + np.outer(x, GRID / 5) + np.outer(treated, EFFECT)
    after += 0.5 * rng.standard_normal((n, 6))
    halves = [
        units.assign(period=period, **dict(zip(COLUMNS, curves.T, strict=True)))
        for period, curves in enumerate([before, after])
    ]
    return pd.concat(halves, ignore_index=True)


def make_staggered(n=300, seed=0, periods=(1, 2, 3, 4, 5), cohorts=(3, 4, np.nan), drift=0.0):
    """The effect is EFFECT times one more than the time since the start."""
    rng = np.random.default_rng(seed)
    x, cohort = rng.standard_normal(n), rng.choice(cohorts, n)
    x += 0.5 * ~np.isnan(cohort)
    own, parts = rng.standard_normal((n, 6)), []
    for period in periods:
        curves = own + 0.3 * period * x[:, None] + 0.3 * rng.standard_normal((n, 6))
        curves += np.outer(np.where(period >= cohort, period - cohort + 1, 0), EFFECT)
        curves += drift * period * ~np.isnan(cohort)[:, None]
        keys = {"id": np.arange(n), "period": period, "cohort": cohort, "x": x}
        parts.append(pd.DataFrame(keys | dict(zip(COLUMNS, curves.T, strict=True))))
    return pd.concat(parts, ignore_index=True)


def fit(data, formula="~ x + z", **options):
    return fdid(formula, data, **({"n_boot": 1000} | KEYS | options))


def study(data, formula="~ x", **options):
    keys = {"curve_cols": COLUMNS, "cohort": "cohort", "id": "id", "period": "period"}
    return event_study(formula, data, **({"n_boot": 1000} | keys | options))


def split(data):
    """The earlier rows, and each unit's change."""
    before, after = (data[data["period"] == period].sort_values("id") for period in (0, 1))
    return before.reset_index(drop=True), after[COLUMNS].to_numpy() - before[COLUMNS].to_numpy()


def to_long(data):
    others = [name for name in data if name not in COLUMNS]
    long = data.melt(others, COLUMNS, "t", "y")
    return long.assign(t=long["t"].str[1:].astype(int))


def assert_same(a, b, rtol=1e-7):
    """Every number that a user would publish."""
    np.testing.assert_allclose(a.tidy().to_numpy(), b.tidy().to_numpy(), rtol=rtol, atol=1e-9)
