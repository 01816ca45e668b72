"""What a spec alone shows that the identification methods cannot do."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from steamspec.plugin import Spec


def reads_pressure(spec: Spec, instrument: str) -> bool:
    """Whether it reads a pressure, a unit's drop, or a total of those."""
    return _is_pressure(spec, spec.instruments[instrument].measures or "")


def _is_pressure(spec: Spec, variable: str) -> bool:
    if variable not in spec.totals:
        return variable.endswith((".pressure", "pressure_drop"))
    words = str(spec.totals[variable]).translate(str.maketrans("+-*/()", "      ")).split()
    return any(_is_pressure(spec, word) for word in words if word != variable)


def has_pressure_difference(spec: Spec) -> bool:
    """Whether two pressures, or any difference other than a stated zero, are read or stated."""
    known = {str(spec.instruments[n].measures) for n in spec.instruments if reads_pressure(spec, n)}
    for places in (spec.nodes, spec.streams):
        known |= {f"{name}.pressure" for name, one in places.items() if one.pressure is not None}
    known |= {
        f"{name}.pressure_drop"
        for name, stream in spec.streams.items()
        if stream.pressure_drop is not None and stream.pressure_drop.number
    }
    known |= {
        f"{name}.{key}"
        for name, unit in spec.equipment.items()
        for key, value in (unit.model_extra or {}).items()
        if key.endswith(("pressure", "pressure_drop")) and str(value).split()[:1] != ["0"]
    }
    return (
        len(known) > 1
        or any(not name.endswith(".pressure") for name in known)
        or any("pressure" in str(equation) for equation in spec.equations)
    )


def pipes_in_rings(spec: Spec, pipes: list[str]) -> list[str]:
    """Those on a ring in which no flow is read or stated, and no pipe can be shut."""
    measured = {str(one.measures) for one in spec.instruments.values()}
    formulas = " ".join(map(str, [*spec.equations, *(spec.totals.get(m, "") for m in measured)]))
    leaving: dict[str, list[tuple[str, str]]] = {}
    for name in pipes:
        stream, flow = spec.streams[name], f"{name}.flow"
        is_told = flow in measured or flow in formulas or stream.flow is not None
        if not (is_told or stream.open or stream.closed):
            leaving.setdefault(str(stream.start), []).append((name, str(stream.end)))
            leaving.setdefault(str(stream.end), []).append((name, str(stream.start)))

    # A pipe that a spanning tree leaves out closes a ring with the tree's path between its ends.
    above: dict[str, tuple[int, str, str]] = {}
    looped: set[str] = set()
    for root in leaving:
        reached = [] if root in above else [root]
        above.setdefault(root, (0, "", ""))
        for node in reached:
            for name, other in leaving[node]:
                if other not in above:
                    above[other] = (above[node][0] + 1, name, node)
                    reached.append(other)
                elif name != above[node][1]:
                    looped.add(name)
                    ends = [node, other]
                    while ends[0] != ends[1]:
                        ends.sort(key=lambda end: above[end][0])
                        _, pipe, ends[1] = above[ends[1]]
                        looped.add(pipe)
    return [name for name in pipes if name in looped]
