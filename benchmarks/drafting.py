"""Scores the balances that `init --from` finds in simulated exports.

    python -m benchmarks.drafting [--seeds FIRST COUNT] [ROW ...]

A run is two weeks of minutes from the 30-meter plants of `plant_like`, with calibration errors and
a loss of 1 to 4 %. The export states no units. A drafted balance is false unless the true flows,
without the losses, obey it. Seeds below 2000 were used in developing the method.
"""

import argparse
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
from scipy.linalg import null_space
from scipy.signal import lfilter

import steamspec
from benchmarks import plant_like
from benchmarks.flow_networks import FlowNetwork
from steamspec import Fault, Imperfections

TWO_WEEKS = 20_160
USUAL = ("calibration", "wander", "loss")
#: Per row: the imperfections besides the usual ones, and other settings.
PLANTS = {
    "usual": ((), {}),
    "loss_10": ((), {"loss": 0.1}),
    "loss_25": ((), {"loss": 0.25}),
    "lags": (("damping", "clock_skew", "batches"), {}),
    "faults": ((), {"faults": True}),
    "neglected": (("neglected",), {}),
    "dropouts": ((), {"dropouts": 0.05, "spikes": 0.001}),
    "cutoffs": (("cutoff", "resting"), {}),
    "storage": (("line_pack", "accumulator", "unmetered_consumer"), {}),
    "all": (None, {}),
    "two_days": ((), {"samples": 2880}),
}
#: Per row: the meters, and how much of each load's swing is its own.
TREES = {"daily_cycle": (30, 0.03), "one_load": (30, 0.0), "meters_200": (200, 0.1)}
UNRELATED = ("noise", "random_walks", "unrelated_cycles")


def plant_export(row, seed):
    """The readings, and a matrix whose columns span the metered flows that the plant allows."""
    site, rng, (names, options) = (
        plant_like.plant(seed),
        np.random.default_rng([seed, 4]),
        PLANTS[row],
    )
    samples, loss = options.get("samples", TWO_WEEKS), options.get("loss", rng.uniform(0.01, 0.04))
    stepping, drifting = map(str, rng.choice(site.well_checked, 2, replace=False))
    faults = [Fault(stepping, "gain", "10 %", 9000), Fault(drifting, "drift", "10 %", 3000)]
    readings = steamspec.synthesize(
        site.spec,
        samples=samples,
        seed=seed,
        swing=0.12,
        typical=site.typical,
        dropouts=options.get("dropouts", 0.0),
        faults=faults if options.get("faults") else [],
        imperfections=Imperfections.usual(*(() if names is None else USUAL + names), loss=loss),
    ).readings
    cells = plant_like.cells(readings, site.spec["instruments"]).astype(float)
    cells[rng.random(cells.shape) < options.get("spikes", 0.0)] *= 5
    streams = site.spec["streams"]
    incidence = [
        [(ends.get("to") == node) - (ends.get("from") == node) for ends in streams.values()]
        for node in site.spec["nodes"]
    ]
    measured = (own["measures"].removesuffix(".flow") for own in site.spec["instruments"].values())
    return cells, null_space(incidence)[[list(streams).index(name) for name in measured]]


def _wander(rng, rows, samples, time_constant=120):
    kept = np.exp(-1 / time_constant)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=(rows, samples)))


def daily_loads(rng, sizes, own_share, samples):
    cycle = 1 + 0.25 * np.sin(2 * np.pi * np.arange(samples) / 1440)
    return sizes[:, None] * cycle * (1 + own_share * _wander(rng, len(sizes), samples))


def _as_read(rng, flows):
    """With a calibration error and noise of 1 % each."""
    gains = 1 + 0.01 * rng.normal(size=(len(flows), 1)).clip(-2, 2)
    return flows * gains * (1 + 0.01 * rng.normal(size=flows.shape))


def tree_export(meters, own_share, seed, samples=TWO_WEEKS):
    """A deep network with some loops, whose loads share one daily cycle. It has no losses."""
    network, rng = FlowNetwork.random(meters, seed), np.random.default_rng([seed, 5])
    flows = network.spread @ daily_loads(rng, network.usual, own_share, samples)
    return _as_read(rng, flows), network.spread.toarray()


def unrelated_export(row, seed, samples=TWO_WEEKS):
    """30 signals of 3 to 20 t/h that obey no balance."""
    rng = np.random.default_rng([seed, 6])
    sizes, steps = rng.uniform(3, 20, 30), rng.normal(size=(30, samples))
    flows = {
        "noise": sizes[:, None] * np.ones(samples),
        "random_walks": sizes[:, None] * np.exp(0.002 * steps.cumsum(axis=1)),
        "unrelated_cycles": daily_loads(rng, sizes, 0.03, samples),
    }[row]
    return _as_read(rng, flows), np.eye(30)


def as_frame(cells):
    first = datetime(2025, 1, 6, tzinfo=UTC)
    last = first + timedelta(minutes=cells.shape[1] - 1)
    columns = {f"FT-{n}": row for n, row in enumerate(cells)}
    times = pl.datetime_range(first, last, "1m", eager=True)
    return pl.DataFrame({"time": times} | columns, nan_to_null=True)


def score(drafted, allowed):
    """How many balances the plant has, and how many of the draft's are true and false."""
    rows = np.zeros((len(drafted.balances), len(allowed)))
    for row, balance in zip(rows, drafted.balances):
        for sign, side in zip((1, -1), balance.split(" = ")):
            row[[int(tag[3:]) for tag in side.split(" + ") if tag != "0"]] = sign
    is_true = np.abs(rows @ allowed).max(axis=1, initial=0) < 1e-8
    return len(allowed) - np.linalg.matrix_rank(allowed), is_true.sum(), (~is_true).sum()


def trial(row, seed):
    if row in PLANTS:
        cells, allowed = plant_export(row, seed)
    else:
        cells, allowed = (
            tree_export(*TREES[row], seed) if row in TREES else unrelated_export(row, seed)
        )
    began = time.perf_counter()
    drafted = steamspec.draft_spec(as_frame(cells))
    return *score(drafted, allowed), time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", default=[*PLANTS, *TREES, *UNRELATED])
    parser.add_argument("--seeds", nargs=2, type=int, default=(2000, 15))
    arguments = parser.parse_args()
    seeds = range(arguments.seeds[0], sum(arguments.seeds))
    for row in arguments.rows:
        there, true, false, seconds = np.array([trial(row, seed) for seed in seeds]).T
        print(
            f"{row:<17} found {true.sum():.0f} of {there.sum():.0f}  false {false.sum():.0f} in "
            f"{np.count_nonzero(false)} runs  runs with 7 of 8 and none false "
            f"{np.sum((8 * true >= 7 * there) & (false == 0))} of {len(seeds)}  "
            f"{seconds.mean():.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
