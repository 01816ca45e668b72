"""Marks the samples in which the balances cannot be expected to hold (Luo et al. 2012, 4.1.1)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from steamspec.plugin import InstrumentName, Method, Options
from steamspec_plugins.methods import _robust, _witnesses

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, History, Mask, Network

# Standard errors by which the two windows must differ, however low `max_rate` is.
_SIGNIFICANT = 4.5


class SteadyStateOptions(Options):
    instruments: tuple[InstrumentName, ...] = ()
    """Those whose change alone shows a transient. If left out: any two neighbouring ones."""
    window_samples: Annotated[int, Field(ge=1, le=1000)] = 5
    """The mean of this many samples before each sample is compared with that of as many after."""
    max_rate: Annotated[float, Field(gt=0)] = 1.0
    """The fastest change that is still steady, in the instrument's sigmas per sample."""
    settling_samples: Annotated[int, Field(ge=0, le=10_000)] = 5
    """How long the network stays unsteady after the change has ended."""


class SteadyState(Method):
    """Finds fast load changes, during which pipes store fluid and meters lag one another."""

    Options = SteadyStateOptions
    options: SteadyStateOptions
    stage = "screening"
    precedes = ("gross_errors",)

    def __init__(self, options: Any, network: Network) -> None:
        super().__init__(options, network)
        self.context = 2 * options.window_samples + options.settling_samples
        named = [network.instrument_index[name] for name in options.instruments]
        measuring = np.flatnonzero(network.measured >= 0).tolist()
        self._rows = np.array(named or measuring or range(len(network.instruments)), int)
        neighbours = _witnesses.neighbours(network)
        self._neighbours = [np.flatnonzero(np.isin(self._rows, neighbours[r])) for r in self._rows]

    def survey(self, history: History) -> None:
        # Scatter that is always there, of the meter or of the load, is no transient.
        block = history.sample()
        bends = _robust.differences(block.readings()[self._rows], block.positions, 2)
        self._scatter = _robust.spread(bends)[:, None]

    def apply(self, block: Block) -> None:
        changing = self._changing(block)
        if not self.options.instruments:
            changing &= self._with_a_neighbour(changing)
        unsteady = _lingering(np.asarray(changing.any(axis=0)), 0, self.options.settling_samples)
        block.steady &= ~unsteady
        block.record("checks", "steady", block.steady.copy())
        block.mark("network", "unsteady", unsteady, certain=True)

    def _changing(self, block: Block) -> Mask:
        window, readings = self.options.window_samples, block.readings()[self._rows]
        before, count_before = _window_means(readings, range(-window, 0))
        after, count_after = _window_means(readings, range(1, window + 1))
        sigmas = np.fmax(block.sigmas[self._rows], self._scatter)
        by_chance = _SIGNIFICANT * np.sqrt(1 / count_before + 1 / count_after)
        limit = sigmas * np.maximum(self.options.max_rate * (window + 1), by_chance)
        return np.asarray(np.abs(after - before) > limit + 1e-12 * np.abs(before))

    def _with_a_neighbour(self, changing: Mask) -> Mask:
        """A change in one meter alone is its fault, and must not excuse it."""
        window = self.options.window_samples
        nearby = _lingering(changing, window, window)
        return np.array(
            [nearby[others].any(axis=0) | (not len(others)) for others in self._neighbours], bool
        ).reshape(changing.shape)


def _window_means(readings: Floats, shifts: range) -> tuple[Floats, Floats]:
    """The mean of the readings at these distances from each sample, and their number, or NaN."""
    reach, length = max(map(abs, shifts)), readings.shape[1]
    padded = np.pad(readings, ((0, 0), (reach, reach)), constant_values=np.nan)
    known, present = np.nan_to_num(padded), ~np.isnan(padded)
    total, count = np.zeros((2, *readings.shape))
    for shift in shifts:
        total += known[:, reach + shift : reach + shift + length]
        count += present[:, reach + shift : reach + shift + length]
    count[count == 0] = np.nan
    return total / count, count


def _lingering(marks: Mask, before: int, after: int) -> Mask:
    """The marks, extended by some samples on each side."""
    longer = marks.copy()
    for shift in range(1, before + 1):
        longer[..., :-shift] |= marks[..., shift:]
    for shift in range(1, after + 1):
        longer[..., shift:] |= marks[..., :-shift]
    return longer
