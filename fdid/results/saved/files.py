"""A saved result is a zip of `manifest.json` and `.npy` arrays."""

import functools
import json
import math
import os
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from fdid._version import __version__
from fdid.core.errors import FDIDError
from fdid.io.writing import replacing
from fdid.results.saved import format1, format2, format3
from fdid.results.saved.codecs import SavedFile
from fdid.results.saved.labels import Json
from fdid.results.saved.schema import RESULTS, VERSION

FORMAT = "fdid-result"
# Each gives a manifest of the next version.
UPGRADES = {1: format1.upgrade, 2: format2.upgrade, 3: format3.upgrade}

FilePath = str | os.PathLike[str]


def write_result(path: FilePath, kind: str, result: object) -> None:
    """Write to a temporary name, and replace `path` only once the file is complete."""
    target = as_path(path)
    arrays: dict[int, tuple[str, np.ndarray]] = {}  # by identity, so shared arrays are stored once

    def store(array: np.ndarray) -> str:
        return arrays.setdefault(id(array), (f"{len(arrays)}.npy", array))[0]

    manifest = {"format": FORMAT, "version": VERSION, "written_by": __version__, "kind": kind}
    manifest["result"] = RESULTS[kind].write(result, store)
    try:
        with replacing(target) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr("manifest.json", json.dumps(manifest, allow_nan=False))
            for name, array in arrays.values():
                with archive.open(name, "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
    except OSError as error:
        raise FDIDError(f"Cannot save to {str(target)!r}: {error.strerror}.") from error


def read_result(path: FilePath) -> tuple[str, dict[str, Json]]:
    """The kind of result in a file of any version, and the keywords that build it."""
    name = str(as_path(path))
    try:
        file = open(name, "rb")  # noqa: SIM115
    except (OSError, ValueError) as error:
        raise FDIDError(f"Cannot open {name!r}: {getattr(error, 'strerror', error)}.") from error
    try:
        with file:
            return _read(file, name)
    except (FDIDError, MemoryError):
        raise
    except Exception as error:  # damage can surface in zipfile, numpy, json or pandas, as anything
        raise FDIDError(
            f"{name!r} is not a result saved by fdid, or it is damaged. Write one with res.save()."
        ) from error


def as_path(path: FilePath) -> Path:
    """The argument `path`, checked."""
    if not isinstance(path, str | os.PathLike):
        raise FDIDError(f"path must name a file; got a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def _read(file: IO[bytes], name: str) -> tuple[str, dict[str, Json]]:
    with zipfile.ZipFile(file) as archive:
        manifest = json.loads(archive.read("manifest.json"))
        if manifest["format"] != FORMAT:
            raise ValueError("another format")
        if manifest["version"] > VERSION:
            raise FDIDError(
                f"{name!r} has format version {manifest['version']}, from fdid "
                f"{manifest['written_by']}; this release reads up to {VERSION}. Upgrade fdid."
            )
        source = SavedFile(functools.cache(functools.partial(_read_array, archive)))
        while manifest["version"] != VERSION:
            manifest = UPGRADES[manifest["version"]](manifest, source)
        return manifest["kind"], RESULTS[manifest["kind"]].read(manifest["result"], source)


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        # The array must fill the member: only at its end does zipfile compare the checksum.
        if member.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise ValueError(f"{name} has the wrong length")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)
