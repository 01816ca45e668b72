"""A simulated two-pipe heating network, solved in plain numpy and scipy without steamspec."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy.linalg import null_space
from scipy.optimize import fsolve

import steamspec

SIDES = ("supply", "return")
TEMPERATURES = {"supply": 85.0, "return": 50.0}  # degC
DENSITIES = {"supply": 968.9, "return": 988.3}  # kg/m3, from steam tables at 6 bar
DEMANDS = {"a": 8.0, "b": 6.0, "c": 5.0, "d": 7.0, "e": 3.0}  # kg/s
# Trenches with their supply pipe's K in 1/m4. `m` is a manhole, with no substation.
BRANCHED = {
    ("plant", "a"): 4e4,
    ("a", "b"): 1.5e5,
    ("b", "c"): 4e5,
    ("a", "d"): 5e5,
    ("c", "m"): 1.5e6,
    ("m", "e"): 1e6,
}
RING = BRANCHED | {("d", "c"): 9e5}
FLOW_SIGMA, DROP_SIGMA, GAUGE_SIGMA = 0.01, 1.0, 2.0  # a share, kPa and kPa


@dataclass(frozen=True)
class TwoPipe:
    trenches: dict
    #: The substations whose differential pressure is read.
    read: str = "abcde"
    #: At the plant: `gauges`, a `differential`, a differential and `one_gauge`, or `none`.
    plant: str = "gauges"
    #: Whether differential pressures are totals of two nodes, and not the substations' own.
    as_totals: bool = False
    balances: tuple = ("mass", "momentum")
    #: The key that gives the instruments' errors: `sigma` or `accuracy`.
    error_key: str = "sigma"
    volume_meters: bool = False
    elevations: bool = False
    #: Further pressures that have a gauge.
    extra: tuple = ()

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def places(self):
        return list(dict.fromkeys(place for ends in self.trenches for place in ends))

    @property
    def heights(self):
        return {place: 4.0 * (3 * at % 5) * self.elevations for at, place in enumerate(self.places)}

    @property
    def resistances(self):
        """A return pipe differs from its twin, so that sharing a sum evenly would be wrong."""
        return {
            f"{a}_{b}_{side}": value * (1.0 if side == "supply" else (1.3, 0.8)[at % 2])
            for at, ((a, b), value) in enumerate(self.trenches.items())
            for side in SIDES
        }

    @property
    def instruments(self):
        """By tag: what it measures, its unit, and its sigma in that unit or as a share."""
        unit = "m3/h" if self.volume_meters else "kg/s"
        found = {f"FT-{n}": (f"sub_{n}.flow", unit, FLOW_SIGMA) for n in DEMANDS}
        for n in self.read:
            measured = f"across_{n}" if self.as_totals else f"sub_{n}.pressure_drop"
            found[f"PDT-{n}"] = (measured, "kPa", DROP_SIGMA)
        for side in {"gauges": SIDES, "one_gauge": ["return"]}.get(self.plant, ()):
            found[f"PT-{side}"] = (f"plant_{side}.pressure", "kPa", GAUGE_SIGMA)
        for measured in self.extra:
            found[f"X-{measured.partition('.')[0]}"] = (measured, "kPa", GAUGE_SIGMA)
        if self.plant in ("differential", "one_gauge"):
            found["PDT-plant"] = ("across_plant", "kPa", DROP_SIGMA)
        for side in SIDES:
            found[f"TT-{side}"] = (f"plant_{side}.temperature", "degC", 0.3)
        for n in DEMANDS:
            has_energy = "energy" in self.balances
            measured = f"sub_{n}.outlet_temperature" if has_energy else f"{n}_return.temperature"
            found[f"TT-{n}"] = (measured, "degC", 0.3)
            found[f"TT-{n}-in"] = (f"{n}_supply.temperature", "degC", 0.3)
        return found

    @property
    def spec(self):
        streams = {}
        for a, b in self.trenches:
            for side, (start, end) in zip(SIDES, [(a, b), (b, a)]):
                ends = {"from": f"{start}_{side}", "to": f"{end}_{side}"}
                streams[f"{a}_{b}_{side}"] = ends | {"resistance": "unknown", "adiabatic": True}
        instruments = {}
        for tag, (measured, unit, sigma) in self.instruments.items():
            # An `accuracy` is a 95 % limit.
            size = sigma * (1.96 if self.error_key == "accuracy" else 1.0)
            error = f"{100 * size} %" if tag[0] == "F" else f"{size} {unit.replace('degC', 'K')}"
            unit = "kPaa" if measured.endswith(".pressure") else unit
            instruments[tag] = {"measures": measured, "unit": unit, self.error_key: error}
            if unit == "m3/h":
                instruments[tag]["at"] = "outlet"
        nodes = {
            f"{n}_{s}": {"elevation": f"{h} m"} for n, h in self.heights.items() for s in SIDES
        }
        return {
            "steamspec": 1,
            "fluid": "water",
            "balances": list(self.balances),
            "units": {"flow": "kg/s", "pressure": "kPaa", "resistance": "1/m4"},
            "nodes": nodes | {"pump_outlet": "junction"},
            "streams": streams,
            "equipment": {
                "pump": {
                    "type": "pump",
                    "from": "plant_return",
                    "to": "pump_outlet",
                    "efficiency": 0.75,
                },
                "plant": {
                    "type": "heater",
                    "from": "pump_outlet",
                    "to": "plant_supply",
                    "pressure_drop": "0 bar",
                },
            }
            | {
                f"sub_{n}": {"type": "consumer", "from": f"{n}_supply", "to": f"{n}_return"}
                for n in DEMANDS
            },
            "totals": {
                f"across_{n}": f"{n}_supply.pressure - {n}_return.pressure"
                for n in ["plant"] * (self.plant != "gauges") + list(self.read) * self.as_totals
            },
            "instruments": instruments,
        }

    def losses(self, side, demands):
        """The friction loss in Pa between the plant and each place, by Kirchhoff's two laws."""
        places = self.places[1:]
        incidence = np.array([[(n == b) - (n == a) for a, b in self.trenches] for n in places])
        per_square = np.array([self.resistances[f"{a}_{b}_{side}"] for a, b in self.trenches])
        per_square /= DENSITIES[side]
        flows = np.linalg.pinv(incidence) @ [demands.get(n, 0.0) for n in places]
        loops = null_space(incidence)

        def drops(around):
            return per_square * (flows + loops @ around) * np.abs(flows + loops @ around)

        around = np.zeros(loops.shape[1])
        if len(around):
            around = fsolve(lambda x: loops.T @ drops(x), around, xtol=1e-10)
        return dict(zip(self.places, [0.0, *np.linalg.pinv(incidence.T) @ drops(around)]))

    def state(self, demands, head):
        """The true value of all that can be measured, with `head` kPa across the plant."""
        found = {}
        for side, at_plant, sign in zip(SIDES, (500 + head, 500), (-1, 1)):
            for n, loss in self.losses(side, demands).items():
                weight = DENSITIES[side] * 9.80665 * self.heights[n]
                found[f"{n}_{side}.pressure"] = at_plant + (sign * loss - weight) / 1e3
                found[f"{n}_{side}.temperature"] = TEMPERATURES[side]
        for n in self.places:
            across = found[f"{n}_supply.pressure"] - found[f"{n}_return.pressure"]
            found[f"across_{n}"] = found[f"sub_{n}.pressure_drop"] = across
        for n, flow in demands.items():
            found[f"sub_{n}.flow"] = (
                flow * 3600 / DENSITIES["return"] if self.volume_meters else flow
            )
            found[f"sub_{n}.outlet_temperature"] = TEMPERATURES["return"]
        return found

    def states(self, conditions, rng):
        return [
            self.state(
                {n: full * rng.uniform(0.4, 1.1) for n, full in DEMANDS.items()},
                rng.uniform(350, 420),
            )
            for _ in range(conditions)
        ]

    def readings(self, states, rng, noise=1.0, calibration=0.0):
        """The scatter and the constant error of each instrument are these shares of its sigma."""
        columns = {}
        for tag, (measured, _, sigma) in self.instruments.items():
            true = np.array([state[measured] for state in states])
            errors = sigma * (noise * rng.normal(size=len(true)) + calibration * rng.normal())
            columns[tag] = true + errors * (true if tag[0] == "F" else 1.0)
        return pl.DataFrame(columns)

    def data(self, conditions, seed, **errors):
        rng = np.random.default_rng(seed)
        return self.readings(self.states(conditions, rng), rng, **errors)

    def identify(self, data, method="phr_fit", **options):
        return steamspec.run({**self.spec, "chain": [{"method": method, **options}]}, data)

    def trials(self, method, conditions, seeds, **errors):
        """The values, sigmas and true values of all that these seeds' data gives."""
        tables = (
            self.identify(self.data(conditions, seed, **errors), method)["resistances"]
            for seed in seeds
        )
        return np.array([cells for table in tables for cells in self.results(table).values()]).T

    def results(self, table):
        """Value, sigma and truth of each pipe or run that has a value, by its name."""
        found = {}
        for row in table.to_dicts():
            if row["run_resistance"] is not None:
                true = sum(self.resistances[name] for name in row["run"].split(" + "))
                found[row["run"]] = row["run_resistance"], row["run_sigma"], true
            elif row["resistance"] is not None:
                true = self.resistances[row["stream"]]
                found[row["stream"]] = row["resistance"], row["sigma"], true
        return found
