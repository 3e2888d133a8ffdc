"""Batches and pieces that stay on the workers of a Dask cluster, and work that is sent to them.

No rule about a reading belongs here. Every task can run again, so a worker may be lost.
"""

import operator
import pickle
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError
from fdid.core.workers import progress_bar
from fdid.readings.partitions import Roles, batch_members, joined, partition_tasks, shape_of
from fdid.readings.storage import Piece, shard_bounds

Result = TypeVar("Result")
Future = Any
FAN = 16  # into how many parts a piece is cut at once


class Cluster:
    def __init__(self, client: Any, progress: bool | str) -> None:
        self._client = client
        self._progress = progress

    @classmethod
    def of(cls, frame: Any, progress: bool | str) -> "Cluster | None":
        """The one that would compute this Dask frame; None for a scheduler without a client."""
        from dask.base import get_scheduler

        client = getattr(get_scheduler(collections=[frame]), "__self__", None)
        return cls(client, progress) if hasattr(client, "scheduler_info") else None

    def batches(self, frame: Any, roles: Roles) -> list[Future]:
        """Compute the frame, and leave the chosen columns on the workers."""
        parts = self._client.compute(partition_tasks(frame, roles))
        shapes = list(self.results([self.submit(shape_of, part) for part in parts], "partitions"))
        return [self.submit(joined, *(parts[k] for k in group)) for group in batch_members(shapes)]

    def submit(self, function: Callable[..., object], *arguments: object) -> Future:
        return self._client.submit(function, *arguments, pure=False)

    def start(self, work: Callable[[Any], object], items: list[Future]) -> list[Future]:
        """The work is sent once, and each task unpacks a copy that is its own."""
        import cloudpickle
        import dask

        # Dask would advise scattering large work, but what is scattered dies with its worker.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            packed = self.submit(bytes, cloudpickle.dumps(work))
        return [self.submit(_run, packed, item) for item in items]

    def results(self, futures: list[Future], label: str) -> Iterator[Any]:
        """In order, and one at a time. The first error is raised."""
        with progress_bar(self._progress, label, len(futures)) as bar:
            for future in futures:
                if isinstance(result := future.result(), FDIDError):
                    raise result
                if bar is not None:
                    bar.update()
                yield result

    def spool(
        self,
        work: Callable[[pd.DataFrame], tuple[Piece, Result]],
        batches: list[Future],
        gather: Callable[[Result], object],
    ) -> "ClusterSpool":
        """Each batch's piece stays where it is made. The rest of the result goes to `gather`."""
        made = self.start(work, batches)
        reports = self.results([self.submit(_report, both) for both in made], "batches")
        spool = ClusterSpool(self)
        for (sites, sizes, rest), both in zip(reports, made, strict=True):
            gather(rest)
            if len(sites):
                spool.add(self.submit(operator.itemgetter(0), both), sites, sizes)
        return spool


def _run(packed: bytes, item: object) -> object:
    """An error in the readings is returned, or the worker would log it as a fault of its own."""
    try:
        return pickle.loads(packed)(item)
    except FDIDError as error:
        return error


def _report(both: tuple[Piece, object] | FDIDError) -> object:
    if isinstance(both, FDIDError):
        return both
    piece, rest = both
    return piece.sites, piece.sizes(), rest


class Held(NamedTuple):
    """A piece on a worker, whose sites lie in low:high."""

    piece: Future
    low: int
    high: int


class ClusterSpool:
    """As `Spool`, with the pieces on the workers."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._held: list[Held] = []
        self._sizes = np.zeros(0, dtype=np.int64)  # by site
        self._shards: list[Future] | None = None

    def add(self, piece: Future, sites: np.ndarray, sizes: np.ndarray) -> None:
        self._held.append(held := Held(piece, int(sites[0]), int(sites[-1]) + 1))
        self._sizes = np.pad(self._sizes, (0, max(0, held.high - len(self._sizes))))
        self._sizes[sites] += sizes

    def each_piece(self, work: Callable[[Piece], Result]) -> Iterator[Result]:
        pieces = [held.piece for held in self._held]
        return self._cluster.results(self._cluster.start(work, pieces), "checks")

    def each_shard(self, work: Callable[[list[Piece]], Result], size: int) -> Iterator[Result]:
        if self._shards is None:
            bounds = shard_bounds(self._sizes, 4 * size)  # each task has a fixed cost
            self._shards = list(self._regrouped(self._held, bounds.tolist()))
        started = self._cluster.start(lambda piece: work([piece]), self._shards)
        return self._cluster.results(started, "sites")

    def _regrouped(self, pieces: list[Held], bounds: list[int]) -> Iterator[Future]:
        """One piece for each range of sites, with each site's rows in their first order.

        Cutting in stages needs far fewer tasks than one for every piece and range.
        """
        submit = self._cluster.submit
        stride = -(-(len(bounds) - 1) // FAN)
        for first in range(0, len(bounds) - 1, stride or 1):
            inner = bounds[first : first + stride + 1]
            low = inner[0]
            high = inner[-1]
            cuts = [
                Held(submit(Piece.between, held.piece, low, high), held.low, held.high)
                for held in pieces
                if held.low < high and held.high > low
            ]
            if stride > 1:
                groups = [self._merged(cuts[k : k + FAN]) for k in range(0, len(cuts), FAN)]
                yield from self._regrouped(groups, inner)
            else:
                yield self._merged(cuts).piece

    def _merged(self, pieces: list[Held]) -> Held:
        futures, lows, highs = zip(*pieces, strict=True)
        return Held(self._cluster.submit(_merge, *futures), min(lows), max(highs))


def _merge(*pieces: Piece) -> Piece:
    site = np.concatenate([piece.sites.repeat(np.diff(piece.edges)) for piece in pieces])
    stamp = np.concatenate([piece.stamp[:] for piece in pieces])
    value = np.concatenate([piece.value[:] for piece in pieces])
    return Piece.of(0, site, stamp, value)
