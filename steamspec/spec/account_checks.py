"""Checks that each price and each factor of CO2 fits what it is for."""

from __future__ import annotations

from collections.abc import Mapping

from steamspec.errors import Mistake, suggest
from steamspec.spec.account_options import Rate
from steamspec.spec.inspection import Inspection
from steamspec.spec.topology import Topology


def check_accounts(inspection: Inspection, topology: Topology, kinds: Mapping[str, str]) -> None:
    """`kinds` has the kind of each variable and total."""
    options = inspection.spec.accounts
    known = dict.fromkeys(inspection.names.get("streams", ()), "flow")
    known |= dict.fromkeys(inspection.spec.streams, "flow")
    known |= {name: kind for name, kind in kinds.items() if kind in ("power", "fuel")}
    known |= {name: kinds.get(name, "") for name in inspection.names.get("totals", ())}
    for key in ("prices", "co2"):
        for name, rate in getattr(options, key).items():
            with inspection.at("accounts", key, name):
                if name not in known:
                    what = "stream, total, fuel or power" if topology.units else "stream or total"
                    mend = suggest(name, known, "streams and totals")
                    raise Mistake(f'there is no {what} "{name}"', mend)
                if known[name]:
                    _check_rate(topology, name, known[name], rate, is_price=key == "prices")
    if options.default_price and options.default_price.per.kind == "energy":
        cause = f'"{options.default_price.per}" is not a mass or a volume'
        inspection.error(("accounts", "default_price"), cause, "Give the price per t, kg or m3.")


def _check_rate(topology: Topology, name: str, kind: str, rate: Rate, *, is_price: bool) -> None:
    variable, is_per_energy = topology.variable_of_unit(name), rate.per.kind == "energy"
    if kind == "flow" and not is_price:
        raise Mistake(f"{name} is a flow, and only energy has a factor of CO2", "Name a fuel.")
    if kind == "flow" and is_per_energy:
        mend = "Give the price per t, kg, klb, m3 or Nm3, or price a unit's duty."
        raise Mistake(f'"{rate.per}" is not a mass or a volume', mend)
    if kind == "power" and not is_per_energy:
        raise Mistake(f'{name} is a power, and "{rate.per}" is no energy', "Give it per MWh or GJ.")
    if kind == "fuel":
        if variable is None or variable.amount is None:
            raise Mistake(f"{name} has no one heating value", "Add up the units' fuel_heat.")
        if not is_per_energy and rate.per.kind != variable.amount[0].kind:
            cause = f'the heating value of {name} is per {variable.amount[0]}, not "{rate.per}"'
            raise Mistake(cause, f"Give this per {variable.amount[0]}, or per MWh or GJ.")
    if kind not in ("flow", "power", "fuel"):
        raise Mistake(f"{name} is a {kind}, and only flows and powers have a price", "Remove it.")
