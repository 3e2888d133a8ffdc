"""A pass over a source numbers each row's site and stamp, and stores a piece for each batch."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError
from fdid.readings.clock import Clock
from fdid.readings.cluster import Cluster
from fdid.readings.partitions import Roles
from fdid.readings.sites import SiteCodes
from fdid.readings.sources import Check, Source
from fdid.readings.stamps import Stamps
from fdid.readings.storage import Piece, Spool, Store

Report = TypeVar("Report")


@dataclass(frozen=True)
class Keys:
    """The names of the columns. Without `site`, all rows are of one site."""

    site: Hashable | None
    time: Hashable
    hour: Hashable | None = None

    def roles(self) -> dict[Hashable, str]:
        pairs = vars(self).items()
        return {name: role for role, name in pairs if name is not None or role == "time"}


class Passes:
    """The first pass learns the `sites` and `stamps`, and later ones give them the same numbers."""

    def __init__(self, source: Source, keys: Keys, clock: Clock) -> None:
        self.source = source
        self.keys = keys
        self.sites = SiteCodes(keys.site)
        self.stamps = Stamps(source, keys.time, keys.hour, clock)
        self._known: tuple[int, int] | None = None  # how many of each, once all have been seen

    def run(
        self,
        others: Roles,
        text: Collection[Hashable],
        check: Check,
        convert: Callable[[int, np.ndarray, np.ndarray, pd.DataFrame], tuple[Piece, Report]],
        gather: Callable[[Report], object],
        room: float,
    ) -> Store:
        """Read the keys and the `others`, of which those in `text` stay text.

        `convert` gets a batch's file, sites, stamps and columns, perhaps on a worker. Its piece is
        stored, with `room` bytes in this process's memory, and its report goes to `gather`.
        """
        source = self.source
        roles = {**others, **self.keys.roles()}

        def work(frame: pd.DataFrame, file: int = 0) -> tuple[Piece, Report]:
            with source.naming(file):
                return convert(file, *self._encode(frame, file), frame)

        if source.cluster is not None:
            with source.naming(0):
                batches = source.computed(roles)
                if self._known is None:
                    self._learn(source.cluster, batches)
                return source.cluster.spool(work, batches, gather)
        spool = Spool(np.inf if source.in_memory else room)
        for file, frame in source.batches(roles, {*self.keys.roles(), *text}, check):
            piece, report = work(frame, file)
            spool.add(piece)
            gather(report)
        self._known = self._known or self._counts()
        return spool

    def _learn(self, cluster: Cluster, batches: list[object]) -> None:
        """Workers must number the sites and stamps alike, so each first shows those that it has."""

        def examples(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
            return self.sites.examples(frame), self.stamps.examples(frame)

        for sites, stamps in cluster.results(cluster.start(examples, batches), "sites and times"):
            self.sites.encode(sites, 0)
            self.stamps.encode(stamps, 0)
        self._known = self._counts()

    def _encode(self, frame: pd.DataFrame, file: int) -> tuple[np.ndarray, np.ndarray]:
        site = self.sites.encode(frame, file)
        stamp = self.stamps.encode(frame, file)
        if self._known is None or self._known == self._counts():
            return site, stamp
        if self.source.is_dask:
            raise FDIDError(
                "The Dask frame had other sites or times when it was computed again. Save it "
                "with to_parquet, and pass what read_parquet gives."
            )
        # A second pass over a file may give a blank cell in a form that the first did not.
        n_sites, n_stamps = self._known
        return np.where(site < n_sites, site, -1), np.where(stamp < n_stamps, stamp, -1)

    def _counts(self) -> tuple[int, int]:
        return len(self.sites), len(self.stamps)
