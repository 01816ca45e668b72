"""The findings of a live report as plain data, for the alerts and the metrics."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from steamspec.readings.zones import to_datetime
from steamspec.report.findings import LASTING_SAMPLES, Finding
from steamspec.report.sentences import SEEN_IN_SIGNAL, Narrator
from steamspec.report.timeline import Timeline
from steamspec.results.episodes import IN_BRIEF_EPISODES

_OUTAGES = ("missing", "bad_quality")


def news(
    faults: list[Finding], observations: list[Finding], narrator: Narrator, timeline: Timeline
) -> list[dict[str, Any]]:
    """Each lasting trouble once: the faults, and the instruments that give no readings."""
    assert timeline.moments is not None
    outages = [finding for finding in observations if finding.main.kind in _OUTAGES]
    lasting = filter(None, (_lasting(own, timeline.count) for own in (*faults, *outages)))
    found: dict[frozenset[str], Finding] = {}
    # The open ones in their rank, and then the others from the latest.
    for finding in sorted(
        lasting, key=lambda own: 0 if own.is_open else 1 + timeline.count - own.stop
    ):
        is_repeat = finding.is_counted_above and finding.main.kind not in SEEN_IN_SIGNAL
        open_subjects = {name for own in found.values() if own.is_open for name in own.subjects}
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
            "is_mistake": finding.mistake is not None,
            "is_open": finding.is_open,
        }
        for finding in found.values()
    ]


def _lasting(finding: Finding, count: int) -> Finding | None:
    """Without its brief episodes, or each later spike would open it again."""
    if finding.main.sigma is not None:  # The pieces of a fitted fault belong together.
        return finding if finding.samples >= LASTING_SAMPLES else None
    events = [
        event
        for event in finding.events
        if (event.samples or event.stop - event.start) >= LASTING_SAMPLES
        and IN_BRIEF_EPISODES not in event.detail
    ]
    own = replace(finding, events=events)
    return replace(own, is_open=own.lasts_until(count, is_live=True)) if events else None
