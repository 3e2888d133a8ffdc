"""One pass over any source leaves a site, a stamp and a value for each reading."""

from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, listing
from fdid.core.notes import Note
from fdid.core.workers import check_parallel
from fdid.io.files import find_column
from fdid.parse.values import (
    check_finite,
    missing_code,
    missing_code_notes,
    outer_values,
    to_numbers,
)
from fdid.readings import storage
from fdid.readings.clock import Clock
from fdid.readings.day_columns import column_times, value_columns
from fdid.readings.habits import WOBBLE, seconds_off, wobbling_sites
from fdid.readings.layouts import advising_layout
from fdid.readings.ledger import Ledger, Rows
from fdid.readings.midnights import closing_midnights
from fdid.readings.partitions import Roles
from fdid.readings.passes import Keys, Passes
from fdid.readings.sources import Source
from fdid.readings.storage import Piece, Store
from fdid.readings.zones import lost_zone_note

Result = TypeVar("Result")


class Readings:
    """`times` has the time of each stamp, and `sites` the sorted labels.

    With `value` None, only the sites and stamps are read. With a day's columns, each cell is a
    reading, and `row_times` has the rows' dates.
    """

    def __init__(self, source: Source, value: object, keys: Keys, clock: Clock) -> None:
        for role, name in vars(keys).items():
            if not isinstance(name, Hashable):
                raise FDIDError(
                    f"{role} must be the name of one column; got a {type(name).__name__}."
                )
        self.source = source
        self._value = value
        self.values, self.notes = self._value_columns(source.columns, keys)
        # A table with nothing but times and values is that of one meter.
        self._implied = keys.site == "site" and {*source.columns} <= {
            keys.time,
            keys.hour,
            *self.values,
        }
        self.keys = replace(keys, site=None) if self._implied else keys
        self._passes = Passes(source, self.keys, clock)
        self._width = max(len(self.values), 1)
        self._read, self._no_site, self._no_site_or_value = np.zeros((3, len(source.files)), int)
        self._by_site: dict[Hashable, tuple[np.ndarray, pd.Series]] = {}
        with advising_layout(source, keys, value):
            source.check_present(dict.fromkeys(self.values, "value") | self.keys.roles())
        self._store = self._scan()
        self.sites, self._position = self._passes.sites.labels(source)
        self.row_times = self._passes.stamps.read()
        self.notes += self._passes.stamps.notes
        self._follow_habits(clock)
        if self._implied:
            self._check_one_meter()
        self.row_clock = self.clock = clock if clock.follows else self._settle(clock)
        self.times = self.row_times
        if self._width > 1:
            with advising_layout(source, keys, value):
                self._spread_columns()

    def __getstate__(self) -> dict[str, object]:
        """A copy for a cluster's workers has the sites and stamps, and none of the rows."""
        return vars(self) | {"_store": None, "_by_site": {}}

    def _settle(self, clock: Clock) -> Clock:
        """The clock of these readings, which covariates, starts and events then follow."""
        times = self.row_times
        if self._passes.stamps.several_zones:
            return clock
        clock, notes = clock.settled(times, self.keys.time, self._width > 1)
        self.notes += notes
        own = times.zone is clock.zone and clock.tz is None and not self._passes.stamps.unix
        if own and times.zone is not None and (cause := self.source.zone_loss(times.zone)):
            self.notes.append(lost_zone_note(self.keys.time, times.zone, cause))
        return clock

    def _value_columns(
        self, columns: list[Hashable], keys: Keys
    ) -> tuple[list[Hashable], list[Note]]:
        if self._value is None:
            return [], []
        return value_columns(columns, self._value, {keys.site, keys.time, keys.hour})

    def _check_columns(self, columns: list[Hashable]) -> None:
        """Every file must hold what the first one does."""
        if self._implied and find_column("site", list(map(str, columns))):
            raise FDIDError(
                f"It has a column 'site', which {self.source.files[0]} lacks. Add it there."
            )
        if extra := set(self._value_columns(columns, self.keys)[0]) - set(self.values):
            raise FDIDError(
                f"value matches {listing(sorted(extra, key=str))} here, but not in the first file."
            )

    def _scan(self) -> Store:
        def convert(
            file: int, site: np.ndarray, stamp: np.ndarray, frame: pd.DataFrame
        ) -> tuple[Piece, tuple[int, int, int, int]]:
            columns = [to_numbers(frame[name], "value") for name in self.values]
            columns = columns or [np.zeros(len(frame))]
            value = np.column_stack(columns) if self._width > 1 else columns[0]
            n_read = value.size
            n_blank = 0
            if (lost := site < 0).any():
                n_blank = np.isnan(value[lost]).sum()
                site = site[~lost]
                stamp = stamp[~lost]
                value = value[~lost]
            return Piece.of(file, site, stamp, value), (file, n_read, n_read - value.size, n_blank)

        def gather(counts: tuple[int, int, int, int]) -> None:
            file, n_read, n_lost, n_blank = counts
            self._read[file] += n_read
            self._no_site_or_value[file] += n_blank
            self._no_site[file] += n_lost - n_blank

        roles = dict.fromkeys(self.values, "value")
        store = self._passes.run(roles, (), self._check_columns, convert, gather, storage.IN_MEMORY)
        self.source.release()
        if not self._read.any():
            raise FDIDError("readings has no rows. Check the filter or merge that made it.")
        return store

    def _follow_habits(self, clock: Clock) -> None:
        """Each stamp gets a twin on the whole minute, for the sites whose clocks wobble."""
        times = self.row_times
        name = self.keys.hour or self.keys.time
        off = seconds_off(times)
        n = len(times.clock)
        self._twin = np.zeros(len(self.sites), dtype=np.int32)
        self.moved = np.zeros(n, np.int64)
        if (near := (off != 0) & (np.abs(off) <= WOBBLE)).any():
            wobbling, early = wobbling_sites(off, self._stamped, len(self.sites))
            self._twin = np.where(wobbling, n, 0).astype(np.int32)
            self.moved = np.r_[self.moved, np.round(off * near * 1e6).astype(np.int64)]
            times = clock.rounded(times.take(np.tile(np.arange(n), 2)), self.moved)
            # Twins that no row uses must not count as times of day.
            used = np.zeros(2 * n + 1, dtype=bool)
            for marked in self._stamped(lambda _, stamp: marks(stamp, 2 * n)):
                used |= marked
            times = times.take(np.where(used[:-1], np.arange(2 * n), -1))
            if early.any() and clock.stamp == "start":
                names = listing(self.sites[np.sort(self._position[early])])
                done = "put on it" if wobbling[early].all() else "taken as written if all are equal"
                text = (
                    f"The times of {names} fall a few seconds short of a minute, and were {done}. "
                    "If they end their intervals, pass stamp='end'; if they begin them, round them."
                )
                self.notes.append(Note("early stamps", text, "data"))
        self.row_times, notes = closing_midnights(
            times, self._stamped, self.source, name, clock.stamp == "end"
        )
        self.notes += notes

    def _check_one_meter(self) -> None:
        """Files without a site column are one meter's only if they follow each other in time."""

        def span(piece: Piece, stamp: np.ndarray) -> tuple[int, pd.Timestamp, pd.Timestamp]:
            clock = self.row_times.take(stamp).clock
            return piece.file, clock.min(), clock.max()

        spans = list(self._stamped(span))
        by_file = pd.DataFrame(spans, columns=["file", "first", "last"]).groupby("file")
        table = by_file.agg({"first": "min", "last": "max"}).sort_values("first")
        if (at := np.flatnonzero(table["first"] < table["last"].shift())).size:
            raise FDIDError(
                "There is no site column, and the files overlap in time"
                f"{self.source.where(table.index[at[0] - 1 : at[0] + 1])}. Pass "
                "site_from_file=True if each is named for its meter, put each meter's files in a "
                "folder named like site=7, or pass site=None if all are of one meter."
            )

    def _spread_columns(self) -> None:
        n_stamps = len(self.row_times.clock) * self._width

        def look(piece: Piece) -> np.ndarray:
            rows = self._rows([piece], self._width)
            return marks(rows.stamp[~np.isnan(rows.value)], n_stamps)

        used = np.zeros(n_stamps + 1, dtype=bool)
        for marked in self._store.each_piece(look):
            used |= marked
        self.times, notes = column_times(
            self.row_times, self.values, used[:-1], self.keys.time, self.clock
        )
        self.moved = np.zeros(len(used) - 1, np.int64)
        self.clock = replace(self.clock, stamp="start")
        self.notes += notes

    def _with_twins(
        self, stamp: np.ndarray, site: np.ndarray, counts: np.ndarray | int
    ) -> np.ndarray:
        if not self._twin.any():
            return stamp
        return np.where(stamp < 0, -1, stamp + self._twin[site].repeat(counts))

    def _stamped(self, work: Callable[[Piece, np.ndarray], Result]) -> Iterator[Result]:
        def on_piece(piece: Piece) -> Result:
            return work(piece, self._with_twins(piece.stamp[:], piece.sites, np.diff(piece.edges)))

        return self._store.each_piece(on_piece)

    def _rows(self, pieces: list[Piece], width: int) -> Rows:
        """Each site's rows stand together, in the order in which they were read.

        With a `width` above 1, each of a row's values is a reading with a stamp of its own.
        """
        site = np.concatenate([piece.sites for piece in pieces])
        counts = np.concatenate([piece.edges[1:] - piece.edges[:-1] for piece in pieces])
        file = np.repeat([piece.file for piece in pieces], [len(piece.sites) for piece in pieces])
        stamp = np.concatenate([piece.stamp[:] for piece in pieces])
        value = np.concatenate([piece.value[:] for piece in pieces])
        if (np.diff(order := np.argsort(site, kind="stable")) < 0).any():
            starts = (np.cumsum(counts) - counts)[order]
            counts = counts[order]
            rows = (starts - np.cumsum(counts) + counts).repeat(counts) + np.arange(len(stamp))
            site = site[order]
            file = file[order]
            stamp = stamp.take(rows)
            value = value.take(rows, 0)
        stamp = self._with_twins(stamp.astype(np.intp), site, counts)
        if width > 1:
            stamp = (stamp[:, None] * width + np.arange(width)).clip(-1).ravel()
            value = value.ravel()
        counts = counts * width
        file = file.astype(np.min_scalar_type(len(self._read)))
        return Rows(self._position[site].repeat(counts), stamp, value, file.repeat(counts))

    def map(self, work: Callable[[Rows], Result]) -> Iterator[Result]:
        """Call `work` on all the readings of a few sites at a time. A stamp of -1 is missing."""
        size = storage.SHARD_ROWS
        return self._store.each_shard(lambda pieces: work(self._rows(pieces, self._width)), size)

    def ledger(self) -> Ledger:
        ledger = Ledger(self._read)
        ledger.add("no value", self._no_site_or_value)
        ledger.add("no site or time", self._no_site)
        return ledger

    def survey(self, chosen: np.ndarray) -> tuple[np.ndarray, list[Note]]:
        """The stamps at which the `chosen` sites have values, and what is odd about those."""
        n_stamps = len(self.times.clock)
        name = self.values[0] if self._width == 1 else f"{self.values[0]} to {self.values[-1]}"

        def look(piece: Piece) -> tuple[np.ndarray, int, np.ndarray]:
            stamp = piece.stamp[:]
            value = piece.value[:]
            if self._width > 1 or self._twin.any() or not chosen.all() or np.isnan(value.min()):
                rows = self._rows([piece], self._width)
                kept = chosen[rows.site] & ~np.isnan(rows.value)
                stamp = rows.stamp[kept]
                value = rows.value[kept]
            if np.isinf(outer := outer_values(value)).any():
                with self.source.naming(piece.file):
                    check_finite(value, name, "value")
            return marks(stamp, n_stamps), piece.file, outer

        used = np.zeros(n_stamps + 1, dtype=bool)
        extremes = []
        for marked, file, outer in self._store.each_piece(look):
            used |= marked
            extremes.append((file, outer))
        if not (stamps := np.flatnonzero(used[:-1] & self.times.clock.notna())).size:
            raise FDIDError(
                f"value column {name!r} has no readings with a time at the chosen sites."
            )
        values = np.concatenate([outer for _, outer in extremes])
        code = missing_code(values) or np.nan
        where = self.source.where(file for file, outer in extremes if np.isclose(outer, code).any())
        return stamps, missing_code_notes({name: values}, where)

    def columns(
        self,
        roles: Roles,
        text: Collection[Hashable],
        convert: Callable[
            [np.ndarray, np.ndarray, pd.DataFrame], tuple[np.ndarray, np.ndarray, Result]
        ],
        gather: Callable[[Result], object],
    ) -> Store:
        """Other columns, read again from the source, for `map_columns`.

        `convert` gets a batch's sites, `row_times` stamps and columns. It returns the positions of
        the rows to keep, their values, and a report that goes to `gather`.
        """

        def on_batch(
            file: int, site: np.ndarray, stamp: np.ndarray, frame: pd.DataFrame
        ) -> tuple[Piece, Result]:
            known = site >= 0
            site = site[known]
            stamp = stamp[known]
            twinned = self._with_twins(stamp, site, 1)
            kept, value, report = convert(
                self._position[site], twinned, frame.loc[known, list(roles)]
            )
            return Piece.of(file, site[kept], stamp[kept], value), report

        # They are needed only once, and the readings have had most of the room.
        room = storage.IN_MEMORY // 64
        return self._passes.run(roles, text, self._check_columns, on_batch, gather, room)

    def map_columns(self, store: Store, work: Callable[[Rows], Result]) -> Iterator[Result]:
        """As `map`, for what `columns` stored. Each row has a row of values."""
        return store.each_shard(lambda pieces: work(self._rows(pieces, 1)), storage.SHARD_ROWS // 4)

    def by_site(self, name: Hashable) -> tuple[np.ndarray, pd.Series] | None:
        """Each site with each value that a column has there; None if there is no such column."""

        def convert(
            site: np.ndarray, _: np.ndarray, frame: pd.DataFrame
        ) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
            pairs = pd.DataFrame({"site": site, "value": frame[name].array}).drop_duplicates()
            return np.arange(0), np.zeros(0), pairs

        def gather(pairs: pd.DataFrame) -> None:
            found.append(pairs)
            if len(found) > storage.ROUND:  # every batch may have every site
                found[:] = [pd.concat(found).drop_duplicates()]

        if name in self.source.columns and name not in self._by_site:
            found: list[pd.DataFrame] = []
            self.columns({name: "treated"}, (), convert, gather)
            pairs = pd.concat(found)
            self._by_site[name] = pairs["site"].to_numpy(), pairs["value"].rename(name)
        return self._by_site.get(name)


def marks(stamp: np.ndarray, n_stamps: int) -> np.ndarray:
    """Whether each stamp occurs, and last, whether a missing one does."""
    used = np.zeros(n_stamps + 1, dtype=bool)
    used[stamp.astype(np.intp, copy=False)] = True
    return used


class Scans:
    """Readings that several designs use, each way of reading them done once."""

    def __init__(self, readings: Any, progress: bool | str = False) -> None:
        check_parallel(None, progress)
        self._readings = readings
        self._progress = progress
        self._done: dict[str, Readings] = {}

    def get(
        self,
        value: object,
        keys: Keys,
        clock: Clock,
        csv: object,
        site_from_file: object,
        later: Roles | None = None,
    ) -> Readings:
        """`later` has the other columns that will be asked for, as for `Source`."""
        if (key := repr((value, keys, clock, csv, site_from_file))) not in self._done:
            source = Source(self._readings, csv, later, self._progress)
            if site_from_file is not False:
                source.name_sites(keys.site, site_from_file)
            # The frames that daily_curves returns name their time column "date".
            own = "date" in source.columns and {"h00", "h00:00"} & {*source.columns}
            if keys.time == "time" and "time" not in source.columns:
                keys = replace(keys, time=source.attrs.get("time", "date" if own else "time"))
            self._done[key] = Readings(source, [] if value is None else value, keys, clock)
        return self._done[key]
