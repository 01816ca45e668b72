"""Whether other instruments bear out an unusual reading."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from steamspec.plugin import connected_groups

if TYPE_CHECKING:
    from steamspec.plugin import Block, Flag, Floats, Indices, Mask, Network, Problem

# A reading that passes the measurement test at 99.7 % agrees with the balances.
_AGREES = 3.0


def neighbours(network: Network) -> list[Indices]:
    """Per instrument: those that a real change of its reading could show in.

    They stand at the same node or at the far end of a stream. One outside the network could
    go with any other.
    """
    spec, metered = network.spec, set(network.measured.tolist())
    ends = {name: [n for n in (s.start, s.end) if n] for name, s in spec.streams.items()}
    unmetered = [nodes for row, nodes in enumerate(ends.values()) if row not in metered]
    groups = connected_groups([*unmetered, *([node] for node in network.nodes)])
    place = {node: number for number, group in enumerate(groups) for node in group}
    around = defaultdict(set)
    for nodes in ends.values():
        for node in nodes:
            around[node].update(nodes)
    places, present = [], defaultdict(set)
    for row, instrument in enumerate(spec.instruments.values()):
        subject, _, kind = (instrument.measures or "").rpartition(".")
        nodes = ends[subject] if kind == "flow" else [subject, *around[subject]] if kind else []
        places.append({place[node] for node in nodes})
        for number in places[-1]:
            present[number].add(row)
    everyone = np.arange(len(places))
    return [
        np.array(sorted(set().union(*(present[number] for number in own)) - {row}), int)
        if own
        else np.delete(everyone, row)
        for row, own in enumerate(places)
    ]


def weighable(problem: Problem) -> Problem:
    """Without the readings whose sigma is still to be estimated."""
    is_unweighed = np.isnan(problem.sigmas)
    if not is_unweighed.any():
        return problem
    return replace(problem.without(is_unweighed), sigmas=np.where(is_unweighed, 1, problem.sigmas))


def confirmed_by_balances(
    block: Block, rows: Indices, samples: Indices, surprises: Floats, *, mass_only: bool = False
) -> Mask:
    """For these readings, each `surprises` away from what was expected: do the balances agree?

    They do where their own estimate lies nearer to the reading than to the expectation, and is
    precise enough to tell the two apart. A reading that nothing checks is never confirmed.
    """
    if not (block.network.measured[rows] >= 0).any():
        return np.zeros(len(rows), bool)
    distinct, column = np.unique(samples, return_inverse=True)
    problem = block.problem(["mass"] if mass_only else None)
    solution = weighable(problem.take(distinct)).solve()
    score, information = solution.score[rows, column], solution.information[rows, column]
    half = np.abs(surprises) / 2
    return np.asarray(
        solution.redundant[rows, column]
        & (half**2 * information > 1)
        & (np.abs(score) < half * information)
        & (mass_only | (np.abs(solution.z[rows, column]) < _AGREES))
    )


def flag_unusual(
    block: Block, unusual: Mask, flag: Flag, surprises: Floats, *, exclude: Mask | bool
) -> Mask:
    """Flag readings that may yet be right, and return those that the balances confirm.

    A confirmed reading is a real event: it stays in use, and its episodes have their own kind.
    """
    network, confirmed = block.network, np.zeros(unusual.shape, bool)
    rows, samples = np.nonzero(unusual)
    confirmed[rows, samples] = confirmed_by_balances(block, rows, samples, surprises[rows, samples])
    doubted = unusual & ~confirmed
    block.flag(doubted, flag, sizes=surprises)
    block.flag(doubted & exclude, flag, exclude=True, events=False)
    block.flag(confirmed, flag, events=False)
    for row in np.flatnonzero(confirmed.any(axis=1)):
        name, unit = network.instruments[row], network.instrument_units[row]
        block.mark(name, f"{flag.label}_confirmed", confirmed[row], sizes=surprises[row], unit=unit)
    return confirmed
