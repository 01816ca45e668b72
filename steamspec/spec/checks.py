"""Checks that span several parts of a spec."""

from __future__ import annotations

from steamspec.errors import Mistake
from steamspec.spec.account_checks import check_accounts
from steamspec.spec.assumptions import assumptions
from steamspec.spec.chain_checks import check_chain
from steamspec.spec.connector_checks import check_connectors
from steamspec.spec.equipment import expanded
from steamspec.spec.expressions import Linear, parse_equation, parse_total
from steamspec.spec.fields import Amount
from steamspec.spec.fluid_checks import check_fluids
from steamspec.spec.formulas import Formula
from steamspec.spec.inspection import Inspection
from steamspec.spec.instrument_checks import check_correlations, check_instruments
from steamspec.spec.network_checks import check_network, check_pipes
from steamspec.spec.place_checks import check_places
from steamspec.spec.time_checks import check_storage_and_delay
from steamspec.spec.topology import STATE_KINDS, Topology
from steamspec.spec.units import parse_unit

_AMBIENT = {
    "atmosphere": "pressure",
    "ambient_temperature": "temperature",
    "ground_temperature": "temperature",
    "wind_speed": "speed",
}
# From the highest plants in the world to the deepest mines, in Pa.
_ATMOSPHERES = (0.4e5, 1.6e5)


def check_spec(inspection: Inspection) -> None:
    found = len(inspection.document.diagnostics)
    if inspection.spec.equipment and ("equipment",) not in inspection.damaged:
        inspection.plugin("fluids", inspection.spec.fluid, ("fluid",))
        if len(inspection.document.diagnostics) == found:
            inspection.spec = expanded(inspection.spec)
    if len(inspection.document.diagnostics) > found or ("equipment",) in inspection.damaged:
        return  # With a unit missing, the network's other problems would mislead.
    spec, topology = inspection.spec, Topology(inspection.spec)
    streams, nodes = inspection.names.get("streams", {}), inspection.names.get("nodes", {})
    # What was invalid is still known by name, so that its mistake is reported only once.
    variables = {f"{stream}.flow": "flow" for stream in streams}
    lost = [
        name for name in (*nodes, *streams) if name not in spec.nodes and name not in spec.streams
    ]
    variables |= {f"{name}.{kind}": kind for name in lost for kind in STATE_KINDS} | topology.kinds
    if not (spec.streams or streams or inspection.names.get("instruments") or inspection.damaged):
        inspection.error((), "the spec has no streams and no instruments", "Add some.")
    _check_site(inspection)
    check_network(inspection)
    totals = _check_expressions(inspection, variables)
    check_instruments(inspection, topology, variables, totals)
    check_accounts(inspection, topology, variables | {n: t.kind for n, t in totals.items()})
    check_correlations(inspection)
    laws = {*spec.balances, *check_chain(inspection)}
    check_pipes(inspection, laws)
    check_places(inspection, topology, laws)
    check_storage_and_delay(inspection, topology)
    check_fluids(
        inspection, topology, laws | ({"storage"} if any(topology.stores.values()) else set())
    )
    if not any(found.severity == "error" for found in inspection.document.diagnostics):
        for assumption in assumptions(topology, laws):
            inspection.warn(*assumption)
    check_connectors(inspection, [*variables, *inspection.names.get("totals", ())])


def _check_site(inspection: Inspection) -> None:
    spec = inspection.spec
    if "mass" not in spec.balances:
        inspection.error(("balances",), "the mass balances always bind", "Add mass to the list.")
    if spec.units.pressure is not None:
        inspection.pressure_level(spec.units.pressure, ("units", "pressure"))
    for key, family in _AMBIENT.items():
        value = getattr(spec.site, key)
        with inspection.at("site", key):
            if isinstance(value, Amount):
                unit = value.unit
                _check_ambient(key, value.number * unit.factor + unit.offset, value)
            elif value in spec.instruments and ("instruments", value) not in inspection.damaged:
                if spec.instruments[value].unit is None:
                    raise Mistake(f"{value} has no unit", "Give that instrument one.")
                unit = parse_unit(spec.instruments[value].unit or "", family, f"{value} must read")
            else:
                continue
            if unit.basis == "gauge":
                raise Mistake("the atmosphere cannot be a gauge pressure", "Give it as absolute.")


def _check_ambient(key: str, si: float, typed: Amount) -> None:
    if key.endswith("temperature") and si <= 0:
        raise Mistake(f"{typed} is not above absolute zero", "Check the number and the unit.")
    is_absolute = key == "atmosphere" and typed.unit.basis != "gauge"
    if is_absolute and not _ATMOSPHERES[0] < si < _ATMOSPHERES[1]:
        raise Mistake(f"{typed} is not an air pressure on Earth", "At sea level it is 1.013 bar.")


def _check_expressions(
    inspection: Inspection, variables: dict[str, str]
) -> dict[str, Linear | Formula]:
    """Returns the totals."""
    totals: dict[str, Linear | Formula] = {}
    for name, text in inspection.spec.totals.items():
        with inspection.at("totals", name):
            if name in variables:
                raise Mistake(f'"{name}" is already a variable', "Give the total another name.")
            total = totals[name] = parse_total(text, variables, totals)
            if isinstance(total, Linear) and not (total.is_difference or total.is_level):
                raise Mistake(
                    f"a sum of {total.kind}s depends on the zero of their scale",
                    "Use a difference, or a mean whose weights add up to 1.",
                )
    for key, text in inspection.items("equations"):
        with inspection.at(*key):
            equation = parse_equation(text, variables, totals)
            if equation.kind == "pressure" and not equation.is_difference:
                for amount in equation.amounts:
                    inspection.pressure_level(amount.unit, key)
    return totals
