"""Writes single files so that a reader sees all of one or none, and no other file is lost."""

from __future__ import annotations

import os
import uuid
from collections.abc import Callable
from pathlib import Path

from steamspec.errors import InputError


def refuse_existing(path: Path, may_replace: Callable[[bytes], bool] | None = None) -> None:
    """Raise unless `path` is free, or `may_replace` accepts the start of the file that is there."""
    if not os.path.lexists(path):
        return
    if may_replace is not None and path.is_file():
        with path.open("rb") as file:
            if may_replace(file.read(4096)):
                return
    raise InputError(f"{path} already exists, and would be lost. Move it, or choose another path.")


def write_whole(
    path: Path, content: bytes, may_replace: Callable[[bytes], bool] | None = None
) -> None:
    refuse_existing(path, may_replace)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if partial.parent.is_dir():
            partial.unlink(missing_ok=True)
        raise InputError(f"cannot write {path}: {error.strerror}") from None
