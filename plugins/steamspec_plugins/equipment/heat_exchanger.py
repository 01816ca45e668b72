"""A heat exchanger, a condenser or a feedwater heater."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steamspec.plugin import Equipment

if TYPE_CHECKING:
    from steamspec.plugin import Builder, Floats, State

# In K. Below this difference at an end, the mean difference goes on in a straight line.
_LEAST_DIFFERENCE = 0.01


class HeatExchanger(Equipment):
    """Two streams in counterflow (Incropera et al., Heat and Mass Transfer, chapter 11).

        duty = ṁ_hot·(h_inlet - h_outlet) = ṁ_cold·(h_outlet - h_inlet)
        terminal_difference = T_hot,inlet - T_cold,outlet
        duty = ua · (ΔT₁ - ΔT₂) / ln(ΔT₁/ΔT₂), with the differences at the two ends

    Where the hot side condenses, its boiling point stands for its inlet temperature, as in ASME
    PTC 12.1. No heat is lost. For other arrangements and for heaters with several zones, `ua` is a
    figure to compare over time, and not the design's.

        fluid: water
        equipment:
          cooler: {type: heat_exchanger, ua: 80 kW/K, hot_pressure_drop: 0 bar,
                   cold_pressure_drop: 0 bar}
        streams:
          hot_in: {to: cooler.hot, pressure: 6 bara, temperature: 90 degC, flow: 10 kg/s}
          hot_out: {from: cooler.hot}
          cold_in: {to: cooler.cold, pressure: 4 bara, temperature: 20 degC, flow: 15 kg/s}
          cold_out: {from: cooler.cold}
    """

    def build(self, model: Builder) -> None:
        duty, states, inlets = model.variable("duty", "power"), [], []
        for side, direction in (("hot", "leaving"), ("cold", "entering")):
            inlet, outlet = model.inlet(side), model.outlet(side)
            model.mass_balance(inlet, [outlet])
            model.energy_balance(inlet, **{direction: duty})  # type: ignore[arg-type]
            drop = model.variable(f"{side}_pressure_drop", "pressure_drop")
            model.pressure_drop(inlet, outlet, drop)
            states += [inlet.state, outlet.state]
            inlets.append(inlet)
        terminal = model.variable("terminal_difference", "temperature_difference")
        model.equation("terminal difference", terminal_difference, terminal, *states)
        ua = model.variable("ua", "conductance")
        model.equation("heat transfer", rating if ua.is_known else conductance, ua, duty, *states)
        approach = model.variable("approach", "temperature_difference", internal=True)
        # A mixture hides its hottest part, such as the steam that enters beside a drain.
        ends = cold_end if inlets[0].is_mixed else closer_end
        model.equation("approach", ends, approach, *states)
        model.expect(approach, "heat flows from the colder stream to the hotter", at_least=0.0)
        model.expect(duty, "heat flows from its cold side to its hot side", at_least=0.0)


def end_differences(
    hot_in: State, hot_out: State, cold_in: State, cold_out: State
) -> tuple[Floats, Floats]:
    entering = hot_in.temperature
    if hot_in.quality is not None:
        shell = np.fmin(entering, hot_in.boiling_point)
        entering = np.where(hot_out.quality < 1, shell, entering)
    return entering - cold_out.temperature, hot_out.temperature - cold_in.temperature


def log_mean(first: Floats, second: Floats) -> Floats:
    """Written with atanh, which stays exact where the two are nearly equal."""
    ratio = (first - second) / (first + second)
    return (first + second) / 2 * np.where(np.abs(ratio) < 1e-8, 1.0, ratio / np.arctanh(ratio))


def terminal_difference(difference: Floats, *states: State) -> Floats:
    return difference - end_differences(*states)[0]


def conductance(ua: Floats, duty: Floats, *states: State) -> Floats:
    """NaN, and so empty, where the temperatures cross."""
    ends = np.array(end_differences(*states))
    return ua - duty / log_mean(*np.where(ends > _LEAST_DIFFERENCE, ends, np.nan))


def rating(ua: Floats, duty: Floats, *states: State) -> Floats:
    """With a known `ua`, the search must be able to pass through crossing temperatures."""
    ends = np.array(end_differences(*states))
    crossing = np.minimum(ends - _LEAST_DIFFERENCE, 0.0).sum(axis=0)
    return duty - ua * (log_mean(*np.maximum(ends, _LEAST_DIFFERENCE)) + crossing)


def cold_end(approach: Floats, _: State, hot_out: State, cold_in: State, __: State) -> Floats:
    return approach - (hot_out.temperature - cold_in.temperature)


def closer_end(
    approach: Floats, hot_in: State, hot_out: State, cold_in: State, cold_out: State
) -> Floats:
    ends = hot_in.temperature - cold_out.temperature, hot_out.temperature - cold_in.temperature
    return approach - np.minimum(*ends)
