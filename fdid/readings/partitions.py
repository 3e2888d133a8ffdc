"""A Dask frame is computed once, and its partitions become batches of pandas columns."""

import pickle
import shutil
import tempfile
import weakref
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from fdid.core.errors import FDIDError
from fdid.core.workers import progress_bar
from fdid.frame.table import Table
from fdid.io import batches

Roles = Mapping[Hashable, str]  # the argument that names each column
Shape = tuple[int, list[str]]  # a partition's number of rows, and the types of its columns


def chosen_columns(frame: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """The columns or index levels that are the keys of `roles`. An empty frame stays as it is."""
    if not len(frame):
        return frame
    table = Table(frame, skip_empty=False)
    columns = [table.column(name, role).reset_index(drop=True) for name, role in roles.items()]
    chosen = pd.DataFrame(dict(enumerate(columns)), copy=False)
    return chosen.set_axis(pd.Index(list(roles), tupleize_cols=False), axis=1)


def partition_tasks(frame: Any, roles: Roles) -> list[Any]:
    """A delayed frame of the chosen columns for each partition. They share one graph."""
    from dask import delayed

    parts = frame[[name for name in frame.columns if name in roles]].to_delayed()
    return [delayed(chosen_columns, pure=False)(part, dict(roles)) for part in parts]


def shape_of(part: pd.DataFrame) -> Shape:
    return len(part), [str(dtype) for dtype in part.dtypes]


def batch_members(shapes: list[Shape]) -> list[list[int]]:
    """The partitions of each batch: small neighbours are joined, unless their types differ.

    None is cut in two, since one that is computed again may hold its rows in another order.
    """
    members: list[list[int]] = []
    room = 0
    last_types = None
    for k, (n_rows, types) in enumerate(shapes):
        if not n_rows:
            continue
        if n_rows > room or types != last_types:
            members.append([])
            room = batches.BATCH_ROWS
        members[-1].append(k)
        room -= n_rows
        last_types = types
    return members


def joined(*parts: pd.DataFrame) -> pd.DataFrame:
    return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)


class ParkedFrame:
    """With no cluster to hold them, the partitions wait in temporary files."""

    def __init__(self, frame: Any, roles: Roles, progress: bool | str) -> None:
        import dask
        from dask.callbacks import Callback

        self._folder = Path(tempfile.mkdtemp())
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        tasks = [
            dask.delayed(_park, pure=False)(part, self._folder / str(k))
            for k, part in enumerate(partition_tasks(frame, roles))
        ]
        keys = {task.key for task in tasks}
        with progress_bar(progress, "partitions", len(tasks)) as bar:

            def after_task(key: Hashable, *_: object) -> None:
                if bar is not None and key in keys:
                    bar.update()

            with Callback(posttask=after_task):
                self._members = batch_members(list(dask.compute(*tasks)))

    def __iter__(self) -> Iterator[pd.DataFrame]:
        for members in self._members:
            yield joined(*(pd.read_pickle(self._folder / str(k)) for k in members))


def _park(part: pd.DataFrame, path: Path) -> Shape:
    try:
        with path.open("wb") as file:
            pickle.dump(part, file, pickle.HIGHEST_PROTOCOL)
    except OSError as error:
        raise FDIDError(
            f"Without a cluster, a Dask frame's columns need room in {path.parent.parent}: "
            f"{error}. Set TMPDIR to a folder with room, or start a dask.distributed Client."
        ) from error
    return shape_of(part)
