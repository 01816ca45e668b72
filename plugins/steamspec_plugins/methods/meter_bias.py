"""Faults that last: gain errors, offsets, drifts and leaks, fitted to the balances over time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from steamspec.plugin import Event, Findings, Flag, Method, Options
from steamspec_plugins.methods._bias_edges import span_in_samples
from steamspec_plugins.methods._bias_evidence import (
    MOST_BINS,
    SHORTEST,
    Evidence,
    read_bins,
    without_dead_readings,
)
from steamspec_plugins.methods._bias_fit import DRIFTS
from steamspec_plugins.methods._bias_noise import scatter
from steamspec_plugins.methods._bias_search import Explanation, Search
from steamspec_plugins.methods._bias_ties import Tie, split

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, History, Mask, Network, Problem
    from steamspec_plugins.methods._bias_fit import Fit, Shape

# A meter that reads less than this share of its flow is excluded rather than scaled up.
_LEAST_RESPONSE = 0.25


class MeterBiasOptions(Options):
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.01
    """The chance of naming anything in a run without faults."""
    min_size: Annotated[float, Field(ge=0)] = 0.3
    """The smallest error worth naming, in sigmas of one reading."""
    leaks: bool = True
    """Weigh a lasting leak at each junction against the meters' errors."""
    max_faults: Annotated[int, Field(ge=1, le=200)] = 25
    """The most faults to look for in one run."""


@dataclass(frozen=True)
class Fault:
    """Over samples from `start` up to before `stop`. A gain's size is a share of the reading."""

    subject: int
    shape: Shape
    start: int
    stop: int
    size: float
    sigma: float
    #: The part of the error that the shape does not follow, in the subject's SI unit.
    misfit: float = 0.0

    def profile(self, positions: Any) -> Floats:
        is_inside = (positions >= self.start) & (positions < self.stop)
        ramp = (
            (positions - self.start + 0.5) / (self.stop - self.start)
            if self.shape in DRIFTS
            else 1.0
        )
        return is_inside * ramp


class MeterBias(Method):
    """Finds lasting gain errors, offsets, drifts and leaks, and corrects the readings for them."""

    Options = MeterBiasOptions
    stage = "gross_errors"

    def __init__(self, options: Any, network: Network) -> None:
        super().__init__(options, network)
        self.faults: list[Fault] = []
        self.ties: list[tuple[int, int, Tie]] = []
        self.bin_size = 1
        self.meters = len(network.instruments)
        self.names = [*network.instruments, *network.junctions]

    def survey(self, history: History) -> Findings | None:
        if len(history) < 2 * SHORTEST or not (self.network.measured >= 0).any():
            return None
        size = self.bin_size = -(-len(history) // MOST_BINS)
        averaged = size if len(self.network.balances) == 1 else 1
        problem, solution = without_dead_readings(read_bins(history, size), averaged)
        search = Search(Evidence(problem, solution, averaged), self.options)
        fit = search.run()
        if fit.terms and not problem.is_linear:
            # The laws were linearised at a solution that the faults distorted.
            search = Search(Evidence(problem, _corrected(problem, fit).solve(), 1), self.options)
            fit = search.run()
        alone, ties = split(fit, {term: search.explanations(fit, term) for term in fit.terms})
        for fault in alone:
            span = span_in_samples(fault, history, size)
            self.faults.append(_fault(fault, span, _misfit(fit, fault)))
        for tie in ties:
            span = tie.start * size, min(tie.stop * size, len(history))
            if tie.explanations:
                span = span_in_samples(tie.explanations[0], history, size)
            self.ties.append((*span, tie))
        subjects = [f.subject for f in self.faults] + [s for tie in ties for s in tie.errors]
        self.loses_at = [self.names[subject] for subject in subjects if subject >= self.meters]
        findings = self.report()
        if len(fit.terms) >= self.options.max_faults:
            findings.notes.append("stopped at max_faults, so there may be more faults than named.")
        return findings

    def is_flow_meter(self, subject: int) -> bool:
        return subject < self.meters and self.network.measured[subject] < len(self.network.streams)

    def as_reported(self, fault: Fault) -> tuple[str, float, float, str]:
        """Kind, size, sigma and unit. A gain error is a share of the true value."""
        if fault.shape == "gain":
            return (
                "gain",
                100 * fault.size / (1 - fault.size),
                100 * fault.sigma / (1 - fault.size) ** 2,
                "%",
            )
        if fault.shape == "drift" and self.is_flow_meter(fault.subject):
            return "drift", 100 * fault.size, 100 * fault.sigma, "%"
        if fault.subject >= self.meters:
            kind, unit = "leak", self.network.units["flow"]
        else:
            kind = "drift" if fault.shape in DRIFTS else fault.shape
            unit = self.network.instrument_units[fault.subject]
        gains = [f.size for f in self.faults if f.shape == "gain" and _coincide(f, fault)]
        factor = unit.factor * (1 - sum(gains))
        return kind, fault.size / factor, fault.sigma / abs(factor), unit.text

    def report(self) -> Findings:
        findings = Findings()
        for start, stop, tie in self.ties:
            faults = {e.term.subject: _fault(e, (start, stop)) for e in tie.explanations}
            for subject, errors in tie.errors.items():
                mean = Fault(
                    subject, "offset", start, stop, errors[tie.start : tie.stop].mean(), np.nan
                )
                kind, size, sigma, unit = self.as_reported(faults.get(subject, mean))
                name, rivals = (
                    self.names[subject],
                    [self.names[s] for s in tie.errors if s != subject],
                )
                kind = kind if faults or kind == "leak" else "mean error"
                detail = f"{kind}, if {name} is the cause"
                findings.events.append(
                    Event(start, stop, name, "ambiguous", size, sigma, unit, tuple(rivals), detail)
                )
                if subject < self.meters:
                    findings.meters[name] = {"verdict": "ambiguous"}
        # A meter's row in meters.csv shows its latest fault of each kind.
        for fault in sorted(self.faults, key=lambda fault: fault.stop):
            name, (kind, size, sigma, unit) = self.names[fault.subject], self.as_reported(fault)
            findings.events.append(Event(fault.start, fault.stop, name, kind, size, sigma, unit))
            if fault.subject < self.meters:
                column, scale = ("gain_error", 0.01) if unit == "%" else ("offset", 1.0)
                cells = {
                    "verdict": "biased",
                    column: size * scale,
                    f"{column}_sigma": sigma * scale,
                }
                findings.meters.setdefault(name, {}).update(cells)
        return findings

    def apply(self, block: Block) -> None:
        for fault in sorted(self.faults, key=lambda fault: fault.shape == "drift"):
            if (profile := fault.profile(block.positions)).any():
                self.correct(block, fault, profile)
        for start, stop, tie in self.ties:
            if (is_inside := (block.positions >= start) & (block.positions < stop)).any():
                self.widen(block, tie, is_inside)

    def correct(self, block: Block, fault: Fault, profile: Floats) -> None:
        row, error = fault.subject, fault.size * profile
        sigma, level = fault.sigma * profile, np.ones(len(block))
        if fault.shape == "gain":
            level = np.nan_to_num(block.measured[row])
        elif fault.shape == "drift" and self.is_flow_meter(row):
            level = np.nan_to_num(block.values[row]) / np.maximum(1 + error, _LEAST_RESPONSE)
        sigma = np.hypot(sigma * level, fault.misfit * (profile > 0))
        if row >= self.meters:
            block.add_slack(row - self.meters, error, sigma)
            return
        # Scaling a reading up scales its noise up too.
        stretch = 1 - error if fault.shape == "gain" else np.ones(len(block))
        sigma = np.hypot(sigma, block.sigmas[row] * np.sqrt(np.maximum(stretch**2 - 1, 0.0)))
        block.correct(row, by=-error * level, sigma=sigma)
        is_hopeless = bool(stretch.min() <= 0 or stretch.max() > 1 / _LEAST_RESPONSE)
        block.flag(profile > 0, Flag.GROSS_ERROR, row=row, exclude=is_hopeless, events=False)

    def widen(self, block: Block, tie: Tie, is_inside: Mask) -> None:
        """Nobody is corrected. Each rival carries its share of the doubt."""
        bins = np.clip(block.positions // self.bin_size, tie.start, tie.stop - 1)
        for row, errors in tie.errors.items():
            sigma = is_inside * np.abs(errors[bins]) / np.sqrt(len(tie.errors))
            if row >= self.meters:
                block.add_slack(row - self.meters, 0.0, sigma)
            else:
                block.correct(row, sigma=sigma)
                block.flag(is_inside, Flag.AMBIGUOUS, row=row, events=False)


def _fault(found: Explanation, span: tuple[int, int], misfit: float = 0.0) -> Fault:
    return Fault(
        found.term.subject, found.term.shape, *span, float(found.size), float(found.sigma), misfit
    )


def _misfit(fit: Fit, fault: Explanation) -> float:
    """The scatter of the subject's residuals during the fault, beyond what noise explains."""
    subject, span = fault.term.subject, slice(fault.term.start, fault.term.stop)
    z = fit.evidence.standardised(fit.residual(subject), subject)[span]
    excess = max(scatter(z) - 1 - 3 * np.sqrt(2 / len(z)), 0.0)
    return float(np.sqrt(excess / fit.evidence.information[subject, span][np.isfinite(z)].mean()))


def _coincide(first: Fault, second: Fault) -> bool:
    return (
        first.subject == second.subject and first.start < second.stop and second.start < first.stop
    )


def _corrected(problem: Problem, fit: Fit) -> Problem:
    readings = problem.readings.copy()
    for subject, error in fit.errors().items():
        if subject < len(readings):
            readings[subject] -= error
        else:
            problem = problem.with_slack(subject - len(readings), error, 0.0)
    return replace(problem, readings=readings)
