"""A spec's network as junctions and branches, which is all that pandapipes knows."""

from __future__ import annotations

from dataclasses import dataclass, replace

from steamspec.exporting.tables import Tables
from steamspec.network.network import Network
from steamspec.spec.equipment import Unit
from steamspec.spec.models import Stream, law_of

MACHINES, HEAT_UNITS = ("pump", "compressor"), ("heater", "consumer")


@dataclass(frozen=True)
class Branch:
    """A stream, or a unit with one inlet and one outlet. An end that is None is outside."""

    name: str
    #: `stream`, or the unit's type.
    kind: str
    start: str | None
    end: str | None
    #: The streams in it, in the order of the flow. The first has its flow.
    streams: tuple[str, ...]
    #: A heater that follows this pump directly, and is one plant with it.
    heater: Branch | None = None


class Graph:
    def __init__(self, network: Network, types: dict[str, str], tables: Tables) -> None:
        """`types` has each unit's."""
        self._spec = spec = network.spec
        topology = network.engine.site.topology
        #: Each junction, and the node whose height and coordinates it has.
        self.junctions = {name: name for name in spec.nodes if name not in topology.inlets}
        #: The streams that are no part of a unit, until they become branches.
        self._ends = {name: (stream.start, stream.end) for name, stream in spec.streams.items()}
        self.branches: list[Branch] = []
        for name, unit in topology.units.items():
            outflows = [s for port, each in unit.streams.items() if not port.is_inlet for s in each]
            if types[name] in (*MACHINES, *HEAT_UNITS) and len(outflows) == 1:
                self._add_unit(unit, types[name], outflows[0])
            else:
                lost = f"each {types[name]} (its streams end outside the network)"
                tables.lost[lost].append(name)
        for name, ends in self._ends.items():
            start, end = (node if node in self.junctions else None for node in ends)
            if start or end:
                self.branches.append(Branch(name, "stream", start, end, (name,)))
            else:
                tables.lost["streams that touch no node"].append(name)

    def _is_tie(self, stream: Stream) -> bool:
        has_no_drop = stream.pressure_drop is not None and not stream.pressure_drop.number
        return has_no_drop and not law_of(self._spec, stream)

    def _add_unit(self, unit: Unit, kind: str, outflow: str) -> None:
        """It takes in a stream that only ties it to a node. Any other needs a junction."""
        streams, name = self._spec.streams, unit.name
        inflows = next(each for port, each in unit.streams.items() if port.is_inlet)
        own, start, end = [], streams[inflows[0]].start, streams[outflow].end
        if len(inflows) == 1 and start in self.junctions and self._is_tie(streams[inflows[0]]):
            own.append(inflows[0])
        else:
            start = self.junctions[name] = name
        if end in self.junctions and self._is_tie(streams[outflow]) and outflow in self._ends:
            own.append(outflow)
        else:
            self._ends[outflow], end = (outflow, self._ends.get(outflow, (None, end))[1]), outflow
            self.junctions[outflow] = name
        for stream in own:
            del self._ends[stream]
        self.branches.append(Branch(name, kind, start, end, (*own[:1], outflow)))

    def with_heater(self, pump: Branch) -> Branch | None:
        """The pump and the heater beside it as one branch, if nothing else meets between them."""
        for middle in (pump.end, pump.start):
            others = [b for b in self.branches if middle in (b.start, b.end) and b is not pump]
            if len(others) != 1 or (heater := others[0]).kind != "heater":
                continue
            if heater.start == pump.end:
                return replace(pump, end=heater.end, heater=heater)
            if heater.end == pump.start:
                return replace(pump, start=heater.start, heater=heater)
        return None
