"""The `accounts:` section of a spec."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from steamspec.errors import Mistake
from steamspec.spec.fields import Duration, Name, Options, Quantity, parsed_by, read_amount
from steamspec.spec.units import NUMBER, Unit, parse_number, parse_unit

#: Each kind of quantity, and the kind of flow that delivers it.
FLOW_KINDS = {
    "mass": "mass_flow",
    "volume": "volume_flow",
    "normal_volume": "normal_flow",
    "standard_volume": "standard_flow",
    "scf_volume": "scf_flow",
}
_RATE = re.compile(rf"({NUMBER})\s*([^\d\s/.,]{{1,12}})\s*(?:/|\sper\s)\s*(.+)")


@dataclass(frozen=True)
class Rate:
    """So much of a currency, or of a mass of CO2, per unit of mass, volume or energy."""

    number: float
    numerator: str
    per: Unit
    #: One of `numerator` in kg, or 1 for a currency.
    factor: float = 1.0

    @property
    def currency(self) -> str:
        return self.numerator

    @property
    def in_si(self) -> float:
        return self.number * self.factor / self.per.factor

    def __str__(self) -> str:
        return f"{self.number:.12g} {self.numerator}/{self.per}"


def is_of_fluid(spec: Any, name: str, price: Rate) -> bool:
    """Whether it prices the fluid in a stream or a total, and not fuel or energy."""
    return price.per.kind != "energy" and (name in spec.streams or name in spec.totals)


def per_second(quantity: Unit) -> Unit:
    """The flow that delivers one of `quantity` in a second. Its scale turns that into kg."""
    return replace(quantity, kind=FLOW_KINDS[quantity.kind])


def _read_rate(value: Any, what: str, example: str) -> Rate:
    match = _RATE.fullmatch(str(value).strip())
    if not match:
        raise Mistake(f'"{str(value)[:40]}" is not {what}', f"Write {example}.")
    unit = parse_unit(match[3])
    if unit.kind not in (*FLOW_KINDS, "energy"):
        cause = f'"{unit}" is not a mass or a volume, nor an energy'
        raise Mistake(cause, "Give it per t, kg, klb, m3, Nm3, MWh or GJ.")
    return Rate(parse_number(match[1]), match[2], unit)


def _read_price(value: Any) -> Rate:
    return _read_rate(value, "a price", "a number, a currency and a unit, such as 28 EUR/t")


def _read_emission(value: Any) -> Rate:
    rate = _read_rate(value, "a factor of CO2", "a mass per energy, such as 56.1 kg/GJ")
    return replace(rate, factor=parse_unit(rate.numerator, "mass", "CO2 is").factor)


def _read_cooling(value: Any) -> Quantity:
    amount = read_amount(value, "temperature", "positive")
    return Quantity(amount.number * amount.unit.factor, str(value))


_Price = Annotated[Rate, parsed_by(_read_price)]


class AccountOptions(Options):
    """How flows are summed into accounts, and what they cost."""

    prices: dict[Name, _Price] = {}
    """The price of each stream or total, such as `28 EUR/t`, and of each fuel, duty or power,
    such as `90 EUR/MWh`."""
    co2: dict[Name, Annotated[Rate, parsed_by(_read_emission)]] = {}
    """The CO2 of each fuel, duty or power, such as `56.1 kg/GJ`."""
    default_price: _Price | None = None
    """The price of losses, and of every stream and total that `prices` leaves out."""
    target_cooling: Annotated[float, parsed_by(_read_cooling)] | None = None
    """What each substation should cool its water by, such as `40 K`. If left out: their mean."""
    uncertainty: Literal["systematic", "random"] = "systematic"
    """`systematic`: a meter's error lasts, and never averages away. `random`: it is new in
    every sample."""
    max_gap: Duration | None = None
    """The longest step between samples that is no gap. If left out: 1.5 usual steps."""
