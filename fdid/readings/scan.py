"""One pass over any source leaves a site, a stamp and a value for each reading."""

from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, listing
from fdid.core.notes import Note
from fdid.core.workers import in_threads
from fdid.io.files import find_column
from fdid.parse.values import (
    check_finite,
    missing_code,
    missing_code_notes,
    outer_values,
    to_numbers,
)
from fdid.readings.clock import Clock
from fdid.readings.day_columns import column_times, value_columns
from fdid.readings.habits import WOBBLE, seconds_off, wobbling_sites
from fdid.readings.ledger import Ledger, Rows
from fdid.readings.midnights import closing_midnights
from fdid.readings.sites import SiteCodes
from fdid.readings.sources import Source
from fdid.readings.stamps import Stamps
from fdid.readings.storage import Piece, Spool
from fdid.readings.zones import lost_zone_note

Result = TypeVar("Result")
Slices = list[tuple[Piece, slice]]


@dataclass(frozen=True)
class Keys:
    """The names of the columns. Without `site`, all rows are of one site."""

    site: Hashable | None
    time: Hashable
    hour: Hashable | None = None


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
        self.keys = keys = replace(keys, site=None) if self._implied else keys
        self._sites = SiteCodes(keys.site)
        self._stamps = Stamps(source, keys.time, keys.hour, clock)
        self._spool = Spool(may_spill=not source.in_memory)
        self._width = max(len(self.values), 1)
        self._read, self._no_site, self._no_site_or_value = np.zeros((3, len(source.files)), int)
        self._by_site: dict[Hashable, tuple[np.ndarray, pd.Series]] = {}
        self._scan()
        self.sites, self._position = self._sites.labels(source)
        self.row_times = self._stamps.read()
        self.notes += self._stamps.notes
        self._follow_habits(clock)
        if self._implied:
            self._check_one_meter()
        self.row_clock = self.clock = clock if clock.follows else self._settle(clock)
        self.times = self.row_times
        if self._width > 1:
            self._spread_columns()

    def _settle(self, clock: Clock) -> Clock:
        """The clock of these readings, which covariates, starts and events then follow."""
        times = self.row_times
        if self._stamps.several_zones:
            return clock
        clock, notes = clock.settled(times, self.keys.time, self._width > 1)
        self.notes += notes
        own = times.zone is clock.zone and clock.tz is None and not self._stamps.unix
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

    def _batches(
        self, others: dict[Hashable, str], text: Collection[Hashable] = ()
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray, pd.DataFrame]]:
        keys = {
            name: role
            for role, name in vars(self.keys).items()
            if name is not None or role == "time"
        }
        for file, frame in self.source.batches(others | keys, {*keys, *text}, self._check_columns):
            with self.source.naming(file):
                codes = self._sites.encode(frame, file), self._stamps.encode(frame, file)
            yield file, *codes, frame

    def _scan(self) -> None:
        for file, site, stamp, frame in self._batches(dict.fromkeys(self.values, "value")):
            with self.source.naming(file):
                columns = [to_numbers(frame[name], "value") for name in self.values]
            columns = columns or [np.zeros(len(frame))]
            value = np.column_stack(columns) if self._width > 1 else columns[0]
            self._read[file] += value.size
            if (lost := site < 0).any():
                self._no_site_or_value[file] += np.isnan(value[lost]).sum()
                self._no_site[file] += (~np.isnan(value[lost])).sum()
                site = site[~lost]
                stamp = stamp[~lost]
                value = value[~lost]
            self._spool.add(file, site, stamp, value)
        if not self._read.any():
            raise FDIDError("readings has no rows. Check the filter or merge that made it.")

    def _follow_habits(self, clock: Clock) -> None:
        """Each stamp gets a twin on the whole minute, for the sites whose clocks wobble."""
        times = self.row_times
        name = self.keys.hour or self.keys.time
        off = seconds_off(times)
        n = len(times.clock)
        self._twin = np.zeros(len(self.sites), dtype=np.int32)
        self.moved = np.zeros(n, np.int64)
        if (near := (off != 0) & (np.abs(off) <= WOBBLE)).any():
            wobbling, early = wobbling_sites(off, self._stamped(), len(self.sites))
            self._twin = np.where(wobbling, n, 0).astype(np.int32)
            self.moved = np.r_[self.moved, np.round(off * near * 1e6).astype(np.int64)]
            times = clock.rounded(times.take(np.tile(np.arange(n), 2)), self.moved)
            # Twins that no row uses must not count as times of day.
            used = np.zeros(2 * n + 1, dtype=bool)
            for _, stamp in self._stamped():
                used[stamp] = True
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
            times, self._stamped(), self.source, name, clock.stamp == "end"
        )
        self.notes += notes

    def _check_one_meter(self) -> None:
        """Files without a site column are one meter's only if they follow each other in time."""
        clocks = [
            (piece.file, self.row_times.take(stamp).clock) for piece, stamp in self._stamped()
        ]
        spans = [(file, clock.min(), clock.max()) for file, clock in clocks]
        by_file = pd.DataFrame(spans, columns=["file", "first", "last"]).groupby("file")
        table = by_file.agg({"first": "min", "last": "max"}).sort_values("first")
        if (at := np.flatnonzero(table["first"] < table["last"].shift())).size:
            raise FDIDError(
                "There is no site column, and the files overlap in time"
                f"{self.source.where(table.index[at[0] - 1 : at[0] + 1])}. Put each meter's "
                "files in a folder named like site=7, or pass site=None if all are of one meter."
            )

    def _spread_columns(self) -> None:
        used = np.zeros(len(self.row_times.clock) * self._width + 1, dtype=bool)
        self.map(lambda rows: used.put(rows.stamp[~np.isnan(rows.value)], True))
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

    def _stamped(self) -> Iterator[tuple[Piece, np.ndarray]]:
        for piece in self._spool.pieces:
            yield (
                piece,
                self._with_twins(self._spool.load(piece.stamp), piece.sites, np.diff(piece.edges)),
            )

    def _rows(self, slices: Slices) -> Rows:
        """Each site's rows stand together, in the order in which they were read."""
        stamps = []
        values = []
        runs = []
        for piece, sites in slices:
            edges = piece.edges[sites.start : sites.stop + 1]
            stamps.append(self._spool.load(piece.stamp, slice(edges[0], edges[-1])))
            values.append(self._spool.load(piece.value, slice(edges[0], edges[-1])))
            runs.append((piece.sites[sites], edges[1:] - edges[:-1]))
        site, counts = map(np.concatenate, zip(*runs, strict=True))
        file = np.repeat([piece.file for piece, _ in slices], [len(run) for run, _ in runs])
        stamp = np.concatenate(stamps)
        value = np.concatenate(values)
        if (np.diff(order := np.argsort(site, kind="stable")) < 0).any():
            starts = (np.cumsum(counts) - counts)[order]
            counts = counts[order]
            rows = (starts - np.cumsum(counts) + counts).repeat(counts) + np.arange(len(stamp))
            site = site[order]
            file = file[order]
            stamp = stamp.take(rows)
            value = value.take(rows, 0)
        stamp = self._with_twins(stamp.astype(np.intp), site, counts)
        if self._width > 1:
            stamp = (stamp[:, None] * self._width + np.arange(self._width)).clip(-1).ravel()
        counts = counts * self._width
        file = file.astype(np.min_scalar_type(len(self._read)))
        return Rows(self._position[site].repeat(counts), stamp, value.ravel(), file.repeat(counts))

    def map(self, work: Callable[[Rows], Result]) -> list[Result]:
        """Call `work` on all the readings of a few sites at a time. A stamp of -1 is missing."""
        shards = self._spool.shards(len(self.sites), self._width)
        return in_threads(lambda slices: work(self._rows(slices)), list(shards))

    def ledger(self) -> Ledger:
        ledger = Ledger(self.source, self._read)
        ledger.add("no value", self._no_site_or_value)
        ledger.add("no site or time", self._no_site)
        return ledger

    def survey(self, chosen: np.ndarray) -> tuple[np.ndarray, list[Note]]:
        """The stamps at which the `chosen` sites have values, and what is odd about those."""
        used = np.zeros(len(self.times.clock) + 1, dtype=bool)
        pieces = self._spool.pieces
        name = self.values[0] if self._width == 1 else f"{self.values[0]} to {self.values[-1]}"

        def look(piece: Piece) -> np.ndarray:
            stamp = self._spool.load(piece.stamp)
            value = self._spool.load(piece.value)
            if self._width > 1 or self._twin.any() or not chosen.all() or np.isnan(value.min()):
                rows = self._rows([(piece, slice(0, len(piece.sites)))])
                kept = chosen[rows.site] & ~np.isnan(rows.value)
                stamp = rows.stamp[kept]
                value = rows.value[kept]
            used[stamp.astype(np.intp)] = True
            if np.isinf(extremes := outer_values(value)).any():
                with self.source.naming(piece.file):
                    check_finite(value, name, "value")
            return extremes

        extremes = in_threads(look, pieces)
        if not (stamps := np.flatnonzero(used[:-1] & self.times.clock.notna())).size:
            raise FDIDError(
                f"value column {name!r} has no readings with a time at the chosen sites."
            )
        values = np.concatenate(extremes)
        code = missing_code(values) or np.nan
        pairs = zip(pieces, extremes, strict=True)
        where = self.source.where(piece.file for piece, v in pairs if np.isclose(v, code).any())
        return stamps, missing_code_notes({name: values}, where)

    def columns(
        self, roles: dict[Hashable, str], text: Collection[Hashable] = ()
    ) -> Iterator[tuple[np.ndarray, np.ndarray, pd.DataFrame]]:
        """Other columns, read again from the source, with each row's site and `row_times` stamp."""
        for _, site, stamp, frame in self._batches(roles, text):
            kept = site >= 0
            stamp = self._with_twins(stamp[kept], site[kept], 1)
            yield self._position[site[kept]], stamp, frame.loc[kept, list(roles)]

    def by_site(self, name: Hashable) -> tuple[np.ndarray, pd.Series] | None:
        """Each site with each value that a column has there; None if there is no such column."""
        if name in self.source.columns and name not in self._by_site:
            pairs = pd.concat(
                pd.DataFrame({"site": site, "value": frame[name].array}).drop_duplicates()
                for site, _, frame in self.columns({name: "treated"})
            )
            self._by_site[name] = pairs["site"].to_numpy(), pairs["value"].rename(name)
        return self._by_site.get(name)


class Scans:
    """Readings that several designs use, each way of reading them done once."""

    def __init__(self, readings: Any) -> None:
        self._readings = readings
        self._done: dict[str, Readings] = {}

    def get(self, value: object, keys: Keys, clock: Clock, csv: object) -> Readings:
        if (key := repr((value, keys, clock, csv))) not in self._done:
            source = Source(self._readings, csv)
            # The frames that daily_curves returns name their time column "date".
            own = "date" in source.columns and {"h00", "h00:00"} & {*source.columns}
            if keys.time == "time" and "time" not in source.columns:
                keys = replace(keys, time=source.attrs.get("time", "date" if own else "time"))
            self._done[key] = Readings(source, [] if value is None else value, keys, clock)
        return self._done[key]
