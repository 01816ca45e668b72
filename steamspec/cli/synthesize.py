"""`steamspec synthesize`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, cast

import typer

import steamspec
from steamspec.cli import common
from steamspec.errors import InputError

_FAULT_HELP = (
    "SUBJECT:KIND[:SIZE[:START[:STOP]]], such as FT-1:gain:5%:600. Kinds: bias, gain, drift, "
    "freeze, spike, leak, degradation. START and STOP count samples. May be repeated."
)
_IMPERFECTION_HELP = (
    "NAME[=SIZE], such as loss=2% or damping, or `all`: makes the data more like a plant's. "
    "An unknown name lists the others. May be repeated."
)


def command(
    spec: common.SpecPath,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FILE", help="A .csv or .parquet file.")
    ],
    samples: Annotated[int, typer.Option(help="How many.")] = 1440,
    interval: Annotated[str, typer.Option(help="Between samples.")] = "1 min",
    start: Annotated[str, typer.Option(metavar="TIME", help="Of the first sample.")] = "2024-01-01",
    seed: Annotated[int, typer.Option(help="The same seed gives the same history.")] = 0,
    swing: Annotated[float, typer.Option(help="How far loads move, as a share.")] = 0.2,
    typical: common.Typical = None,
    like: common.Like = None,
    noise: Annotated[float, typer.Option(help="Multiplies the spec's sigmas.")] = 1.0,
    autocorrelation: Annotated[float, typer.Option(help="Of the noise, at a lag of one.")] = 0.0,
    dropouts: Annotated[float, typer.Option(help="The share of readings that are missing.")] = 0.0,
    fault: Annotated[list[str] | None, typer.Option(metavar="TEXT", help=_FAULT_HELP)] = None,
    imperfection: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help=_IMPERFECTION_HELP)
    ] = None,
) -> None:
    """Simulate a seeded history with chosen faults, and write the truth beside it."""
    site = common.load_and_warn(spec)
    steamspec.synthesize(
        site,
        out,
        samples=samples,
        interval=interval,
        start=start,
        seed=seed,
        swing=swing,
        typical=common.parse_typical(typical),
        like=like,
        noise=noise,
        autocorrelation=autocorrelation,
        dropouts=dropouts,
        faults=[
            _parse_fault(text, [*site.instruments, *site.nodes, *site.equipment])
            for text in fault or ()
        ],
        imperfections=_parse_imperfections(imperfection) if imperfection else None,
    )
    print(f"Simulated readings: {out}")
    print(f"True values:        {out.with_suffix('.truth' + out.suffix)}")
    print(f"Planted faults:     {out.with_suffix('.faults.csv')}")


def _parse_imperfections(texts: list[str]) -> steamspec.Imperfections:
    names, sizes = [], {}
    for name, _, size in (text.partition("=") for text in texts):
        names.append(name)
        try:
            if size:
                sizes[name] = float(size.removesuffix("%")) / (100 if size.endswith("%") else 1)
        except ValueError:
            raise InputError(f'cannot read "{name}={size}". Write {_IMPERFECTION_HELP}') from None
    if "all" in names:
        others = {
            name: getattr(steamspec.Imperfections.usual(name), name)
            for name in names
            if name != "all"
        }
        return steamspec.Imperfections.usual(**others | sizes)
    return steamspec.Imperfections.usual(*names, **sizes)


def _parse_fault(text: str, names: list[str]) -> steamspec.Fault:
    # A tag may hold colons itself.
    subject = max(
        (n for n in names if text.startswith(f"{n}:")), key=len, default=text.partition(":")[0]
    )
    parts = text[len(subject) + 1 :].split(":")
    kind, size, start, stop, *rest = [*parts, "", "", ""]
    if any(rest) or not kind or not all(part.isdecimal() for part in (start, stop) if part):
        raise InputError(f'cannot read the fault "{text}". Write {_FAULT_HELP}')
    return steamspec.Fault(
        subject, cast(Any, kind), size or None, int(start or 0), int(stop) if stop else None
    )
