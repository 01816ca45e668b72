"""A watch's alerts: the rules, applied after each poll, and their outbox."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from steamspec.alerting.outbox import Outbox
from steamspec.alerting.receivers import Receiver
from steamspec.alerting.rules import Rules
from steamspec.spec.models import Spec

_SILENT_AFTER, _SILENT_SAMPLES = 900.0, 5


def silent_after(spec: Spec, step: float) -> float:
    """For how many seconds a source with this step between samples may give nothing new."""
    stated = spec.alerts and spec.alerts.silent_after
    return float(stated or max(_SILENT_AFTER, _SILENT_SAMPLES * step))


class Alerts:
    def __init__(
        self, spec: Spec, receivers: Sequence[Receiver], path: Path, log: Callable[[str], None]
    ) -> None:
        assert spec.alerts is not None
        self._spec, self._ends_after = spec, spec.alerts.ends_after
        self._outbox = Outbox(path, receivers, log)
        self._rules = Rules(spec.name, spec.site.timezone, **self._outbox.state)

    def after_poll(
        self, summary: dict[str, Any], newest_reading: float | None, write_back_trouble: str
    ) -> None:
        """`summary` is the folder's, so a crash just after a commit loses no finding."""
        rules, now, patience = self._rules, time.time(), self._patience(summary)
        messages = rules.on_poll(newest_reading, now, patience, "")
        if live := summary.get("live"):
            last = datetime.fromisoformat(live["last_sample"]).timestamp()
            messages += rules.on_findings(summary["findings"], last, self._ends_after)
        messages += rules.on_write_back(write_back_trouble, now, patience)
        rules.stopped_for = rules.stopped_for if write_back_trouble else ""
        self._outbox.post(rules.state, messages)

    def after_failure(self, summary: dict[str, Any], trouble: str) -> None:
        """The findings are left alone: the poll may have left off in an old backlog."""
        messages = self._rules.on_poll(None, time.time(), self._patience(summary), trouble)
        self._outbox.post(self._rules.state, messages)

    def before_stopping(self, cause: str) -> None:
        messages = self._rules.on_stop(cause)
        self._outbox.post(self._rules.state, messages)

    def _patience(self, summary: dict[str, Any]) -> float:
        return silent_after(self._spec, summary.get("live", {}).get("step", 0.0))

    def close(self) -> None:
        self._outbox.close()
