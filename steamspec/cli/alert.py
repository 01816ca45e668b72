"""`steamspec alert`."""

import steamspec
from steamspec.cli import common
from steamspec.errors import InputError


def command(spec: common.SpecPath) -> None:
    """Send a test message to each receiver of the spec's alerts."""
    failures = steamspec.send_test_alert(common.load_and_warn(spec))
    for name in (name for name, cause in failures.items() if cause is None):
        print(f"Sent to {name}.")
    if lines := [f"Not sent to {name}: {cause}" for name, cause in failures.items() if cause]:
        raise InputError("\n".join(lines))
