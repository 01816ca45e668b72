"""Follows water through a network of pipes in time, to find the temperature that it arrives with.

Water moves as a plug. What leaves a pipe at time t entered it at the time s at which

    ∫ₛᵗ ṁ dt = M,      T_out(t) = T_ground + (T_in(s) - T_ground)·exp(-UA·(t - s)/(c·M))

M is the mass of the water in the pipe, plus that which has the heat capacity of its wall. After a
reversal the water may have entered by the end that it now leaves. This is the method of
characteristics, as in van der Heijde et al., Energy Conversion and Management 151 (2017),
doi:10.1016/j.enconman.2017.08.072.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from steamspec.arrays import Floats, Indices
from steamspec.compiled import compiled, compiled_part

# In s: water that has been in one pipe for longer has no known history.
_LONGEST = 7 * 86400.0
# The sigmas of the time in a pipe and of the heat lost on the way, as shares of them, and that of
# the moment at which a temperature changed between two samples, as a share of their distance.
_OF_TIME, _OF_LOSS, _OF_STEP = 0.07, 0.2, 0.25
# Inflows of unknown history may be this share at most. They may be off by so many kelvin.
_MOST_UNKNOWN, _ANY_DIFFERENCE = 0.02, 30.0


class Links(NamedTuple):
    """A row for each end of a stream by which water may enter a place, sorted by `far`."""

    stream: Indices
    place: Indices
    #: The place at its other end, or -1 if its temperature cannot be followed from there.
    far: Indices
    #: Of a flow that enters.
    sign: Floats
    #: M in kg, which is 0 without delay, and UA/c in kg/s.
    mass: Floats
    cooling: Floats
    #: The row of the temperatures around the pipes.
    surroundings: Indices


class Signals(NamedTuple):
    """A column per sample."""

    seconds: Floats
    #: Samples that no gap parts have the same number.
    stretches: Indices
    flows: Floats
    surroundings: Floats
    #: Per place: as read. Where there is none, that of what arrives is filled in.
    temperatures: Floats


def follow(links: Links, signals: Signals, noise: float) -> tuple[Floats, Floats]:
    """Per place and sample: how much warmer the water arrives than steady balances would have it.

    That and its sigma are NaN where its history is not known. `noise` is a thermometer's variance.
    """
    places = len(signals.temperatures)
    excess, sigmas = np.empty((2, *signals.temperatures.shape), np.float32)
    leaving = np.searchsorted(links.far, np.arange(places + 1))
    work = (
        np.zeros((places, 7)),
        np.zeros(places),
        np.zeros(places, bool),
        np.zeros((2, places), int),
    )
    _follow(links, leaving, signals, noise, work, excess, sigmas)
    return excess, sigmas


@compiled
def _follow(
    links: Links, leaving: Indices, signals: Signals, noise: float, work: Any, excess: Floats,
    sigmas: Floats,
) -> None:  # fmt: skip
    temperatures, places = signals.temperatures, len(signals.temperatures)
    sums, ages, is_read, counts = work
    waiting, order = counts[0], counts[1]
    for t in range(len(signals.seconds)):
        sums[:], waiting[:], count = 0.0, 0, 0
        for link in range(len(links.far)):
            flow = links.sign[link] * signals.flows[links.stream[link], t]
            if links.far[link] < 0 and not flow <= 0:
                sums[links.place[link], _FOREIGN] += flow
            waiting[links.place[link]] += links.far[link] >= 0 and not flow <= 0
        for place in range(places):
            is_read[place], ages[place] = np.isfinite(temperatures[place, t]), 0.0
            if is_read[place] or not waiting[place]:
                order[count], count = place, count + 1
        # Each place comes after those that feed it.
        done = 0
        while done < count:
            far, done = order[done], done + 1
            for link in range(leaving[far], leaving[far + 1]):
                flow, place = (
                    links.sign[link] * signals.flows[links.stream[link], t],
                    links.place[link],
                )
                if flow <= 0:
                    continue
                _add_arrival(links, signals, link, t, flow, ages[far], noise, sums[place])
                waiting[place] -= 1
                if not waiting[place] and not is_read[place]:
                    own = sums[place]
                    if own[_UNKNOWN] + own[_FOREIGN] < _MOST_UNKNOWN * own[_KNOWN]:
                        temperatures[place, t] = own[_HEAT] / own[_KNOWN]
                        ages[place] = own[_AGE] / own[_KNOWN]
                    order[count], count = place, count + 1
        for place in range(places):
            own = sums[place]
            whole = own[_KNOWN] + own[_UNKNOWN]
            if whole == 0 and not waiting[place]:
                excess[place, t] = sigmas[place, t] = 0.0
            elif own[_UNKNOWN] <= _MOST_UNKNOWN * whole and not waiting[place]:
                excess[place, t] = own[_EXCESS] / whole
                sigmas[place, t] = (own[_SIGMA] + own[_UNKNOWN] * _ANY_DIFFERENCE) / whole
            else:
                excess[place, t] = sigmas[place, t] = np.nan


# A place's sums: three of flows, and the rest weighted with the first of those.
_KNOWN, _UNKNOWN, _FOREIGN, _HEAT, _EXCESS, _SIGMA, _AGE = range(7)


@compiled_part
def _add_arrival(
    links: Links, signals: Signals, link: int, t: int, flow: float, age: float, noise: float,
    sums: Floats,
) -> None:  # fmt: skip
    """`age` is the time that the water has taken from the last thermometer to this pipe."""
    ground, now = (
        signals.surroundings[links.surroundings[link], t],
        signals.temperatures[links.far[link], t],
    )
    kept = np.exp(-links.cooling[link] / flow)
    steady = now if kept == 1 else ground + (now - ground) * kept
    arriving, variance, time = steady, 0.0, 0.0
    if links.mass[link] > 0:
        entering, slope, time = _entry(links, signals, link, t)
        kept = np.exp(-links.cooling[link] * time / links.mass[link])
        arriving = entering if kept == 1 else ground + (entering - ground) * kept
        step = signals.seconds[t] - signals.seconds[max(t - 1, 0)]
        if step > 0:
            timing = slope * (_OF_TIME * time + _OF_STEP * min(time, step))
            # Now and then are told by two readings, unless they lie within one step.
            readings = 2 * noise * (min((age + time) / step, 1.0) - min(age / step, 1.0))
            loss = _OF_LOSS * ((entering - arriving) - (now - steady))
            variance = timing**2 + readings + loss**2
    if np.isfinite(arriving - steady):
        sums[_KNOWN] += flow
        sums[_HEAT] += flow * arriving
        sums[_EXCESS] += flow * (arriving - steady)
        sums[_SIGMA] += flow * np.sqrt(variance)
        sums[_AGE] += flow * (age + time)
    else:
        sums[_UNKNOWN if links.mass[link] > 0 else _FOREIGN] += flow


@compiled_part
def _entry(links: Links, signals: Signals, link: int, t: int) -> tuple[float, float, float]:
    """Of the water that leaves now: its temperature as it entered, how fast that was changing, and
    how long ago that was.
    """
    flows, seconds, moved, k = signals.flows[links.stream[link]], signals.seconds, 0.0, t
    while k > 0 and signals.stretches[k - 1] == signals.stretches[t]:
        step = seconds[k] - seconds[k - 1]
        further = moved + links.sign[link] * (flows[k] + flows[k - 1]) / 2 * step
        if np.isnan(further) or seconds[t] - seconds[k] > _LONGEST:
            break
        if not 0 <= further < links.mass[link]:
            has_passed = further > 0
            back = ((links.mass[link] if has_passed else 0.0) - moved) / (further - moved)
            way = links.sign[link] if has_passed else -links.sign[link]
            series = signals.temperatures[links.far[link] if has_passed else links.place[link]]
            # A sample in which nothing entered says nothing of what did.
            late = series[k] if way * flows[k] > 0 else series[k - 1]
            early = series[k - 1] if way * flows[k - 1] > 0 else late
            time = seconds[t] - seconds[k] + back * step
            reach = int(_OF_TIME * time / step)
            first, last = max(k - 1 - reach, 0), min(k + reach, t)
            slope = abs(series[last] - series[first]) / (seconds[last] - seconds[first])
            return late + back * (early - late), slope if slope > 0 else 0.0, time
        moved, k = further, k - 1
    return np.nan, 0.0, 0.0
