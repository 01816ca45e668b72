"""Writes a result folder whole or not at all, and never over a file that no run wrote."""

from __future__ import annotations

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from steamspec.errors import InputError, listing

SUMMARY = "summary.json"
KIND = "steamspec results"
# Stands in for the summary during the moment in which one run's files replace another's.
_JOURNAL = ".steamspec-files.json"


@contextmanager
def staged(out: Path, expected: list[str]) -> Iterator[Path]:
    """A hidden folder to write into, whose files become those of `out` if the block succeeds."""
    if os.path.lexists(out) and not out.is_dir():
        raise InputError(f"{out} is a file, and the results need a folder. Choose another path.")
    _refuse_foreign(out, expected)
    parent = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    staging = parent / f".steamspec-{uuid.uuid4().hex[:8]}.partial"
    try:
        staging.mkdir()
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    try:
        yield staging
        if out.exists():
            _replace_files(staging, out)
        else:
            out.parent.mkdir(parents=True, exist_ok=True)
            staging.rename(out)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def own_files(out: Path) -> set[str]:
    """The files that an earlier run says it wrote here."""
    names: set[str] = set()
    for manifest in (SUMMARY, _JOURNAL):
        try:
            content = json.loads((out / manifest).read_bytes())
            if content["kind"] == KIND:
                names |= {manifest, *(name for name in content["files"] if Path(name).name == name)}
        except (OSError, ValueError, KeyError, TypeError):
            continue
    return names


def _refuse_foreign(out: Path, names: list[str]) -> None:
    own = own_files(out)
    foreign = [
        n for n in names if os.path.lexists(out / n) and (n not in own or (out / n).is_dir())
    ]
    if foreign:
        raise InputError(
            f"{out} holds {listing(foreign)}, which no run wrote and this one would overwrite. "
            "Move that away, or choose another folder."
        )


def _replace_files(staging: Path, out: Path) -> None:
    new = sorted(path.name for path in staging.iterdir())
    _refuse_foreign(out, new)
    old = own_files(out) - {_JOURNAL}
    (staging / _JOURNAL).write_text(json.dumps({"kind": KIND, "files": sorted({*old, *new})}))
    (staging / _JOURNAL).replace(out / _JOURNAL)
    # The summary goes first and comes last: a folder that has one is whole.
    for name in sorted(old, key=lambda name: name != SUMMARY):
        if (out / name).is_file():
            (out / name).unlink()
    for name in sorted(new, key=lambda name: name == SUMMARY):
        (staging / name).replace(out / name)
    (out / _JOURNAL).unlink()
