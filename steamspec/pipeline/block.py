"""A stretch of samples on its way through the chain."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.estimation.estimate import Estimate, Scenarios, reconcile
from steamspec.estimation.problem import Problem
from steamspec.estimation.solution import Solution
from steamspec.network.conditions import Curves
from steamspec.pipeline.flags import Flag
from steamspec.pipeline.ledger import Ledger, Marks
from steamspec.readings.table import Quality

if TYPE_CHECKING:
    from steamspec.network.network import Network


_PER_SAMPLE = ("positions", "times", "raw", "quality", "measured", "flags", "excluded", "steady")


class Block:
    """Arrays have a row per instrument and a column per sample, and are in SI units.

    Read them freely, but change them only through the methods.
    """

    def __init__(
        self,
        network: Network,
        usual: Floats,
        positions: Indices,
        times: Any,
        raw: Floats,
        quality: Any,
    ) -> None:
        self.network = network
        #: Each sample's number in the run, and its time (datetime64 in UTC) if the data has times.
        self.positions, self.times = positions, times
        #: As the source gave them, in each instrument's own unit, and their `Quality`.
        self.raw, self.quality = raw, quality
        is_bad = quality == Quality.BAD
        trusted = np.where(is_bad, np.nan, raw) if (has_bad := is_bad.any()) else raw
        #: `measured` is before any fault was corrected, `values` after. NaN where missing.
        self.measured, self.sigmas, self.conditions = network.meters.convert(trusted, usual)
        self.values = self.measured
        #: Readings that are missing, that only repeat others, or that a step took out.
        self.excluded: Mask = np.isnan(self.measured)
        self.flags = self.excluded * np.uint8(Flag.MISSING)
        if network.meters.sources:
            self.excluded |= network.meters.repeated(self.measured)
        #: Per sample: whether the balances can be expected to hold.
        self.steady: Mask = np.ones(len(positions), bool)
        #: The run's result. A chain that sets none is reconciled at its end.
        self.estimate: Estimate | None = None
        self._scenarios: Scenarios | None = None
        self._solved: tuple[Problem, Solution] | None = None
        self._bound: dict[str, Mask] = {}
        #: Whether a problem holds `sigmas`, which must then be copied before they are changed.
        self._has_lent_sigmas = False
        lasting = np.zeros((len(network.variables), 1)), np.zeros((len(network.junctions), 1))
        self._ledger = Ledger(self.sigmas, network.stated_losses, network.stated_losses, lasting)
        if has_bad:
            is_bad &= ~np.isnan(raw)
            self.flags[is_bad] = Flag.OK
            self.flag(is_bad, Flag.BAD_QUALITY, certain=False)

    def __len__(self) -> int:
        return len(self.positions)

    def readings(self) -> Floats:
        """`values`, with NaN for what is excluded."""
        return np.where(self.excluded, np.nan, self.values)

    def problem(self, laws: Iterable[str] | None = None) -> Problem:
        """The readings still in use, under the laws that bind or under these."""
        network = self.network
        chosen = network.balances.union(self._bound) if laws is None else frozenset({"mass", *laws})
        if not chosen <= network.laws:
            raise ValueError("a method must declare the laws that it uses in `laws`")
        problem = Problem(
            network, self.readings(), self.sigmas, self.conditions, chosen, *self._ledger.slack
        )
        for law, where in self._bound.items() if laws is None else ():
            problem = problem.with_slack(network.rows_of(law), 0.0, np.where(where, 0.0, np.inf))
        return problem

    def flag(
        self,
        where: Mask,
        flag: Flag,
        *,
        row: Any = None,
        exclude: bool = False,
        sizes: Floats | None = None,
        certain: Mask | bool | None = None,
        ties: Indices | None = None,
        events: bool = True,
    ) -> None:
        """Flag readings, and with `exclude` take them out for all later steps.

        The arrays have the block's shape, or with `row` are that one instrument's.
        `sizes` are the errors, for events.csv. A flag that comes now and then by chance makes an
        event only where it clusters, or where it is `certain`, as those graver than
        `gross_error` are by default. Readings with the same number in `ties` are alternatives.
        """
        if row is None:
            where = np.broadcast_to(where, self.flags.shape)
            for row in np.flatnonzero(where.any(axis=1)).tolist():
                given: tuple[Any, ...] = (sizes, certain, ties)
                own = (a[row] if np.ndim(a) == 2 else a for a in given)
                about = dict(zip(("sizes", "certain", "ties"), own))
                self.flag(where[row], flag, row=row, exclude=exclude, events=events, **about)
            return
        np.maximum(self.flags[row], np.uint8(flag), out=self.flags[row], where=where)
        if exclude:
            self.excluded[row] |= where
            if self._scenarios is not None:
                self._scenarios.doubted[row] &= ~where[self._scenarios.samples]
        if events and flag != Flag.YELLOW:
            name, unit = self.network.instruments[row], self.network.instrument_units[row]
            is_certain = flag > Flag.GROSS_ERROR if certain is None else certain
            self.mark(
                name, flag.label, where, sizes=sizes, unit=unit, certain=is_certain, ties=ties
            )

    def mark(
        self,
        subject: str,
        kind: str,
        where: Mask,
        *,
        sizes: Floats | None = None,
        unit: Any = None,
        certain: Mask | bool = False,
        ties: Indices | None = None,
        detail: str = "",
    ) -> None:
        """Note samples for events.csv about any subject, such as a junction. Flags nothing.

        `sizes` are in SI, and are reported in `unit`: a `Scale` such as `network.units["flow"]`.
        """
        at = np.flatnonzero(where)
        if len(at):
            factor = unit.factor if unit else 1.0
            self._ledger.marks.append(
                Marks(
                    self._ledger.method,
                    kind,
                    subject,
                    unit.text if unit and sizes is not None else "",
                    detail,
                    self.positions[at],
                    np.full(len(at), np.nan) if sizes is None else sizes[at] / factor,
                    np.broadcast_to(certain, where.shape)[at],
                    np.full(len(at), -1) if ties is None else ties[at],
                )
            )

    def correct(self, row: Any, *, by: Any = 0.0, sigma: Any = 0.0) -> None:
        """Add `by` to a faulty instrument's readings, and widen their sigmas by `sigma`."""
        if not self._ledger.is_corrected:
            self.calibrate(self.values.copy(), self.sigmas.copy())
        elif self._has_lent_sigmas:
            self.sigmas = self.sigmas.copy()
        self._has_lent_sigmas = False
        self.values[row] += by
        self.sigmas[row] = np.hypot(self.sigmas[row], sigma)

    def calibrate(self, values: Floats, sigmas: Floats) -> None:
        """Replace all `values` and `sigmas`. `measured`, and so the metered accounts, stay."""
        self.values, self.sigmas, self._ledger.is_corrected = values, sigmas, True

    def add_lasting_variance(self, variables: Any, losses: Any = 0.0) -> None:
        """Widen the results by errors that persist, and that reconciling does not average out.

        The arrays have a row per variable and per junction. Tests and weights are not affected.
        """
        self._ledger.lasting = self._ledger.lasting[0] + variables, self._ledger.lasting[1] + losses

    def recalibrate(self, row: Any, *, factor: Any = 1.0, sigmas: Any = None) -> None:
        """Scale a sound instrument's readings, or replace their sigmas. Counts as measured."""
        self._solved = None
        arrays = [(self.measured, self._ledger.measured_sigmas), (self.values, self.sigmas)]
        for values, own_sigmas in arrays[: 1 + self._ledger.is_corrected]:
            values[row] *= factor
            own_sigmas[row] = own_sigmas[row] * np.abs(factor) if sigmas is None else sigmas
        is_lost = np.isnan(self.values[row])
        self.excluded[row] |= is_lost
        self.flags[row] = np.where(
            is_lost & (self.flags[row] < Flag.BAD_QUALITY), Flag.MISSING, self.flags[row]
        )

    def add_slack(self, equation: Any, values: Any, sigmas: Any, *, expected: bool = False) -> None:
        """Let rows of `network.equations` leave this much over. At a junction, that is a loss.

        An infinite sigma makes it inactive. What is `expected` is no fault, and so counts for
        `chi2_raw` too. List the junctions in the method's `loses_at` to have their loss reported.
        """
        self._ledger.losing |= set(np.arange(len(self._ledger.slack[0]))[equation].ravel().tolist())
        self._add_slack(equation, values, sigmas, expected)

    def add_scatter(self, equations: Indices, sigmas: Floats) -> None:
        """Let these rows of `network.equations` miss at random, as storage makes them. No loss."""
        self._ledger.scattering |= set(equations.tolist())
        self._add_slack(equations, 0.0, sigmas, expected=False)

    def _add_slack(self, equation: Any, values: Any, sigmas: Any, expected: bool) -> None:
        def added(slack: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
            mean, variance = (np.broadcast_to(a, (len(a), len(self))).copy() for a in slack)
            mean[equation] += values
            variance[equation] += np.square(sigmas)
            return mean, variance

        self._ledger.slack = added(self._ledger.slack)
        if expected:
            self._ledger.stated_slack = added(self._ledger.stated_slack)

    def bind(self, law: str, where: Mask) -> None:
        """Make later steps use this law in these samples, besides the spec's `balances`."""
        if law not in self.network.balances and where.any():
            self._bound[law] = where | self._bound.get(law, False)

    def set_pipes(self, **parameters: Floats) -> None:
        """Replace fields of `conditions.pipes`, the `PipeParameters`, for later steps."""
        self.conditions = replace(
            self.conditions, pipes=replace(self.conditions.pipes, **parameters)
        )

    def set_curves(self, loads: Floats, values: Floats, sigmas: Floats) -> None:
        """Give the law `performance` its curves, a row for each of `network.rated`."""
        self.conditions = replace(self.conditions, curves=Curves(loads, values, sigmas))

    def record(self, table: str, header: str, cells: Any) -> None:
        """Add a column with a cell per sample to a result table. Do so in every block."""
        if np.shape(cells) != (len(self),):
            raise ValueError(f'the column "{header}" needs one cell per sample')
        self._ledger.tables.setdefault(table, {})[header] = np.asanyarray(cells)

    def weigh(self, scenarios: Scenarios) -> None:
        """Have reconciliation average over rival explanations of some samples."""
        self._scenarios = scenarios

    def solve(self, problem: Problem) -> Solution:
        """`problem.solve()`, remembered so that reconciliation need only redo what changed."""
        self._solved, self._has_lent_sigmas = (problem, problem.solve()), True
        return self._solved[1]

    def reconcile(self, problem: Problem | None = None) -> Estimate:
        """Set `estimate` from the bounded solution, averaged over any scenarios."""
        own = self.problem() if problem is None else problem
        self.estimate = reconcile(own, self._scenarios, self._solved)
        self.estimate.is_plain, self._solved = problem is None, None
        return self.estimate


def ledger_of(block: Block) -> Ledger:
    return block._ledger


def total_variances(block: Block) -> Floats:
    """Of the estimates, with the lasting errors."""
    assert block.estimate is not None
    variances, lasting = block.estimate.variances, block._ledger.lasting[0]
    return variances + lasting if lasting.any() else variances


def raw_chi2(block: Block) -> Floats:
    """χ² with nothing excluded or corrected."""
    estimate, ledger, network = block.estimate, block._ledger, block.network
    assert estimate is not None
    measured = block.measured
    if network.meters.sources:
        measured = np.where(network.meters.repeated(measured), np.nan, measured)
    touched = (block.excluded & ~np.isnan(measured)).any(axis=0)
    if ledger.is_corrected:
        differs = (block.sigmas != ledger.measured_sigmas) | (block.values != block.measured)
        touched |= (differs & ~block.excluded).any(axis=0)
    for now, stated in zip(ledger.slack, ledger.stated_slack):
        touched |= (now != stated).any(axis=0)
    touched |= estimate.laws != network.balances or not estimate.is_plain
    chi2, samples = estimate.chi2.copy(), np.flatnonzero(touched)
    if len(samples):
        raw = Problem(
            network,
            measured,
            ledger.measured_sigmas,
            block.conditions,
            network.balances,
            *ledger.stated_slack,
        )
        part = raw if touched.all() else raw.take(samples)
        chi2[samples] = part.solve(bounded=True, variances=False).chi2
    return chi2


def take_samples(block: Block, samples: Any) -> Block:
    """Some of the samples: a slice, or increasing indices."""
    part = copy.copy(block)
    for name in _PER_SAMPLE:
        array = getattr(block, name)
        setattr(part, name, None if array is None else array[..., samples])
    part._ledger = block._ledger.take(samples)
    if part._ledger.is_corrected:
        part.values, part.sigmas = block.values[:, samples], block.sigmas[:, samples]
    else:
        part.values, part.sigmas = part.measured, part._ledger.measured_sigmas
    part.conditions = block.conditions.take(samples)
    part._bound = {law: where[samples] for law, where in block._bound.items()}
    part.estimate = block.estimate and block.estimate.take(samples)
    part._scenarios = part._solved = None
    return part
