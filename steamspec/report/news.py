"""The findings of a live report as plain data, for the alerts and the metrics."""

from __future__ import annotations

from typing import Any

from steamspec.readings.zones import to_datetime
from steamspec.report.findings import Finding
from steamspec.report.sentences import SEEN_IN_SIGNAL, Narrator
from steamspec.report.timeline import Timeline

_OUTAGES = ("missing", "bad_quality")


def news(
    faults: list[Finding], observations: list[Finding], narrator: Narrator, timeline: Timeline
) -> list[dict[str, Any]]:
    """Each lasting trouble once: the faults, and the instruments that give no readings."""
    assert timeline.moments is not None
    outages = [finding for finding in observations if finding.main.kind in _OUTAGES]
    lasting = [finding for finding in faults if not finding.is_brief]
    found: dict[frozenset[str], Finding] = {}
    for finding in sorted([*lasting, *outages], key=lambda f: not f.is_open):
        is_repeat = finding.is_counted_above and finding.main.kind not in SEEN_IN_SIGNAL
        open_subjects = {s for own, f in found.items() if f.is_open for s in own}
        if not (is_repeat and open_subjects & set(finding.subjects)):
            found.setdefault(frozenset(finding.subjects), finding)
    return [
        {
            "subjects": finding.subjects,
            "kind": finding.main.kind,
            "title": narrator.title(finding),
            "place": narrator.place(finding),
            "facts": dict(narrator.facts(finding)),
            "start": to_datetime(timeline.moments[finding.start]).isoformat(),
            "end": to_datetime(timeline.moments[finding.stop - 1]).isoformat(),
            "is_open": finding.is_open,
        }
        for finding in found.values()
    ]
