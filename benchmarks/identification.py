"""Accuracy of `phr_fit` and `phr_matrix` on simulated conditions, and how `phr_fit` scales."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl

import steamspec
from tests.two_pipe_truth import BRANCHED, RING, TwoPipe

CASE = Path(__file__).parents[1] / "specs" / "published" / "district_heating"
SOURCE_HEAD, SIGMA = 110.0, 0.0033


class Tree:
    """A branched network whose consumers' flows and heads are read, solved in plain numpy."""

    def __init__(self, spec, resistances, demands):
        self.spec, self.resistances, self.demands = spec, np.array(resistances), np.array(demands)
        feeding = {
            stream["to"]: (row, stream["from"])
            for row, stream in enumerate(spec["streams"].values())
        }
        self.tags = list(spec["instruments"])
        sinks = [
            i["measures"].split(".")[0]
            for i in spec["instruments"].values()
            if "pressure" in i["measures"]
        ]
        self.paths = np.zeros((len(sinks), len(feeding)))
        for path, node in zip(self.paths, sinks):
            while node in feeding:
                row, node = feeding[node]
                path[row] = 1

    def readings(self, loads, rng=None):
        demands = self.demands[:, None] * loads
        heads = SOURCE_HEAD - self.paths @ (
            self.resistances[:, None] * (self.paths.T @ demands) ** 2
        )
        exact = np.vstack([heads, demands])
        noise = 0 if rng is None else SIGMA * rng.normal(size=exact.shape)
        return pl.DataFrame(dict(zip(self.tags, exact * (1 + noise))))

    def varied(self, conditions, rng):
        return self.readings(rng.uniform(0.6, 1.1, (len(self.demands), conditions)), rng)

    def identify(self, data, method="phr_fit", **options):
        return steamspec.run({**self.spec, "chain": [{"method": method, **options}]}, data)[
            "resistances"
        ]


def published_tree():
    spec = steamspec.load(CASE / "spec.yaml").model_dump(by_alias=True, exclude_unset=True)
    truth = json.loads((CASE / "expected.json").read_text())["true_resistances"]
    return Tree(spec, list(truth.values()), [60, 30, 50, 40, 40, 30])


def large_tree(pipes, rng):
    """Every junction forks in two, and every pipe loses about 4 m at full load."""
    ends = [("n0", "n1"), *((f"n{node // 2}", f"n{node}") for node in range(2, pipes + 1))]
    sinks = [f"n{node}" for node in range(pipes // 2 + 1, pipes + 1)]
    spec = published_tree().spec | {
        "nodes": {"n0": {"kind": "source", "pressure": f"{SOURCE_HEAD} mH2O"}}
        | {end: "sink" if end in sinks else "junction" for _, end in ends},
        "streams": {f"to_{b}": {"from": a, "to": b, "resistance": "unknown"} for a, b in ends},
        "instruments": {
            f"P-{n}": {"measures": f"{n}.pressure", "unit": "mH2O", "sigma": "0.33 %"}
            for n in sinks
        }
        | {
            f"F-{n}": {"measures": f"to_{n}.flow", "unit": "m3/h", "sigma": "0.33 %"} for n in sinks
        },
    }
    tree = Tree(spec, np.zeros(pipes), rng.uniform(20, 60, len(sinks)))
    tree.resistances = rng.uniform(2, 6, pipes) / (tree.paths.T @ tree.demands) ** 2
    return tree


def accuracy(tree, method, conditions, trials, seed=1):
    """The mean relative error, and the share of 95 % intervals that hold the truth."""
    rng = np.random.default_rng(seed)
    tables = pl.concat([tree.identify(tree.varied(conditions, rng), method) for _ in range(trials)])
    truth = np.tile(tree.resistances, trials)
    errors = np.abs(tables["resistance"].to_numpy() - truth)
    return np.nanmean(errors / truth), np.mean(errors <= 1.96 * tables["sigma"].to_numpy())


def time_one(conditions):
    rng = np.random.default_rng(1)
    tree, small = large_tree(1001, rng), published_tree()
    small.identify(small.varied(10, rng))
    data, began = tree.varied(conditions, rng), time.perf_counter()
    table = tree.identify(data)
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    errors = np.abs(table["resistance"].to_numpy() - tree.resistances)
    covered = np.mean(errors <= 1.96 * table["sigma"].to_numpy())
    print(
        f"1,001 pipes, {conditions:>4} conditions: {seconds:5.1f} s, "
        f"{1e3 * seconds / conditions:.0f} ms a "
        f"condition, peak {peak / 1e6:.2f} GB, "
        f"{table['identifiable'].sum()} identifiable, coverage {covered:.3f}"
    )


def two_pipe(seeds=100):
    """Closed supply and return networks, with 60 conditions."""
    tree, ring = TwoPipe(BRANCHED), TwoPipe(RING)
    both, calibrated = ("phr_fit", "phr_matrix"), {"noise": 0.3, "calibration": 0.95}
    cases = {
        "branched": (tree, both, {}),
        "branched, no absolute pressure": (tree.but(plant="differential"), both, {}),
        "branched, two differential pressures": (tree.but(read="ce"), both, {}),
        "branched, calibration errors": (tree.but(error_key="accuracy"), both, calibrated),
        "branched, calibration errors within sigma": (tree, both, calibrated),
        "branched, calibration errors beyond sigma": (tree, both, {"calibration": 1.0}),
        "ring": (ring, both[:1], {}),
        "ring, calibration errors": (ring.but(error_key="accuracy"), both[:1], calibrated),
    }
    for name, (network, methods, errors) in cases.items():
        for method in methods:
            values, sigmas, truth = network.trials(method, 60, range(seeds), **errors)
            misses = np.abs(values - truth)
            print(
                f"{method}, {name}: {len(values)} runs, mean error {np.mean(misses / truth):.2%}, "
                f"coverage {np.mean(misses <= 1.96 * sigmas):.3f}",
                flush=True,
            )


def main():
    two_pipe()
    for method in ("phr_fit", "phr_matrix"):
        for conditions in (24, 200):
            error, covered = accuracy(published_tree(), method, conditions, 200)
            print(
                f"{method}, {conditions} conditions: "
                f"mean error {error:.2%}, coverage {covered:.3f}",
                flush=True,
            )
    for conditions in (125, 250, 500, 1000):
        subprocess.run([sys.executable, "-m", __spec__.name, str(conditions)], check=True)


if __name__ == "__main__":
    time_one(int(sys.argv[1])) if sys.argv[1:] else main()
