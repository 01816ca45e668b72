"""Writes single files so that a reader sees all of one or none, and no other file is lost."""

from __future__ import annotations

import errno
import os
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

from steamspec.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Windows' codes for a file that another program has open, or has locked a part of.
_IN_USE = (32, 33)
_WINDOWS_ATTEMPTS = 7


def is_disk_full(error: OSError) -> bool:
    return error.errno in _NO_ROOM


def is_locked(error: OSError) -> bool:
    """Whether another program may be holding the file. Windows often says only "denied"."""
    is_in_use = getattr(error, "winerror", None) in _IN_USE or error.errno == errno.EBUSY
    return is_in_use or isinstance(error, PermissionError)


def write_failure(path: Path | str, error: OSError) -> str:
    """The message for a file that could not be written, with its mend."""
    if is_disk_full(error):
        return (
            f"cannot write {path}: the disk is full ({os.strerror(error.errno or 0)}). Make room."
        )
    mend = " If it is open in a program such as Excel, close it." if is_locked(error) else ""
    return f"cannot write {path}: {str(error.strerror or error).rstrip('.')}.{mend}"


def try_lock(file: IO[bytes]) -> bool:
    """Take a lock that the system lets go of when the process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def refuse_existing(path: Path, may_replace: Callable[[bytes], bool] | None = None) -> None:
    """Raise unless `path` is free, or `may_replace` accepts the start of the file that is there."""
    if not os.path.lexists(path):
        return
    if may_replace is not None and path.is_file():
        with path.open("rb") as file:
            if may_replace(file.read(4096)):
                return
    raise InputError(f"{path} already exists, and would be lost. Move it, or choose another path.")


def replace_whole(path: Path, content: bytes, partial: Path) -> None:
    """By way of `partial`, so that a crash leaves the old content or the new."""
    with partial.open("wb") as file:
        file.write(content)
        sync(file)
    move(partial, path)


def sync(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())


def move(source: Path, target: Path) -> None:
    """Over the target, and for good. Windows refuses while someone reads it, as `serve` does."""
    for attempt in range(_WINDOWS_ATTEMPTS if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.01 * 2**attempt)
    source.replace(target)
    if sys.platform != "win32":
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_whole(
    path: Path, content: bytes, may_replace: Callable[[bytes], bool] | None = None
) -> None:
    refuse_existing(path, may_replace)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            sync(file)
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise InputError(write_failure(path, error)) from None
