"""`steamspec export`."""

from __future__ import annotations

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import steamspec
from steamspec.cli import common


class Target(StrEnum):
    pandapipes = "pandapipes"


def command(
    spec: common.SpecPath,
    to: Annotated[Target, typer.Option("--to", help="The tool that is to read it.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The network, as JSON.")],
    data: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[DATA]...", help="Their last sample gives the set values."),
    ] = None,
    model: common.ModelPath = None,
) -> None:
    """Write the network, with its identified resistances, for another simulator."""
    site = common.load_and_warn(spec)
    exported = steamspec.export_network(site, out, to=to.value, model=model, data=data or None)
    for line in exported.left_out:
        print(f"not carried over: {line}", file=sys.stderr)
    for line in exported.assumed:
        print(f"to check: {line}", file=sys.stderr)
    print(f"Network: {out}")
