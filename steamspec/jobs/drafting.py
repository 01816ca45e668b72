"""A first spec from an export."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from steamspec.drafting.composing import Drafted, compose
from steamspec.drafting.survey import survey
from steamspec.files import refuse_existing, write_whole
from steamspec.readings.opening import DataSource


def draft_spec(
    data: DataSource,
    out: str | os.PathLike[str] | None = None,
    *,
    tags: str | os.PathLike[str] | None = None,
    data_keys: Mapping[str, Any] | None = None,
) -> Drafted:
    """A commented spec with the tags of `data`, and the balances and duplicates that it shows.

    `tags` is the historian's tag list. `data_keys` are keys of the spec's `data:` section, for an
    export that can be read in several ways. The spec is written to `out`, which replaces nothing.
    """
    folder = Path() if out is None else Path(out).parent
    if out is not None:
        refuse_existing(Path(out))
    items = list(data) if isinstance(data, list | tuple) else [data]
    paths = [Path(item) for item in items if isinstance(item, str | os.PathLike)]
    files = [_seen_from(folder, path) for path in paths] if len(paths) == len(items) else []
    found = survey(data, None if tags is None else Path(tags), data_keys or {})
    drafted = compose(found, "" if out is None else folder.resolve().name, files)
    if out is not None:
        write_whole(Path(out), drafted.text.encode())
    return drafted


def _seen_from(folder: Path, path: Path) -> str:
    """Relative where the two share a folder, so that they can be moved together."""
    folder, path = folder.resolve(), path.resolve()
    is_near = folder.parts[:2] == path.parts[:2]
    return (Path(os.path.relpath(path, folder)) if is_near else path).as_posix()
