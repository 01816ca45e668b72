"""The mass balances among the flow meters, as means over windows of samples."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from steamspec import plugin
from steamspec_plugins.methods import _robust
from steamspec_plugins.methods.spec_check.windows import LEAST_PRESENT, Windows

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, Indices, Mask

# A reading is a spike this many times the signal's usual spread beyond its usual extremes.
_SPIKE = 1.0
# The least sigma of a sound meter's gain.
_LEAST_GAIN = 0.01
# A meter that reads less than this many times its noise shows no flow.
_NO_FLOW = 3.0
# The sigma of the flow behind a reading, as a share of the highest flow: behind a zero that is a
# cut-off, one that may be a flow that has turned round, and full scale.
_CUT_OFF, _TURNED, _SATURATED = 0.07, 0.2, 0.3
# From window to window, such a flow varies by this share of that sigma.
_HIDDEN_VARIES = 0.4
# The sigma of a transmitter's lag and of its clock's error, in samples.
_LAG = 2.0
#: No junction is expected to lose more than this share of what flows through it.
MOST_LOSS = 0.1
# A reading this near the top of its range is at full scale.
_AT_END = 2e-3


@dataclass(frozen=True)
class Change:
    """What an edit of the spec does to the balances."""

    #: By meter: its new means.
    flows: Mapping[int, Floats] = field(default_factory=dict)
    #: By balance and meter: what is added to its coefficient.
    coefficients: Mapping[tuple[int, int], float] = field(default_factory=dict)
    #: By meter: by what factor its changes grow.
    slopes: Mapping[int, float] = field(default_factory=dict)
    #: By meter: the other one whose readings it gets.
    sources: Mapping[int, int] = field(default_factory=dict)

    @property
    def meters(self) -> set[int]:
        return {*self.flows, *(meter for _, meter in self.coefficients)}


@dataclass(frozen=True)
class Balance:
    """Its arrays have a column per window. Flows are in kg/s."""

    meters: Indices
    #: Each meter's flow times its coefficient.
    terms: Floats
    imbalances: Floats
    #: The sigma of what a lag adds to each meter's flow, as a share of that flow's level.
    lagged: Floats
    #: The same behind its zeros and behind its readings of full scale, as shares of its highest.
    censored: Floats
    #: Which of the run's windows these are.
    columns: Indices

    @property
    def windows(self) -> int:
        return len(self.imbalances)

    @cached_property
    def size(self) -> float:
        """The root of the sum of its flows' squares."""
        return float(np.sqrt((self.terms**2).sum() / max(self.windows, 1))) or 1e-30

    def spread(self, shares: Floats) -> float:
        """The sigma of its imbalance, if each meter errs by such a share of its reading."""
        squares = (self.terms**2).sum(axis=1) / max(self.windows, 1)
        return float(np.sqrt(squares @ shares[self.meters] ** 2))

    def nuisances(self) -> Floats:
        """Rows that each add to the imbalances with a standard normal factor."""
        lagged = np.sqrt((self.terms**2).mean(axis=1, keepdims=True)) * self.lagged
        highest = np.abs(self.terms).max(axis=1)[:, None, None]
        hidden = (highest * self.censored).reshape(-1, self.windows)
        varying = np.diag(_HIDDEN_VARIES * np.sqrt((hidden**2).sum(axis=0)))
        rows = np.vstack([lagged, hidden, varying])
        return np.asarray(rows[rows.any(axis=1)])

    def within(self, kept: Indices) -> Balance:
        if len(kept) == self.windows:
            return self
        arrays = self.terms, self.imbalances, self.lagged, self.censored, self.columns
        return Balance(self.meters, *(cells[..., kept] for cells in arrays))

    def where_known(self) -> Balance:
        return self.within(np.flatnonzero(np.isfinite(self.imbalances)))


class Balances:
    """A meter is a row of the block, and a balance a number. Inflows count as positive."""

    def __init__(self, block: Block) -> None:
        network = self.network = block.network
        self.windows = Windows(block.positions)
        #: The samples in the instruments' own units, and in SI. Spikes are NaN.
        self.raw = _without_spikes(np.where(block.excluded, np.nan, block.raw))
        self.readings = block.values + 0 * self.raw
        #: Per instrument: its means in SI, and their root mean square.
        self.flows = self.windows.means(self.readings)
        self.levels = np.sqrt(_robust.mean(self.flows**2))
        self.raw_levels = np.sqrt(_robust.mean(self.windows.means(self.raw) ** 2))
        is_read = np.isfinite(self.flows).mean(axis=1) >= LEAST_PRESENT
        self.is_meter: Mask = is_read & network.measures("flow")
        #: The monitored instruments that read a flow of mass.
        self.is_spare: Mask = is_read & (network.measured < 0) & _reads_mass_flow(network)
        stated = np.sqrt(_robust.mean((block.sigmas + 0 * self.raw) ** 2))
        #: As shares of each meter's reading: the sigma of its calibration, and the noise of a mean.
        self.accuracy = np.clip(stated / (self.levels + 1e-300), _LEAST_GAIN, 1.0)
        bends = _robust.differences(self.raw, block.positions, 2)
        self.noise = np.sqrt(_robust.mean(bends**2) / self.windows.samples) / (
            self.raw_levels + 1e-300
        )
        top = network.meters.range[:, 1:]
        is_censored = np.stack([self.raw == 0, np.isclose(self.raw, top, rtol=_AT_END)], axis=1)
        self._censored = np.nan_to_num(self.windows.means(is_censored + 0 * self.raw[:, None]))
        self._censored[:, 0] *= np.where(_may_turn(network), _TURNED, _CUT_OFF)[:, None]
        self._censored[:, 1] *= _SATURATED
        rates = np.sqrt(2) * _robust.differences(self.readings, block.positions, 1)
        rates = self.windows.means(np.c_[np.full(len(rates), np.nan), rates])
        self._lagged = np.nan_to_num(_LAG * rates / (self.levels[:, None] + 1e-300))
        #: Per balance: the coefficients of its meters, and of the junctions' balances in it.
        self.rows: list[dict[int, float]] = []
        self.junctions: list[dict[int, float]] = []
        self._constants: list[float] = []
        if self.is_meter.sum() > 1:
            self._find_balances(block, is_read)
        self._index()

    def _find_balances(self, block: Block, is_read: Mask) -> None:
        """They are the same for all samples, so one with each instrument's usual reading serves."""
        network, count = self.network, len(is_read)
        usual = np.where(is_read, _robust.quantile(self.readings), np.nan)[:, None]
        problem = block.problem(["mass"]).take(
            np.isfinite(self.readings).sum(0).argmax(keepdims=True)
        )
        # What a store takes up, it gives back within a few windows.
        problem = replace(
            problem,
            readings=usual,
            sigmas=0.01 * np.abs(usual) + 1e-6,
            slack_variance=np.zeros_like(problem.slack_variance),
            conditions=replace(problem.conditions, shut=0 * np.nan_to_num(problem.conditions.shut)),
        )
        closed = problem.solve(variances=False).values[:, 0]
        for row in plugin.balance_coefficients(problem, is_read):
            own = {key: float(cells[0]) for key, cells in row.items()}
            meters = {key: own[key] for key in own if key < count and self.is_meter[key]}
            # The flows that the spec states, and its losses.
            constant = -sum(value * closed[network.measured[key]] for key, value in meters.items())
            junctions = {
                key - count: own[key] for key in own if 0 <= key - count < len(network.junctions)
            }
            if meters and np.isfinite(constant):
                self.rows.append(meters)
                self.junctions.append(junctions)
                self._constants.append(constant)

    def _index(self) -> None:
        #: By meter and by junction: the balances in which it takes part.
        self.of_meter: dict[int, list[int]] = defaultdict(list)
        self.of_junction: dict[int, list[int]] = defaultdict(list)
        for number, (meters, junctions) in enumerate(zip(self.rows, self.junctions)):
            for index, members in ((self.of_meter, meters), (self.of_junction, junctions)):
                for member in members:
                    index[member].append(number)
        #: By balance and window, with NaN where it is not known.
        each = [self._in_every_window([number], None) for number in range(len(self))]
        self.imbalances = np.reshape([one.imbalances for one in each], (-1, len(self.windows)))
        #: Each balance, over the windows in which it is known.
        self.each = [one.where_known() for one in each]
        #: Per balance, in kg/s: its share of the expected loss.
        self.losses = self._expected_losses()

    def _expected_losses(self) -> Floats:
        network, levels = self.network, self.levels
        stated = network.spec.site.unmetered_loss
        share = network.scales.fluid.usual_loss if stated is None else float(stated)
        outer = [(row[m], m) for row in self.rows for m in row if len(self.of_meter[m]) == 1]
        # A wrong unit may make either the supplies or the demands look huge.
        production = min(sum(levels[m] for c, m in outer if sign * c > 0) for sign in (1, -1))
        # A larger header has more pipe, but not in proportion.
        weights = np.sqrt([np.sort(levels[[*row]])[-2:].min() for row in self.rows])
        losses = share * production * weights / max(weights.sum(), 1e-300)
        return np.asarray(np.minimum(losses, [MOST_LOSS * one.size for one in self.each]))

    def __len__(self) -> int:
        return len(self.rows)

    def balance(self, numbers: list[int], change: Change | None = None) -> Balance:
        """The sum of these balances, as the change would leave them."""
        return self._in_every_window(numbers, change).where_known()

    def before_and_after(self, number: int, change: Change) -> tuple[Balance, Balance]:
        """Over the same windows, so that their likelihoods can be compared."""
        before, after = self.each[number], self._in_every_window([number], change)
        after = after.within(before.columns[np.isfinite(after.imbalances[before.columns])])
        return before.within(np.isin(before.columns, after.columns).nonzero()[0]), after

    def _in_every_window(self, numbers: list[int], change: Change | None) -> Balance:
        change, row = change or Change(), defaultdict[int, float](float)
        for number in numbers:
            for meter, coefficient in self.rows[number].items():
                row[meter] += coefficient
        for (number, meter), coefficient in change.coefficients.items():
            row[meter] += coefficient * (number in numbers)
        meters = np.array([meter for meter in row if abs(row[meter]) > 1e-9], int)
        terms = np.reshape(
            [row[meter] * change.flows.get(meter, self.flows[meter]) for meter in meters],
            (len(meters), len(self.windows)),
        )
        sources = [change.sources.get(meter, meter) for meter in meters]
        imbalances = terms.sum(axis=0) + sum(self._constants[number] for number in numbers)
        columns = np.arange(len(self.windows))
        return Balance(
            meters, terms, imbalances, self._lagged[sources], self._censored[sources], columns
        )

    def touched_by(self, change: Change) -> set[int]:
        of_flows = {number for meter in change.flows for number in self.of_meter[meter]}
        return of_flows | {number for number, _ in change.coefficients}

    def make(self, change: Change) -> None:
        for meter, flows in change.flows.items():
            self.flows[meter], self.levels[meter] = flows, np.sqrt(_robust.mean(flows**2))
        for cells in (self._censored, self._lagged):
            cells[[*change.sources]] = cells[[*change.sources.values()]]
        for (number, meter), coefficient in change.coefficients.items():
            if abs(total := self.rows[number].pop(meter, 0.0) + coefficient) > 1e-9:
                self.rows[number][meter] = total
        self._index()

    def is_lifeless(self, meter: int) -> bool:
        """Whether it mostly stands still, or shows only noise: so it may be frozen or dead."""
        moves = np.abs(np.diff(self.raw[meter, None]))
        move, level = _robust.quantile(moves)[0], _robust.quantile(self.raw[meter, None])[0]
        return not (moves > 0).mean() > 0.05 or bool(abs(level) < _NO_FLOW * move)


def _without_spikes(raw: Floats) -> Floats:
    low, high = (_robust.quantile(raw, share)[:, None] for share in (0.02, 0.98))
    reach = _SPIKE * np.maximum(high - low, 0.1 * np.abs(high))
    # A line that mostly rests has no usual spread.
    is_spike = ((raw < low - reach) | (raw > high + reach)) & (high > low)
    return np.where(is_spike, np.nan, raw)


def _may_turn(network: plugin.Network) -> Mask:
    """Per instrument: whether it is on a line between two junctions."""
    junctions, streams = set(network.junctions), network.spec.streams
    ends = ({streams[name].start, streams[name].end} for name in network.streams)
    return np.isin(network.measured, [row for row, own in enumerate(ends) if own <= junctions])


def _reads_mass_flow(network: plugin.Network) -> Mask:
    def kind(text: str | None) -> str:
        try:
            return plugin.parse_unit(text or "").kind
        except plugin.Mistake:
            return ""

    return np.array([kind(one.unit) == "mass_flow" for one in network.spec.instruments.values()])
