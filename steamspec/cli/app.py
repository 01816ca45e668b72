"""The `steamspec` command."""

from __future__ import annotations

import gc
import logging
import sys
from importlib import import_module
from typing import Annotated

import typer

from steamspec.errors import InputError
from steamspec.files import is_disk_full, write_failure
from steamspec.version import __version__

# Each command is the function `command` of a module here, imported only when it is wanted.
_COMMANDS = {
    "init": "init",
    "import": "importing",
    "export": "exporting",
    "validate": "validate",
    "explain": "explain",
    "draw": "draw",
    "run": "run",
    "fit": "fit",
    "watch": "watch",
    "serve": "serve",
    "alert": "alert",
    "demo": "demo",
    "simulate": "simulate",
    "synthesize": "synthesize",
    "schema": "schema",
    "plugins": "plugins",
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"steamspec {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Find faulty flow meters, and reconcile steam, gas and district-heating networks."""


def _show_notes() -> None:
    handler, log = logging.StreamHandler(), logging.getLogger("steamspec")
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
        # Imports make many objects and no garbage: looking for it takes a tenth of the start-up.
        gc.set_threshold(200_000)
        _show_notes()
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in arguments[:1] if arguments and arguments[0] in _COMMANDS else _COMMANDS:
        app.command(name)(import_module(f"steamspec.cli.{_COMMANDS[name]}").command)
    for stream in (sys.stdout, sys.stderr):
        # A tag in any script must not crash a console with a narrow code page.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="steamspec")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if not is_disk_full(error):
            raise
        print(write_failure(error.filename or "the output", error), file=sys.stderr)
        # Python would try to write the rest as it exits, and change the status.
        try:
            sys.stdout.flush()
        except OSError:
            sys.stdout = None
        sys.exit(2)
