"""`steamspec draw`."""

from pathlib import Path
from typing import Annotated

import typer

import steamspec
from steamspec.cli import common
from steamspec.errors import listing


def command(
    spec: common.SpecPath,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="An .html or an .svg.")],
    typical: common.Typical = None,
    like: common.Like = None,
) -> None:
    """Draw the network with its instruments, and mark those that nothing checks."""
    site = common.load_and_warn(spec)
    drawn = steamspec.draw(site, out, typical=common.parse_typical(typical), like=like)
    common.print_notes([drawn.note] if drawn.note else [])
    print(f"Wrote {out}")
    if drawn.uncheckable:
        print(f"  uncheckable: {listing(drawn.uncheckable)}")
