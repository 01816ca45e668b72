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
        self,
        summary: dict[str, Any],
        newest_reading: float | None,
        trouble: str = "",
        is_fatal: bool = False,
    ) -> None:
        """`summary` is the folder's, so a crash just after a commit loses no finding."""
        live, messages = summary.get("live"), []
        # A failed poll may have left off in a backlog, whose findings are long over.
        if live and not trouble:
            last = datetime.fromisoformat(live["last_sample"]).timestamp()
            messages = self._rules.on_findings(summary["findings"], last, self._ends_after)
        patience = 0.0 if is_fatal else silent_after(self._spec, live["step"] if live else 0.0)
        messages[:0] = self._rules.on_poll(newest_reading, time.time(), patience, trouble)
        self._outbox.post(self._rules.state, messages)

    def close(self) -> None:
        self._outbox.close()
