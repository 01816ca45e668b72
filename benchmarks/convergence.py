"""How many hard samples converge under energy balances: `python -m benchmarks.convergence`.

The samples are simulated. Consumers go idle, and flows stop and reverse throughout the network.
"""

import argparse
import time
from functools import partial

import numpy as np

import steamspec
from benchmarks.pipe_networks import hard_history, looped_network, two_pipe_network


def saturated_network(junctions, loops, seed):
    """The steam network fed with next to no superheat, so that every main condenses."""
    spec, typical = looped_network("steam", junctions, loops, seed, energy=True)
    return spec, typical | {"west.temperature": "192 degC", "east.temperature": "189 degC"}


def wet_network(junctions, loops, seed):
    """The steam network without heat losses, fed with superheated steam and with wet steam."""
    spec, typical = looped_network("steam", junctions, loops, seed, energy=True)
    spec["pipe_defaults"] = {"law": "steam_main", "roughness": "0.1 mm", "adiabatic": True}
    spec["nodes"]["east"] = {"kind": "source", "quality": 0.93}
    del typical["east.temperature"]
    return spec, typical


NETWORKS = {
    **{fluid: partial(looped_network, fluid, energy=True) for fluid in ("gas", "steam", "water")},
    "saturated steam": saturated_network,
    "wet steam": wet_network,
    "supply and return": two_pipe_network,
}


def score(name, samples, seed):
    """Shares of the samples that converge and that pass the global test, and of the 95 % intervals
    of flows and of temperatures that hold the truth. A sample whose truth was not found counts as
    one that did not converge."""
    spec, typical = NETWORKS[name](8, 3, seed)
    data, truth = hard_history(spec, typical, samples, seed)
    result = steamspec.run(spec, data)
    is_simulated = truth.checks["converged"]
    found = {"simulated": is_simulated.mean(), "passed": result.checks["passed"].mean()}
    found["converged"] = (result.checks["converged"] & is_simulated).mean()
    for kind in ("flow", "temperature"):
        names = [header for header in truth.values.columns if f".{kind} " in header]
        true, values, sigmas = (
            t[names].to_numpy() for t in (truth.values, result.values, result.sigmas)
        )
        is_known = np.isfinite(true + values)
        found[f"{kind}s covered"] = np.mean((np.abs(values - true) < 1.96 * sigmas)[is_known])
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    arguments = parser.parse_args()
    for name in NETWORKS:
        for seed in arguments.seeds:
            began = time.perf_counter()
            cells = [
                f"{key} {share:.2%}" for key, share in score(name, arguments.samples, seed).items()
            ]
            print(
                f"{name:18} seed {seed}: {', '.join(cells)} ({time.perf_counter() - began:.0f} s)"
            )
