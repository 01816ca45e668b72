"""Where the site's energy comes from and where it goes, on average, as a Sankey diagram."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from steamspec.graphs import connected_groups
from steamspec.network.network import Network
from steamspec.network.places import at
from steamspec.pipeline.block import Block
from steamspec.report.timeline import Timeline, ratio
from steamspec.spec.equipment import Unit

_MOST_BANDS, _LEAST_SHARE, _ROUNDING = 14, 0.002, 1e-5
# More units of one type than this, such as a town's substations, are one band.
_MOST_OF_A_TYPE = 8
_OTHER_LOSSES, _NOT_KNOWN = "Other losses, and what is not known", "Not known"
# In the picture's units: the height of all the energy, and the least room for a band's label.
_HEIGHT, _ROW, _GAP = 260.0, 18.0, 6.0


class Band(NamedTuple):
    label: str
    #: `fuel`, `power`, `heat`, `stream` or `loss`.
    kind: str
    #: In the results' unit of power.
    size: float
    share: float = 0.0
    #: Its width, and its middle at its label and where it meets the site.
    width: float = 0.0
    outer: float = 0.0
    inner: float = 0.0


class EnergyFlows:
    """A stream's energy counts from the enthalpy of the coldest that enters its circuit."""

    def __init__(self, network: Network, timeline: Timeline) -> None:
        self._network, self._timeline = network, timeline
        self._is_shown = bool(network.spec.equipment) and "energy" in network.balances
        self._powers = np.flatnonzero(network.engine.is_of("power"))
        self._sums: Any = 0.0

    def digest(self, block: Block) -> Any:
        if not self._is_shown:
            return 0.0
        assert block.estimate is not None
        engine, values = self._network.engine, block.estimate.values
        places, flows = engine.site.places, values[engine.flows]
        enthalpies = at(values, np.append(places.enthalpy, -1)[places.origins])
        # An idle stream has no state, and carries nothing.
        is_idle = flows**2 <= 16 * block.estimate.variances[engine.flows]
        carried = np.where(np.isnan(enthalpies) & is_idle, 0.0, flows * enthalpies)
        cells = np.vstack([carried, flows + 0 * carried, values[self._powers]])
        weights = self._timeline.weights[block.positions]
        return np.array([np.nan_to_num(cells) @ weights, np.isfinite(cells) @ weights])

    def add(self, digest: Any) -> None:
        self._sums = self._sums + digest

    def diagram(self) -> dict[str, Any] | None:
        if not self._is_shown:
            return None
        streams = len(self._network.streams)
        carried, flows, powers = np.split(ratio(*self._sums), [streams, 2 * streams])
        named = dict(zip((self._network.variables[row] for row in self._powers), powers))
        entering = [*self._of_units(named), *self._of_streams(carried, flows)]
        entering = [band for band in entering if np.isfinite(band.size)]
        rest = sum(band.size for band in entering)
        entering.append(Band(_OTHER_LOSSES if rest > 0 else _NOT_KNOWN, "loss", -rest))
        if not (total := sum(band.size for band in entering if band.size > 0)):
            return None
        factor = self._network.units["power"].factor
        inputs, outputs = (
            _laid_out([b._replace(size=b.size * sign / factor) for b in entering], total / factor)
            for sign in (1, -1)
        )
        height = max(side[-1].outer + side[-1].width / 2 + _ROW for side in (inputs, outputs))
        return {"inputs": inputs, "outputs": outputs, "height": height, "total": total / factor}

    def _of_units(self, powers: dict[str, float]) -> list[Band]:
        """Sizes are positive for what enters the site."""
        equipment = self._network.spec.equipment
        counts = Counter(choice.type for choice in equipment.values())
        sizes: dict[tuple[str, str], float] = defaultdict(float)
        for unit in self._network.engine.site.topology.units.values():
            of_type = equipment[unit.name].type
            is_joined = counts[of_type] > _MOST_OF_A_TYPE
            owner = f"{counts[of_type]:,} × {of_type}" if is_joined else unit.name
            for kind, size in _exchanges(unit, powers):
                if np.isfinite(size):
                    sizes[owner, kind] += size
        bands = []
        for (owner, kind), size in sizes.items():
            # A condensing boiler gives more than its fuel's lower heating value.
            what = kind if kind != "loss" else "losses" if size < 0 else "gain"
            bands.append(Band(f"{owner}: {what}", kind, size))
        return bands

    def _of_streams(self, carried: Any, flows: Any) -> list[Band]:
        network, bands = self._network, []
        junctions, ends = set(network.junctions), []
        for stream in network.spec.streams.values():
            ends.append([end if end in junctions else None for end in (stream.start, stream.end)])
        for circuit in map(
            set, connected_groups([*filter(None, pair)] for pair in ends if any(pair))
        ):
            signs = np.array([(end in circuit) - (start in circuit) for start, end in ends])
            enthalpies = (carried / np.where(signs * flows > 0, flows, np.nan))[signs != 0]
            datum = np.nan_to_num(np.fmin.reduce(enthalpies, initial=np.inf), posinf=0.0)
            bands += [
                Band(network.streams[row], "stream", signs[row] * (carried - flows * datum)[row])
                for row in np.flatnonzero(signs)
            ]
        return bands


def _exchanges(unit: Unit, powers: dict[str, float]) -> Iterator[tuple[str, float]]:
    """The kind and size of what a unit takes from outside the site, or with a minus gives to it."""
    shares: dict[str, float] = defaultdict(float)
    for balance in unit.blueprint.energy_balances:
        for variable, share in balance.leaving.items():
            shares[variable.name] -= share
    fuel = powers.get(f"{unit.name}.fuel_heat", np.nan)
    for name, share in shares.items():
        if not share:
            continue  # A heat exchanger's duty stays within the site.
        power = powers[f"{unit.name}.{name}"]
        if share > 0 and np.isfinite(fuel):
            kind, outside = "fuel", fuel
        else:
            kind, outside = "power" if name == "power" else "heat", np.sign(share) * power
        yield kind, outside
        # Between the outside and the fluid lie the boiler's flue or the generator.
        yield "loss", share * power - outside


def _laid_out(bands: list[Band], total: float) -> list[Band]:
    """The positive ones, the largest first. Those beyond what can be read are joined."""
    bands = sorted((band for band in bands if band.size > 0), key=lambda band: -band.size)
    least = _LEAST_SHARE * total
    shown = [
        band
        for rank, band in enumerate(bands)
        if band.size >= least and (rank < _MOST_BANDS or band.label in (_OTHER_LOSSES, _NOT_KNOWN))
    ]
    others = [band for band in bands if band not in shown and band.size > _ROUNDING * total]
    if len(others) > 1:
        others = [Band(f"{len(others):,} more", "stream", sum(band.size for band in others))]
    shown += others
    placed, outer, inner = [], 0.0, _ROW
    for band in shown:
        width = _HEIGHT * band.size / total
        room = max(width, _ROW) + _GAP
        where = {"width": width, "outer": outer + room / 2, "inner": inner + width / 2}
        placed.append(band._replace(share=band.size / total, **where))  # type: ignore[arg-type]
        outer, inner = outer + room, inner + width
    return placed
