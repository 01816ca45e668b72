"""`steamspec import`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

import steamspec
from steamspec.errors import InputError


def command(
    source: Annotated[
        Path, typer.Argument(metavar="FILE", help="A pipe list (CSV, XLSX) or pandapipes JSON.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="SPEC", help="The new spec. Default: standard output."),
    ] = None,
    fluid: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Default: the file's; else steam, or water with --consumers."
        ),
    ] = None,
    set_points: Annotated[
        bool | None,
        typer.Option(
            "--set-points/--no-set-points",
            help="Fix the demands and the supply. Default: only in a heat network from pandapipes.",
            show_default=False,
        ),
    ] = None,
    consumers: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A list of consumers: make both sides and substations."),
    ] = None,
    plant: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE", help="With --consumers. Default: where pipes only leave."),
    ] = None,
    supply_temperature: Annotated[
        str | None, typer.Option(metavar="QUANTITY", help='Of a pipe list, such as "90 degC".')
    ] = None,
    ground_temperature: Annotated[
        str | None, typer.Option(metavar="QUANTITY", help='Around the pipes, such as "8 degC".')
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=HEADER", help="Which column holds a key, as in from=Upstream."),
    ] = None,
    unit: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=UNIT", help="For a column that states none, as in length=m."),
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="point|comma", help="Where the numbers do not tell.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Such as gbk.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook.")] = None,
) -> None:
    """Write a spec from another tool's network, and list what could not be carried over."""
    imported = steamspec.import_network(
        source,
        out,
        fluid=fluid,
        set_points=set_points,
        consumers=consumers,
        plants=plant or (),
        supply_temperature=supply_temperature,
        ground_temperature=ground_temperature,
        columns=_pairs(column, "--column"),
        units=_pairs(unit, "--unit"),
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    for line in imported.left_out:
        print(f"not carried over: {line}", file=sys.stderr)
    for line in imported.assumed:
        print(f"to check: {line}", file=sys.stderr)
    if out is None:
        # A spec is UTF-8, and Windows would write to a file or a pipe in its own code page.
        if hasattr(sys.stdout, "reconfigure") and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")
        print(imported.text, end="", flush=True)
    else:
        print(f"Spec: {out}. Add its instruments, then run `steamspec explain`.")


def _pairs(items: list[str] | None, flag: str) -> dict[str, str]:
    for item in items or ():
        if "=" not in item:
            raise InputError(f'{flag} takes KEY=VALUE, not "{item}"')
    return {key.strip(): rest.strip() for key, rest in (i.split("=", 1) for i in items or ())}
