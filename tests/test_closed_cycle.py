"""A reheat cycle with a deaerator and a feedwater heater, against a hand calculation with iapws."""

from functools import cache

import numpy as np
import pytest
import yaml
from iapws import IAPWS97

import steamspec
from support import column, minutes

CYCLE = yaml.safe_load("""
steamspec: 1
balances: [mass, energy]
units: {flow: kg/s, pressure: bara, temperature: degC, power: MW}
pipe_defaults: {adiabatic: true}
equipment:
  boiler: {type: boiler, heating_value: 25 MJ/kg}
  hp: {type: turbine}
  reheater: {type: heater}
  lp: {type: turbine}
  condenser: {type: consumer}
  condensate_pump: {type: pump, efficiency: {value: 0.75, sigma: 0.05}}
  deaerator: {type: deaerator}
  feed_pump: {type: pump}
  preheater: {type: heat_exchanger, hot_pressure_drop: 0 bar}
streams:
  live: {from: boiler, to: hp}
  bleed: {from: hp.extraction_1, to: preheater.hot}
  drain: {from: preheater.hot, to: deaerator}
  cold_reheat: {from: hp, to: reheater}
  hot_reheat: {from: reheater, to: lp}
  extraction: {from: lp.extraction_1, to: deaerator}
  exhaust: {from: lp, to: condenser}
  hotwell: {from: condenser, to: condensate_pump, quality: 0}
  condensate: {from: condensate_pump, to: deaerator}
  suction: {from: deaerator, to: feed_pump}
  discharge: {from: feed_pump, to: preheater.cold}
  feed: {from: preheater.cold, to: boiler}
totals:
  gross: hp.power + lp.power
chain: [reconcile]
""")
#: Each kind's unit, and its sigma as a share of the reading and as a constant.
METERS = {
    "pressure": ("bara", 0.005, 0), "temperature": ("degC", 0, 1), "flow": ("kg/s", 0.01, 0),
    "fuel": ("kg/s", 0.01, 0), "power": ("MW", 0.005, 0), "gross": ("MW", 0.005, 0),
}  # fmt: skip


def state(bar, **known):
    return IAPWS97(P=bar / 10, **known)


def after(inlet, bar, share_of_ideal):
    return state(bar, h=inlet.h + share_of_ideal * (state(bar, s=inlet.s).h - inlet.h))


@cache
def by_hand(load):
    """What is measured, and what is to be found."""
    flow, live, hot_reheat = 100 * load, state(120, T=808), state(26 * load, T=808)
    bleed, extraction = after(live, 45 * load, 0.82), after(hot_reheat, 5 * load, 0.88)
    cold_reheat, exhaust = after(bleed, 28 * load, 0.84), after(extraction, 0.06, 0.85)
    condensate, suction = after(state(0.06, x=0), 10, 1 / 0.75), state(5 * load, x=0)
    discharge, feed = after(suction, 140, 1 / 0.8), state(138, T=state(45 * load, x=0).T - 4)
    drain = state(45 * load, T=discharge.T + 8)
    bled = flow * (feed.h - discharge.h) / (bleed.h - drain.h)
    heating = flow * suction.h - bled * drain.h - (flow - bled) * condensate.h
    extracted = heating / (extraction.h - condensate.h)
    condensed = flow - bled - extracted
    power = flow * (live.h - bleed.h) + condensed * (extraction.h - exhaust.h)
    power += (flow - bled) * (bleed.h - cold_reheat.h + hot_reheat.h - extraction.h)
    read = {
        "feed.flow": flow, "live.flow": flow, "condensate.flow": condensed, "gross": power / 1e3,
        "feed_pump.power": flow * (discharge.h - suction.h) / 1e3,
        "boiler.fuel": flow * (live.h - feed.h) / 0.9 / 25e3,
        "exhaust.pressure": 0.06, "hotwell.pressure": 0.06, "deaerator.pressure": 5 * load,
        "drain.temperature": drain.T - 273.15,
    }  # fmt: skip
    gauged = {
        "live": live, "bleed": bleed, "cold_reheat": cold_reheat, "hot_reheat": hot_reheat,
        "extraction": extraction, "condensate": condensate, "discharge": discharge, "feed": feed,
    }  # fmt: skip
    for name, one in gauged.items():
        read |= {f"{name}.pressure": 10 * one.P, f"{name}.temperature": one.T - 273.15}
    unknown = {"bleed.flow": bled, "extraction.flow": extracted}
    return read, unknown | {"lp.efficiency_2": 0.85, "boiler.efficiency": 0.9}


def reconciled(loads, noise=0.0, without=None):
    rng, instruments, columns = np.random.default_rng(0), {}, {}
    for number, name in enumerate(by_hand(1.0)[0]):
        unit, share, constant = METERS[name.rpartition(".")[2]]
        sigma = f"{100 * share} %" if share else f"{constant} K"
        instruments[f"I{number}"] = {"measures": name, "unit": unit, "sigma": sigma}
        true = np.array([by_hand(load)[0][name] for load in loads])
        read = true + noise * (share * true + constant) * rng.normal(size=len(loads))
        columns[f"I{number}"] = np.where(
            (name == without) & (np.arange(len(loads)) > 9), np.nan, read
        )
    return steamspec.run(CYCLE | {"instruments": instruments}, minutes(columns))


def test_exact_readings_give_the_flows_and_efficiencies():
    loads = [0.5, 1.0]
    result = reconciled(loads)
    for name in by_hand(1.0)[1]:
        true = [by_hand(load)[1][name] for load in loads]
        assert column(result.values, name) == pytest.approx(true, rel=1e-3)


@pytest.mark.parametrize("without", ["drain.temperature", "bleed.pressure"])
def test_a_flow_that_a_dropout_leaves_vague_is_not_taken_for_none(without):
    result = reconciled([0.5, 1.0] * 30, noise=1.0, without=without)
    assert result.checks["converged"].mean() > 0.95 and result.checks["chi2"].max() < 30
