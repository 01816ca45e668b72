"""`steamspec fit`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import steamspec
from steamspec.cli import common


def command(
    spec: common.SpecPath,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The model, as JSON.")],
    data: common.DataPaths = None,
    start: common.Start = None,
    end: common.End = None,
) -> None:
    """Learn limits, models, variances and losses from a good period, for `run --model`."""
    site = common.load_and_warn(spec)
    with common.progress_bar() as progress:
        model = steamspec.fit(site, data or None, out, start=start, end=end, progress=progress)
    content = model.to_json()
    common.print_notes(content["notes"])
    learnt = [step["method"] for step in content["steps"] if step["fitted"] is not None]
    print(f"Fitted: {', '.join(learnt) or 'nothing, since no step of this chain learns'}")
    print(f"Model: {out}")
