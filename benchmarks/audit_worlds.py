"""The audit's simulated panels: a plain one, and the awkward features that can be added to it."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

FIRST_DAY = pd.Timestamp("2021-01-04")  # a Monday
HOURS = ["h00", "h06", "h12", "h18"]
THIN, NOISY = 0, 1  # the hours that some features single out
N_CONTROLS, N_DISTRICTS = 30, 5
EFFECT = np.array([-1.0, -2.0, -1.0, 0.0])


@dataclass(frozen=True)
class Settings:
    treated: tuple[int, int] = (20, 1)  # clusters, and their mean size
    uneven_sizes: bool = False
    gaps: str = ""
    noise: str = ""
    shock_half_life: float | None = None  # in days
    effect_varies: str = ""
    own_timing: bool = False
    local_weather: bool = False
    n_times: int = 1  # as many units, for the designs that have two periods


# A new feature is one line here. Two that set the same field are not paired.
FEATURES = {
    "random gaps": {"gaps": "random"},
    "thin hour": {"gaps": "hour"},
    "treated gaps": {"gaps": "treated"},
    "gaps by covariate": {"gaps": "covariate"},
    "gaps by factor": {"gaps": "factor"},
    "noise by unit": {"noise": "unit"},
    "noisy treated": {"noise": "treated"},
    "noisy controls": {"noise": "controls"},
    "noisy hour": {"noise": "hour"},
    "daily shocks": {"shock_half_life": 0},
    "lasting shocks": {"shock_half_life": 7},
    "effect by unit": {"effect_varies": "unit"},
    "effect over time": {"effect_varies": "time"},
    "one unit": {"treated": (1, 1)},
    "three units": {"treated": (3, 1)},
    "one cluster": {"treated": (1, 6)},
    "three clusters": {"treated": (3, 6), "uneven_sizes": True},
    "twenty clusters": {"treated": (20, 3), "uneven_sizes": True},
    "own timing": {"own_timing": True},
    "local weather": {"local_weather": True},
}


def feature_sets(names):
    """No feature, each one alone, and each pair."""
    pairs = itertools.combinations(names, 2)
    compatible = [(a, b) for a, b in pairs if not FEATURES[a].keys() & FEATURES[b].keys()]
    return [(), *((name,) for name in names), *compatible]


@dataclass(frozen=True)
class Timing:
    n_days: int
    treated_days: tuple[int, ...]
    lasts: bool
    n_times: int = 1


TIMINGS = {
    "two periods": Timing(2, (1,), True, n_times=3),
    "short": Timing(4, (2, 3), True, n_times=3),
    "policy": Timing(140, tuple(range(119, 140)), True),
    "events": Timing(56, (9, 17, 25, 26, 38, 47), False),
}


@dataclass(frozen=True)
class World:
    """Arrays are (n_units, n_days), or have the hours as a third axis."""

    settings: Settings
    seed: list[int]
    frame: pd.DataFrame
    columns: dict[str, np.ndarray]
    seen: np.ndarray
    common_effect: np.ndarray  # what the population of units has
    own_effect: np.ndarray  # what these units have
    untreated: np.ndarray  # the values without treatment, less their noise

    @property
    def on(self):
        return self.columns["on"]

    @property
    def treated_dates(self):
        return FIRST_DAY + pd.to_timedelta(np.flatnonzero(self.on.any(axis=0)), "D")


def make_world(features, timing, seed):
    """A panel with these features, drawn afresh for each seed."""
    timing, rng = TIMINGS[timing], np.random.default_rng(seed)
    settings = Settings(n_times=timing.n_times)
    for name in features:
        settings = replace(settings, **FEATURES[name])
    cluster, treated = _clusters(settings)
    unit, day = np.indices((len(cluster), timing.n_days))
    on = _treatment(settings, timing, cluster, treated)
    treated_day = on.any(axis=0)
    columns = {
        "site": unit,
        "day": day,
        "date": FIRST_DAY.to_datetime64() + day.astype("m8[D]"),
        "week": day // 7,
        "on": on,
        "treated": treated[unit],
        "feeder": cluster[unit],
        "half": unit % 2,
        "size": rng.uniform(-1, 1, len(cluster))[unit],
        "rural": (unit % 4 < np.where(treated, 3, 2)[unit]) * 1,
        "district": unit % N_DISTRICTS,
        "temp": 2 * np.sin(1.3 * day) + 2 * rng.normal(size=unit.shape),
    }
    columns["warm"] = columns["temp"] > 0

    untreated = 30 + rng.normal(size=(len(cluster), 1, 1)) + rng.normal(size=(timing.n_days, 4))
    # Whatever predicts the gaps also moves the outcome, at one hour of the treated days.
    exposed = {"covariate": columns["rural"], "factor": columns["district"] % 2}
    exposed = exposed.get(settings.gaps, 0 * unit) * treated_day
    untreated[:, :, THIN] += 3 * exposed
    untreated += 0.5 * settings.local_weather * columns["temp"][:, :, None]

    common_effect = np.broadcast_to(EFFECT, untreated.shape).copy()
    if settings.effect_varies == "time":
        common_effect += 2 * np.sin(day / 5)[:, :, None]
    own_effect = common_effect.copy()
    if settings.effect_varies == "unit":
        own_effect += 0.4 * rng.normal(size=(len(cluster), 1, 1))

    values = untreated + on[:, :, None] * own_effect
    values += _noise(settings, cluster, treated, treated_day, rng)
    values += _group_shocks(settings, timing.n_days, rng)[treated * 1]
    seen = _seen(settings, on, exposed, rng)
    frame = pd.DataFrame({name: column.ravel() for name, column in columns.items()})
    frame[HOURS] = np.where(seen, values, np.nan).reshape(-1, len(HOURS))
    frame = frame[seen.any(axis=2).ravel()]
    return World(settings, seed, frame, columns, seen, common_effect, own_effect, untreated)


def _clusters(settings):
    """Each unit's cluster, and whether it is treated."""
    n_treated, size = settings.treated
    n_times = settings.n_times if n_treated > 3 else 1
    n_treated *= n_times
    sizes = np.full(n_treated + N_CONTROLS * n_times, size)
    if settings.uneven_sizes:
        sizes += (np.arange(len(sizes)) % 3 - 1) * (2 * size // 3)
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    return cluster, cluster < n_treated


def _treatment(settings, timing, cluster, treated):
    """With their own timing, a third of the clusters begin later, or have other events."""
    days = np.isin(np.arange(timing.n_days), timing.treated_days)
    other = days.copy()
    if settings.own_timing:
        other[list(timing.treated_days[: max(len(timing.treated_days) // 4, 1)])] = False
        if not timing.lasts:
            other[[day + 2 for day in timing.treated_days[-2:]]] = True
    return treated[:, None] & np.where((cluster % 3 == 1)[:, None], other, days)


def _noise(settings, cluster, treated, treated_day, rng):
    shape = len(cluster), len(treated_day)
    noise = 0.8 * rng.normal(size=(*shape, len(HOURS))) + 0.6 * rng.normal(size=(*shape, 1))
    if settings.treated[1] > 1:
        noise += 0.4 * rng.normal(size=(cluster.max() + 1, shape[1], len(HOURS)))[cluster]
    scales = {
        "unit": rng.lognormal(0, 0.4, len(cluster)),
        "treated": np.where(treated, 2.0, 1),
        "controls": np.where(treated, 1, 2.0),
    }
    noise *= scales.get(settings.noise, np.ones(len(cluster)))[:, None, None]
    if settings.noise == "hour":
        noise[:, treated_day, NOISY] *= 3
    return noise


def _group_shocks(settings, n_days, rng):
    """For the controls and for the treated: (2, n_days, n_hours)."""
    if settings.shock_half_life is None:
        return np.zeros((2, 1, 1))
    shocks = 0.6 * rng.normal(size=(2, n_days, len(HOURS))) + 0.8 * rng.normal(size=(2, n_days, 1))
    kept = 0.5 ** (1 / settings.shock_half_life) if settings.shock_half_life else 0
    for day in range(1, n_days):
        shocks[:, day] = kept * shocks[:, day - 1] + np.sqrt(1 - kept**2) * shocks[:, day]
    return 0.35 * shocks


def _seen(settings, on, exposed, rng):
    lost = np.zeros((*on.shape, len(HOURS)), dtype=bool)
    by_row = rng.random(on.shape)
    if settings.gaps == "random":
        lost |= (rng.random(lost.shape) < 0.08) | (by_row < 0.08)[:, :, None]
    elif settings.gaps == "hour":
        lost[:, :, THIN] = on & (by_row < 0.7)
    elif settings.gaps == "treated":
        lost |= (on & (by_row < 0.6))[:, :, None]
    else:
        lost[:, :, THIN] = (exposed > 0) & (by_row < 0.5)
    return ~lost
