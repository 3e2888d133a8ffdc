"""The data-generating processes of Nie, Ling and Ran, and one more with a non-linear trend."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from fdid.core.arguments import Seed, generator
from fdid.core.errors import FDIDError, check_choice, check_integer

GRID = np.arange(101) / 100
N_COVARIATES, N_CONFOUNDERS = 20, 5
SCORE_VARIANCES = np.array([1, 0.5, 0.25, 0.15, 0.1])


@dataclass(frozen=True)
class Scenario:
    noise: float
    published_learner: str = "forest"
    smooth_effect: bool = False
    sparse: bool = False
    heterogeneous: bool = False
    selection: float = 1.0
    nonlinear: bool = False


SCENARIOS = {
    "S1": Scenario(0.1, "linear", smooth_effect=True),
    "S2": Scenario(0.1, "linear"),
    "S3": Scenario(0.3),
    "S4": Scenario(0.3, sparse=True),
    "S5": Scenario(0.1, heterogeneous=True),
    "S6": Scenario(0.1, selection=1.5),
    "N1": Scenario(0.3, nonlinear=True),
}


@dataclass(frozen=True)
class World:
    """One sample, with the parts that only an oracle would know."""

    data: pd.DataFrame
    treated: np.ndarray
    propensity: np.ndarray
    residual: np.ndarray  # the noise-free change on the grid, less its true untreated mean


def _propensity(x: np.ndarray, scenario: Scenario) -> np.ndarray:
    index = 0.8 * x[0] + 0.6 * x[1] - 0.6 * x[2] + 0.5 * x[0] * x[1] + 0.5 * np.sin(x[3]) - 0.075
    return 1 / (1 + np.exp(-scenario.selection * index))


def _effect(t: np.ndarray, scenario: Scenario) -> np.ndarray:
    if scenario.smooth_effect:
        return 0.6 * np.sin(2 * np.pi * t)
    return 0.8 * np.exp(-((t - 0.3) ** 2) / (2 * 0.06**2)) - 0.6 * np.exp(
        -((t - 0.75) ** 2) / (2 * 0.08**2)
    )


def _strength(x1: np.ndarray, scenario: Scenario) -> np.ndarray:
    return 1 + 0.4 * scenario.heterogeneous * np.tanh(x1)


def _level(x: np.ndarray, t: np.ndarray) -> np.ndarray:
    return 1 + (0.5 + 0.5 * x[0]) * np.cos(2 * np.pi * t) + 0.3 * x[1] * t


def _trend(x: np.ndarray, t: np.ndarray, scenario: Scenario) -> np.ndarray:
    wave = 2 * np.pi * t
    trend = 0.3 * np.cos(np.pi * t) + (0.30 * x[0] + 0.22 * x[1]) * np.sin(wave)
    trend += 0.15 * x[2] * np.sin(2 * wave) + 0.20 * x[4] * np.cos(wave)
    if scenario.nonlinear:
        trend += 0.30 * x[0] * x[1] * np.cos(wave) + 0.25 * (x[2] ** 2 - 1) * t
    return trend


def _process(scores: np.ndarray, t: np.ndarray) -> np.ndarray:
    waves = [np.sqrt(2) * f(2 * np.pi * k * t) for k in (1, 2) for f in (np.sin, np.cos)]
    return scores[0] + sum(score * wave for score, wave in zip(scores[1:], waves, strict=True))


def _correlate(normals: np.ndarray) -> np.ndarray:
    """Rows with correlation 0.3 ** |j - k|."""
    for j in range(1, len(normals)):
        normals[j] = 0.3 * normals[j - 1] + np.sqrt(1 - 0.3**2) * normals[j]
    return normals


def true_effect(scenario: Scenario, grid: np.ndarray = GRID) -> np.ndarray:
    """The population's mean effect on the treated, by quadrature over x1 to x4."""
    strength = 1.0
    if scenario.heterogeneous:
        nodes, weights = np.polynomial.hermite_e.hermegauss(16)
        x = _correlate(np.array(np.meshgrid(*[nodes] * 4)).reshape(4, -1))
        mass = np.prod(np.meshgrid(*[weights] * 4), axis=0).ravel() * _propensity(x, scenario)
        strength = mass @ _strength(x[0], scenario) / mass.sum()
    return strength * _effect(grid, scenario)


def draw_world(
    name: str, n: int, seed: Seed, noise: float | None = None, n_covariates: int = N_COVARIATES
) -> World:
    check_choice("scenario", name, list(SCENARIOS))
    check_integer("n", n, 2)
    check_integer("n_covariates", n_covariates, N_CONFOUNDERS)
    scenario = SCENARIOS[name]
    noise = scenario.noise if noise is None else noise
    if isinstance(noise, bool) or not isinstance(noise, Real) or not 0 <= float(noise) < np.inf:
        raise FDIDError(f"noise is a standard deviation, so zero or more; got {noise!r}.")
    rng = generator(seed)
    x = _correlate(rng.standard_normal((n_covariates, n, 1)))
    propensity = _propensity(x, scenario)
    treated = rng.random((n, 1)) < propensity
    lasting, shock = rng.standard_normal((2, 5, n, 1)) * np.sqrt(SCORE_VARIANCES)[:, None, None]

    def residual(t: np.ndarray) -> np.ndarray:
        return _process(shock / 2, t) + treated * _strength(x[0], scenario) * _effect(t, scenario)

    times = np.sort(rng.random((2, n, 20))) if scenario.sparse else np.array([GRID, GRID])
    values = np.stack([_level(x, t) + _process(lasting, t) for t in times], axis=1)
    values[:, 1] += _trend(x, times[1], scenario) + residual(times[1])
    values += rng.normal(0, noise, values.shape)
    if scenario.sparse:
        kept = rng.permuted(np.arange(20) < rng.choice([10, 15, 20], (n, 2, 1)), axis=2)
        unit, period, _ = np.nonzero(kept)
        outcome = pd.DataFrame({"t": times.swapaxes(0, 1)[kept], "y": values[kept]})
    else:
        unit, period = np.divmod(np.arange(2 * n), 2)
        outcome = pd.DataFrame(values.reshape(2 * n, -1), columns=[f"y_{t:.2f}" for t in GRID])
    keys = pd.DataFrame({"id": unit, "period": period, "treated": treated[unit, 0].astype(int)})
    covariates = pd.DataFrame(x[:, unit, 0].T, columns=[f"x{j + 1}" for j in range(n_covariates)])
    data = pd.concat([keys, covariates, outcome], axis=1)
    data.attrs.update(grid=GRID.tolist(), effect=true_effect(scenario).tolist())
    return World(data, treated[:, 0], propensity[:, 0], residual(GRID))


def simulate(
    scenario: str = "S1",
    n: int = 400,
    seed: Seed = 0,
    *,
    noise: float | None = None,
    n_covariates: int = N_COVARIATES,
) -> pd.DataFrame:
    """Simulate curves with a known effect.

    ======== =================================================================
    Scenario What it tests
    ======== =================================================================
    S1       A smooth effect
    S2       A narrow bump and a dip, as in all the scenarios below
    S3       Noisy measurements
    S4       Sparse curves: 10, 15 or 20 noisy measurements at random times
    S5       An effect that varies with ``x1``
    S6       Strong selection into treatment, so weak overlap
    N1       A trend with a product and a square of covariates
    ======== =================================================================

    Parameters
    ----------
    scenario : str, default "S1"
        The data-generating process, from the table above. S1 to S6 are those of Nie, Ling and Ran.
    n : int, default 400
        The number of units.
    seed : int, numpy Generator or None, default 0
        The same seed gives the same data.
    noise : float, optional
        The standard deviation of each measurement's error. By default it is 0.3 in S3, S4 and N1,
        and 0.1 in the others.
    n_covariates : int, default 20
        At least 5. Only ``x1`` to ``x5`` move the group or the curves.

    Returns
    -------
    pandas.DataFrame
        Columns ``id``, ``period`` (0 or 1), ``treated``, ``x1`` onwards, and the curve in
        ``y_0.00`` to ``y_1.00``. S4 is long, with ``t`` and ``y`` instead. ``attrs["effect"]``
        holds the true effect at each position in ``attrs["grid"]``.

    Examples
    --------
    >>> import fdid
    >>> data = fdid.simulate("S1", n=50, seed=1)
    >>> data.shape, max(data.attrs["effect"])
    ((100, 124), 0.6)
    """
    return draw_world(scenario, n, seed, noise, n_covariates).data
