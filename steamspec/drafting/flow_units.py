"""Puts the flows into one unit, and finds the balances among those that can be added."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from steamspec.drafting.balances import Balance, Search, find_balances, least_samples
from steamspec.drafting.signals import Signal
from steamspec.spec.units import Unit, parse_unit

#: kg in a cubic metre of liquid. Only a balance of volumes with masses depends on it.
LIQUID_DENSITY = 1000.0
#: Normal cubic metres in the SI amount of each kind of gas flow, as for an ideal gas.
GAS_VOLUMES = {
    "normal_flow": 1.0,
    "standard_flow": 273.15 / 288.15,
    "scf_flow": 0.3048**3 * 273.15 / 288.706,
}
_FACTORS = {"mass_flow": 1.0, "volume_flow": LIQUID_DENSITY, **GAS_VOLUMES}
_THOUSANDS = [("t/h", "kg/h"), ("klb/h", "lb/h"), ("m3/h", "l/h"), ("kNm3/h", "Nm3/h")]
# Flows without a unit that are this many times larger than the next may be in a smaller one.
_TELLING_GAP = 4.0
MOST_METERS = 500


@dataclass
class FlowGroup:
    """Flows that can be added to each other, and what they obey."""

    signals: list[Signal]
    #: The unit that is assumed for each tag whose own is not known.
    assumed: dict[str, str] = field(default_factory=dict)
    search: Search = field(default_factory=Search)

    def unit_of(self, signal: Signal) -> Unit:
        return parse_unit(self.assumed[signal.tag]) if signal.tag in self.assumed else signal.unit

    def side(self, balance: Balance, sign: int) -> list[Signal]:
        """The inflows for 1, and the outflows for -1."""
        return [self.signals[at] for at in np.flatnonzero(balance.signs == sign)]

    def members(self, balance: Balance) -> list[Signal]:
        return self.side(balance, 1) + self.side(balance, -1)


def search_flows(signals: list[Signal]) -> list[FlowGroup]:
    """Signals of unknown kind take part if the data is long enough: a balance shows a flow."""
    usable = [signal for signal in signals if signal.is_usable]
    taken = [signal for signal in usable if signal.kind in ("flow", "")]
    if len(taken) > MOST_METERS or len(signals[0].samples) < least_samples(len(taken)):
        taken = [signal for signal in taken if signal.kind == "flow"] or taken
    kinds = Counter(own.unit.kind in GAS_VOLUMES for own in taken if own.unit.is_a("flow"))
    is_mostly_gas = kinds[True] > kinds[False]

    def is_gas(signal: Signal) -> bool:
        return signal.unit.kind in GAS_VOLUMES if signal.unit.is_a("flow") else is_mostly_gas

    groups = ([signal for signal in taken if is_gas(signal) == wanted] for wanted in (False, True))
    return [_best_units(group) for group in groups if group]


def _best_units(signals: list[Signal]) -> FlowGroup:
    """Under those assumed units that give the most balances."""
    best = None
    for assumed in _assumptions(signals):
        group = FlowGroup(signals, assumed)
        if len(signals) > MOST_METERS:
            return group
        units = map(group.unit_of, signals)
        scaled = [s.samples * unit.factor * _FACTORS[unit.kind] for s, unit in zip(signals, units)]
        group.search = _without_mere_pairs(group, find_balances(np.array(scaled)))
        if best is None or len(group.search.balances) > len(best.search.balances):
            best = group
        placed = {own.tag for one in best.search.balances for own in best.members(one)}
        if placed >= assumed.keys():
            break
    assert best is not None
    return best


def _assumptions(signals: list[Signal]) -> Iterator[dict[str, str]]:
    """The commonest stated unit for all, and then its thousandfold for some."""
    stated = Counter(own.unit for own in signals if own.unit.is_a("flow"))
    unknown = [own for own in signals if not own.unit.is_a("flow")]
    usual = stated.most_common(1)[0][0] if stated else parse_unit("t/h")
    # A counter's samples are per hour.
    hourly = "Nm3/h" if usual.kind in GAS_VOLUMES else "t/h"
    yield {own.tag: hourly if own.is_counter else usual.text for own in unknown}
    unknown.sort(key=lambda own: float(np.nanmean(np.abs(own.samples))))
    gaps = np.diff(np.log([np.nanmean(np.abs(own.samples)) for own in unknown]))
    cuts = [int(at) + 1 for at in np.argsort(-gaps)[:2] if gaps[at] > math.log(_TELLING_GAP)]
    for large, small in _THOUSANDS:
        if any(_is_same(usual, parse_unit(text)) for text in (large, small)):
            for cut in [*cuts, *([0, len(unknown)] if stated else [])]:
                yield {own.tag: large if at < cut else small for at, own in enumerate(unknown)}


def _is_same(one: Unit, other: Unit) -> bool:
    return one.kind == other.kind and math.isclose(one.factor, other.factor)


def _without_mere_pairs(group: FlowGroup, search: Search) -> Search:
    """Two signals of unknown kind that agree may as well be thermometers."""
    uses = sum((np.abs(one.signs) for one in search.balances), np.zeros(len(group.signals)))

    def is_of_flows(balance: Balance) -> bool:
        members = group.members(balance)
        is_tied = (uses[balance.signs != 0] > 1).any() and any(
            np.count_nonzero(other.signs) > 2 and (other.signs * balance.signs).any()
            for other in search.balances
        )
        return len(members) > 2 or is_tied or any(own.kind == "flow" for own in members)

    kept = ([one for one in own if is_of_flows(one)] for own in (search.balances, search.near))
    return Search(next(kept), next(kept), search.is_undecided)
