"""The readings as the model sees them: aligned in time, with those that are censored marked."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import steamspec.plugin as plugin
from steamspec.plugin import Flag, Method
from steamspec_plugins.methods.meter_bias.delays import Delays, shifted, stretches

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, History, Indices, Mask, Network, Problem

#: How many samples on either side count towards a signal's rate of change.
RATE_REACH = 5
# A reading within this share of the span of its range's end is at full scale.
_AT_END = 1e-3
_LEAST_PRESENT = 0.5
# The sigma of a heat loss that no step has calibrated, as a share of it.
_HEAT_SIGMA = 0.5
# A linearisation is kept while fewer than this share of any estimate moves by so many sigmas.
_FEW, _FAR = 0.05, 2.0
_BY_COLUMN = ("starts", "stops", "at_zero", "at_full_scale", "gap_variances")
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Alignment(Method):
    """Takes each meter's delay out of its readings."""

    def __init__(self, delays: Delays, network: Network) -> None:
        super().__init__(delays, network)
        self.context = delays.reach and delays.reach + 1

    def apply(self, block: Block) -> None:
        if self.context:
            block.flag(self.align(block), Flag.OK, exclude=True, events=False)

    def align(self, block: Block) -> Mask:
        """Returns the readings that stay as they were, since those for their time are missing."""
        delays: Delays = self.options
        stretch = stretches(block, delays.interval)
        values, sigmas = (
            shifted(np.where(block.excluded, np.nan, cells), delays.samples, stretch)
            for cells in (block.values, block.sigmas)
        )
        is_kept = np.isnan(values) | block.excluded
        block.calibrate(
            np.where(is_kept, block.values, values), np.where(is_kept, block.sigmas, sigmas)
        )
        if volumetric := block.network.meters.volumetric:
            # A volume meter's reading moves together with the density that converted it.
            used = block.conditions.meter_densities
            moved = shifted(used, delays.samples[volumetric], stretch)
            used = np.where(is_kept[volumetric], used, moved)
            block.conditions = replace(block.conditions, meter_densities=used)
        return is_kept & ~block.excluded


def doubt_heat_losses(block: Block) -> None:
    """Insulation that loses twice its design's heat must not pass for a meter that reads double."""
    stated = block.conditions.pipes.heat_sigma
    if "energy" in block.network.balances:
        block.set_pipes(heat_sigma=np.where(stated > 0, stated, _HEAT_SIGMA))


def censored(block: Block) -> tuple[Mask, Mask]:
    """The flow readings that are exactly zero, and those at the top of their range."""
    is_used = block.network.has_gain[:, None] & ~block.excluded
    low, high = block.network.meters.range.T[:, :, None]
    return is_used & (block.values == 0), is_used & (block.raw >= high - _AT_END * (high - low))


def squared_rates(readings: Floats, variances: Floats) -> Floats:
    """The square of each signal's change per sample, as a mean over the samples near by.

    What noise of these `variances` adds is taken off. A sample's own reading does not count for
    it, or noise and spikes would explain themselves.
    """
    from scipy.ndimage import correlate1d

    steps, across = np.zeros((2, *readings.shape))
    steps[:, :-1] = np.nan_to_num(np.diff(readings) ** 2)
    across[:, 1:-1] = np.nan_to_num((readings[:, 2:] - readings[:, :-2]) ** 2)
    side = np.arange(1.0, RATE_REACH)
    near = correlate1d(steps, np.r_[side, 0, 0, side[::-1], 0], mode="constant")
    mean = (near + RATE_REACH * across) / (2 * side.sum() + RATE_REACH)
    return np.asarray(np.fmax(mean - 2 * variances, 0.0))


def _one_of_each(firsts: Indices, lengths: Indices, numbers: Indices) -> Indices:
    """A sample of each bin. Its place moves on from bin to bin, or a daily cycle might always be
    seen at the same hour.
    """
    return firsts + (numbers * _GOLDEN_RATIO % 1 * lengths).astype(int)


@dataclass(frozen=True)
class Signals:
    """A column is one sample, or the mean of the samples from its start up to before its stop."""

    #: The readings, each with the stated sigma of one sample.
    problem: Problem
    starts: Indices
    stops: Indices
    #: The share of each column's readings that is censored.
    at_zero: Floats
    at_full_scale: Floats
    #: The variance of a column's mean that is due to the readings missing from it.
    gap_variances: Floats
    #: Where `problem` is a linearisation: the nonlinear problem, with that point as its `start`.
    exact: Problem | None = None

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def is_consecutive(self) -> bool:
        return len(self) < 2 or bool(np.median(np.diff(self.starts)) == 1)

    def thinned(self, most: int) -> Signals:
        """At most so many of the columns, from all over the run."""
        if len(self) <= most:
            return self
        edges = np.linspace(0, len(self), most + 1).astype(int)
        chosen = _one_of_each(edges[:-1], np.diff(edges), np.arange(most))
        arrays = {name: getattr(self, name)[..., chosen] for name in _BY_COLUMN}
        return Signals(
            self.problem.take(chosen), exact=self.exact and self.exact.take(chosen), **arrays
        )

    def linearised(self, corrected: Problem | None = None) -> Signals:
        """With nonlinear laws linearised at the solution of the `corrected` readings.

        Solving them takes long, so the last linearisation stays while that solution is near it.
        """
        exact, own = self.exact or self.problem, self.problem
        if exact.is_linear:
            return self
        if exact.start is not None and corrected is not None:
            sensed = exact.network.sensed
            now, before = corrected.solve(variances=False).values[sensed], exact.start[sensed]
            is_far = (np.abs(now - before) > _FAR * own.sigmas) & (sensed >= 0)[:, None]
            if is_far.mean(axis=1).max() < _FEW:
                return self
            # A reading that was left out since may be all that holds a state in its place.
            is_left_out = np.isnan(corrected.readings) & np.isfinite(exact.readings)
            corrected = replace(
                corrected,
                readings=np.where(
                    is_left_out, np.where(np.isnan(now), before, now), corrected.readings
                ),
                sigmas=np.where(is_left_out, exact.sigmas, corrected.sigmas),
            )
        exact = exact.with_readings_of(corrected or own)
        solution = exact.solve()
        linear = exact.linearised(solution).with_readings_of(own).without(~solution.converged)
        return replace(self, problem=linear, exact=exact.starting_from(solution))

    @classmethod
    def of(cls, block: Block, size: int = 1) -> Signals:
        """Means of `size` samples. Means obey no nonlinear law, so there one sample stands in."""
        curves = {"performance"} if len(block.conditions.curves.sigmas) else set()
        doubt_heat_losses(block)
        problem = block.problem(block.network.balances | curves)
        if not block.steady.all():
            problem = problem.without(~block.steady)
        firsts = np.arange(0, len(block), size)
        lengths = np.diff(firsts, append=len(block))
        middles, limits = firsts + lengths // 2, censored(block)
        if size == 1 or not problem.is_linear:
            chosen = _one_of_each(firsts, lengths, block.positions[firsts] // size)
            at = block.positions[chosen]
            at_zero, at_full_scale = (mask[:, chosen].astype(float) for mask in limits)
            return cls(problem.take(chosen), at, at + 1, at_zero, at_full_scale, 0 * at_zero)

        from steamspec_plugins.methods.meter_bias.loops import bin_means

        def mean(cells: Any) -> Floats:
            whole = np.broadcast_to(cells, (len(cells), len(block)))
            return np.asarray(np.add.reduceat(whole, firsts, axis=1, dtype=float) / lengths)

        means, variances, gaps = np.empty((3, len(problem.readings), len(firsts)))
        sigmas = np.ascontiguousarray(problem.sigmas)
        bin_means(problem.readings, sigmas, size, _LEAST_PRESENT, means, variances, gaps)
        shut, binned = mean(problem.conditions.shut), problem.take(middles)
        used = problem.conditions.meter_densities
        with np.errstate(invalid="ignore"):
            densities = mean(np.nan_to_num(used)) / mean(np.isfinite(used))
        binned = replace(
            binned,
            readings=means,
            sigmas=np.sqrt(variances),
            slack=mean(problem.slack),
            slack_variance=mean(problem.slack_variance),
            conditions=replace(
                binned.conditions,
                shut=np.where(shut % 1 == 0, shut, np.nan),
                meter_densities=densities,
            ),
        )
        at_zero, at_full_scale = (mean(m) if m.any() else np.zeros_like(means) for m in limits)
        starts = block.positions[firsts]
        return cls(binned, starts, starts + lengths, at_zero, at_full_scale, gaps)

    @classmethod
    def of_run(cls, history: History, size: int) -> Signals:
        parts = list(history.map(partial(cls.of, size=size), multiple=size))
        arrays = {
            name: np.concatenate([getattr(p, name) for p in parts], -1) for name in _BY_COLUMN
        }
        return cls(plugin.Problem.join([part.problem for part in parts]), **arrays)  # type: ignore[arg-type]
