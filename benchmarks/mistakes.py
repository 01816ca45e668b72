"""Scores the search for mistakes in a spec: `python -m benchmarks.mistakes [--seeds FIRST COUNT]`.

The plants and their simulated data are those of `benchmarks.plant_like`, with its one faulty meter.
Each gets one mistake of each kind in turn, at a place drawn at random, and is also checked as it
is. A mistake that leaves every balance as it was, such as swapping two consumers of one header,
is drawn again. Seeds below 2000 were used in developing the method.
"""

import argparse
import copy
from collections import Counter, defaultdict

import numpy as np
import polars as pl

import steamspec
from benchmarks import plant_like
from steamspec import Fault, Imperfections
from steamspec.plugin import connected_groups

#: Per row: the noise in stated sigmas, and the imperfections. None stands for all.
ROWS = {
    "calibration and losses": (0.2, ("wander", "calibration", "loss")),
    "and lags": (0.2, ("wander", "calibration", "loss", "damping", "clock_skew", "batches")),
    "all": (0.5, None),
    "neglected meters": (0.2, ("wander", "calibration", "loss", "neglected")),
}


def history(row, seed):
    site, rng, (noise, names) = plant_like.plant(seed), np.random.default_rng([seed, 2]), ROWS[row]
    made = steamspec.synthesize(
        site.spec,
        samples=plant_like.SAMPLES,
        seed=seed,
        swing=0.12,
        typical=site.typical,
        noise=noise,
        faults=[Fault(str(rng.choice(site.well_checked)), "gain", "6 %", plant_like.SAMPLES // 2)],
        imperfections=Imperfections.usual(*(names or ()), loss=rng.uniform(0.01, 0.04)),
    )
    return site.spec, made


def zones(spec):
    """By junction: the first of those that unmetered streams join it to, or None if to outside."""
    metered = {one["measures"].removesuffix(".flow") for one in spec["instruments"].values()}
    links = [
        [s.get("from", ""), s.get("to", "")] for n, s in spec["streams"].items() if n not in metered
    ]
    groups = connected_groups([*links, *([node] for node in spec["nodes"])])
    return {node: None if "" in group else min(group) for group in groups for node in group}


def column(spec, tag):
    """How the meter enters the balances."""
    stream, zone = spec["streams"][stream_of(spec, tag)], zones(spec)
    found = Counter({zone.get(stream.get("to")): 1})
    found.subtract([zone.get(stream.get("from"))])
    return {node: sign for node, sign in found.items() if node and sign}


def stream_of(spec, tag):
    return spec["instruments"][tag]["measures"].removesuffix(".flow")


def with_mistake(kind, spec, readings, rng):
    """The spec and the data with the mistake, and the subjects of which it must name one."""
    while True:
        wrong, data = copy.deepcopy(spec), readings
        tag, other = map(str, rng.choice(list(spec["instruments"]), 2, replace=False))
        if not column(spec, tag):
            continue
        meter, stream, subjects = (
            wrong["instruments"][tag],
            wrong["streams"][stream_of(spec, tag)],
            {tag},
        )
        if kind == "swapped":
            second = wrong["instruments"][other]
            meter["measures"], second["measures"] = second["measures"], meter["measures"]
        elif kind == "reversed":
            ends = {{"from": "to", "to": "from"}[key]: node for key, node in stream.items()}
            wrong["streams"][stream_of(spec, tag)] = ends
        elif kind == "misplaced":
            free = [node for node in spec["nodes"] if node not in stream.values()]
            stream[str(rng.choice(list(stream)))] = str(rng.choice(free))
        elif kind == "wrong_unit":
            factor = rng.choice([1000, 1 / 3.6, 24, 2.20462])
            data = data.with_columns(pl.col(tag) * factor)
            del meter["range"]
        elif kind == "square_root":
            span, power = float(meter["range"][1].split()[0]), rng.choice([0.5, 2.0])
            data = data.with_columns(
                pl.col(tag).sign() * span * (pl.col(tag).abs() / span) ** power
            )
        else:
            zone = zones(spec)
            subjects = {node for node in spec["nodes"] if zone[node] in column(spec, tag)}
            del wrong["streams"][stream_of(spec, tag)], wrong["instruments"][tag]
        if kind not in ("swapped", "misplaced") or column(wrong, tag) != column(spec, tag):
            return wrong, data, subjects


def mistakes_named(spec, data):
    """Kind, subject and rivals of each event."""
    result = steamspec.run(spec | {"chain": ["spec_check"]}, data, workers=1)
    return result.events.filter(method="spec_check")["kind", "subject", "alternatives"].rows()


KINDS = ("swapped", "reversed", "misplaced", "wrong_unit", "square_root", "unlisted_stream")


def trial(row, seed):
    """By kind: `named` alone, `ambiguous` with others, `misnamed` or `missed`."""
    (spec, made), rng = history(row, seed), np.random.default_rng([seed, 4])
    outcomes = {"right spec": "doubted" if mistakes_named(spec, made.readings) else "trusted"}
    for kind in KINDS:
        wrong, data, subjects = with_mistake(kind, spec, made.readings, rng)
        events = mistakes_named(wrong, data)
        right = [
            rivals for found, subject, rivals in events if found == kind and subject in subjects
        ]
        is_alone = all(found == kind and not rivals for found, _, rivals in events)
        if right:
            outcomes[kind] = "named" if is_alone else "ambiguous"
        else:
            outcomes[kind] = "misnamed" if events else "missed"
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", default=list(ROWS))
    parser.add_argument("--seeds", nargs=2, type=int, default=(2000, 40))
    arguments = parser.parse_args()
    for row in arguments.rows:
        counts = defaultdict(Counter)
        for seed in range(arguments.seeds[0], sum(arguments.seeds)):
            for kind, outcome in trial(row, seed).items():
                counts[kind][outcome] += 1
        counts["all mistakes"] = sum((counts[kind] for kind in KINDS), Counter())
        print(row)
        for kind, outcomes in counts.items():
            print(
                f"  {kind:16}",
                ", ".join(f"{n} {what}" for what, n in outcomes.most_common()),
                flush=True,
            )


if __name__ == "__main__":
    main()
