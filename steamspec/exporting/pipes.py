"""The streams that obey a pressure law, as pandapipes' pipes and valves."""

from __future__ import annotations

import math

import numpy as np

from steamspec.exporting.operating_point import OperatingPoint
from steamspec.exporting.tables import Tables
from steamspec.network.heat_loss import conductances
from steamspec.network.network import Network

# pandapipes adds wall friction to every pipe, and has none with a constant resistance. So such a
# pipe is this short, in metres, and its loss coefficient is the whole resistance.
_STUB = 0.001
#: In metres. A loss coefficient needs a diameter, and any gives the same drop.
NOMINAL_DIAMETER = 0.1


class PipeWriter:
    def __init__(self, network: Network, point: OperatingPoint, tables: Tables) -> None:
        self._pipes, self._point, self._tables = network.pipes, point, tables
        self._rows = {name: row for row, name in enumerate(network.pipes.names)}
        self._is_thermal = "energy" in network.spec.balances
        with np.errstate(all="ignore"):
            self._conductances = conductances(network.pipes, point)

    def has_law(self, name: str) -> bool:
        return name in self._rows and not self._pipes.has_known_drop[self._rows[name]]

    def add(self, name: str, start: int, end: int, is_open: bool) -> None:
        pipes, row, tables = self._pipes, self._rows[name], self._tables
        length, diameter = pipes.length[row], pipes.diameter[row]
        resistance = pipes.parameters.resistance[row]
        if math.isnan(length * diameter):
            add_valve(tables, name, start, end, is_open, resistance, diameter)
            return
        if math.isnan(resistance):
            carried, zeta = length * (1 + pipes.fittings[row]), pipes.loss_coefficient[row]
            roughness, law = pipes.roughness[row], pipes.laws[row].name
            if pipes.is_unknown[row]:
                tables.assumed["The resistance is unknown, so the geometry stands for"].append(name)
            elif law != "darcy":
                tables.lost[f"the pipe law {law}, in place of which Darcy's holds"].append(name)
            if pipes.fittings[row]:
                tables.assumed["The length includes the fittings of"].append(name)
        else:
            carried, zeta = _STUB, _loss_coefficient(resistance, diameter)
            roughness = np.nan_to_num(pipes.roughness[row], nan=1e-4)
            tables.assumed[
                "A constant resistance is the loss coefficient of a pipe 1 mm long, which loses "
                "the whole pipe's heat. The column laid_length_km has the true length of"
            ].append(name)
        per_kelvin, around = self._heat_loss(row)
        tables.add(
            "pipe",
            name,
            from_junction=start,
            to_junction=end,
            length_km=carried / 1e3,
            laid_length_km=length / 1e3,
            inner_diameter_mm=1e3 * diameter,
            outer_diameter_mm=1e3 * pipes.outer_diameter[row],
            k_mm=1e3 * roughness,
            loss_coefficient=zeta,
            u_w_per_m2k=per_kelvin / (np.pi * pipes.outer_diameter[row] * carried),
            text_k=None if math.isnan(around) and not (per_kelvin and self._is_thermal) else around,
            in_service=is_open,
        )

    def _heat_loss(self, row: int) -> tuple[float, float]:
        """UA in W/K, and the temperature to which the heat is lost."""
        pipes, site = self._pipes, self._point.of_site
        around = site("ambient_temperature")
        if not pipes.is_insulated[row]:
            return 0.0, around
        is_buried, ground = math.isfinite(pipes.heat_loss[row]), site("ground_temperature")
        around = ground if is_buried and math.isfinite(ground) else around
        return float(self._conductances[row, 0]), around


def add_valve(
    tables: Tables,
    name: str,
    start: int,
    end: int,
    is_open: bool,
    resistance: float = 0.0,
    diameter: float = math.nan,
) -> None:
    diameter = NOMINAL_DIAMETER if math.isnan(diameter) else diameter
    tables.add(
        "valve",
        name,
        junction=start,
        element=end,
        et="ju",
        inner_diameter_mm=1e3 * diameter,
        opened=is_open,
        in_service=is_open,
        loss_coefficient=_loss_coefficient(resistance, diameter),
    )


def _loss_coefficient(resistance: float, diameter: float) -> float:
    """ζ of a drop ζ·ρv²/2, from K·ṁ²/ρ."""
    return float(2 * resistance * (np.pi / 4 * diameter**2) ** 2)
