"""The simulated utility plant under noise, dropouts and faults: python -m benchmarks.equipment"""

import argparse
import time
from pathlib import Path

import numpy as np
import polars as pl
import yaml

import steamspec

PLANT = Path(__file__).parents[1] / "tests" / "equipment_cases" / "utility_plant"
SAMPLES = 240
#: Each is tried from the middle of a run, and throughout a run that a good period's model judges.
FAULTS = {
    "none": None,
    "a steam meter 4 % high": ("FT-08", "gain", "4 %"),
    "a thermometer 6 K high": ("TT-04", "bias", "6 K"),
    "extraction turbine 4 points down": ("tg1", "degradation", "4 %"),
    "its power meter 5 % low": ("JT-01", "gain", "-5 %"),
    "condensing turbine 4 points down": ("tg2", "degradation", "4 %"),
    "that one's power meter 5 % low": ("JT-02", "gain", "-5 %"),
    "a fuel meter 4 % high": ("FT-24", "gain", "4 %"),
}


def noisy_load_points(spec, count, seed):
    """The six load points in turn, trips included, with 2 % of the readings missing."""
    rng, exact = np.random.default_rng(seed), pl.read_csv(PLANT / "data.csv")
    rows, columns = np.arange(count) % len(exact), {}
    for name, instrument in spec["instruments"].items():
        values, parts = exact[name].to_numpy()[rows], np.atleast_1d(instrument["sigma"])
        sigmas = [float(p.split()[0]) * (values / 100 if "%" in p else 1) for p in parts]
        noise = np.sqrt(sum(np.square(sigma) for sigma in sigmas)) * rng.normal(size=count)
        columns[name] = np.where(rng.random(count) < 0.02, np.nan, values + noise)
    times = np.datetime64("2024-01-01", "ms") + np.arange(count) * np.timedelta64(1, "m")
    return rows, pl.DataFrame({"time": times, **columns}, nan_to_null=True)


def coverage(spec, count, seed):
    truth = steamspec.run(spec, PLANT / "data.csv").values
    rows, data = noisy_load_points(spec, count, seed)
    start, result = time.perf_counter(), steamspec.run(spec, data)
    print(f"{count} samples in {time.perf_counter() - start:.0f} s")
    print(f"converged: {result.checks['converged'].mean():.2%}")
    for kind in (".flow", ".efficiency"):
        names = [name for name in truth.columns if kind in name]
        values, sigmas = (table[names].to_numpy() for table in (result.values, result.sigmas))
        z = np.abs(values - truth[names].to_numpy()[rows]) / np.where(sigmas > 0, sigmas, np.nan)
        print(f"coverage of {kind}: {np.mean(z[np.isfinite(z)] < 1.96):.1%}")


def history(spec, seed, fault=None, start=0):
    faults = [steamspec.Fault(*fault, start)] if fault else []
    options = {"samples": SAMPLES, "seed": seed, "faults": faults}
    return steamspec.synthesize(spec, like=PLANT / "data.csv", **options).readings


def findings(result):
    """The instruments in doubt and the units that have changed, each with what is said of it."""
    meters = result.meters.filter(~pl.col("verdict").is_in(["ok", "uncheckable"]))
    units = result.events.filter(pl.col("kind").is_in(["degradation", "improvement", "leak"]))
    return dict(
        meters.select("instrument", "verdict").rows() + units.select("subject", "kind").rows()
    )


def verdicts(spec, seeds):
    spec = {key: value for key, value in spec.items() if key != "chain"}
    for seed in seeds:
        model = steamspec.fit(spec, history(spec, 1000 + seed))
        for name, fault in FAULTS.items():
            alone = steamspec.run(spec, history(spec, seed, fault, SAMPLES // 2))
            judged = steamspec.run(spec, history(spec, seed, fault), model=model)
            print(
                f"{name}, seed {seed}: {findings(alone)}; with a model {findings(judged)}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--seeds", type=int, nargs="*", default=range(5))
    arguments, plant = parser.parse_args(), yaml.safe_load((PLANT / "spec.yaml").read_text())
    if arguments.samples:
        coverage(plant, arguments.samples, seed=0)
    verdicts(plant, arguments.seeds)
