"""Says a finding in plain words: what, by how much, since when, how sure, and what else."""

from __future__ import annotations

from steamspec.errors import Diagnostic
from steamspec.network.network import Network
from steamspec.pipeline.findings import Event
from steamspec.report.findings import Finding
from steamspec.report.stakes import FITTED
from steamspec.report.wording import (
    Clock,
    chance,
    is_known,
    joined,
    number,
    plural,
    to_precision,
    with_unit,
)
from steamspec.spec.uncertainty import Z95

_PREDICATES = {
    "frozen": "is frozen",
    "erratic": "is erratic",
    "out_of_range": "reads outside its range",
    "gross_error": "contradicts the balances",
    "ambiguous": "contradicts the balances",
    "red": "is outside its control limits",
    "red_confirmed": "is outside its control limits, as other instruments confirm",
    "pca_confirmed": "is out of step with the usual pattern, as other instruments confirm",
    "unsteady": "is changing too fast for steady balances",
    "transition": "is between two operating states",
    "yellow": "is near its control limits",
    "pca": "is out of step with the other signals",
    "mismatch": "differs from the readings that it is derived from",
    "impossible": "has a figure that is physically impossible",
    "degradation": "has lost performance",
    "improvement": "has gained performance",
    "missing": "has no readings",
    "bad_quality": "is marked as bad by the historian",
}
_PAST = {
    "is": "was",
    "reads": "read",
    "has": "had",
    "contradicts": "contradicted",
    "performs": "performed",
}
SEEN_IN_SIGNAL = ("frozen", "erratic", "out_of_range")
_UNLISTED_FLOW = "A flow that the spec does not list would look the same."
_OTHER_CAUSES = {
    "frozen": "A value that really was constant, or a historian that repeated its last reading.",
    "erratic": "A process that really swung, such as a hunting control valve.",
    "out_of_range": "A range in the spec that is out of date.",
    "leak": "An open drain or vent, or a consumer that has no meter.",
    "gain": "A wrong scale or density in the meter's settings, or an unlisted bypass.",
    "drift": "A slowly changing density, or an unlisted flow that grows.",
    "offset": _UNLISTED_FLOW,
    "gross_error": "A change too fast for steady balances, or a flow that the spec does not list.",
    "ambiguous": _UNLISTED_FLOW,
    "degradation": "A way of running the unit that the good period did not have.",
    "impossible": "A faulty instrument at the unit, or a flow there that the spec does not list.",
}
_CLEAR = 6  # standard deviations
_MOST_LISTED = 4


class Narrator:
    def __init__(self, network: Network, clock: Clock, count: int) -> None:
        self._network, self._clock, self._count = network, clock, count

    def title(self, finding: Finding) -> str:
        if finding.mistake:
            return f"A mistake in the spec: {finding.mistake.cause}"
        if len(finding.subjects) > 1:
            return f"The fault is in {self.target(finding)}"
        main, subject = finding.main, finding.subjects[0]
        if main.kind in ("unsteady", "transition"):
            subject = f"The {subject}"
        is_over = not finding.is_open
        if main.kind == "leak":
            size = "" if main.size is None else f" {_size(main)}"
            if (main.size or 0) < 0:
                return f"{subject} {'gained' if is_over else 'gains'}{size} that no meter shows"
            return f"{subject} {'leaked' if is_over else 'leaks'}{size}"
        if main.kind not in (*_PREDICATES, *FITTED):
            return f"{subject}: {main.kind.replace('_', ' ')}"
        # A gain and an offset that hold at the same time are one calibration error.
        first, last = finding.events[0], finding.events[-1]
        is_pair = len(finding.events) == 2 and first.kind != last.kind and last.start < first.stop
        predicate = " and ".join(map(_predicate, finding.events if is_pair else [main]))
        if main.kind in FITTED and len(finding.events) > 1 and not is_pair:
            predicate = "has an error that changes over time"
        return f"{subject} {_in_the_past(predicate) if is_over else predicate}"

    def target(self, finding: Finding) -> str:
        """Where to send someone."""
        names = [
            f"a leak at {name}" if self._is_place(finding, name) else name
            for name in finding.subjects
        ]
        return joined(names, "or")

    def _is_place(self, finding: Finding, name: str) -> bool:
        if name in self._network.instrument_index or name in self._network.spec.equipment:
            return {event.kind for event in finding.of(name)} == {"leak"}
        return name in self._network.junctions and (finding.is_leak or len(finding.subjects) > 1)

    def place(self, finding: Finding) -> str:
        if finding.mistake:
            return finding.mistake.place
        if len(finding.subjects) > 1:
            return "The balances cannot tell these apart"
        spec, subject = self._network.spec, finding.subjects[0]
        if subject in spec.instruments and not finding.is_leak:
            return self.instrument(subject)
        if unit := spec.equipment.get(subject):
            return unit.description or _capital(unit.type.replace("_", " "))
        part = spec.nodes.get(subject) or spec.streams.get(subject)
        return (part.description or "") if part else ""

    def description(self, finding: Finding) -> str:
        """What the spec calls the subject, if there is only one."""
        spec, subject = self._network.spec, finding.subjects[0]
        part = (spec.nodes if finding.is_leak else spec.instruments).get(subject)
        return (part.description or "") if part and len(finding.subjects) == 1 else ""

    def instrument(self, name: str) -> str:
        """What it measures, and where."""
        spec = self._network.spec
        instrument = spec.instruments[name]
        owner, _, kind = (instrument.measures or "").rpartition(".")
        where = f"{_capital(kind.replace('_', ' '))} at {owner}" if owner else None
        if kind == "flow" and owner in spec.streams:
            stream = spec.streams[owner]
            ends = [f"{w} {end}" for w, end in (("from", stream.start), ("to", stream.end)) if end]
            where = f"Flow of {owner}" + (f", {' '.join(ends)}" if ends else "")
        return " · ".join(filter(None, [instrument.description, where]))

    def facts(self, finding: Finding) -> list[tuple[str, str]]:
        if finding.mistake:
            return _facts_of_mistake(finding.mistake, finding.main)
        is_alone = len(finding.subjects) == 1
        facts = [
            ("How much", self._how_much(finding)),
            ("When", self.when(finding)),
            ("How sure", self._how_sure(finding)),
            ("Or else", self._other_cause(finding)),
            ("Note", finding.main.detail if is_alone else ""),
        ]
        return [(label, text) for label, text in facts if text]

    def _other_cause(self, finding: Finding) -> str:
        """What the balances cannot rule out, since they know only what the spec says."""
        kind = finding.main.kind
        row = self._network.instrument_index.get(finding.main.subject)
        is_state = row is not None and not self._network.has_gain[row]
        if is_state and kind in (*FITTED, "gross_error", "ambiguous"):
            return (
                "A real difference between the points of measurement, or a wrong value in the spec."
            )
        return _UNLISTED_FLOW if len(finding.subjects) > 1 else _OTHER_CAUSES.get(kind, "")

    def when(self, finding: Finding) -> str:
        clock, start, stop = self._clock, finding.start, finding.stop
        episodes = _episodes(finding.events)
        if episodes > 1:
            return f"In {episodes:,} episodes, {clock.period(start, stop)}."
        if stop - start == 1:
            return f"In one sample: {clock.moment(start).removeprefix('sample ')}."
        length = clock.length(start, stop)
        if not finding.is_open:
            return f"{_capital(clock.period(start, stop))} ({length}). It has ended."
        if start == 0:
            return "In all of the data, so it may have begun earlier."
        return f"Since {clock.moment(start)} ({length}), and still at the end of the data."

    def _how_much(self, finding: Finding) -> str:
        sized = [event for event in finding.events if event.size is not None]
        sized.sort(key=lambda event: -(event.samples or event.stop - event.start))
        if len(finding.subjects) > 1:
            # Each rival's longest episode of each kind.
            longest = {
                (e.subject, e.kind): e for e in reversed(sized) if e.subject in finding.candidates
            }
            options: dict[str, list[str]] = {}
            for (subject, _), event in sorted(longest.items()):
                options.setdefault(subject, []).append(_predicate(event))
            parts = [f"{subject} {' and '.join(own)}" for subject, own in options.items()]
            rest = "; or another of them" if len(parts) > _MOST_LISTED else ""
            is_mean = finding.main.sigma is None and finding.samples > 1
            opening = "On average, either" if is_mean else "Either"
            return (
                f"{opening} {'; or '.join(parts[:_MOST_LISTED])}{rest}." if len(parts) > 1 else ""
            )
        if finding.main.kind == "frozen" and is_known(finding.mean_error):
            error = with_unit(number(finding.mean_error, 2), self._network.units["flow"].text)
            return f"{error} from the reconciled flow, on average."
        parts = [self._measure(event, len(sized) > 1) for event in sized[:_MOST_LISTED]]
        if len(sized) > _MOST_LISTED:
            parts.append(f"{len(sized) - _MOST_LISTED:,} more in the events table")
        return f"{_capital('; '.join(parts))}." if parts else ""

    def _measure(self, event: Event, with_start: bool) -> str:
        spread = Z95 * event.sigma if event.sigma and is_known(event.sigma) else None
        text = number(event.size, signed=event.kind != "leak")
        if spread:
            size = to_precision(event.size, spread, signed=event.kind != "leak")
            text = f"{size} ± {to_precision(spread, spread)}"
        text = with_unit(text, event.unit)
        if event.kind in FITTED and event.unit == "%":
            text += " of the true value"
        if event.kind == "drift":
            text += " by the end"
        if not spread and event.stop - event.start > 1:
            text += " on average"
        return f"{text}, from {self._clock.moment(event.start)}" if with_start else text

    def _how_sure(self, finding: Finding) -> str:
        main = finding.main
        if main.probability is not None and len(finding.subjects) == 1:
            claims = {"leak": "this is a leak", "degradation": "the unit itself has changed"}
            claim = claims.get(main.kind, "it is outside its accuracy")
            return f"The chance that {claim} is {chance(main.probability)} ({main.method})."
        if main.probability is not None:
            chances = {
                name: max(event.probability or 0.0 for event in finding.of(name))
                for name in finding.subjects
                if finding.of(name)
            }
            ranked = sorted(chances, key=lambda name: -chances[name])[:_MOST_LISTED]
            odds = joined([f"{chance(chances[name])} for {name}" for name in ranked])
            return f"The chance of being the cause is {odds} ({main.method})."
        samples = f"{plural(finding.samples, 'sample')} ({main.method})"
        if main.kind in SEEN_IN_SIGNAL:
            return f"Seen in the signal itself, in {samples}."
        if main.size and main.sigma:
            # A method that gives no probability has at least said how well it knows the size.
            is_clear = abs(main.size) >= _CLEAR * main.sigma
            return (
                f"{'Very' if is_clear else 'Fairly'} sure, by its size and sigma ({main.method})."
            )
        if self._count == 1:
            return f"One sample is thin evidence ({main.method})."
        return f"Flagged in {samples}."


def _facts_of_mistake(mistake: Diagnostic, event: Event) -> list[tuple[str, str]]:
    sure = chance(event.probability)
    facts = [
        ("The line", mistake.source_line.strip()),
        ("Edit", mistake.mend),
        ("How sure", sure and f"The chance of this mistake is {sure} ({event.method})."),
        ("Meanwhile", "These results do without the readings and balances that it spoils."),
    ]
    return [(label, text) for label, text in facts if text]


def _size(event: Event) -> str:
    return with_unit(number(abs(event.size or 0.0), 2 if event.sigma else 3), event.unit)


def _predicate(event: Event) -> str:
    kind = event.kind
    if kind in ("degradation", "improvement") and event.size is not None:
        return f"performs {_size(event)} {'below' if kind == 'degradation' else 'above'} its curve"
    if event.size is None or kind not in (*FITTED, "leak", "gross_error", "ambiguous"):
        return _PREDICATES.get(kind, f"has a fault ({kind.replace('_', ' ')})")
    if kind == "leak":
        return f"{'leaks' if event.size > 0 else 'gains'} {_size(event)}"
    error = f"{_size(event)} {'high' if event.size > 0 else 'low'}"
    return f"has drifted to {error}" if kind == "drift" else f"reads {error}"


def _in_the_past(predicate: str) -> str:
    clauses = (clause.partition(" ") for clause in predicate.split(" and "))
    return " and ".join(f"{_PAST.get(verb, verb)} {rest}" for verb, _, rest in clauses)


def _episodes(events: list[Event]) -> int:
    """How many separate periods the events cover."""
    count, reached = 0, -1
    for event in sorted(events, key=lambda event: event.start):
        count += event.start > reached
        reached = max(reached, event.stop)
    return count


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
