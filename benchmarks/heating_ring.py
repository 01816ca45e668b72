"""A return thermometer that is 3 K off on a heating ring: `python -m benchmarks.heating_ring`.

The data is simulated: the ring's six load points in turn, read with the stated noise.
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl
import yaml

import steamspec

CASE = Path(__file__).parents[1] / "tests" / "equipment_cases" / "heating_two_pipe"
RING = yaml.safe_load((CASE / "spec.yaml").read_text())


def hours_of_the_ring(count, seed=None, hours_at_a_load=1):
    exact, rows = pl.read_csv(CASE / "data.csv"), np.arange(count) // hours_at_a_load % 6
    rng, columns = np.random.default_rng(seed), {}
    for tag, instrument in RING["instruments"].items():
        values, parts = exact[tag].to_numpy()[rows], np.atleast_1d(instrument.get("sigma", "0 K"))
        sigmas = [float(p.split()[0]) * (values / 100 if "%" in p else 1) for p in parts]
        noise = np.sqrt(sum(map(np.square, sigmas))) * rng.normal(size=count)
        columns[tag] = values + noise * (seed is not None)
    times = np.datetime64("2025-01-01", "ms") + np.arange(count) * np.timedelta64(1, "h")
    return pl.DataFrame({"time": times, **columns})


def doubted(data):
    """The rows of the meters table that the default chain does not call sound."""
    meters = steamspec.run({key: RING[key] for key in RING if key != "chain"}, data).meters
    return meters.filter(~pl.col("verdict").is_in(["ok", "uncheckable"]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[10, 11, 12, 13])
    parser.add_argument("--hours-at-a-load", type=int, default=1)
    arguments = parser.parse_args()
    for tag in (None, *(f"TT-{letter}R" for letter in "ABCDE")):
        for seed in arguments.seeds:
            data = hours_of_the_ring(240, seed, arguments.hours_at_a_load)
            found = doubted(data.with_columns(pl.col(tag) + 3) if tag else data)
            print(
                f"{tag or 'sound'}, seed {seed}:",
                *found["instrument", "verdict"].rows(),
                flush=True,
            )
