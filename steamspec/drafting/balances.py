"""Finds the balances that a set of flows obeys, from their readings alone.

A balance is a row s of −1, 0 and 1 for which Σ sᵢ·xᵢ hardly varies. Lattice reduction proposes
such rows at several lengths of window. Each is then refitted and tested by itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from steamspec.arrays import Floats
from steamspec.drafting.closure import Closure, closure_of
from steamspec.drafting.junctions import as_network, junction_form, shortened, without_parallels
from steamspec.drafting.lattice import reduced_basis
from steamspec.drafting.membership import MOST_IMBALANCE, Flows, Membership, best_membership
from steamspec.drafting.windows import robust_covariance, window_means

_WINDOW_LENGTHS = 4
_UNSEEN = 0.02
# The rise in χ² that shows a meter to be in a balance, or out of it.
_DECISIVE = 16.0
_MOST_VARIANCE_RATIO = 2.0
_SIGNIFICANT = 4.0  # standard errors
# An excess passes only where the members cancel all but this share of their variance. Among many
# signals that drift, some few always happen to add up.
_MOST_UNCANCELLED = 0.25
# Shares of the throughput. The first is what losses and sound meters explain.
_USUAL_IMBALANCE = 0.04
_MOST_SCATTER, _MOST_SLOW_SCATTER = 0.1, 0.03
_MOST_EXCESS = 0.01
# An excess up to this many times the site's usual one is put down to its meters.
_TIMES_USUAL_EXCESS = 2.5


@dataclass(frozen=True)
class Balance:
    #: Per meter: 1 for an inflow, -1 for an outflow, and else 0.
    signs: Floats
    closure: Closure
    #: Whether it forms a network with the other such balances.
    is_junction: bool = False


@dataclass(frozen=True)
class Search:
    """No balance here follows from the others."""

    balances: list[Balance] = field(default_factory=list)
    #: Sums that nearly close, as where a stream has no meter.
    near: list[Balance] = field(default_factory=list)
    #: Whether some sums close, but the data does not show which meters are in them.
    is_undecided: bool = False


class _Allowance(NamedTuple):
    """The excess that is put down to the meters, at the usual window and at the long one."""

    excess: float = _MOST_EXCESS
    long_excess: float = np.inf


def least_samples(meters: int) -> int:
    return max(60, 3 * meters)


def find_balances(samples: Floats) -> Search:
    """`samples` has a row per meter, all in one unit, with NaN where there is no reading."""
    if len(samples) < 2 or samples.shape[1] < least_samples(len(samples)):
        return Search()
    flows, fitted = Flows(samples), {}
    for signs in {_key(signs): signs for signs in _proposals(flows)}.values():
        if found := best_membership(flows, signs):
            fitted[_key(found.signs)] = found
    decided, is_undecided = [], False
    for found in fitted.values():
        if _is_small(closure := closure_of(flows, found.signs)):
            if closure.varies_apart and _is_decided(flows, found, closure):
                decided.append(Balance(found.signs, closure))
            else:
                is_undecided |= closure.variance_ratio <= _MOST_VARIANCE_RATIO
    decided.sort(key=lambda one: (np.count_nonzero(one.signs), one.closure.slow_scatter))
    plausible = [one for one in decided if _closes(one.closure, _Allowance())]
    limit = _allowance([one.closure for one in _independent(plausible)])
    rows = _accepted(flows, [one.signs for one in plausible], limit)
    # Sums of the accepted rows are tested too, since one false row would spoil many.
    rows = junction_form(rows)
    rows = rows[[_holds(flows, row, _Allowance()) for row in rows]]
    rows, is_junction = as_network(without_parallels(rows), flows.means.mean(axis=1))
    balances = [Balance(row, closure_of(flows, row), own) for row, own in zip(rows, is_junction)]
    closed = [*balances, *(one for one in plausible if _closes(one.closure, limit))]
    near = _independent([*closed, *decided])[len(_independent(closed)) :]
    return Search(balances, near, is_undecided)


def _allowance(closures: list[Closure]) -> _Allowance:
    excesses = [(one.excess, one.long_excess) for one in closures] or [(0.0, 0.0)]
    usual, long = _TIMES_USUAL_EXCESS * np.median(excesses, axis=0)
    return _Allowance(min(_MOST_EXCESS, usual), long)


def _accepted(flows: Flows, candidates: list[Floats], allowance: _Allowance) -> Floats:
    """Each is tested without the balances before it, whose flow and noise would hide its faults."""
    rows, tried = np.zeros((0, len(flows.samples))), set()
    for signs in candidates:
        if np.linalg.matrix_rank(np.vstack([rows, signs])) > len(rows):
            signs = shortened(signs, rows)
            if _key(signs) not in tried and _holds(flows, signs, allowance):
                rows = np.vstack([rows, signs])
            tried.add(_key(signs))
    return rows


def _holds(flows: Flows, signs: Floats, allowance: _Allowance) -> bool:
    found = best_membership(flows, signs)
    if found is None or (found.signs != signs).any():
        return False
    closure = closure_of(flows, signs)
    return _is_small(closure) and _closes(closure, allowance)


def _is_small(closure: Closure) -> bool:
    return (
        closure.least_imbalance <= MOST_IMBALANCE
        and closure.scatter <= _MOST_SCATTER
        and closure.slow_scatter <= _MOST_SLOW_SCATTER
    )


def _key(signs: Floats) -> bytes:
    return (signs * signs[np.flatnonzero(signs)[0]]).astype(np.int8).tobytes()


def _proposals(flows: Flows) -> Iterator[Floats]:
    """From the levels, and from their differences, in which a faulty meter hardly shows."""
    (meters, count), levels = flows.samples.shape, flows.means.mean(axis=1)
    longest = min(2 * flows.window, count // least_samples(meters))
    for length in {max(1, longest >> halvings) for halvings in range(_WINDOW_LENGTHS)}:
        means = window_means(flows.samples, length)
        for view in (means, np.diff(means)):
            view = view[:, np.isfinite(view).mean(axis=0) >= 0.5]
            if view.shape[1] < meters + 10:
                continue
            covariance, calm = robust_covariance(view), list[Floats]()
            for signs in sorted(reduced_basis(covariance), key=lambda s: s @ covariance @ s):
                # The multiple of a meter that varies far less than the sum is left to chance.
                signs *= np.diag(covariance) > _UNSEEN * (signs @ covariance @ signs)
                liveliest = np.diag(covariance)[signs != 0].max(initial=0)
                is_level = abs(signs @ levels) < 0.25 * np.abs(signs) @ np.abs(levels)
                if is_level and signs @ covariance @ signs < 0.5 * liveliest:
                    # The calmest form of a balance has a main's consumers in the main's place.
                    calm.append(shortened(signs, np.array(calm).reshape(-1, meters)))
                    yield from (own for own in (signs, calm[-1]) if np.abs(own).max() == 1)


def _is_decided(flows: Flows, found: Membership, closure: Closure) -> bool:
    """A meter that the variations can place neither in nor out must not mend the mean either."""
    is_open = found.margins < _DECISIVE
    if (is_open & (found.signs != 0)).any():
        return False
    shares = np.abs(flows.means[is_open].mean(axis=1)) / closure.throughput
    mends = (shares < 2 * abs(closure.imbalance)) & (shares > abs(closure.imbalance) / 4)
    return not mends.any()


def _closes(closure: Closure, allowance: _Allowance) -> bool:
    if closure.long_significance > _SIGNIFICANT and closure.long_excess > allowance.long_excess:
        return False
    return closure.variance_ratio <= _MOST_VARIANCE_RATIO or (
        closure.excess <= allowance.excess
        and abs(closure.imbalance) <= _USUAL_IMBALANCE
        and closure.uncancelled <= _MOST_UNCANCELLED
    )


def _independent(balances: list[Balance]) -> list[Balance]:
    """Those that do not follow from the ones before them, by Gram-Schmidt."""
    kept, directions = [], list[Floats]()
    for balance in balances:
        rest = balance.signs - sum((own @ balance.signs) * own for own in directions)
        if (size := np.linalg.norm(rest)) > 1e-6:
            kept.append(balance)
            directions.append(rest / size)
    return kept
