"""Adds the report to a run's result folder."""

from __future__ import annotations

from steamspec.report.findings import rank
from steamspec.report.gathered import Gathered
from steamspec.report.news import news
from steamspec.report.page import render
from steamspec.report.sentences import Narrator
from steamspec.report.stakes import Stakes
from steamspec.report.wording import Clock
from steamspec.results.collector import Outcome
from steamspec.results.folder import REPORT


class Report(Gathered):
    @property
    def needs_readings(self) -> bool:
        """What the charts thin out, or have left behind, `serve` takes from the tables."""
        return self.is_live or self.timeline.width > 1

    def finish(self, outcome: Outcome) -> None:
        network, timeline = self.network, self.timeline
        narrator = Narrator(network, Clock(timeline, network.spec.site.timezone), self.count)
        stakes = Stakes(network, timeline, self.traces)
        faults, observations = rank(outcome, network, stakes, self.count, self.is_live)
        if self.is_live:
            outcome.summary["findings"] = news(faults, observations, narrator, timeline)
        page = render(self, outcome, narrator, faults, observations)
        # A name may hold a lone surrogate, which UTF-8 cannot.
        outcome.files[REPORT] = page.encode(errors="replace")
