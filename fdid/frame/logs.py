"""The argument transform="log"."""

from collections.abc import Callable, Hashable

import numpy as np

from fdid.core.errors import FDIDError, count


def takes_logs(transform: object) -> bool:
    """Whether the argument asks for logarithms."""
    if transform is not None and not (isinstance(transform, str) and transform == "log"):
        raise FDIDError(f"transform must be None or 'log'; got {transform!r}.")
    return transform is not None


def logarithm(values: np.ndarray, name: Hashable, place: Callable[[int], str]) -> np.ndarray:
    """`place` words where a value lies, from its position in the flattened array."""
    if (bad := np.flatnonzero(values <= 0)).size:
        raise FDIDError(
            f"transform='log' needs values above zero, but {name!r} is zero or negative in "
            f"{count(len(bad), 'place')} (first: {values.flat[bad[0]]:g}, {place(bad[0])}). Adding "
            "a constant would make the answer depend on the units. Leave out transform=, and ask "
            "the result for percent=True."
        )
    return np.asarray(np.log(values))
