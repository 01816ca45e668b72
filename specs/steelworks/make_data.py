"""Simulates two weeks of the steelworks, with a drifting meter, a frozen one and a leak.

python specs/steelworks/make_data.py OUT.csv

As in a plant, every instrument is a little off, loads wander, and steam condenses unmetered.
The true values and the faults are written beside the readings, as OUT.truth.csv and OUT.faults.csv.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import steamspec

SPEC = Path(__file__).with_name("spec.yaml")
DAY = 144  # samples
FAULTS = [
    steamspec.Fault("FT-230", "drift", size="12 %", start=3 * DAY),
    steamspec.Fault("FT-106", "freeze", start=5 * DAY + 60, stop=7 * DAY + 72),
    # All streams of this tee are metered and go to other junctions, so no one meter can mimic it.
    steamspec.Fault("east_tee", "leak", size="3 t/h", start=9 * DAY + 40),
]
# In t/h, barg, degC and %. The laws give all the rest.
FLOWS = {
    "steam_1": 90, "steam_2": 70, "coke_quench": 55, "sinter": 25, "hoods": 20, "furnace": 15,
    "blower": 55, "condenser": 50, "hp_valve": 40, "gas_cleaning": 18, "benzol": 12,
    "pickling": 20, "annealing": 18, "galvanising": 12, "degasser": 32, "caster": 13,
    "deaerator": 22, "heating": 12, "blast": 10, "oxygen": 8,
}  # fmt: skip
PRESSURES = {
    "steam_1": 41.5, "steam_2": 41.2, "hp_header": 40, "mp_header": 13, "accumulator": 22,
    "lp_header": 4,
}  # fmt: skip
TEMPERATURES = {
    "steam_1": 445, "steam_2": 442, "coke_quench": 430, "sinter": 280, "hp_letdown": 285,
    "mp_letdown": 210,
}  # fmt: skip
EFFICIENCIES = {
    "boiler_1.efficiency": 86, "boiler_2.efficiency": 92, "turbine.efficiency_1": 78,
    "turbine.efficiency_2": 76,
}  # fmt: skip


def simulate(out: Path | None = None, seed: int = 0) -> steamspec.Synthetic:
    typical = {f"{stream}.flow": f"{flow} t/h" for stream, flow in FLOWS.items()}
    typical |= {f"{node}.pressure": f"{value} barg" for node, value in PRESSURES.items()}
    typical |= {f"{node}.temperature": f"{value} degC" for node, value in TEMPERATURES.items()}
    typical |= {name: f"{value} %" for name, value in EFFICIENCIES.items()}
    return steamspec.synthesize(
        SPEC,
        out,
        samples=14 * DAY,
        interval="10 min",
        start="2025-04-01T00:00",
        seed=seed,
        swing=0.15,
        typical=typical,
        dropouts=0.002,
        faults=FAULTS,
        noise=0.4,
        imperfections=steamspec.Imperfections.usual("calibration", wander=0.05, loss=0.015),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="the file for the readings, .csv or .parquet")
    out = parser.parse_args().out
    out.parent.mkdir(parents=True, exist_ok=True)
    simulate(out)
