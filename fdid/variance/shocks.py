"""Shocks that many clusters share."""

import numpy as np

from fdid.core.arrays import Groups
from fdid.core.sample import CONTROL, Sample
from fdid.core.variance import CommonShocks


def common_shocks(sample: Sample, residual: np.ndarray, factors: np.ndarray) -> CommonShocks | None:
    """Sums of `factors * residual` by the second clustering, here called weeks.

    Each week's gap between the groups is centred on a weighted mean of all weeks, so it gets CR2
    and Bell and McCaffrey's degrees of freedom for such a mean. None if there is nothing to
    measure: no second clustering, or a period with a single week.
    """
    if sample.second_cluster is None:
        return None
    weeks = Groups(sample.second_cluster)
    earlier = sample.arm > CONTROL
    by_arm = sample.weights / np.bincount(sample.arm, sample.weights)[sample.arm]
    scale = np.zeros(len(sample))
    variances = np.zeros(len(weeks))
    noise = 0.0
    for period in [~earlier] if sample.is_panel else [~earlier, earlier]:
        share = weeks.sum(by_arm * period) / 2
        if np.count_nonzero(share) < 2:
            return None
        squares = share @ share
        kept = np.maximum(1 - 2 * share + squares, 1e-12)  # of a week's variance, by its residual
        scale[period] = kept[weeks.index[period]] ** -0.5
        # The sum of squared covariances of the scaled residuals, without a weeks-by-weeks array.
        q = share**2 / kept
        a = squares / 2 - share
        noise += (share**4 - 4 * (q * a) ** 2).sum() + 2 * q.sum() * (q @ a**2) + 2 * (q @ a) ** 2
        variances += share**2
    df = float(np.clip(variances.sum() ** 2 / noise, 1, len(weeks) - 1))
    return CommonShocks(weeks.labels, weeks.sum(residual, factors * scale), np.sqrt(variances), df)
