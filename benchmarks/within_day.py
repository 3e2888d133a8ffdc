"""Events within a day, on London's tariff trial: planted responses, real events and timings.

Usage: python benchmarks/within_day.py FOLDER [planted [RUNS] | tariff | growth]

FOLDER holds load_hourly.parquet, units.csv, prices_2013.csv and temperature_2013.csv, as
docs/studies.md describes. Each part rewrites its table in the docs.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from tables import publish

import fdid

HOURS = [f"h{hour:02}" for hour in range(24)]
KEYS = {"site": "unit", "time": "date", "progress": False}
WINDOW = (-6, 12)
RESPONSE = np.r_[np.zeros(6), -0.1, -0.1, -0.1, 0.05, 0.03, 0.01, np.zeros(7)]  # shares of load


def flat_homes(folder):
    """Their loads, (n_homes, n_hours); the days; and how far each home's load follows the cold."""
    units = pd.read_csv(folder / "units.csv").query("dynamic_tariff == 0")["unit"]
    load = pd.read_parquet(folder / "load_hourly.parquet").astype({"date": "datetime64[ns]"})
    days = pd.date_range(load["date"].min(), load["date"].max())
    rows = pd.MultiIndex.from_product([units, days])
    load = load.set_index(["unit", "date"])[HOURS].reindex(rows).to_numpy(float)
    daily = pd.DataFrame(load.mean(axis=1).reshape(len(units), -1).T)
    weather = pd.read_csv(folder / "temperature_2013.csv")[HOURS].mean(axis=1)[: len(days)]
    heating = -daily.corrwith(weather) * daily.std()
    return load.reshape(len(units), -1), days, heating.fillna(0).to_numpy()


def programme(load, days, heating, rng, n_events=20, hours=range(24), n_volunteers=200):
    """Homes that heat are likelier to volunteer. Also the true effect, and the usual load."""
    scores = pd.Series(heating).rank(pct=True) * 3 + rng.gumbel(size=len(heating))
    volunteers = scores.nlargest(n_volunteers).index.to_numpy()
    starts = 24 * rng.choice(np.arange(1, len(days) - 1, 2), n_events, replace=False)
    starts += rng.choice(hours, n_events)
    cells = volunteers[:, None, None], starts[:, None] + np.arange(WINDOW[0], WINDOW[1] + 1)
    usual = np.nanmean(load[cells], axis=(0, 1))
    planted = load.copy()
    planted[cells] *= 1 + RESPONSE
    readings = pd.DataFrame(planted.reshape(-1, 24), columns=HOURS)
    readings = readings.assign(unit=np.arange(len(load)).repeat(len(days)))
    readings = readings.assign(date=np.tile(days, len(load)))
    start = days[0] + pd.to_timedelta(starts, "h")
    events = pd.DataFrame({"start": start, "end": start + pd.Timedelta(hours=3)})
    study = fdid.Study(readings, HOURS, treated=volunteers, events=events, window=WINDOW, **KEYS)
    return study, RESPONSE * usual, usual.mean()


def planted(folder, runs="50"):
    """Only every fifth programme is calibrated too, as that takes 20 times as long."""
    homes = flat_homes(folder)
    found = {False: [], True: []}
    for seed in range(int(runs)):
        study, truth, usual = programme(*homes, np.random.default_rng(seed))
        for calibrate, rows in list(found.items())[: 1 if seed % 5 else 2]:
            res = study.fit(calibrate=calibrate)
            lower, upper = res.confint(kind="band").to_numpy().T
            error = np.mean((res.params - truth) ** 2) / usual**2
            covered = ((lower <= truth) & (truth <= upper)).all()
            rows.append([error, np.mean(upper - lower) / 2 / usual, covered, (upper < 0).any()])
            print(calibrate, np.round(rows[-1], 4), flush=True)
    table = []
    for calibrate, rows in found.items():
        error, width, covered, power = np.mean(rows, axis=0)
        shares = f"{error**0.5:.1%}", f"{width:.1%}", f"{covered:.2f}", f"{power:.2f}"
        table.append([f"`calibrate={calibrate}`", len(rows), *shares])
    columns = ["Fit", "Programmes", "Error", "Band half-width", "Coverage", "Power"]
    publish("measurements.md", "within day", pd.DataFrame(table, columns=columns))


def price_events(folder):
    """Each run of hours at one unusual price. The prices are in London's time."""
    prices = pd.read_csv(folder / "prices_2013.csv", parse_dates=["date"])
    price = prices[HOURS].to_numpy().ravel()
    times = pd.date_range(prices["date"][0], periods=len(price) + 1, freq="h")
    times = times.tz_localize("Europe/London", np.ones(len(times), bool), "shift_forward")
    edges = np.r_[0, np.flatnonzero(np.diff(price)) + 1, len(price)]
    events = pd.DataFrame({"start": times[edges[:-1]], "end": times[edges[1:]]})
    events = events.assign(price=price[edges[:-1]], hours=np.diff(edges))
    return events[events["price"].ne(11.76)]


def tariff(folder):
    events = price_events(folder)
    level = np.where(events["price"] > 11.76, "high", "low")
    events = events.assign(kind=np.where(events["hours"] == 3, level, "other"))
    keys = KEYS | {"sites": pd.read_csv(folder / "units.csv"), "treated": "dynamic_tariff"}
    keys |= {"recorded_tz": "UTC", "events": events, "window": (-3, 5)}
    res = fdid.Study(folder / "load_hourly.parquet", HOURS, **keys).fit()
    print(res.summary(), events["kind"].value_counts())
    print(res.by("kind").total({"before": (-3, -1), "during": (0, 2), "after": (3, 5)}).round(3))


def growth(folder):
    load, days, heating = flat_homes(folder)
    sizes = {
        "150 homes, 20 events at 2 start hours": (150, 20, 2),
        "600 homes": (600, 20, 2),
        "8 start hours": (150, 20, 8),
        "80 events": (150, 80, 2),
    }
    seconds = []
    for n_homes, n_events, n_hours in [(150, 20, 2), *sizes.values()]:
        homes = load[:n_homes], days, heating[:n_homes]
        design = n_events, range(10, 10 + n_hours), n_homes // 3
        study = programme(*homes, np.random.default_rng(0), *design)[0]
        start = time.perf_counter()
        study.fit(calibrate=False)
        seconds.append(time.perf_counter() - start)
    rows = [
        [name, f"{s:.2f} s", f"{s / seconds[1]:.1f}×"]
        for name, s in zip(sizes, seconds[1:], strict=True)
    ]
    publish(
        "speed.md", "within day", pd.DataFrame(rows, columns=["Study", "Time", "Against the first"])
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"planted": planted, "tariff": tariff, "growth": growth}[sys.argv[2]](
        Path(sys.argv[1]), *sys.argv[3:]
    )
