"""Joins events into findings, and ranks them by what is at stake."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from steamspec.errors import Diagnostic
from steamspec.network.network import Network
from steamspec.pipeline.findings import Event
from steamspec.report.stakes import FITTED, Stakes
from steamspec.results.collector import Outcome
from steamspec.results.episodes import CLUSTER_GAP
from steamspec.results.quantities import Prices

# Like all that a monitoring step finds, these accuse no instrument.
_CIRCUMSTANCES = ("missing", "bad_quality", "unsteady", "improvement")
# As many as change a verdict in the meters table.
LASTING_SAMPLES = 20


@dataclass
class Finding:
    """The episodes of one trouble with one subject, or with one of a set of rivals."""

    subjects: list[str]
    events: list[Event]
    stake: float = math.nan
    #: The stake as a flow, over the samples that were affected.
    mean_error: float = math.nan
    cost: float = math.nan
    currency: str | None = None
    #: Whether a larger finding already holds what this one has at stake.
    is_counted_above: bool = False
    #: Whether it was too short to send anyone out for.
    is_brief: bool = False
    #: Whether it lasts to the end of the data.
    is_open: bool = False
    #: Where the trouble is in the spec, and not in the plant.
    mistake: Diagnostic | None = None

    @property
    def main(self) -> Event:
        """The longest episode."""
        return max(self.events, key=lambda event: event.samples or event.stop - event.start)

    @property
    def start(self) -> int:
        return min(event.start for event in self.events)

    @property
    def stop(self) -> int:
        return max(event.stop for event in self.events)

    @property
    def samples(self) -> int:
        return sum(
            event.samples or event.stop - event.start for event in self.of(self.main.subject)
        )

    @property
    def is_leak(self) -> bool:
        return all(event.kind == "leak" for event in self.events)

    @property
    def may_be_leak(self) -> bool:
        return any(event.kind == "leak" for event in self.events)

    @property
    def candidates(self) -> list[str]:
        """The subjects that could be behind all of it, where it was fitted in several parts."""
        counts = Counter(event.subject for event in self.events)
        least = max(counts.values()) if self.main.sigma is not None else 1
        return [subject for subject in self.subjects if counts[subject] >= least]

    def lasts_until(self, count: int, is_live: bool) -> bool:
        """Flags come and go within an episode, so in live data a short pause is no end."""
        return self.stop + (CLUSTER_GAP if is_live and self.main.sigma is None else 0) >= count

    def of(self, subject: str) -> list[Event]:
        return [event for event in self.events if event.subject == subject]


def rank(
    outcome: Outcome, network: Network, stakes: Stakes, count: int, is_live: bool
) -> tuple[list[Finding], list[Finding]]:
    """The spec's mistakes and then the faults, the most at stake first. And the mere
    observations, the longest first. In live data, the open faults come before the others.
    """
    monitors = {name for name, method in outcome.chain.methods if method.stage == "monitoring"}
    accusing, observed = [], []
    in_points = {rated.unit for rated in network.rated if not rated.is_relative}
    mistakes = {one.in_one_line(): Finding([], [], mistake=one) for one in outcome.chain.mistakes}
    for event in outcome.events:
        if finding := mistakes.get(event.detail):
            finding.subjects.append(event.subject)
            finding.events.append(event)
        elif event.method in monitors or event.kind in _CIRCUMSTANCES:
            observed.append(_in_points(replace(event, alternatives=()), in_points))
        else:
            accusing.append(_in_points(_as_if_culprit(event, network), in_points))
    faults, prices = _group(accusing), Prices(network)
    for finding in faults:
        finding.is_brief = finding.samples < min(LASTING_SAMPLES, count / 10)
        sized = {subject: stakes.of(finding.of(subject)) for subject in finding.candidates}
        if known := {subject: stake for subject, stake in sized.items() if not math.isnan(stake)}:
            subject = max(known, key=known.__getitem__)
            events, finding.stake = finding.of(subject), known[subject]
            price, finding.currency = prices.of(_stream(network, events[0]))
            finding.cost = stakes.in_kilograms(finding.stake) * abs(price)
            finding.mean_error = stakes.as_flow(finding.stake, events)
    faults.sort(key=lambda f: (math.inf if math.isnan(f.stake) else -f.stake, -f.samples))
    _mark_repeats(faults)
    faults[:0] = [finding for finding in mistakes.values() if finding.events]
    observations = sorted(_group(observed), key=lambda finding: -finding.samples)
    for finding in (*faults, *observations):
        finding.is_open = finding.lasts_until(count, is_live)
    return sorted(faults, key=lambda finding: is_live and not finding.is_open), observations


def _as_if_culprit(event: Event, network: Network) -> Event:
    """An ambiguous event as the kind that it would be if its subject were the one at fault."""
    if event.kind != "ambiguous" or not event.alternatives:
        return event
    stated = re.match(r"[a-z]*", event.detail)
    if stated and stated[0] in (*FITTED, "leak", "degradation", "improvement"):
        return replace(event, kind=stated[0])
    is_place = event.subject not in network.instrument_index and event.subject in network.spec.nodes
    return replace(event, kind="leak") if is_place else event


def _in_points(event: Event, units: set[str]) -> Event:
    """An efficiency that falls from 90 % to 87 % has lost 3 points, which is not 3 %."""
    is_of_curve = event.kind in ("degradation", "improvement") and event.unit == "%"
    return replace(event, unit="points") if is_of_curve and event.subject in units else event


def _group(events: Iterable[Event]) -> list[Finding]:
    alone: dict[tuple[str, str], list[Event]] = defaultdict(list)
    tied: dict[tuple[str, frozenset[str]], list[Event]] = defaultdict(list)
    for event in events:
        if event.alternatives:
            tied[event.method, frozenset((event.subject, *event.alternatives))].append(event)
        else:
            alone[event.subject, "fitted" if event.kind in FITTED else event.kind].append(event)
    findings = [Finding([subject], own) for (subject, _), own in alone.items()]
    # A rival that was flagged too seldom to overlap all the others lists only some of them.
    widest: dict[tuple[str, frozenset[str]], Finding] = {}
    for method, rivals in sorted(tied, key=lambda key: -len(key[1])):
        home = next((wide for by, wide in widest if by == method and rivals < wide), rivals)
        widest.setdefault((method, home), Finding(sorted(home), [])).events += tied[method, rivals]
    return findings + list(widest.values())


def _stream(network: Network, event: Event) -> str | None:
    if event.kind == "leak":
        return None
    instrument = network.spec.instruments.get(event.subject)
    return event.subject if instrument is None else (instrument.measures or "").rpartition(".")[0]


def _mark_repeats(ranked: list[Finding]) -> None:
    """Two methods may report one trouble, which must count once in the sum."""
    counted: dict[str, list[Event]] = defaultdict(list)
    for finding in ranked:
        main = finding.main
        finding.is_counted_above = any(
            min(main.stop, other.stop) - max(main.start, other.start) > (main.stop - main.start) / 2
            for subject in finding.subjects
            for other in counted[subject]
        )
        for subject in () if finding.is_counted_above else finding.subjects:
            counted[subject] += finding.events
