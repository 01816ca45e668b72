"""`steamspec serve`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

import steamspec
from steamspec.cli import common
from steamspec.spec.secrets import is_loopback


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Of a `run` or a `watch`.")],
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: common.Port = 8000,
    token_env: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The environment variable that holds the token."),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A further name of this server. May be repeated."),
    ] = None,
    certificate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For HTTPS, in PEM.")
    ] = None,
    private_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The certificate's key, in PEM.")
    ] = None,
) -> None:
    """Show a finished or live result folder as a page, with an API and metrics. Read-only."""

    def announce(address: str) -> None:
        print(f"Serving {folder} at {address}", flush=True)
        if not (certificate or is_loopback(host)):
            common.print_notes(
                ["without --certificate, the token and the results travel unencrypted."]
            )

    with common.until_stopped():
        steamspec.serve(
            folder,
            host=host,
            port=port,
            token_env=token_env,
            allow_hosts=allow_host or (),
            certificate=certificate,
            private_key=private_key,
            on_ready=announce,
        )
    print("Stopped.", file=sys.stderr)
