"""Arguments and console output that several commands share."""

from __future__ import annotations

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import steamspec
from steamspec.spec.models import document_of

if TYPE_CHECKING:
    from steamspec.spec.models import Spec

_QUIET_SECONDS = 1.0


class TableFormat(StrEnum):
    csv = "csv"
    parquet = "parquet"


SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="The site's YAML spec.")]
DataPaths = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[DATA]...", help="CSV, XLSX or Parquet. Default: the spec's `data:`."),
]
OutFolder = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The result folder.")]
FormatOption = Annotated[TableFormat, typer.Option("--format", help="Of the result tables.")]
ModelPath = Annotated[
    Path | None, typer.Option("--model", metavar="FILE", help="What `fit` stored.")
]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="First time to read, in ISO 8601.")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Read up to before this time.")]
Port = Annotated[int, typer.Option(help="0 takes a free one.")]
Typical = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help='Such as "main.flow=120 t/h". May be repeated.'),
]
Like = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Data that shows the usual values.")
]


def parse_typical(pairs: list[str] | None) -> dict[str, str]:
    for pair in pairs or ():
        if "=" not in pair:
            raise steamspec.InputError(
                f'--typical "{pair}" lacks a value. Write it like "main.flow=120 t/h".'
            )
    return {
        name.strip(): value for name, _, value in (pair.rpartition("=") for pair in pairs or ())
    }


@contextmanager
def until_stopped() -> Iterator[None]:
    """Ends quietly at Ctrl-C. A service manager's stop is just as orderly."""
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def load_and_warn(path: Path) -> Spec:
    spec = steamspec.load(path)
    for warning in document_of(spec).diagnostics:
        print(warning, file=sys.stderr)
    return spec


def print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Shows on standard error once the work has taken a moment: a bar, or lines in a log."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True)
    tasks: dict[str, Any] = {}
    shown = time.monotonic()

    def update(label: str, done: int, total: int) -> None:
        nonlocal shown
        waited = time.monotonic() - shown
        if not console.is_terminal:
            if waited > 10 * _QUIET_SECONDS:
                print(f"{label}: {done:,} of {total:,} samples", file=sys.stderr)
                shown = time.monotonic()
        elif waited > _QUIET_SECONDS:
            if label not in tasks:
                tasks[label] = bar.add_task(label, total=total)
            bar.update(tasks[label], completed=done)
            bar.start()

    try:
        yield update
    finally:
        if tasks:
            bar.stop()


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
