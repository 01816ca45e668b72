"""What the spec and the readings' sizes say of each subject, before any balance is looked at."""

from __future__ import annotations

from datetime import UTC, datetime, time
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import numpy as np

from steamspec_plugins.methods import _robust
from steamspec_plugins.methods._incidence import incidence_at
from steamspec_plugins.methods.meter_bias.balances import Balances
from steamspec_plugins.methods.meter_bias.signals import Signals

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices, Network, Solution

# No transmitter cuts off more than this share of its span.
_LARGEST_CUTOFF = 0.15
_SHARE_OF_SPAN = 0.6
# Of the sigma of a rate of storage: the share that is an error of the model, and not noise.
_SLOW_SHARE = 0.3
# The spread of a flow below a cut-off as a share of that, and beyond a range as one of the flow.
_BELOW_CUTOFF, _ABOVE_RANGE = 0.25, 0.1
# An instrument that reads in a smaller share of the samples is left out of the balances.
_LEAST_PRESENT = 0.05


class Subjects:
    """Arrays have an element per subject, and are in SI units.

    `solution` is that of `signals`, which need not show the whole run of `samples`.
    """

    def __init__(self, signals: Signals, solution: Solution, samples: int, times: Any) -> None:
        network = self.network = signals.problem.network
        problem, meters = signals.problem, network.meters
        self.samples, self.instruments = samples, len(network.instruments)
        equations = len(solution.equation_variance)
        self.count = self.instruments + equations
        self.names = [*network.instruments, *network.equations[:equations]]
        number = np.arange(self.count)
        self.is_instrument = number < self.instruments
        self.is_flow = self._padded(network.has_gain) > 0
        self.is_junction = ~self.is_instrument & (
            number < self.instruments + len(network.junctions)
        )
        self.may_scatter = np.r_[
            np.zeros(self.instruments, bool), ~network.is_definition[:equations]
        ]
        #: The equations that are a unit's curve of performance, with what each rates.
        self.curves: dict[int, Any] = {}
        if "performance" in problem.laws:
            first = self.instruments + network.rows_of("performance").start
            self.curves = dict(enumerate(network.rated, first))
        self.is_heat_balance = np.zeros(self.count, bool)
        self.is_heat_balance[self.instruments :][network.rows_of("energy")] = True
        self.is_curve = np.isin(number, [*self.curves])
        readings = np.where(np.isfinite(problem.sigmas), problem.readings, np.nan)
        live = np.where(signals.at_zero > 0.5, np.nan, readings)
        #: The usual size of a reading, or of the flow through a junction, and its spread in time.
        self.level = self._padded(np.sqrt(_robust.mean(live**2)))
        self.mean = self._padded(_robust.mean(live))
        #: The stated sigma of one usual reading.
        self.sigma = self._padded(np.sqrt(_robust.mean(problem.sigmas**2 + 0 * live)))
        idle_sigma = self._padded(np.sqrt(_robust.mean(problem.sigmas**2 + 0 * readings)))
        self.sigma = np.where(self.sigma > 0, self.sigma, idle_sigma)
        #: The part of that sigma which is a share of the flow.
        self.relative = self._padded(np.nan_to_num(meters.relative)) * self.is_flow
        self.has_accuracy = (
            self._padded([bool(i.accuracy) for i in network.spec.instruments.values()]) > 0
        )
        #: The largest flow that may hide behind a reading of zero.
        self.cutoff = self._cutoffs(signals, live)
        self.was_zero = self._padded(signals.at_zero.any(axis=1)) > 0
        self.was_full = self._padded(signals.at_full_scale.any(axis=1)) > 0
        #: Before anything is learnt: the variance of the flow behind a censored reading.
        self.hidden = {
            "at_zero": (self.was_zero * _BELOW_CUTOFF * self.cutoff)[:, None] ** 2,
            "at_full_scale": (self.was_full * _ABOVE_RANGE * self.level)[:, None] ** 2,
        }
        #: Per instrument that was serviced within the run: the first samples of those days.
        self.services = _services(network, times)
        variances = solution.equation_variance
        #: The stated sigma of an equation that is not exact, such as a stated loss.
        usual = _robust.quantile(np.where(np.isinf(variances), np.nan, variances))
        self.sigma[self.instruments :] = np.sqrt(np.nan_to_num(usual))
        stores = self.instruments + np.array(network.storage_rows, int)
        #: The sigma of what does not average away soon: a unit off its curve, or a store's rate.
        self.wander = self.sigma * (self.is_curve + _SLOW_SHARE * np.isin(number, stores))
        # What a store takes up it gives back, so the error of that is none that lasts.
        self.sigma[stores] = 0.0
        self.has_twin = (
            self._padded(np.bincount(network.measured + 1)[network.measured + 1] > 1) > 0
        )
        self._incidence = incidence_at(network, network.junctions)
        flows = np.nan_to_num(solution.values[: len(network.streams)])
        # Where the spec lacks a stream, reconciling has shrunk the flows beside it.
        sizes = np.abs(flows).mean(axis=1)
        through = np.abs(self._incidence) @ sizes / 2
        on_streams = np.flatnonzero(network.measures("flow") & (network.measured < len(sizes)))
        sizes[network.measured[on_streams]] = np.abs(self.mean[on_streams])
        self.largest_flow = float(self.level[on_streams].max(initial=0.0))
        if len(sizes):
            self.level[self.is_junction] = np.maximum(
                through, (np.abs(self._incidence) * sizes).max(axis=1).toarray().ravel()
            )
        self.is_read = np.isfinite(readings).mean(axis=1) >= _LEAST_PRESENT
        #: Junctions that unmetered streams join, by the one that stands for them.
        self.zones: dict[int, Any] = {}

    def find_balances(self, signals: Signals, solution: Solution, firsts: Indices) -> Balances:
        """Of windows that begin at these columns. One without a solution takes the next one's."""
        columns = np.arange(len(signals))
        solved = np.flatnonzero(solution.converged & np.isfinite(signals.problem.readings).any(0))
        nearest = solved[np.minimum(np.searchsorted(solved, columns), len(solved) - 1)]
        problem = signals.problem.take(nearest)
        return Balances(problem, firsts, self.is_read, self.sigma)

    def take_part_in(self, balances: Balances) -> None:
        self.is_checked = np.isin(np.arange(self.count), balances.subjects)
        # A region keeps its subjects when the laws are linearised again, so the zones stay too.
        self.zones = self.zones or balances.zones
        #: Instruments whose errors no junction's scatter can pass for.
        self.is_distinct = self.is_instrument & (
            ~self.is_flow | (balances.places(self.count) > 1) | self.has_twin
        )
        #: A line between junctions may turn round behind a one-way meter. Others hide little.
        most = np.where(self.is_distinct, np.inf, 2 * self.cutoff**2)[:, None]
        self.most_hidden = {"at_zero": most, "at_full_scale": np.full_like(most, np.inf)}
        #: The stated sigma of the balances that a subject is in, in that subject's own terms.
        self.balance_sigma = balances.sigmas(self.count)
        #: How many subjects there are to a balance.
        self.sharing = max(len(balances.subjects) / max(balances.count, 1), 1.0)

    def production(self, flows: Floats) -> Floats:
        """Per column of these flows: what enters the junctions from outside."""
        entering = self._incidence.sum(axis=0)[:, None] * flows[: self._incidence.shape[1]]
        # Where a supply is not known, what leaves may be.
        supplied, drawn = (np.nansum(np.maximum(sign * entering, 0), axis=0) for sign in (1, -1))
        return np.asarray(np.maximum(supplied, drawn))

    def _padded(self, by_instrument: Any) -> Floats:
        return np.r_[np.asarray(by_instrument, float), np.zeros(self.count - self.instruments)]

    def _cutoffs(self, signals: Signals, live: Floats) -> Floats:
        meters = self.network.meters
        span = np.abs(meters.range).max(axis=1) * [scale.factor for scale in meters.scales]
        span[meters.volumetric] = np.nan
        span = np.where(np.isnan(span), self.level[: self.instruments] / _SHARE_OF_SPAN, span)
        # Readings on their way to or from zero may be lower than the cut-off.
        is_running = (
            signals.at_zero + np.roll(signals.at_zero, 1, 1) + np.roll(signals.at_zero, -1, 1)
        ) == 0
        lowest = _robust.quantile(np.where(is_running, np.abs(live), np.nan), 0.001)
        return (
            np.maximum(self._padded(np.fmin(lowest, _LARGEST_CUTOFF * span)), 1e-3 * self.sigma)
            * self.is_flow
        )


def service_times(network: Network, name: str) -> Any:
    """The local midnights that begin the days on which this instrument was serviced, in UTC."""
    zone = ZoneInfo(network.spec.site.timezone)
    days = sorted(network.spec.instruments[name].calibrated)
    moments = (datetime.combine(day, time(), zone).astimezone(UTC) for day in days)
    return np.array([moment.replace(tzinfo=None) for moment in moments], "datetime64[us]")


def _services(network: Network, times: Any) -> dict[int, list[int]]:
    found = {}
    for row, (name, instrument) in enumerate(network.spec.instruments.items()):
        if instrument.calibrated and times is not None:
            positions = np.unique(np.searchsorted(times, service_times(network, name)))
            found[row] = positions[(positions > 0) & (positions < len(times))].tolist()
    return found
