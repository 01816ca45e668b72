"""From the posterior to verdicts and events.

An instrument is outside its accuracy while the root mean square of its error, over the flows that
it sees, is above its limit. It is `biased` if that is so at some time with a probability of 0.9.
It is `ambiguous` if a fault is certain, and it is one of the serious rivals for that fault.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec.plugin import Event, Findings, Flag, listing
from steamspec_plugins.methods.meter_bias.events import extended, in_layers
from steamspec_plugins.methods.meter_bias.notes import notes
from steamspec_plugins.methods.meter_bias.terms import Term, as_calibration, profiles

if TYPE_CHECKING:
    from steamspec.plugin import Floats
    from steamspec_plugins.methods.meter_bias.inference import Diagnosis
    from steamspec_plugins.methods.meter_bias.region_fit import Rival

Z95 = 1.96
PROBABLE = 0.9
# A rival is serious above this probability, or above half of the likeliest one's.
_SERIOUS = 0.15
_SAMPLING_ERROR = 0.05
# In sigmas of a unit about its curve: the least change in its performance that is named.
_CLEARLY_OFF = 3.0
# And at least by these points, or this share of a UA, which also follows its other side's flow.
_LEAST_POINTS, _LEAST_FOULING = 0.02, 0.1
#: A fault that lasts fewer samples is left to the methods that work sample by sample.
SHORTEST = 5


@dataclass
class Verdicts:
    findings: Findings = field(default_factory=Findings)
    #: Instrument, start, stop and flag of each span of readings to flag.
    flags: list[tuple[int, int, int, Flag]] = field(default_factory=list)


class Judge:
    def __init__(self, diagnosis: Diagnosis, min_size: float) -> None:
        self._diagnosis, self._subjects = diagnosis, diagnosis.subjects
        subjects, posterior = self._subjects, diagnosis.posterior
        self._min_size = min_size
        #: Per instrument: the largest error that is still inside its accuracy.
        self.limits = subjects.sigma * np.maximum(Z95 * diagnosis.calibration, min_size)
        self._terms: dict[int, list[int]] = {}
        for number, term in enumerate(posterior.terms):
            if term.effect in ("gain", "offset") and term.stop - term.start >= min(
                SHORTEST, subjects.samples
            ):
                self._terms.setdefault(term.subject, []).append(number)
        self._faults = [
            rivals
            for rivals in posterior.faults
            if rivals[0].term.effect in ("gain", "offset")
            and rivals[0].term.stop - rivals[0].term.start >= SHORTEST
        ]
        self._verdicts = Verdicts()

    def run(self) -> Verdicts:
        subjects, findings = self._subjects, self._verdicts.findings
        self._probability = np.zeros(subjects.count)
        checked = np.flatnonzero(subjects.is_checked & subjects.is_instrument).tolist()
        for row in checked:
            own = [self._diagnosis.posterior.terms[k] for k in self._terms.get(row, ())]
            moments = np.unique([subjects.samples - 1, *(term.stop - 1 for term in own)])
            self._probability[row] = self._is_outside(row, moments).any(axis=0).mean()
            findings.meters[subjects.names[row]] = self._cells(row)
        if not self._diagnosis.is_implausible:
            self._biased = {
                row
                for row in checked
                if self._probability[row] >= PROBABLE and not self._is_only_a_rival(row)
            }
            for row in sorted(self._biased):
                self._accuse(row)
            for rivals in self._faults:
                if rivals[0].term.subject not in self._biased:
                    self._weigh(rivals)
        for row, (gain, sigma) in self._diagnosis.dead.items():
            event = Event(
                0, subjects.samples, subjects.names[row], "gain", 100 * gain, 100 * sigma, "%"
            )
            findings.events.append(event)
            findings.meters[event.subject] = {
                "verdict": "biased",
                "gain_error": gain,
                "gain_error_sigma": sigma,
            }
            self._verdicts.flags.append((row, 0, subjects.samples, Flag.GROSS_ERROR))
        findings.events = in_layers(findings.events)
        findings.notes += notes(self._diagnosis)
        return self._verdicts

    def _errors(self, row: int, moments: Any) -> tuple[Floats, Floats]:
        """Draws of the instrument's gain error and offset, a row for each of these samples."""
        posterior, at, sums = self._diagnosis.posterior, np.atleast_1d(moments), []
        for level in ("gain", "drift", "offset"):
            own = [k for k in self._terms.get(row, ()) if posterior.terms[k].level == level]
            shares = profiles([posterior.terms[k] for k in own], at, at + 1)
            sums.append(shares.T @ posterior.draws[own])
        return as_calibration(*sums)

    def _size(self, row: int, gain: Any, offset: Any) -> Any:
        """The root mean square of such an error."""
        level, mean = self._subjects.level[row], self._subjects.mean[row]
        return np.sqrt(np.abs((gain * level) ** 2 + 2 * gain * offset * mean + offset**2))

    def _is_outside(self, row: int, moments: Any) -> Any:
        return self._size(row, *self._errors(row, moments)) > self.limits[row]

    def _is_only_a_rival(self, row: int) -> bool:
        """Chances in several ties add up, and each is judged as if the others were settled."""
        ties = [
            rivals
            for rivals in self._faults
            if any(r.term.subject == row and r.probability >= _SERIOUS for r in rivals)
        ]
        return len(ties) > 1 and all(len(tie) > 1 for tie in ties)

    def _cells(self, row: int) -> dict[str, Any]:
        subjects, delays = self._subjects, self._diagnosis.delays
        factor, level = subjects.network.instrument_units[row].factor, subjects.mean[row]
        gain, offset = (draws[0] for draws in self._errors(row, subjects.samples - 1))
        limit = self.limits[row] / factor
        error = offset / factor
        if subjects.is_flow[row]:
            if not subjects.level[row]:
                return {}
            error = gain + offset * level / subjects.level[row] ** 2
            limit = self.limits[row] / subjects.level[row]
        is_timed = np.isfinite(delays.variances[row])
        return {
            "fault_probability": None
            if self._diagnosis.is_implausible
            else float(self._probability[row]),
            "calibration_error": float(error.mean()),
            "calibration_error_sigma": float(error.std()),
            "calibration_limit": float(limit),
            "noise": float(self._diagnosis.noise_sigmas[row] / factor),
            "delay": float(delays.samples[row] * delays.interval) if is_timed else None,
        }

    def _accuse(self, row: int) -> None:
        """An event for each stretch between the edges of its faults in which it is outside."""
        subjects, name = self._subjects, self._subjects.names[row]
        faults = [rivals[0].term for rivals in self._faults if rivals[0].term.subject == row]
        edges = {0, subjects.samples, *subjects.services.get(row, ())}
        spans = list(pairwise(sorted(edges.union(*(term[3:] for term in faults)))))
        chances = self._is_outside(row, [stop - 1 for _, stop in spans]).mean(axis=1)
        events: list[Event] = []
        for (start, stop), chance in zip(spans, chances):
            if chance >= min(PROBABLE, chances.max()):
                for event in self._describe(row, faults, start, stop):
                    events = extended(events, replace(event, probability=float(chance)))
                self._verdicts.flags.append((row, start, stop, Flag.GROSS_ERROR))
        self._verdicts.findings.events += events
        cells = self._verdicts.findings.meters[name]
        cells["verdict"] = "biased"
        # Its row in meters.csv shows the latest fault of each kind.
        for event in events:
            column, scale = ("gain_error", 0.01) if event.unit == "%" else ("offset", 1.0)
            cells[column] = (event.size or 0.0) * scale
            cells[f"{column}_sigma"] = (event.sigma or 0.0) * scale

    def _describe(self, row: int, faults: list[Term], start: int, stop: int) -> list[Event]:
        subjects, events = self._subjects, []
        draws = {e: cells[0] for e, cells in zip(("gain", "offset"), self._errors(row, stop - 1))}
        at = np.array([stop - 1])
        present = [term for term in faults if term.profile(at, at + 1)[0] > 0]
        is_gain = abs(draws["gain"].mean()) * subjects.level[row] > abs(draws["offset"].mean())
        effects = {term.effect for term in present} or {"gain" if is_gain else "offset"}
        for effect in sorted(effects):
            is_rising = any(
                t.effect == effect and t.shape != "step" and t.stop >= stop for t in present
            )
            size = draws[effect]
            if len(effects) == 1 and subjects.is_flow[row]:
                # Where gain and zero cannot be told apart, the one named stands for both.
                level, mean = subjects.level[row], subjects.mean[row]
                size = size + (
                    draws["offset"] * mean / level**2 if effect == "gain" else draws["gain"] * mean
                )
            unit, factor = self._unit(row, effect)
            kind = "drift" if is_rising else effect
            events.append(
                Event(
                    start,
                    stop,
                    subjects.names[row],
                    kind,
                    size.mean() / factor,
                    size.std() / factor,
                    unit,
                )
            )
        return events

    def _unit(self, subject: int, effect: str) -> tuple[str, float]:
        network = self._subjects.network
        if effect == "gain" or self._subjects.is_curve[subject]:
            return "%", 0.01
        is_instrument = self._subjects.is_instrument[subject]
        unit = network.instrument_units[subject] if is_instrument else network.units["flow"]
        return unit.text, unit.factor

    def _chance(self, rival: Rival) -> float:
        """That this is the fault, and large enough to name."""
        subjects, subject = self._subjects, rival.term.subject
        if subjects.is_instrument[subject]:
            size = abs(rival.size) * (subjects.level[subject] if rival.term.effect == "gain" else 1)
            # A step may also lead back inside the accuracy, which the sampler's draws know.
            surely = min(rival.probability, self._probability[subject] + _SAMPLING_ERROR)
            return float(surely * (size > self.limits[subject]))
        if rated := subjects.curves.get(subject):
            least = _LEAST_FOULING if rated.is_relative else _LEAST_POINTS
            least = max(least, _CLEARLY_OFF * subjects.sigma[subject])
            return rival.probability * (abs(rival.size) > least)
        return rival.probability * (
            abs(rival.size) > self._min_size * subjects.balance_sigma[subject]
        )

    def _weigh(self, rivals: list[Rival]) -> None:
        """A fault that is not surely one instrument's is a leak, a degradation or a tie."""
        subjects = self._subjects
        chances = {rival: chance for rival in rivals if (chance := self._chance(rival))}
        if sum(chances.values()) < PROBABLE:
            return
        ranked = sorted(chances, key=lambda rival: -chances[rival])
        serious = [r for r in ranked if chances[r] >= min(_SERIOUS, chances[ranked[0]] / 2)]
        for rival in serious:
            subject, others = rival.term.subject, [other for other in serious if other != rival]
            if not subjects.is_instrument[subject]:
                self._verdicts.findings.events.append(self._event(rival, others))
            elif len(ranked) > 1 and subject not in self._biased:
                event = self._event(rival, others or ranked[1:2])
                self._verdicts.findings.meters[event.subject]["verdict"] = "ambiguous"
                self._verdicts.flags.append((subject, event.start, event.stop, Flag.AMBIGUOUS))
                self._verdicts.findings.events.append(event)

    def _name(self, subject: int) -> str:
        rated = self._subjects.curves.get(subject)
        return rated.unit if rated else self._subjects.names[subject]

    def _event(self, rival: Rival, others: list[Rival]) -> Event:
        subjects, term = self._subjects, rival.term
        name, *zone = map(self._name, subjects.zones.get(term.subject, [term.subject]))
        kind: str = term.effect if term.shape == "step" else "drift"
        size, sigma, detail = rival.size, rival.sigma, ""
        if term.level == "gain":
            size, sigma = size / (1 - size), sigma / (1 - size) ** 2
        stop = subjects.samples if term.shape == "held_ramp" else term.stop
        if rated := subjects.curves.get(term.subject):
            kind, size = "degradation" if size > 0 else "improvement", -size
            by = "as a share of it" if rated.is_relative else "in points"
            detail = f"{rated.variable} has left its curve of load. The size is {by}."
            detail += " It came about gradually, and this is the size that it reached." * (
                term.shape != "step"
            )
        elif not subjects.is_instrument[term.subject]:
            kind = "leak"
            if term.shape != "step":
                size *= term.profile(np.array([term.start]), np.array([stop]))[0]
                detail = "It grows, and this is its mean size."
            if zone:
                where = f"No meter parts {listing([name, *zone])}, so it may be at any of them."
                detail = f"{detail} {where}".strip()
        if others:
            kind, detail = "ambiguous", f"{kind}, if {name} is the cause"
        unit, factor = self._unit(term.subject, term.effect)
        alternatives = tuple(self._name(other.term.subject) for other in others)
        return Event(
            term.start, stop, name, kind, size / factor, sigma / factor, unit, alternatives,
            detail, probability=rival.probability,
        )  # fmt: skip
