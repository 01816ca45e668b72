"""Writes a result folder whole or not at all, and never over a file that no run wrote."""

from __future__ import annotations

import json
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from steamspec.errors import InputError, listing
from steamspec.files import is_disk_full, try_lock, write_failure

SUMMARY, REPORT = "summary.json", "report.html"
KIND = "steamspec results"
# What a watch keeps beside its results.
CHECKPOINT, PRIVATE, ALERTS = "checkpoint.json", ".watch", ".watch/alerts.json"
# Stands in for the summary during the moment in which one run's files replace another's.
_JOURNAL = ".steamspec-files.json"
# A run's hidden workspace holds its lock, its new files, and the old ones that it has moved aside.
_WORKSPACE, _LOCK, _NEW, _OLD = ".steamspec-{}.partial", "lock", "new", "old"
_SECONDS_TO_LOCK = 60


@contextmanager
def staged(out: Path, expected: list[str]) -> Iterator[Path]:
    """A hidden folder to write into, whose files become those of `out` if the block succeeds."""
    if os.path.lexists(out) and not out.is_dir():
        raise InputError(f"{out} is a file, and the results need a folder. Choose another path.")
    parent = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    for folder in (parent, out.absolute().parent):
        _clear_abandoned(folder)
    _refuse_foreign(out, expected)
    workspace = parent / _WORKSPACE.format(uuid.uuid4().hex[:8])
    with ExitStack() as stack:
        stack.callback(_discard, workspace)
        try:
            workspace.mkdir()
            try_lock(stack.enter_context((workspace / _LOCK).open("wb")))
            (workspace / _NEW).mkdir()
        except OSError as error:
            raise InputError(f"cannot write to {out}: {error.strerror}") from None
        try:
            yield workspace / _NEW
        except OSError as error:
            if not (is_disk_full(error) or workspace.name in str(error.filename)):
                raise
            raise InputError(write_failure(out, error)) from None
        _publish(workspace, out)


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


def _publish(workspace: Path, out: Path) -> None:
    try:
        if out.exists():
            _replace_files(workspace, out)
        else:
            out.parent.mkdir(parents=True, exist_ok=True)
            (workspace / _NEW).rename(out)
    except OSError as error:
        named = [Path(name) for name in (error.filename, error.filename2) if name]
        message = write_failure(out / named[0].name if named and out.exists() else out, error)
        # The name is not hidden, so no later run clears it.
        aside = workspace.with_name(f"new-results-{time.strftime('%Y%m%d-%H%M%S')}")
        while aside.exists():
            aside = aside.with_name(f"{aside.name}+")
        with suppress(OSError):
            _put_back(workspace)
            (workspace / _NEW).rename(aside)
            message += f" The earlier results are kept, and this run's are in {aside}."
        raise InputError(message) from None


def _replace_files(workspace: Path, out: Path) -> None:
    """Nothing is deleted until all is in place, so every step can be undone."""
    new = sorted(path.name for path in (workspace / _NEW).iterdir())
    _refuse_foreign(out, new)
    old = own_files(out) - {_JOURNAL}
    journal = {"kind": KIND, "files": sorted({*old, *new}), "new": new, "run": workspace.name}
    (workspace / _OLD).mkdir()
    (workspace / _JOURNAL).write_text(json.dumps(journal))
    (workspace / _JOURNAL).replace(out / _JOURNAL)
    # The summary goes first and comes last: a folder that has one is whole.
    for name in sorted(old, key=lambda name: name != SUMMARY):
        if (out / name).is_file():
            (out / name).replace(workspace / _OLD / name)
    for name in sorted(new, key=lambda name: name == SUMMARY):
        (workspace / _NEW / name).replace(out / name)
    (out / _JOURNAL).unlink()


def _put_back(workspace: Path) -> None:
    """Undo a replacement that has begun, if there is one."""
    out = workspace.parent
    try:
        journal = json.loads((out / _JOURNAL).read_bytes())
    except (FileNotFoundError, ValueError):
        return
    if journal.get("run") != workspace.name:
        return
    for name in sorted(journal["new"], key=lambda name: name != SUMMARY):
        if not (workspace / _NEW / name).exists() and (out / name).exists():
            (out / name).replace(workspace / _NEW / name)
    for path in sorted((workspace / _OLD).iterdir(), key=lambda path: path.name == SUMMARY):
        path.replace(out / path.name)
    (out / _JOURNAL).unlink()


def _discard(workspace: Path) -> None:
    """It stays for the next run while it holds old results that cannot be put back."""
    with suppress(OSError):
        _put_back(workspace)
        shutil.rmtree(workspace)


def _clear_abandoned(folder: Path) -> None:
    """Remove the workspaces of runs that were killed. A living run holds its lock."""
    for workspace in folder.glob(_WORKSPACE.format("?" * 8)):
        with suppress(OSError):
            is_young = time.time() - workspace.stat().st_mtime < _SECONDS_TO_LOCK
            if is_young and all(path.name == _LOCK for path in workspace.iterdir()):
                continue
            with (workspace / _LOCK).open("ab") as lock:
                is_abandoned = try_lock(lock)
            if is_abandoned:
                _discard(workspace)
