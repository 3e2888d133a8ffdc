"""How far a method's weights make the groups alike, and what is wrong when they do not."""

import numpy as np

from fdid.core.arrays import effective_size
from fdid.core.effect import Effect
from fdid.core.notes import Note
from fdid.core.sample import ARM_NAMES, CONTROL, TREATED, Sample

FEW_EFFECTIVE = 30
MUCH_NEGATIVE = 0.25  # share of the controls' absolute weight
MUCH_IMBALANCE = 0.25  # standard deviations


def _gaps(sample: Sample, weights: np.ndarray) -> np.ndarray:
    """The size of the groups' difference in each column, in whole-sample standard deviations."""
    signed = np.zeros(len(sample))
    for rows, sign in ((sample.rows(TREATED), 1), (sample.rows(CONTROL), -1)):
        signed[rows] = sign * weights[rows] / (weights[rows].sum() or 1)
    return np.abs(signed @ sample.design.matrix)[1:]


def pooled_spread(sample: Sample) -> np.ndarray:
    """By column of the design: the root of the mean of the two groups' variances."""
    variances = []
    for rows in (sample.rows(TREATED), sample.rows(CONTROL)):
        x = sample.design.matrix[rows, 1:]
        shares = sample.weights[rows] / sample.weights[rows].sum()
        variances.append(shares @ (x - shares @ x) ** 2)
    return np.sqrt(np.maximum(np.sum(variances, axis=0), 1e-24) / 2)


def negative_share(weights: np.ndarray) -> float:
    """The part of the absolute weight that is negative."""
    return float(-weights[weights < 0].sum() / (np.abs(weights).sum() or 1)) + 0.0


def overlap_notes(
    sample: Sample,
    effect: Effect,
    propensity: np.ndarray | None = None,
    limit: float = 1,
    fate: str = "",
) -> list[Note]:
    """At most one warning. `fate` is what happens to controls with a propensity above `limit`."""
    problems, controls = {}, np.flatnonzero(~sample.treated)  # of both cross-sections
    if propensity is not None:
        high = propensity >= min(limit, 1 - 1e-9)
        if n_high := int(high[controls].sum()):
            problems["high controls"] = (
                f"{n_high:,} of {len(controls):,} controls have a propensity above {limit:g} and "
                f"were {fate}."
            )
        if (share := high[sample.rows(TREATED)].mean()) > 0.1:
            problems["high treated"] = (
                f"{share:.0%} of treated units have a propensity above {limit:g}."
            )
    for arm in sample.arms:
        rows = sample.rows(arm)
        effective = effective_size(effect.weights[rows])
        if effective < min(FEW_EFFECTIVE, len(rows) / 10):
            by_sampling = effective_size(sample.weights[rows]) < 2 * effective
            problems[f"few {ARM_NAMES[arm]}"] = (
                f"The {len(rows):,} {ARM_NAMES[arm]} count as only {effective:.1f} once weighted"
                + (", because a few have very large sampling weights." if by_sampling else ".")
            )
    if (share := negative_share(effect.weights[sample.rows(CONTROL)])) > MUCH_NEGATIVE:
        problems["negative"] = (
            f"{share:.0%} of the controls' weight is negative: the fit extrapolates."
        )
    if not problems:
        return []
    if sample.design.names:
        worst = sample.design.names[_gaps(sample, sample.weights).argmax()]
        problems[f"in {worst}"] = f"The groups differ most in {worst!r}."
    see = (".balance()",) if propensity is None else (".balance()", ".propensity")
    return [Note(f"overlap: {list(problems)}", " ".join(problems.values()), "overlap", see)]


def imbalance_notes(sample: Sample, effect: Effect) -> list[Note]:
    """The column in which the weighted groups still differ most, if they differ much."""
    gaps = _gaps(sample, effect.weights)
    if gaps.max(initial=0) <= MUCH_IMBALANCE:
        return []
    gaps = np.where(gaps > MUCH_IMBALANCE, gaps / pooled_spread(sample), 0)  # as in balance()
    name = sample.design.names[gaps.argmax()]
    text = (
        f"After weighting, the groups still differ by {gaps.max():.2f} standard deviations in "
        f"{name!r}."
    )
    return [Note(f"imbalance: {name}", text, see=(".balance()",))]
