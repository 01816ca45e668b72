"""Junctions, pipes and vessels that hold fluid, against hand calculations."""

import numpy as np
import polars as pl
import pytest
from CoolProp.CoolProp import PropsSI
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy.optimize import brentq

import steamspec
from benchmarks import transients
from support import column, minutes

COUNT = 120
SECONDS = 60.0 * np.arange(COUNT)
INSIDE = slice(20, -20)


def vessel(level, **parts):
    """Only the inflow is metered, so the outflow shows what the store takes."""
    return {
        "steamspec": 1,
        "units": {"flow": "kg/s"},
        "streams": {"filling": {"to": "store"}, "drawn": {"from": "store"}},
        "instruments": {
            "FT": {"measures": "filling.flow", "unit": "kg/s", "sigma": "1 %"},
            "XT": dict(zip(("measures", "unit", "sigma"), level)),
        },
        "chain": ["reconcile"],
        **parts,
    }


GAUGE = "store.pressure", "bara", "0.01 bar"
METHANE = {"name": "methane", "temperature": "15 degC"}
GAS_HOLDER = vessel(GAUGE, fluid=METHANE, nodes={"store": {"volume": "5000 m3"}})
RISING = minutes({"FT": np.full(COUNT, 10.0), "XT": 40 + SECONDS / 1000})


def methane_per_pascal(bar):
    return PropsSI("d(D)/d(P)|T", "P", bar * 1e5, "T", 288.15, "Methane")


def test_a_volume_of_gas_takes_what_its_density_gains():
    values = steamspec.run(GAS_HOLDER, RISING).values
    stored = 5000 * methane_per_pascal(column(RISING, "XT")) * 100
    assert_allclose(column(values, "store.storage")[INSIDE], stored[INSIDE], rtol=2e-3)
    assert_allclose(column(values, "drawn.flow")[INSIDE], 10 - stored[INSIDE], rtol=2e-3)


def test_line_pack_gives_half_of_a_pipe_to_each_end():
    pipe = {"from": "store", "to": "far", "length": "20 km", "diameter": "0.5 m"}
    spec = GAS_HOLDER | {"nodes": {"store": "junction", "far": "junction"}}
    spec["streams"] = {
        "filling": {"to": "store"},
        "line": pipe | {"line_pack": True},
        "drawn": {"from": "far"},
    }
    values = steamspec.run(spec, RISING).values
    half = np.pi / 16 * 10e3 * methane_per_pascal(column(RISING, "XT")) * 100
    for end in ("store", "far"):
        assert_allclose(column(values, f"{end}.storage")[INSIDE], half[INSIDE], rtol=2e-3)


@pytest.mark.parametrize(
    ("size", "unit", "cubic_metres"),
    [({"area": "20 m2"}, "m", 20), ({"diameter": "4 m"}, "m", 4 * np.pi),
     ({"volume": "300 m3"}, "%", 3)],
)  # fmt: skip
def test_a_tank_takes_what_its_level_gains(size, unit, cubic_metres):
    spec = vessel(
        ("store.level", unit, f"0.01 {unit}" if unit == "m" else "0.1 %"),
        fluid={"name": "liquid", "density": "980 kg/m3"},
        equipment={"store": {"type": "tank", **size}},
    )
    data = minutes({"FT": np.full(COUNT, 10.0), "XT": 2 + SECONDS / 4000})
    stored = column(steamspec.run(spec, data).values, "store.storage")
    assert_allclose(stored[INSIDE], 980 * cubic_metres / 4000, rtol=1e-6)


def test_an_accumulator_takes_the_steam_that_closes_its_energy_balance():
    def saturated(what, pascals):
        return np.array([PropsSI(what, "P", pascals, "Q", x, "IF97::Water") for x in (0, 1)])

    def mass_and_energy(pascals, fill):
        masses = 100 * np.array([fill, 1 - fill]) * saturated("D", pascals)
        return np.array([masses.sum(), masses @ saturated("U", pascals)])

    def gain(fill):
        return mass_and_energy(15.05e5, fill) - mass_and_energy(14.95e5, 0.8)

    fill = brentq(lambda fill: gain(fill) @ [saturated("H", 15e5)[1], -1], 0.7, 0.9, xtol=1e-14)
    spec = vessel(GAUGE, equipment={"store": {"type": "accumulator", "volume": "100 m3"}})
    data = minutes({"FT": np.full(COUNT, 10.0), "XT": 15 + (SECONDS - SECONDS[60]) / 2000})
    stored = column(steamspec.run(spec, data).values, "store.storage")
    assert stored[60] == pytest.approx(gain(fill)[0] / 0.1 / 2000, rel=5e-3)


def test_no_rate_is_guessed_across_a_gap():
    later = RISING.with_columns(pl.col("time") + pl.duration(days=1), pl.col("XT") - 20)
    alone = RISING[:1].with_columns(pl.col("time") + pl.duration(hours=12))
    values = steamspec.run(GAS_HOLDER, pl.concat([RISING, alone, later])).values
    stored = column(values, "store.storage")
    assert np.isnan(stored[COUNT]) and np.isnan(column(values, "drawn.flow")[COUNT])
    assert np.nanmin(stored) > 3 and np.nanmax(stored) < 4.5


def test_data_without_times_is_refused():
    with pytest.raises(steamspec.InputError, match="time"):
        steamspec.run(GAS_HOLDER, RISING.drop("time"))


@pytest.mark.parametrize("size", [1, 7, 50])
def test_the_results_do_not_depend_on_the_chunk_size(size):
    noise = np.random.default_rng(0).normal(0, 0.01, COUNT)
    data = RISING.with_columns(XT=40 + np.sin(SECONDS / 600) + noise)
    whole, cut = (steamspec.run(GAS_HOLDER, data, chunk_size=n) for n in (COUNT, size))
    assert_frame_equal(whole.values, cut.values, rel_tol=1e-9)
    assert_frame_equal(whole.sigmas, cut.sigmas, rel_tol=1e-9)


def test_the_accounts_have_what_was_stored():
    result = steamspec.run(GAS_HOLDER | {"units": {"flow": "t/h"}}, RISING)
    day = result["accounts"].filter(period="day", kind="storage")
    densities = PropsSI("D", "P", 1e5 * column(RISING, "XT")[[0, -1]], "T", 288.15, "Methane")
    assert day["reconciled [t]"].to_list() == [pytest.approx(5 * np.ptp(densities), rel=2e-3)]


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"nodes": {"store": "junction", "a": {"kind": "source", "volume": "1 m3"}}}, "source"),
        ({"streams": {"filling": {"to": "store", "line_pack": True}}}, "needs the length"),
        ({"instruments": {}}, "nothing tells how much store holds"),
    ],
)
def test_a_store_that_cannot_work_is_pointed_out(changes, says):
    assert any(says in str(problem) for problem in steamspec.validate(GAS_HOLDER | changes))


@pytest.mark.slow
@pytest.mark.parametrize("case", transients.CASES)
def test_against_a_fine_grid_simulation_in_time(case):
    # The gas line's few meters hardly improve each other, which only shows over many draws.
    seeds = range(10 if case == "gas line" else 1)
    doubted, coverage, error = zip(*(transients.score(case, seed) for seed in seeds))
    assert not any(doubted) and min(coverage) > 0.9 and np.mean(error) < 1
    doubted, coverage, error = transients.score(case, 1, has_fault=True)
    assert doubted == {transients.CASES[case][1]: "biased"} and coverage > 0.9 and error < 1
