"""The units that get mistaken for each other."""

from __future__ import annotations

from typing import TYPE_CHECKING

from steamspec import plugin

if TYPE_CHECKING:
    from steamspec.plugin import Unit

# For each kind of unit: the usual ones of metric sites, and those of the others.
_USUAL = {
    "mass_flow": ("t/h kg/h kg/s t/d kg/min", "klb/h lb/h"),
    "volume_flow": ("m3/h l/s l/h m3/s l/min m3/d", "gpm gph cfm"),
    "normal_flow": ("Nm3/h kNm3/h Nm3/d kNm3/d Nm3/s Nm3/min", ""),
    "standard_flow": ("Sm3/h kSm3/h Sm3/d kSm3/d MMSm3/d", ""),
    "scf_flow": ("", "scfh kscfh MMscfd scfm kscfd"),
    "pressure": ("bar kPa MPa Pa mbar", "psi"),
    "temperature": ("degC K", "degF"),
}
# How much less likely a unit of the other system is.
_FOREIGN = 0.4


def other_units(text: str) -> list[tuple[Unit, float]]:
    """The units that this one may stand for, each with its chance."""
    own = plugin.parse_unit(text)
    metric, customary = (
        [plugin.parse_unit(name) for name in names.split()]
        for names in _USUAL.get(own.kind, ("", ""))
    )
    native = customary if any(_is_same(unit, own) for unit in customary) else metric
    weights = {
        unit: 1.0 if unit in native else _FOREIGN
        for unit in (*metric, *customary)
        if not _is_same(unit, own)
    }
    return [(unit, weight / sum(weights.values())) for unit, weight in weights.items()]


def _is_same(unit: Unit, other: Unit) -> bool:
    return abs(unit.factor / other.factor - 1) < 1e-6 and abs(unit.offset - other.offset) < 1e-6
