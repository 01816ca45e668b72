"""Turns balances into the junctions of a network.

Any sum of balances is a balance too. Those of junctions are the ones in which each meter stands at
most twice, once as an inflow and once as an outflow; as a rule they are also the shortest.
"""

from __future__ import annotations

import numpy as np

from steamspec.arrays import Floats, Mask

# What a meter in a third balance costs, where each term costs 1.
_CROWDING = 3


def shortened(signs: Floats, others: Floats) -> Floats:
    """With other rows added or taken away for as long as that leaves fewer terms."""
    while len(others):
        sums = np.vstack([signs + others, signs - others])
        terms = np.abs(sums).sum(axis=1)
        if not 0 < terms.min() < np.abs(signs).sum():
            break
        signs = sums[terms.argmin()]
    return signs


def junction_form(balances: Floats) -> Floats:
    """The same balances as rows with few terms, and with few meters in more than two rows."""
    rows, has_changed = balances.copy(), len(balances) > 1
    while has_changed:
        has_changed = False
        for at in range(len(rows)):
            others = np.delete(rows, at, axis=0)
            costs = 1 + _CROWDING * (np.count_nonzero(others, axis=0) >= 2)
            sums = np.vstack([rows[at], rows[at] + others, rows[at] - others])
            sums = sums[np.abs(sums).max(axis=1) == 1]
            best = (np.abs(sums) @ costs).argmin()
            rows[at], has_changed = sums[best], has_changed or best > 0
    return rows


def without_parallels(balances: Floats) -> Floats:
    """Two equal flows on one side of a balance share a load, and are equal by no law."""
    is_parallel = [
        np.count_nonzero(row) == 2 and np.abs(balances @ np.abs(row)).max() == 2 for row in balances
    ]
    return balances[~np.array(is_parallel, bool)]


def as_network(balances: Floats, levels: Floats) -> tuple[Floats, Mask]:
    """The rows turned so that inflows are positive, and which of them are junctions.

    Readings do not show which way a whole network flows. It is taken to have fewer feeds than
    consumers, or else to lose rather than gain. `levels` are the mean flows.
    """
    rows, is_junction = balances.copy(), np.zeros(len(balances), bool)
    waiting = list(range(len(rows)))
    while waiting:
        group = [waiting.pop(0)]
        is_junction[group[0]] = _fits(rows[group[0]], rows[is_junction])
        for own in group if is_junction[group[0]] else ():
            for other in [at for at in waiting if (rows[at] * rows[own]).any()]:
                waiting.remove(other)
                rows[other] *= -1 if rows[other] @ rows[own] > 0 else 1
                is_junction[other] = _fits(rows[other], rows[is_junction])
                group += [other] * int(is_junction[other])
        boundary = rows[group].sum(axis=0)
        if (boundary @ np.sign(levels), -boundary @ levels) > (0, 0):
            rows[group] *= -1
    _order_series(rows, is_junction)
    return rows, is_junction


def _fits(row: Floats, junctions: Floats) -> bool:
    """Whether no meter would then enter two junctions, or leave two."""
    return not (junctions * row > 0).any()


def _order_series(rows: Floats, is_junction: Mask) -> None:
    """Two meters in series can change places. The one that the export lists first is upstream."""
    pairs = np.flatnonzero(is_junction & (np.count_nonzero(rows, axis=1) == 2))
    for at in np.tile(pairs, len(pairs)):
        first, second = np.flatnonzero(rows[at])
        if rows[at, first] < 0 < rows[at, second]:
            rows[:, [first, second]] = rows[:, [second, first]]
