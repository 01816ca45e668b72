"""`steamspec watch`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

import steamspec
from steamspec.cli import common


def command(
    spec: common.SpecPath,
    out: common.OutFolder,
    data: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[DATA]...", help="Folders or files. Default: the spec's `data:`."),
    ] = None,
    model: common.ModelPath = None,
    once: Annotated[bool, typer.Option("--once", help="Stop after catching up.")] = False,
    poll: Annotated[str, typer.Option(metavar="SPAN", help="Pause between polls.")] = "10 s",
    delay: Annotated[
        str, typer.Option(metavar="SPAN", help="How late a reading may reach the source.")
    ] = "1 min",
    history: Annotated[
        str, typer.Option(metavar="SPAN", help="How much of the past the methods see.")
    ] = "14 d",
    lookahead: Annotated[
        bool, typer.Option(help="Let a sample wait for the later ones that the methods look at.")
    ] = True,
    start: common.Start = None,
    end: common.End = None,
) -> None:
    """Follow a live source or a folder, and append each sample's results exactly once."""
    site = common.load_and_warn(spec)
    with common.until_stopped():
        count = steamspec.watch(
            site,
            data or None,
            out=out,
            model=model,
            once=once,
            poll=poll,
            delay=delay,
            history=history,
            lookahead=lookahead,
            start=start,
            end=end,
            log=lambda line: print(line, file=sys.stderr),
        )
        print(f"{common.plural(count, 'new sample')}. Results: {out}")
        return
    print(f"Stopped. The same command goes on from here. Results: {out}")
