"""What all results share: their notes, saving, and being read-only."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from fdid.core.errors import suggestion
from fdid.display import text
from fdid.results.metadata import Metadata
from fdid.results.saved.files import write_result

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

OTHER_NAMES = {
    "params": ("coef", "coef_", "att", "effect", "estimate"),
    "bse": ("se", "std_error", "stderr"),
    "confint": ("ci", "band", "bootstrap"),
    "aggregate": ("aggte",),
    "summary": ("fit",),
}


class CurveTest(NamedTuple):
    """A test of a whole curve, or of several at once."""

    statistic: float
    pvalue: float


class Summarised:
    """A result whose display is its summary."""

    summary: Callable[..., Summary]

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@dataclass(frozen=True, repr=False, eq=False)
class Results:
    _kind: ClassVar[str]  # its name in saved files
    _metadata: Metadata

    @property
    def notes(self) -> list[str]:
        """The text of every warning of this fit, and of its remarks that raise no warning."""
        return list(dict.fromkeys(map(str, self._metadata.notes)))

    @property
    def method(self) -> str:
        """The name of the estimator."""
        return self._metadata.method.name

    @property
    def terms(self) -> list[str]:
        """The terms that the default method balanced beside the formula's, by name.

        ``max(x, 3)`` or ``min(x, 3)`` is a kink at 3, and ``:`` a product. Columns enter products
        less their means. An event study lists those of all its cells, the most frequent first.
        """
        return list(self._metadata.terms)

    @property
    def dropped(self) -> pd.DataFrame:
        """The units left out: columns ``id`` and ``reason``."""
        dropped = self._metadata.dropped
        units = np.concatenate([np.empty(0, dtype=int), *dropped.values()])
        reasons = np.repeat(np.array(list(dropped), object), [len(u) for u in dropped.values()])
        order = np.argsort(units, kind="stable")
        return pd.DataFrame({"id": self._metadata.ids[units[order]], "reason": reasons[order]})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result to one file that :func:`fdid.load` opens in any later release.

        The file holds arrays and JSON, never a pickle, and replaces `path` only once complete.
        It includes unit ids and unit-level values, so share it as you would the data.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(pathlib.Path(folder, "effect.fdid"))
        ...     again = fdid.load(pathlib.Path(folder, "effect.fdid"))
        >>> again.params.equals(res.params)
        True
        """
        write_result(path, self._kind, self)

    def _instead_of(self, name: str) -> str:
        """Advice on a member that it lacks."""
        public = [member for member in dir(type(self)) if not member.startswith("_")]
        ours = next((ours for ours, names in OTHER_NAMES.items() if name in names), name)
        return suggestion(ours, public)

    if not TYPE_CHECKING:  # to a type checker, this would make every name valid

        def __getattr__(self, name: str) -> object:
            if hasattr(type(self), name):
                # Python drops a property's AttributeError before it comes here, so ask again.
                return object.__getattribute__(self, name)
            hint = "" if name.startswith("_") else self._instead_of(name)
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.{hint}")

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # no caches

    def _repr_html_(self) -> str:
        return text.as_html(repr(self))
