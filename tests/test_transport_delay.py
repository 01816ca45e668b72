"""Temperatures that travel with the water, against hand calculations and a real network."""

import numpy as np
import polars as pl
import pytest
import yaml
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import steamspec
from support import THIRD_PARTY, column, minutes, needs_third_party_data

COUNT = 200
MINUTES = np.arange(COUNT)
# 600 m of this bore hold 6,000 kg, so at 5 kg/s the water takes 20 minutes.
BORE = 2 * np.sqrt(0.01 / np.pi)
FLUID = {"name": "liquid", "density": "1000 kg/m3", "heat_capacity": "4.2 kJ/(kg*K)"}


def line(thermometers=("a",), wall=0.0, **keys):
    pipe = {"length": "600 m", "diameter": f"{BORE} m", "outer_diameter": f"{BORE + 2 * wall} m"}
    return {
        "steamspec": 1,
        "fluid": FLUID,
        "balances": ["mass", "energy"],
        "site": {"ground_temperature": "10 degC"},
        "nodes": {"a": {"kind": "source", "pressure": "5 bara"}, "b": "sink"},
        "streams": {
            "pipe": {"from": "a", "to": "b", "transport_delay": True, **pipe}
            | (keys or {"adiabatic": True})
        },
        "instruments": {"F": {"measures": "pipe.flow", "unit": "kg/s", "sigma": "0.01 kg/s"}}
        | {
            node: {"measures": f"{node}.temperature", "unit": "degC", "sigma": "0.1 K"}
            for node in thermometers
        },
        "chain": ["reconcile"],
    }


def arriving(spec, flows, temperatures, **options):
    data = minutes({"F": flows + 0.0 * MINUTES, "a": temperatures + 0.0 * MINUTES})
    return column(steamspec.run(spec, data, **options).values, "b.temperature")


def wave(minute):
    return 70 + 10 * np.sin(minute / 15)


def test_a_wave_arrives_after_the_water_s_time_in_the_pipe():
    found = arriving(line(wall=1e-9), 5, wave(MINUTES))
    assert np.isnan(found[:20]).all()
    assert_allclose(found[22:], wave(MINUTES - 20)[22:], atol=0.05)


def test_the_wall_s_heat_capacity_slows_it():
    steel = np.pi * (BORE + 0.004) * 0.004 * 600 * 7850 * 480 / 4200
    found = arriving(line(wall=0.004), 5, wave(MINUTES))
    assert_allclose(found[30:], wave(MINUTES - (6000 + steel) / 300)[30:], atol=0.05)


def test_water_that_stood_still_has_cooled_for_as_long():
    flows = np.where((MINUTES >= 60) & (MINUTES < 150), 0.0, 5.0)
    found = arriving(line(wall=1e-9, heat_loss="2 W/(m*K)"), flows, 80)

    def after(minute):
        return 10 + 70 * np.exp(-2 * 600 * 60 * minute / (4200 * 6000))

    assert_allclose(found[[50, 160, 190]], after(np.array([20, 110, 20])), atol=0.1)


def test_after_a_reversal_the_water_comes_back_in_the_opposite_order():
    spec = line(thermometers="ab", wall=1e-9)
    spec["nodes"] = {"a": {"pressure": "5 bara"}, "b": "junction"}
    spec["streams"] |= {"near": {"to": "a"}, "far": {"from": "b"}}
    flows = np.where(MINUTES <= 100, 5.0, -5.0)
    # From minute 100.5, a sees its own past again, mirrored in time.
    at_a = np.where(MINUTES <= 100, wave(MINUTES), np.nan)
    at_b = np.where(MINUTES <= 100, wave(MINUTES - 20), 50.0)
    values = steamspec.run(spec, minutes({"F": flows, "a": at_a, "b": at_b})).values
    found = column(values, "a.temperature")
    assert_allclose(found[103:118], wave(201 - MINUTES)[103:118], atol=0.2)
    assert_allclose(found[125:], 50, atol=0.05)


def test_after_a_gap_the_water_s_history_is_unknown_again():
    data = minutes({"F": 5 + 0.0 * MINUTES, "a": wave(MINUTES)})
    values = steamspec.run(line(wall=1e-9), pl.concat([data[:80], data[120:]])).values
    found = column(values, "b.temperature")
    assert np.isnan(found[80:100]).all() and np.isfinite(found[102:]).all()


def test_the_results_do_not_depend_on_the_chunk_size():
    data = minutes({"F": 5 + np.sin(MINUTES / 9), "a": wave(MINUTES)})
    whole, cut = (steamspec.run(line(wall=0.003), data, chunk_size=n) for n in (COUNT, 13))
    assert_frame_equal(whole.values, cut.values, rel_tol=1e-7)


def test_data_without_times_is_refused():
    with pytest.raises(steamspec.InputError, match="time"):
        steamspec.run(line(wall=0.003), pl.DataFrame({"F": [5.0, 5.1], "a": [70.0, 71.0]}))


@pytest.mark.parametrize(
    ("changes", "says"),
    [({"balances": ["mass"]}, "needs energy balances"), ({"fluid": "steam"}, "is for liquids")],
)
def test_a_delay_that_cannot_work_is_refused(changes, says):
    assert any(says in str(one) for one in steamspec.validate(line(wall=0.003) | changes))


@pytest.mark.slow
@needs_third_party_data
def test_on_the_real_network_at_pongau_delay_fits_better_and_accuses_nothing():
    steady = yaml.safe_load((THIRD_PARTY / "pongau" / "spec.yaml").read_text(encoding="utf-8"))
    delayed = steady | {"pipe_defaults": steady["pipe_defaults"] | {"transport_delay": True}}
    data = THIRD_PARTY / "pongau" / "data.csv"
    read, misses = pl.read_csv(data), []
    for spec in (steady, delayed):
        values = steamspec.simulate(spec, data).values
        misses += [[column(values, f"p{k}.temperature") - column(read, f"T{k}") for k in (2, 3, 4)]]
    errors = np.sqrt(np.mean(np.square(misses)[:, np.isfinite(misses).all(axis=0)], axis=1))
    assert errors[1] < errors[0]
    result = steamspec.run(delayed, data)
    assert result.checks["converged"].mean() >= 0.99
    assert not set(result.meters["verdict"]) & {"biased", "ambiguous"}
