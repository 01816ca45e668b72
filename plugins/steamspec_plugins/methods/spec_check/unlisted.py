"""A stream that the spec lacks: an imbalance that is there all along, and that varies as a load.

What is constant, or changes in steps, or grows, is left to `meter_bias`, as a leak or a fault.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steamspec.plugin import listing
from steamspec_plugins.methods import _robust
from steamspec_plugins.methods.spec_check.balances import Balance, Balances, Change
from steamspec_plugins.methods.spec_check.edits import Edit
from steamspec_plugins.methods.spec_check.suspicion import CHANCE_OF_KIND, Suspicion

if TYPE_CHECKING:
    from collections.abc import Iterator

# Each of so many parts of the run must have this share of the mean flow.
_PARTS, _LEAST_IN_PART = 4, 0.33
# A step or a drift is taken for the cause if it leaves less than this share of the variance.
_LEFT_BY_FAULT = 0.2
# From one window to the next, a load mostly moves by this many noises and this share of itself.
_MOVES, _LEAST_MOVE = 1.6, 0.005


def chance(balances: Balances) -> float:
    return CHANCE_OF_KIND / len(balances)


def is_like_a_load(balances: Balances, balance: Balance) -> bool:
    imbalances = balance.imbalances
    if balance.windows < 2 * _PARTS:
        return False
    mean = imbalances.mean()
    parts = np.array([part.mean() for part in np.array_split(imbalances, _PARTS)])
    if not (parts * mean > _LEAST_IN_PART * mean**2).all():
        return False
    # A leak may change its level many times, but stands still between those.
    noise = np.sqrt(2) * balance.spread(balances.noise)
    if _robust.spread(np.diff(imbalances)) < _MOVES * noise + _LEAST_MOVE * abs(mean):
        return False
    return _left_by_a_fault_in_time(balance) > _LEFT_BY_FAULT


def _left_by_a_fault_in_time(balance: Balance) -> float:
    """The share of the variance that is left by the best step or ramp, in a leak or in a gain."""
    count, least = balance.windows, 1.0
    since = np.arange(count) - np.arange(count - 1)[:, None]
    profiles = np.vstack([since > 0, np.maximum(since, 0)])
    for level in (np.ones(count), *balance.terms):
        # What lasts is no part of it.
        lasting = np.column_stack([np.ones(count), level])
        rest = np.eye(count) - lasting @ np.linalg.pinv(lasting)
        values, shapes = rest @ balance.imbalances, (profiles * level) @ rest
        explained = (shapes @ values) ** 2 / ((shapes**2).sum(axis=1) * (values @ values) + 1e-300)
        least = min(least, 1 - float(explained.max()))
    return least


def suspicion(balances: Balances, number: int, partner: int | None) -> Suspicion:
    """With a partner, the stream runs between the two balances."""
    network, flow = balances.network, float(balances.each[number].imbalances.mean())
    unit, rows = network.units["flow"], [*balances.junctions[number]]
    zone, there = (
        [network.junctions[row] for row in balances.junctions[one]] if one is not None else []
        for one in (number, partner)
    )
    amount = f"about {abs(flow) / unit.factor:.3g} {unit.text}"
    cause = f"{amount} {'leaves' if flow > 0 else 'enters'} {_any_of(zone)}"
    ends = dict(zip(("from", "to") if flow > 0 else ("to", "from"), zone[:1] + there[:1]))
    if partner is not None:
        cause += f" {'for' if flow > 0 else 'from'} {_any_of(there)}"
        rows += balances.junctions[partner]
    drawn = ", ".join(f"{key}: {ends[key]}" for key in sorted(ends))
    return Suspicion(
        "unlisted_stream",
        (zone[0], *there[:1]),
        f"{cause} by a stream that the spec lacks, and varies as a load does",
        {("streams",): f"add a stream with `{{{drawn}}}`, or else look for a large leak"},
        lacking=dict.fromkeys(rows, abs(flow)),
        size=flow,
    )


def read_by_spare_meters(balances: Balances, number: int) -> Iterator[Edit]:
    """An instrument that is only monitored may be the meter of the stream."""
    spare, network = np.flatnonzero(balances.is_spare).tolist(), balances.network
    zone = [network.junctions[row] for row in balances.junctions[number]]
    sign = -np.sign(np.nansum(balances.imbalances[number]))
    for meter in spare if zone else ():
        tag, key = network.instruments[meter], "from" if sign < 0 else "to"
        verb, flow = "leaves" if sign < 0 else "enters", float(np.nanmean(balances.flows[meter]))
        found = Suspicion(
            "unlisted_stream",
            (zone[0],),
            f"{tag} reads a stream that {verb} {_any_of(zone)}, and that the spec lacks",
            {
                ("streams",): f"add a stream with `{{{key}: {zone[0]}}}`",
                ("instruments", tag): f"let {tag} measure its flow",
            },
            lacking=dict.fromkeys(balances.junctions[number], abs(flow)),
            size=-sign * flow,
        )
        change = Change(coefficients={(number, meter): float(sign)})
        yield Edit(found, change, chance(balances) / len(spare))


def _any_of(zone: list[str]) -> str:
    return zone[0] if len(zone) == 1 else f"one of {listing(zone)}"
