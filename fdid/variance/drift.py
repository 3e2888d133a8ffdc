"""Whether a series swings more slowly than independent stretches of it would."""

import numpy as np

# A series' slowest cosine components are compared with the next ones (Müller and Watson 2008).
# Three weeks of days have that many in all. A longer series is so judged at a longer scale.
N_SLOWEST, N_NEXT = 3, 17


def drift_pvalue(series: np.ndarray) -> float:
    """From an F test, pooled along the curve.

    Parameters
    ----------
    series : (n_periods, n_grid)
        In order of time, with NaN for gaps.
    """
    from scipy.fft import dct
    from scipy.special import fdtrc

    seen = ~np.isnan(series)
    centred = np.nan_to_num(series - np.nansum(series, axis=0) / seen.sum(axis=0).clip(1))
    centred = centred[seen.any(axis=1)]
    if len(centred) <= 2 * N_SLOWEST:
        return 1.0
    components = dct(centred, axis=0)[1 : 1 + N_SLOWEST + N_NEXT]
    sizes = np.linalg.norm(components, axis=0)
    varies = sizes > 1e-9 * np.nanmax(np.abs(series))
    slowest, reference = np.split(components[:, varies] / sizes[varies], [N_SLOWEST])
    if not reference.any():
        return 1.0
    # Neighbouring points move together, so they count as fewer independent ones.
    products = reference @ reference.T
    n_points = np.trace(products) ** 2 / np.vdot(products, products)
    ratio = np.mean(slowest**2) / np.mean(reference**2)
    return float(fdtrc(N_SLOWEST * n_points, len(reference) * n_points, ratio))
