"""Chooses the readings from which a network is solved forward, and checks that they are enough."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from steamspec.arrays import Mask
from steamspec.errors import InputError, listing
from steamspec.estimation.problem import Problem, structure_at_start
from steamspec.model.scaling import largest_of_family
from steamspec.network.network import Network, known_at
from steamspec.network.variants import with_meters
from steamspec.pipeline.block import Block
from steamspec.solver.structure import Structure
from steamspec.spec.models import document_of, law_of
from steamspec.spec.topology import STATE_KINDS, Topology

# Values that repeat each other must agree to this share.
_AGREEMENT = 1e-6


def _is_outer(topology: Topology, laws: Collection[str], variable: str) -> bool:
    """Whether it lies where the network meets the outside, or no law could give it.

    Equipment ties all kinds of variable together, so with it any reading may follow from others.
    """
    if topology.units:
        return False
    spec, (subject, _, kind) = topology.spec, variable.rpartition(".")
    if kind == "flow":
        ends = spec.streams[subject].start, spec.streams[subject].end
        return any(end is None or spec.nodes[end].kind != "junction" for end in ends)
    place = getattr(spec.nodes.get(subject), "kind", "source")
    if kind == "pressure":
        return "momentum" not in laws or place != "junction"
    return "energy" not in laws or place == "source"


def may_be_boundary(topology: Topology, laws: Collection[str], instrument: str) -> bool:
    """Any may, but a thermometer at a node whose energy balance gives its temperature."""
    variable = topology.spec.instruments[instrument].measures
    if variable is None:
        return False
    subject, _, kind = variable.rpartition(".")
    if topology.units or kind in ("flow", "pressure") or _is_outer(topology, laws, variable):
        return True
    return subject in topology.unbalanced_nodes


class _Given:
    """One sample's known values, all taken as readings: a redundant one is one too many."""

    def __init__(self, block: Block) -> None:
        network, spec = block.network, block.network.spec
        sample = block.problem().take(np.isfinite(block.values).sum(axis=0).argmax(keepdims=True))
        unstated = dict.fromkeys(STATE_KINDS[:2])
        free = with_meters(
            network,
            network.reported,
            keep=False,
            streams={
                n: s.model_copy(update={"flow": None, **unstated}) for n, s in spec.streams.items()
            },
            nodes={name: node.model_copy(update=unstated) for name, node in spec.nodes.items()},
        )
        self.names = [network.variables[row] for row in network.reported]
        fixed = network.fixed(sample.conditions)
        self.values = np.array(
            [known_at(network, n, sample.readings, sample.sigmas, fixed)[0] for n in self.names]
        ).reshape(-1, 1)
        self.values[np.isfinite(free.fixed(sample.conditions)[network.reported])] = np.nan
        self.is_stated = np.isfinite(fixed[network.reported, 0])
        self._rows, slack = network.reported, free.stated_losses[0]
        largest = largest_of_family(np.abs(self.values), network.engine.model.families[self._rows])
        sigmas = 0.01 * np.maximum(largest, 0.01)
        conditions = replace(
            sample.conditions, meter_densities=np.nan * sample.conditions.meter_densities
        )
        self._problem = Problem(free, self.values, sigmas, conditions, free.laws, slack, 0 * slack)

    def structure(self, is_used: Mask, *, thermal: bool = True) -> Structure:
        """Its `unobservable` has a row for each of `names`."""
        laws = self._problem.laws - (set() if thermal else {"energy"})
        found = structure_at_start(replace(self._problem, laws=laws).without(~is_used[:, None]))
        return found._replace(unobservable=found.unobservable[self._rows])

    def disagrees(self, is_used: Mask, structure: Structure) -> bool:
        """With every value as good as exact."""
        if not (dof := structure.dof[0]):
            return False
        exact = replace(self._problem, sigmas=self._problem.sigmas * 100 * _AGREEMENT)
        return not exact.without(~is_used[:, None]).solve(variances=False).chi2[0] < 10 * dof


def contradicting_values(block: Block) -> list[str] | None:
    """The stated values that determine each other and disagree, or None if there are none."""
    given = _Given(block)
    is_used = np.isfinite(given.values[:, 0])
    structure = given.structure(is_used)
    if not given.disagrees(is_used, structure):
        return None
    return [given.names[row] for row in np.flatnonzero(structure.redundant)]


def choose_boundaries(block: Block) -> tuple[list[str], list[str]]:
    """The instruments to use, and notes on the choice. Raises InputError if there is none."""
    network, given = block.network, _Given(block)
    topology, is_known = network.engine.site.topology, np.isfinite(given.values[:, 0])
    is_read = is_known & ~given.is_stated
    is_inner = np.array(
        [
            is_so and not _is_outer(topology, network.laws, n)
            for n, is_so in zip(given.names, is_read)
        ],
        bool,
    )
    is_heat = np.array([name.endswith(STATE_KINDS[1:]) for name in given.names], bool)
    is_heat &= not topology.units
    is_outer = is_known & ~is_inner
    is_added, is_dropped = _just_enough(network, given, is_outer, is_inner & ~is_heat)
    is_used = is_outer | is_added
    is_added |= is_inner & is_heat
    structure, problems = given.structure(is_outer | is_added), []
    if given.disagrees(is_used, structure):
        rows = np.flatnonzero(structure.redundant)
        surplus = [_with_tags(network, given.names[row]) for row in rows]
        problems.append(
            f"The network is over-specified: {listing(surplus, 12)} determine each other, and "
            f"disagree. Take out {structure.dof[0]} of them, or use `run` to reconcile them."
        )
    is_open = dict(zip(given.names, structure.unobservable[:, 0]))
    lacking = [name for stream in network.streams if is_open.get(name := f"{stream}.flow")]
    levels = _pipes_without_pressure(network, is_open)
    if lacking or (levels and not network.engine.site.places.is_liquid.all()):
        problems.append(_too_few(network, lacking + levels))
    if problems:
        raise InputError("\n".join(f"{document_of(network.spec).name}: {one}" for one in problems))

    notes = []
    if dropped := [_with_tags(network, given.names[row]) for row in np.flatnonzero(is_dropped)]:
        notes.append(f"The other boundaries determine {listing(dropped)}, so that was not read.")
    if levels:
        notes.append(f"Nothing gives the level of {listing(levels, 4)}, so they are left empty.")
    used = {name for name, is_so in zip(given.names, is_added) if is_so} | _densities(network)
    inputs = [
        name
        for name, meter in network.spec.instruments.items()
        if meter.measures
        and (meter.measures in used or _is_outer(topology, network.laws, meter.measures))
    ]
    return inputs, notes


def _just_enough(
    network: Network, given: _Given, is_outer: Mask, is_inner: Mask
) -> tuple[Mask, Mask]:
    """The inner flows and pressures that must be read, and those that then need not be."""
    if not is_inner.any():
        return is_inner, is_inner
    thermal = bool(network.spec.equipment)
    outer = given.structure(is_outer, thermal=thermal)
    is_wanted = is_inner & outer.unobservable[:, 0]
    is_added, structure = is_wanted.copy(), given.structure(is_outer | is_wanted, thermal=thermal)
    for row in _least_wanted_first(network, given, np.flatnonzero(is_wanted)):
        if structure.dof[0] > outer.dof[0] and structure.redundant[row, 0]:
            is_added[row] = False
            fewer = given.structure(is_outer | is_added, thermal=thermal)
            # A reading may also be what brings a law into force, or gives a meter its density.
            if fewer.unobservable.sum() > structure.unobservable.sum():
                is_added[row] = True
            else:
                structure = fewer
    return is_added, is_wanted & ~is_added


def _least_wanted_first(network: Network, given: _Given, rows: Collection[int]) -> list[int]:
    """Gauges, then meters in pipes, then the largest flows: a plant gives what its users take.

    Before them all come a unit's own variables, and the thermometers at nodes.
    """

    mixing = set(network.junctions) - set(network.engine.site.topology.inlets)

    def rank(row: int) -> tuple[int, float]:
        subject, _, kind = given.names[row].rpartition(".")
        if kind not in ("flow", *STATE_KINDS) or (kind == "temperature" and subject in mixing):
            return -1, 0.0
        stream = network.spec.streams.get(given.names[row].removesuffix(".flow"))
        sort = 0 if stream is None else 1 if law_of(network.spec, stream) else 2
        return sort, -abs(given.values[row, 0])

    return sorted(rows, key=rank)


def _densities(network: Network) -> set[str]:
    """The variables without whose readings a volume meter gives no mass flow."""
    site = network.engine.site
    return {
        f"{place}.{kind}"
        for name, place in site.volume_meters.items()
        if _is_outer(site.topology, network.laws, str(network.spec.instruments[name].measures))
        for kind in STATE_KINDS[:2]
    }


def _pipes_without_pressure(network: Network, is_open: dict[str, bool]) -> list[str]:
    piped = sorted({*network.pipes.start, *network.pipes.end}) if "momentum" in network.laws else []
    places = network.engine.site.places.names
    return [name for place in piped if is_open.get(name := f"{places[place]}.pressure")]


def _with_tags(network: Network, variable: str) -> str:
    tags = [name for name, i in network.spec.instruments.items() if i.measures == variable]
    return f"{variable} ({', '.join(tags)})" if tags else variable


def _too_few(network: Network, lacking: list[str]) -> str:
    mend = (
        "Each source and sink needs a pressure or a flow, and each part between valves a pressure"
    )
    if unknown := [
        name for name, is_so in zip(network.pipes.names, network.pipes.is_unknown) if is_so
    ]:
        mend += f"; {listing(unknown)} need a resistance"
    return (
        f"The network is under-specified: nothing determines {listing(lacking, 12)}. {mend}. "
        "Fix them in the spec, or give data that reads them."
    )
