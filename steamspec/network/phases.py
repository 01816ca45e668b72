"""Tells water from steam by the readings, before anything is solved.

A place has the phase that the spec declares, or else that of its fluid. It has the other phase if
every thermometer on its run of pipes usually reads clearly on the other side of saturation. A run
whose thermometers cannot tell has the other phase if all that feeds it has.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from steamspec.arrays import Floats, Mask
from steamspec.model.derivatives import adder
from steamspec.network.places import at
from steamspec.network.scales import STANDARD_ATMOSPHERE
from steamspec.network.site import Site

#: In K. A thermometer that reads this little past saturation does not flip the phase.
CLEARLY_PAST_SATURATION = 10.0
#: Beyond this, a single reading does.
FAR_PAST_SATURATION = 25.0
# A state that the spec gives has no thermometer's error, but may be rounded.
_PAST_AS_STATED = 3.0
#: In Pa. Below it, a cold steam line is merely shut down.
SHUT_DOWN = 1.5e5
_SAME_PRESSURE = 3.0


class Phases:
    """Arrays have a row per place and a column per sample."""

    def __init__(self, site: Site) -> None:
        self._places = places = site.places
        topology, streams = site.topology, site.spec.streams
        runs = topology.groups(topology.links(pipes=True, ties=False).values())
        self._run = np.zeros(len(places.names), int)
        for number, run in enumerate(runs):
            self._run[[places.index[place] for place in run]] = number
        self._by_run: Any = adder(self._run, len(runs))
        self._can_flip = (
            places.of_fluids(lambda one: one.has_both_phases) > 0
        ) & ~places.is_declared
        is_piped = np.isin(np.arange(len(streams)), site.pipes.stream)
        feeds = ~is_piped & (places.ends >= 0)
        keeps_heat = np.array([topology.heat_law(name) == "adiabatic" for name in streams], bool)
        #: Per stream between runs: where it ends, and where it sets out if it keeps its enthalpy.
        self._ends, self._origins = (
            places.ends[feeds],
            np.where(keeps_heat, places.origins, -1)[feeds],
        )
        # A unit is a feed of its outlets, where no thermometer says otherwise.
        outlets = np.array([places.index[name] for name in topology.outlets], int)
        inlets = np.array(
            [places.index[str(streams[name].start)] for name in topology.outlets], int
        )
        self._valves = len(self._ends)
        self._ends, self._origins = np.r_[self._ends, outlets], np.r_[self._origins, inlets]
        self._feeds_of_run: Any = adder(self._run[self._ends], len(runs))

    def is_liquid(
        self, now: tuple[Floats, Floats], usual: tuple[Floats, Floats], *, thermal: bool
    ) -> Mask:
        """Each pair holds the places' own pressures and temperatures, NaN where they have none.

        One sample must be far from the usual to change the verdict, and only energy balances can
        check such a change. So noise flips nothing, and a steam line that is cold stays one.
        """
        default = self._places.is_liquid
        if not self._can_flip.any():
            return np.broadcast_to(default, now[0].shape)
        # A gauge that has dropped out must not make water of steam, or steam of water.
        now = np.where(np.isnan(now[0]), usual[0], now[0]), now[1]
        (least, most), (usually_least, usually_most) = (
            self._past_saturation(*now),
            self._past_saturation(*usual),
        )
        # What is usual at one pressure says nothing of another.
        ratio = now[0] / usual[0]
        is_usual = self._by_run @ ((ratio > _SAME_PRESSURE) | (ratio < 1 / _SAME_PRESSURE)) == 0
        is_usual &= ~np.isnan(usually_least)
        flips = np.where(is_usual, usually_least, least) > CLEARLY_PAST_SATURATION
        flips |= (least > FAR_PAST_SATURATION) & thermal
        is_default = most < -CLEARLY_PAST_SATURATION
        flips &= ~is_default
        is_open = ~(is_default | (is_usual & (usually_most < -CLEARLY_PAST_SATURATION)))
        # A unit may well change the phase, so it counts only where no thermometer speaks.
        is_silent = np.isnan(least) & ~is_usual
        while True:
            is_liquid = default ^ (flips[self._run] & self._can_flip)
            agrees = at(is_liquid, self._origins) == ~default[self._ends]
            agrees[self._valves :] &= is_silent[self._run[self._ends[self._valves :]]] & thermal
            is_fed = (self._feeds_of_run @ (agrees * 1.0) > 0) & (self._feeds_of_run @ ~agrees == 0)
            if not (more := is_fed & is_open & ~flips).any():
                return np.asarray(is_liquid)
            flips = flips | more

    def _past_saturation(self, pressure: Floats, temperature: Floats) -> tuple[Floats, Floats]:
        """Per run: the least and the most kelvin that a thermometer reads into the other phase."""
        places = self._places
        mean = (self._by_run @ np.nan_to_num(pressure)) / (self._by_run @ np.isfinite(pressure))
        pressure = np.where(np.isnan(pressure), mean[self._run], pressure)
        # Without a gauge, the pressure is at least that of whatever it feeds through a valve.
        least, is_valve = np.full(pressure.shape, np.nan), self._origins >= 0
        is_valve[self._valves :] = False
        np.fmax.at(least, self._origins[is_valve], pressure[self._ends[is_valve]])
        least = np.where(
            np.isnan(pressure), np.nan_to_num(least, nan=STANDARD_ATMOSPHERE), pressure
        )
        above = temperature - places.boiling_point(np.where(places.is_liquid, pressure, least))
        quality = places.stated_quality
        stated = np.where((quality < 0.5) != places.is_liquid, np.inf, -np.inf)
        past = np.where(np.isnan(quality), np.where(places.is_liquid, above, -above), stated)
        past = past * np.where(places.is_stated, CLEARLY_PAST_SATURATION / _PAST_AS_STATED, 1.0)
        least, most = np.full((2, self._by_run.shape[0], past.shape[1]), np.nan)
        np.fmin.at(least, self._run, past)
        np.fmax.at(most, self._run, past)
        return least, most
