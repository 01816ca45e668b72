"""`steamspec demo`."""

import steamspec
from steamspec.cli import common


def command(port: common.Port = 8000) -> None:
    """Show a simulated mill live in the browser, in which a meter is about to fail."""

    def announce(address: str) -> None:
        print(f"A simulated mill is live at {address}")
        print("In half a minute, FT-201 begins to read 8 % high. Ctrl-C stops it.", flush=True)

    with common.until_stopped():
        steamspec.demo(port=port, on_ready=announce)
