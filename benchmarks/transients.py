"""Storage and delay against fine-grid simulations in time: `python -m benchmarks.transients`.

The simulations share no code with steamspec. Their properties are CoolProp's.
"""

import argparse
from functools import cache

import numpy as np
import polars as pl
from CoolProp.CoolProp import PropsSI
from fluids import friction_factor
from scipy.integrate import solve_ivp

import steamspec

HOUR = 3600.0


def wave(seconds, hours, phase=0.0):
    return np.sin(2 * np.pi * seconds / (hours * HOUR) + phase)


def meters(table):
    return {tag: dict(zip(("measures", "unit", "accuracy"), row)) for tag, row in table.items()}


@cache
def gas_line():
    """Two days of 80 km of methane in 80 cells. The supply is flat, and the demands are not."""
    length, diameter, cells, kelvin = 80e3, 0.5, 80, 288.15
    area, step = np.pi / 4 * diameter**2, length / cells
    pressures = np.linspace(5e5, 120e5, 400)
    densities = PropsSI("D", "P", pressures, "T", kelvin, "Methane")
    friction = friction_factor(7e6, 0.05e-3 / diameter)
    volumes = area * step * np.r_[0.5, np.ones(cells - 1), 0.5]

    def flows(t):
        wells = 18 + 1.5 * wave(t, 17), 12 + 2 * wave(t, 7, 1)
        town = 12 + 5 * wave(t, 24) + 2 * wave(t, 8, 2)
        return *wells, town, 18 + 9 * np.tanh(8 * wave(t, 12, 0.5))

    def change(t, density):
        fall = -np.diff(np.interp(density, densities, pressures))
        mean = (density[1:] + density[:-1]) / 2
        flux = fall * np.sqrt(2 * mean * diameter / (friction * step) / np.hypot(fall, 1.0))
        north, south, town, works = flows(t)
        net = -np.diff(np.r_[north + south, area * flux, works])
        net[cells // 2] -= town
        return net / volumes

    seconds = np.arange(0, 48 * HOUR, 300.0)
    start, span = (
        np.full(cells + 1, np.interp(55e5, pressures, densities)),
        (-24 * HOUR, seconds[-1]),
    )
    found = solve_ivp(change, span, start, "BDF", seconds, rtol=1e-7, max_step=300).y
    bar = np.interp(found, densities, pressures) / 1e5
    north, south, town, works = flows(seconds)
    truth = {"F-north": north, "F-south": south, "F-supply": north + south}
    truth |= {"F-town": town, "F-works": works}
    truth |= {"P-inlet": bar[0], "P-tee": bar[cells // 2], "P-end": bar[-1]}
    pipe = {"length": "40 km", "diameter": "500 mm"}
    spec = {
        "fluid": {"name": "methane", "temperature": "15 degC"},
        "pipe_defaults": {"law": "compressible", "roughness": "0.05 mm", "line_pack": True},
        "nodes": dict.fromkeys(["station", "inlet", "tee", "end"], "junction"),
        "streams": {
            "north": {"to": "station"},
            "south": {"to": "station"},
            "supply": {"from": "station", "to": "inlet"},
            "first": {"from": "inlet", "to": "tee", **pipe},
            "town": {"from": "tee"},
            "second": {"from": "tee", "to": "end", **pipe},
            "works": {"from": "end"},
        },
        "instruments": meters(
            {tag: (f"{tag[2:]}.flow", "kg/s", "1.5 %") for tag in truth if tag[0] == "F"}
            | {tag: (f"{tag[2:]}.pressure", "bara", "0.1 bar") for tag in truth if tag[0] == "P"}
        ),
    }
    return spec, seconds, truth


@cache
def accumulator():
    """A day of a converter's blows into 200 m³. Its state is its mass and its internal energy."""
    volume, seconds = 200.0, np.arange(0, 24 * HOUR, 60.0)
    bars = np.linspace(3, 40, 300)
    water, steam = (
        {key: PropsSI(key, "P", 1e5 * bars, "Q", quality, "Water") for key in "DUH"}
        for quality in (0, 1)
    )

    def pressure(mass, energy):
        quality = (volume / mass - 1 / water["D"]) / (1 / steam["D"] - 1 / water["D"])
        return np.interp(energy / mass, water["U"] + quality * (steam["U"] - water["U"]), bars)

    def flows(t, bar):
        hood = 12 * (1 + np.tanh(6 * (wave(t, 0.75) - 0.4))) / 2
        # The valve gives more at a higher pressure, which keeps the vessel within its range.
        discharge = 4.4 * bar / 15
        return hood, discharge, 8 + 2 * wave(t, 5), 0.5 + 0.2 * wave(t, 3.3)

    def change(t, state):
        bar = pressure(*state)
        hood, discharge, *_ = flows(t, bar)
        # The hood's steam is saturated at 25 bar, and so not at the vessel's pressure.
        arriving, leaving = np.interp([25, bar], bars, steam["H"])
        return hood - discharge, hood * arriving - discharge * leaving

    shares = ((0.8, water), (0.2, steam))
    masses = [share * volume * np.interp(15, bars, phase["D"]) for share, phase in shares]
    energy = sum(m * np.interp(15, bars, phase["U"]) for m, (_, phase) in zip(masses, shares))
    span = 0, seconds[-1]
    states = solve_ivp(change, span, [sum(masses), energy], t_eval=seconds, max_step=20).y
    bar = np.array([pressure(*state) for state in states.T])
    hood, discharge, boiler, share = flows(seconds, bar)
    truth = {"F-hood": hood, "F-discharge": discharge, "F-boiler": boiler, "P-store": bar}
    truth |= {
        "F-caster": share * (discharge + boiler),
        "F-mill": (1 - share) * (discharge + boiler),
    }
    accuracy = ["1.5 %", "0.02 kg/s"]
    spec = {
        "nodes": {"header": "junction"},
        "equipment": {"store": {"type": "accumulator", "volume": "200 m3"}},
        "streams": {
            "hood": {"to": "store"},
            "discharge": {"from": "store", "to": "header"},
            "boiler": {"to": "header"},
            "caster": {"from": "header"},
            "mill": {"from": "header"},
        },
        "instruments": meters(
            {tag: (f"{tag[2:]}.flow", "kg/s", accuracy) for tag in truth if tag[0] == "F"}
            | {"P-store": ("store.pressure", "bara", "0.05 bar")}
        ),
    }
    return spec, seconds, truth


@cache
def heating_branch():
    """Two days of a main and three branches, in cells of 5 m with a wall. One stops at night."""
    # Metres, inner and outer diameter, and W/(m·K).
    pipes = {
        "main": (1500, 0.1071, 0.1143, 0.3),
        "a": (400, 0.0545, 0.0603, 0.22),
        "b": (600, 0.0545, 0.0603, 0.22),
        "c": (300, 0.0431, 0.0483, 0.2),
    }
    counts = [pipe[0] // 5 for pipe in pipes.values()]
    _, inner, outer, loss = np.repeat(np.array([*pipes.values()]), counts, axis=0).T
    lasts = np.cumsum(counts) - 1
    upstream = np.arange(sum(counts)) - 1
    upstream[lasts[:-1] + 1] = lasts[0]
    capacity, ground, step = PropsSI("C", "P", 6e5, "T", 353, "Water"), 8.0, 3.0
    mass = 5 * np.pi / 4 * inner**2 * PropsSI("D", "P", 6e5, "T", 353, "Water")
    wall, film = 5 * np.pi / 4 * (outer**2 - inner**2) * 7850 * 490, 5 * np.pi * inner * 1500

    def drive(t):
        branches = (
            1.4 + 0.6 * wave(t, 24) + 0.2 * wave(t, 3),
            1.2 + 0.5 * wave(t, 9, 1),
            0.8 * np.clip(20 * (wave(t, 24, 1) + 0.6), 0, 1),
        )
        return 85 + 8 * np.tanh(10 * wave(t, 12)) + 2 * wave(t, 2.3), sum(branches), *branches

    seconds, fine = np.arange(0, 48 * HOUR, 300.0), np.arange(-6 * HOUR, 48 * HOUR, step)
    (water, steel), kept = np.full((2, sum(counts)), 80.0), []
    exchange = (1 - np.exp(-step * film * (1 / wall + 1 / (mass * capacity)))) / (
        1 / wall + 1 / (mass * capacity)
    )
    for t, (supply, *flows) in zip(fine, np.transpose(drive(fine))):
        if t >= 0 and t % 300 == 0:
            kept.append(water[lasts])
        entering = water[upstream]
        entering[0] = supply
        water = water + np.repeat(flows, counts) * step / mass * (entering - water)
        heat = exchange * (water - steel)
        water = water - heat / (mass * capacity)
        steel = steel + (heat - 5 * loss * (steel - ground) * step) / wall
    supply, *flows = drive(seconds)
    truth = {f"F-{name}": flow for name, flow in zip(pipes, flows)} | {"T-plant": supply}
    truth |= {f"T-{name}": row for name, row in zip("abc", np.transpose(kept)[1:])}
    spec = {
        "fluid": "water",
        "balances": ["mass", "energy"],
        "site": {"ground_temperature": "8 degC"},
        "pipe_defaults": {"transport_delay": True},
        "nodes": {"plant": {"kind": "source", "pressure": "6 bara"}, "tee": "junction"}
        | dict.fromkeys("abc", "sink"),
        "streams": {
            name: dict(zip(("from", "to"), ("plant", "tee") if name == "main" else ("tee", name)))
            | {"length": f"{metres} m", "diameter": f"{bore} m", "outer_diameter": f"{outside} m"}
            | {"heat_loss": f"{per_kelvin} W/(m*K)"}
            for name, (metres, bore, outside, per_kelvin) in pipes.items()
        },
        "instruments": meters(
            {t: (f"{t[2:]}.flow", "kg/s", ["1.5 %", "0.005 kg/s"]) for t in truth if t[0] == "F"}
            | {tag: (f"{tag[2:]}.temperature", "degC", "0.5 K") for tag in truth if tag[0] == "T"}
        ),
    }
    return spec, seconds, truth


#: Each with the meter that is to fail.
CASES = {
    "gas line": (gas_line, "F-works"),
    "accumulator": (accumulator, "F-discharge"),
    "heating branch": (heating_branch, "F-main"),
}


def score(case, seed, *, has_fault=False, **changes):
    """Each instrument has a calibration error of 0.6 of its sigma, and noise of 0.6 of it.

    Returns the instruments in doubt, the coverage, and the error over that of the readings.
    """
    make, faulty = CASES[case]
    (spec, seconds, truth), rng, readings, sigmas = make(), np.random.default_rng(seed), {}, {}
    for tag, true in truth.items():
        parts = np.atleast_1d(spec["instruments"][tag]["accuracy"])
        sizes = [float(p.split()[0]) * (true / 100 if "%" in p else 1 + 0 * true) for p in parts]
        sigmas[tag] = np.sqrt(np.sum(np.square(sizes), axis=0)) / 1.96
        lasting = np.clip(rng.normal(), -2.5, 2.5) * sizes[0] / 1.96
        readings[tag] = true + 0.6 * (lasting + sigmas[tag] * rng.normal(size=len(true)))
    if has_fault:
        readings[faulty][len(seconds) // 2 :] *= 1.04
    times = np.datetime64("2025-01-06", "ms") + (1000 * seconds).astype("timedelta64[ms]")
    spec = {"steamspec": 1, **spec, **changes}
    result = steamspec.run(spec, pl.DataFrame({"time": times, **readings}))
    errors, raw, z = [], [], []
    for tag, meter in spec["instruments"].items():
        header = f"{meter['measures']} [{meter['unit']}]"
        error = result.values[header].to_numpy() - truth[tag]
        errors += [error / sigmas[tag]]
        raw += [(readings[tag] - truth[tag]) / sigmas[tag] + 0 * error]
        z += [np.abs(error) / result.sigmas[header].to_numpy()]
    doubted = result.meters.filter(~pl.col("verdict").is_in(["ok", "uncheckable"]))
    ratio = np.sqrt(np.nanmean(np.square(errors)) / np.nanmean(np.square(raw)))
    coverage = np.mean(np.array(z)[np.isfinite(z)] < 1.96)
    return dict(doubted.select("instrument", "verdict").rows()), coverage, ratio


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--cases", nargs="+", default=list(CASES))
    arguments = parser.parse_args()
    for case in arguments.cases:
        for has_fault in (False, True):
            found = [score(case, seed, has_fault=has_fault) for seed in range(arguments.seeds)]
            doubted, coverage, ratio = zip(*found)
            faulty = CASES[case][1] if has_fault else None
            print(
                f"{case}, {'a 4 % fault' if has_fault else 'sound'}: "
                f"named in {sum(one.get(faulty) == 'biased' for one in doubted)} of {len(found)}, "
                f"others in doubt {[one for one in doubted if one.keys() - {faulty}]}, "
                f"coverage {np.mean(coverage):.3f} (least {min(coverage):.3f}), "
                f"error {np.mean(ratio):.2f} of raw (most {max(ratio):.2f})",
                flush=True,
            )
