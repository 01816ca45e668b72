"""Control limits from each instrument's empirical distribution (Luo et al. 2012, 2.2.1)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import model_validator

from steamspec.plugin import (
    DataError,
    Findings,
    Flag,
    Fraction,
    InstrumentName,
    Method,
    Mistake,
    Options,
    listing,
)
from steamspec_plugins.methods import _witnesses

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, History

_LEAST_READINGS = 20
_LIMITS = ("red_low", "yellow_low", "yellow_high", "red_high")
# The most of each tail that may be set aside as faulty: of a reference period, and of other data.
_FAULTY_IN_REFERENCE, _FAULTY_ELSEWHERE = 0.01, 0.1
# The outermost spacings, from which a tail's length is judged.
_TAIL = 10


class SpcOptions(Options):
    instruments: tuple[InstrumentName, ...] = ()
    """The instruments to watch. All if left out."""
    yellow_rate: Fraction = 0.0455
    """Share of normal readings outside the green zone, half on each side. That of 2 sigma."""
    red_rate: Fraction = 0.0027
    """Share of normal readings in the red zones, half on each side. That of 3 sigma."""
    exclude: bool = False
    """Leave red readings out of later steps, unless the balances confirm them."""

    @model_validator(mode="after")
    def _zones_are_nested(self) -> SpcOptions:
        if not 0 < self.red_rate <= self.yellow_rate < 1:
            raise Mistake("the zones are not nested", "Keep 0 < red_rate <= yellow_rate < 100 %.")
        return self


class Spc(Method):
    """Flags readings in the yellow and red zones of their instrument's own distribution."""

    Options = SpcOptions
    options: SpcOptions
    stage = "monitoring"

    def fit(self, history: History) -> dict[str, Any]:
        readings, charts = history.sample(window=60).readings(), {}
        faulty = _FAULTY_IN_REFERENCE if history.is_reference else _FAULTY_ELSEWHERE
        names, most = self.options.instruments or self.network.instruments, 0
        for name in names:
            row = readings[self.network.instrument_index[name]]
            ordered = np.sort(row[~np.isnan(row)])
            if len(ordered) >= _LEAST_READINGS:
                charts[name] = self._chart(ordered, faulty)
            else:
                most = max(most, len(ordered))
        lacking = [name for name in names if name not in charts]
        if lacking and (self.options.instruments or not charts):
            raise DataError(
                f"spc needs at least {_LEAST_READINGS} readings of an instrument, but has at most "
                f"{most} of {listing(lacking)}. Give more history, or a model from `steamspec fit`."
            )
        return {"charts": charts, "lacking": lacking}

    def _chart(self, ordered: Floats, faulty: float) -> dict[str, Any]:
        mirrored = -ordered[::-1]
        good = ordered[_wild_count(mirrored, faulty) : len(ordered) - _wild_count(ordered, faulty)]
        red, yellow = self.options.red_rate / 2, self.options.yellow_rate / 2
        lower = [-upper_limit(-good[::-1], rate) for rate in (red, yellow)]
        return {
            "limits": [*lower, upper_limit(good, yellow), upper_limit(good, red)],
            "median": float(np.median(good)),
            "readings": len(good),
            "set_aside": len(ordered) - len(good),
        }

    def adopt(self, fitted: Any) -> None:
        self._charts, self._lacking = fitted["charts"], fitted["lacking"]
        self._limits = np.full((len(_LIMITS), len(self.network.instruments), 1), np.nan)
        self._medians = np.full((len(self.network.instruments), 1), np.nan)
        for name, chart in self._charts.items():
            row = self.network.instrument_index[name]
            self._limits[:, row, 0], self._medians[row] = chart["limits"], chart["median"]

    def survey(self, history: History) -> Findings:
        network, charts = self.network, self._charts
        atmosphere = float(np.median(history.sample(1000).conditions.atmosphere))
        units = [network.instrument_units[network.instrument_index[name]] for name in charts]
        limits = [
            unit.from_si(np.array(chart["limits"]), atmosphere)
            for unit, chart in zip(units, charts.values())
        ]
        table = {
            "instrument": list(charts),
            "unit": np.array([unit.text or None for unit in units], object),
            **dict(zip(_LIMITS, np.reshape(limits, (-1, len(_LIMITS))).T)),
            **{key: [chart[key] for chart in charts.values()] for key in ("readings", "set_aside")},
        }
        notes, enough = [], int(np.ceil(2 / self.options.red_rate - 1))
        if short := [name for name, chart in charts.items() if chart["readings"] < enough]:
            notes.append(
                f"The red limits of {listing(short)} are extrapolated from fewer than "
                f"{enough} readings."
            )
        if self._lacking:
            notes.append(
                f"Not watched, for lack of {_LEAST_READINGS} readings: {listing(self._lacking)}."
            )
        return Findings(tables={"spc": table}, notes=notes)

    def apply(self, block: Block) -> None:
        readings, (red_low, yellow_low, yellow_high, red_high) = block.readings(), self._limits
        # A reading on a limit is inside it: at an equipment stop, many readings are.
        is_red = (readings < red_low) | (readings > red_high)
        block.flag((readings < yellow_low) | (readings > yellow_high), Flag.YELLOW)
        confirmed = _witnesses.flag_unusual(
            block, is_red, Flag.RED, readings - self._medians, exclude=self.options.exclude
        )
        for row in np.flatnonzero(self.network.measured >= 0):
            block.record("spc_confirmed", self.network.instruments[row], confirmed[row])


def upper_limit(ordered: Floats, rate: float) -> float:
    """The value that a fresh reading exceeds at this rate.

    Whatever the distribution, it exceeds the k-th highest of n with probability k / (n + 1).
    Beyond the highest, the tail is continued as an exponential one.
    """
    rank = rate * (len(ordered) + 1)
    if rank >= 1:
        return float(np.interp(rank, np.arange(1, len(ordered) + 1), ordered[::-1]))
    return float(ordered[-1] - _tail_length(ordered) * np.log(rank))


def _tail_length(ordered: Floats) -> float:
    """The scale of an exponential tail: the mean excess of the highest few over the next."""
    count = min(_TAIL, len(ordered) // 4)
    return float(np.mean(ordered[-count:] - ordered[-count - 1]))


def _wild_count(ordered: Floats, faulty: float) -> int:
    """How many of the highest readings lie too far out to belong even to a long tail."""
    inner, outer = np.quantile(ordered, [1 - 2.5 * faulty, 1 - faulty], method="lower")
    most = int(faulty * len(ordered))
    if outer == inner or not most:
        return 0
    width = outer - np.quantile(ordered, faulty)
    fence = outer + max(15 * (outer - inner), width)
    beyond = min(int(np.count_nonzero(ordered > fence)), most)
    gaps = np.diff(ordered[-most - 1 :])[::-1]
    for count in np.flatnonzero(gaps > width / 2)[::-1] + 1:
        if count > beyond and gaps[count - 1] > 6 * _tail_length(ordered[:-count]) > 0:
            return int(count)
    return beyond
