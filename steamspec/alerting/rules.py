"""Decides which messages a poll calls for. Moments and spans are in seconds."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from steamspec.alerting.receivers import Message

Finding = dict[str, Any]


@dataclass
class Rules:
    """Findings are those of a live summary. All but the first two fields outlast a restart."""

    site: str
    zone: str
    #: The findings that were reported as open, as they were last seen.
    reported: list[Finding] = field(default_factory=list)
    #: The last sample that was judged.
    judged_until: float | None = None
    #: The newest reading so far, and when by the clock it came.
    newest_reading: float | None = None
    heard_at: float | None = None
    is_silent: bool = False
    #: Since which sample each mistake in the spec has been named without a break.
    doubted_since: dict[str, float] = field(default_factory=dict)
    #: Since when by the clock the write-back fails, and whether that was reported.
    behind_since: float | None = None
    is_behind: bool = False
    #: Why the watch last had to stop, until it has worked again.
    stopped_for: str = ""

    @property
    def state(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key not in ("site", "zone")}

    def on_findings(
        self, findings: Sequence[Finding], last_sample: float, ends_after: float
    ) -> list[Message]:
        """A trouble keeps its one alert while its kind, its size or its rivals change."""
        since = last_sample if self.judged_until is None else self.judged_until
        self.judged_until = last_sample
        # One that came and went while the watch was down counts too.
        current = [own for own in findings if own["is_open"] or _seconds(own["end"]) > since]
        current = self._without_passing_doubts(current, last_sample, ends_after)
        gone, messages = list(self.reported), []
        unmatched = [own for own in current if not _take(gone, own, set.__eq__)]
        for finding in unmatched:
            if not _take(gone, finding, set.intersection):
                lines = [finding["place"], *(f"{k}: {v}" for k, v in finding["facts"].items())]
                messages.append(self._message(finding["title"], lines, "failure"))
        # The methods may lose sight of a fault that is near the limit, and find it again.
        seen = [own | {"end": _iso(last_sample)} if own["is_open"] else own for own in current]
        self.reported = []
        for finding in (*seen, *gone):
            if last_sample - _seconds(finding["end"]) < ends_after:
                self.reported.append(finding)
                continue
            title = f"Ended: {' or '.join(finding['subjects'])}"
            lines = [f"The finding was: {finding['title']}.", finding["place"]]
            # In hindsight it may have ended earlier than it was last seen.
            ends = [own["end"] for own in findings if own["subjects"] == finding["subjects"]]
            lines.append(f"It lasted until {self._when(_seconds([*ends, finding['end']][0]))}.")
            messages.append(self._message(title, lines, "success"))
        return messages

    def _without_passing_doubts(
        self, findings: list[Finding], last_sample: float, span: float
    ) -> list[Finding]:
        """A mistake is said of all the data at once, so its length shows only from poll to poll."""
        titles = [own["title"] for own in findings if own.get("is_mistake")]
        self.doubted_since = {own: self.doubted_since.get(own, last_sample) for own in titles}
        young = {own for own, since in self.doubted_since.items() if last_sample - since < span}
        known = {subject for own in self.reported for subject in own["subjects"]}
        return [own for own in findings if own["title"] not in young or known & {*own["subjects"]}]

    def on_write_back(self, trouble: str, now: float, patience: float) -> list[Message]:
        was_behind = self.is_behind
        self.behind_since = (self.behind_since or now) if trouble else None
        self.is_behind = self.behind_since is not None and now - self.behind_since >= patience
        if self.is_behind == was_behind:
            return []
        if was_behind:
            return [self._message("Results are written back again", ["None is lost."], "success")]
        lines = [f"Cause: {trouble}", "The meters are still checked, and the results are kept."]
        return [self._message("Results cannot be written back", lines, "warning")]

    def on_stop(self, cause: str) -> list[Message]:
        is_news, self.stopped_for = cause != self.stopped_for, cause
        lines = [f"Cause: {cause}", "No meter is checked until it is started again."]
        return [self._message("The watch has stopped", lines, "failure")] if is_news else []

    def on_poll(
        self, newest_reading: float | None, now: float, silent_after: float, trouble: str
    ) -> list[Message]:
        """`newest_reading` is that of a poll that worked. `trouble` is why one did not."""
        if newest_reading is not None and newest_reading > (self.newest_reading or -1):
            was_silent, self.is_silent = self.is_silent, False
            self.newest_reading, self.heard_at = newest_reading, now
            lines = [f"The newest reading is of {self._when(newest_reading)}."]
            return [self._message("Data is arriving again", lines, "success")] if was_silent else []
        self.heard_at = self.heard_at or now
        if self.is_silent or now - self.heard_at < silent_after:
            return []
        self.is_silent = True
        newest = self.newest_reading
        lines = [
            f"The newest reading is of {self._when(newest)}." if newest else "None has come yet.",
            f"Cause: {trouble}" if trouble else "The source answers, but has nothing new.",
            "No meter is checked until data arrives again.",
        ]
        return [self._message("No new data", lines, "warning")]

    def _message(self, title: str, lines: list[str], tone: Any) -> Message:
        return message(f"{self.site}: {title}", lines, tone)

    def _when(self, moment: float) -> str:
        return f"{datetime.fromtimestamp(moment, ZoneInfo(self.zone)):%Y-%m-%d %H:%M} ({self.zone})"


def message(title: str, lines: Sequence[str], tone: Any) -> Message:
    """A line break in a name must not start a new line of a mail's header."""

    def plain(text: str) -> str:
        return "".join(letter if letter.isprintable() else " " for letter in text)

    return Message(
        plain(title), "\n".join(plain(line) for line in lines if line), tone, time.time()
    )


def _take(reported: list[Finding], finding: Finding, matches: Any) -> bool:
    """Remove the first reported finding whose subjects match, and say whether there was one."""
    for earlier in reported:
        if matches(set(earlier["subjects"]), set(finding["subjects"])):
            reported.remove(earlier)
            return True
    return False


def _seconds(moment: str) -> float:
    return datetime.fromisoformat(moment).timestamp()


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, ZoneInfo("UTC")).isoformat()
