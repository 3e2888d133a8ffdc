"""A file is replaced only by a complete one."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[IO[bytes]]:
    """A temporary file beside `target`, which takes its place if the block ends without error."""
    if target.exists() and not target.is_file():  # a pipe or a device must stay one
        with open(target, "wb") as file:
            yield file
        return
    real = Path(os.path.realpath(target))  # a link stays a link
    if real.exists() and not os.access(real, os.W_OK):  # renaming would ignore the protection
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    partial = real.parent / f".{uuid.uuid4().hex}.partial"
    try:
        with open(partial, "xb") as file:
            if real.exists():
                shutil.copymode(real, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, real)
    finally:
        if partial.exists():
            partial.unlink()
