"""`steamspec validate`."""

from __future__ import annotations

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import steamspec
from steamspec.cli.common import plural
from steamspec.errors import Diagnostic

_JSON_FIELDS = ("file", "line", "column", "severity", "cause", "mend")


class Style(StrEnum):
    text = "text"
    json = "json"
    github = "github"


def command(
    specs: Annotated[list[Path], typer.Argument(metavar="SPEC...", help="The specs to check.")],
    style: Annotated[Style, typer.Option("--format", help="How to print problems.")] = Style.text,
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Also read this data, and check each spec against it."),
    ] = None,
) -> None:
    """Report every problem in some specs, each with its place, cause and mend."""
    found = {spec: steamspec.validate(spec, data or None) for spec in specs}
    problems = [problem for diagnostics in found.values() for problem in diagnostics]
    errors = sum(problem.severity == "error" for problem in problems)
    if style is Style.json:
        listed = [{key: getattr(problem, key) for key in _JSON_FIELDS} for problem in problems]
        print(json.dumps({"format_version": 1, "valid": not errors, "problems": listed}, indent=1))
    elif style is Style.github:
        for problem in problems:
            print(_annotation(problem))
    else:
        for spec, diagnostics in found.items():
            for problem in diagnostics:
                print(f"{problem}\n", file=sys.stderr)
            if all(problem.severity != "error" for problem in diagnostics):
                print(f"{spec}: valid")
        if errors:
            print(plural(errors, "problem"), file=sys.stderr)
    if errors:
        raise typer.Exit(2)


def _annotation(problem: Diagnostic) -> str:
    def escaped(text: str, special: str = "") -> str:
        return "".join(f"%{ord(c):02X}" if c in f"%\r\n{special}" else c for c in text)

    place = f"file={escaped(problem.file, ':,')},line={problem.line},col={problem.column}"
    message = f"{problem.cause}\n{problem.mend}".strip()
    return f"::{problem.severity} {place}::{escaped(message)}"
