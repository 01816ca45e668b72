"""`steamspec init`."""

from pathlib import Path
from typing import Annotated

import typer

import steamspec


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path(),
) -> None:
    """Write a commented starter spec, and a simulated day of data with one faulty meter."""
    spec, data = steamspec.init(folder)
    print(f"Wrote {spec} and {data}. Now run:")
    print(f"  steamspec run {spec} {data} --out {folder / 'results'}")
