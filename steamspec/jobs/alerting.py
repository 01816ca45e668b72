"""Tries a spec's alerts, without waiting for a meter to fail."""

from __future__ import annotations

from steamspec.alerting.receivers import receivers
from steamspec.alerting.rules import message
from steamspec.errors import ConnectorError, InputError
from steamspec.spec.loading import SpecSource, load


def send_test_alert(spec: SpecSource) -> dict[str, str | None]:
    """Send a test message to each receiver. Returns, by its name, why it failed, or None."""
    site = load(spec)
    if site.alerts is None:
        raise InputError("the spec names no one to alert. Add alerts.to.")
    lines = ["This is a test. Alerts about this site's meters will come the same way."]
    failures: dict[str, str | None] = {}
    for receiver in receivers(site.alerts):
        try:
            receiver.send(message(f"{site.name}: Test", lines, "info"))
            failures[receiver.name] = None
        except ConnectorError as error:
            failures[receiver.name] = str(error)
    return failures
