"""The `accounts:` section of a spec."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import ValidationInfo

from steamspec.errors import Mistake, suggest
from steamspec.spec.fields import NAME_SCHEMA, Duration, Options, parsed_by, read_name
from steamspec.spec.units import NUMBER, Unit, parse_number, parse_unit

#: Each kind of quantity, and the kind of flow that delivers it.
FLOW_KINDS = {
    "mass": "mass_flow",
    "volume": "volume_flow",
    "normal_volume": "normal_flow",
    "standard_volume": "standard_flow",
    "scf_volume": "scf_flow",
}
_PRICE = re.compile(rf"({NUMBER})\s*([^\d\s/.,]{{1,12}})\s*(?:/|\sper\s)\s*(.+)")


@dataclass(frozen=True)
class Price:
    """So much of a currency per unit of mass or volume."""

    number: float
    currency: str
    per: Unit

    def __str__(self) -> str:
        return f"{self.number:.12g} {self.currency}/{self.per}"


def per_second(quantity: Unit) -> Unit:
    """The flow that delivers one of `quantity` in a second. Its scale turns that into kg."""
    return replace(quantity, kind=FLOW_KINDS[quantity.kind])


def _read_price(value: Any) -> Price:
    match = _PRICE.fullmatch(str(value).strip())
    if not match:
        raise Mistake(
            f'"{str(value)[:40]}" is not a price',
            "Write a number, a currency and a unit, such as 28 EUR/t.",
        )
    unit = parse_unit(match[3])
    if unit.kind not in FLOW_KINDS:
        raise Mistake(
            f'"{unit}" is not a mass or a volume', "Give the price per t, kg, klb, m3 or Nm3."
        )
    return Price(parse_number(match[1]), match[2], unit)


def _read_priced_name(value: Any, info: ValidationInfo) -> str:
    name, context = read_name(value), info.context or {}
    if "streams" in context and "totals" in context:
        known = [*context["streams"], *context["totals"]]
        if name not in known:
            mend = suggest(name, known, "streams and totals")
            raise Mistake(f'there is no stream or total "{name}"', mend)
    return name


_Price = Annotated[Price, parsed_by(_read_price)]


class AccountOptions(Options):
    """How flows are summed into accounts, and what they cost."""

    prices: dict[Annotated[str, parsed_by(_read_priced_name, NAME_SCHEMA)], _Price] = {}
    """The price of each stream or total, such as `28 EUR/t`."""
    default_price: _Price | None = None
    """The price of losses, and of every stream and total that `prices` leaves out."""
    uncertainty: Literal["systematic", "random"] = "systematic"
    """`systematic`: a meter's error lasts, and never averages away. `random`: it is new in
    every sample."""
    max_gap: Duration | None = None
    """The longest step between samples that is no gap. If left out: 1.5 usual steps."""
