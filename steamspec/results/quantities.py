"""The unit in which flows are summed over time, and what a kilogram of each flow costs."""

from __future__ import annotations

import math
import re

from steamspec.network.network import Network
from steamspec.network.scales import Scale
from steamspec.spec.account_options import FLOW_KINDS, Rate, is_of_fluid, per_second
from steamspec.spec.units import label_or_unit, parse_unit

# For flow units that do not spell out their quantity, such as kpph. A kind's first is its default.
_QUANTITIES = ("kg", "t", "lb", "klb", "m3", "gal", "ft3", "Nm3", "Sm3", "scf", "Mscf", "MMscf")
_TIME_UNITS = (1, 60, 3600, 86400)


def quantity_unit(network: Network) -> Scale:
    """What the results' flow unit counts: t for t/h. Its factor is in kg."""
    flow = parse_unit(network.units["flow"].text)
    numerator = label_or_unit(re.split(r"/| per ", flow.text)[0].strip())
    units = [numerator, *map(parse_unit, _QUANTITIES)]
    units = [unit for unit in units if FLOW_KINDS.get(unit.kind) == flow.kind]
    matching = (
        unit
        for unit in units
        if any(math.isclose(unit.factor, flow.factor * seconds) for seconds in _TIME_UNITS)
    )
    return network.scales.of(per_second(next(matching, units[0])))


class Prices:
    """The spec's prices, per kg."""

    def __init__(self, network: Network) -> None:
        self._network, options = network, network.spec.accounts
        own = {n: p for n, p in options.prices.items() if is_of_fluid(network.spec, n, p)}
        self._own = {name: self._per_kg(price) for name, price in own.items()}
        self._default = options.default_price and self._per_kg(options.default_price)

    def of(self, name: str | None) -> tuple[float, str | None]:
        """The price (or NaN) and currency of a stream or total, or for None of a loss."""
        return self._own.get(name or "") or self._default or (math.nan, None)

    def _per_kg(self, price: Rate) -> tuple[float, str]:
        scales = self._network.scales
        return price.number / scales.of(per_second(price.per)).factor, price.currency
