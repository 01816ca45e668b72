"""Flows that buoyancy stops or turns round, and the poor minima that come of them."""

from unittest import mock

import numpy as np
import polars as pl
import pytest
from iapws import IAPWS97
from scipy.stats import chi2

import steamspec
from benchmarks.convergence import NETWORKS
from benchmarks.pipe_networks import hard_history
from steamspec.estimation import nonlinear
from support import column


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.35, 0.5, 0.65])
def test_a_riser_with_light_steam_above_heavy_steam_stands_still(share):
    light, heavy = IAPWS97(P=1.2, T=533.15).rho, IAPWS97(P=1.2, x=0.9).rho
    # Too much pressure below for the light steam to sink, and too little to lift the heavy steam.
    below = 12 + 9.80665 * 30 * (light + share * (heavy - light)) / 1e5
    pipe = {"length": "50 m", "diameter": "200 mm"}
    spec = {
        "steamspec": 1,
        "fluid": "steam",
        "balances": ["mass", "momentum", "energy"],
        "units": {"flow": "kg/s"},
        "pipe_defaults": {"law": "steam_main", "roughness": "0.1 mm", "adiabatic": True},
        "nodes": {
            "top": {
                "kind": "source",
                "elevation": "30 m",
                "pressure": "12 bara",
                "temperature": "260 degC",
            },
            "middle": {"elevation": "15 m"},
            "bottom": {"kind": "source", "pressure": f"{below:.7f} bara", "quality": 0.9},
        },
        "streams": {
            "upper": {"from": "top", "to": "middle", **pipe},
            "lower": {"from": "middle", "to": "bottom", **pipe},
        },
    }
    result = steamspec.simulate(spec)
    assert result.checks["converged"].all()
    assert abs(column(result.values, "upper.flow")[0]) < 1e-4
    # No steady balance says on which side of the node the two kinds of steam meet.
    assert np.isnan(column(result.values, "middle.temperature")[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["water", "wet steam"])
def test_sound_samples_seldom_stop_in_a_poor_minimum(name):
    """From the first start alone, 15 samples of water do and 13 of wet steam."""
    poor = 0
    for seed in range(6):
        spec, typical = NETWORKS[name](5, 2, seed)
        checks = steamspec.run(spec, hard_history(spec, typical, 500, seed)[0]).checks
        poor += np.sum(chi2.sf(checks["chi2"].to_numpy(), checks["dof"].to_numpy()) < 1e-5)
    assert poor <= 5


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed"), [("water", 3), ("wet steam", 6)])
def test_a_second_start_does_not_depend_on_the_other_samples(name, seed):
    """Each history has one sample whose first search ends above a χ² of 100."""
    spec, typical = NETWORKS[name](5, 2, seed)
    data = hard_history(spec, typical, 20, seed)[0]
    whole, parts = (steamspec.run(spec, data, chunk_size=size).checks for size in (20, 3))
    assert whole["chi2"].max() < 30
    assert parts["chi2"].to_numpy() == pytest.approx(whole["chi2"].to_numpy(), rel=1e-6)


@pytest.mark.slow
def test_a_faulty_thermometer_costs_no_second_start_on_level_ground():
    spec, typical = NETWORKS["water"](5, 2, 0)
    spec["nodes"] |= {f"j{node}": "junction" for node in range(5)}
    data = hard_history(spec, typical, 50)[0].with_columns(pl.col("T-j1") + 8)
    with mock.patch.object(nonlinear, "_with_retries", wraps=nonlinear._with_retries) as solves:
        checks = steamspec.run(spec, data).checks
    assert checks["passed"].mean() < 0.3 and solves.call_count == 1


@pytest.mark.slow
def test_simulate_says_when_it_has_moved_the_boundaries():
    spec, typical = NETWORKS["steam"](8, 3, 2)
    truth = hard_history(spec, typical, 500, 2)[1]
    moved = (~truth.checks["passed"]).sum()
    assert moved and any(f"In {moved} of the samples" in note for note in truth.summary["notes"])
