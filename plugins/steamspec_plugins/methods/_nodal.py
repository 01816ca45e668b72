"""The nodal test: is a balance's imbalance larger than its readings' errors explain?"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steamspec_plugins.methods._suspects import BEYOND_CHANCE, Suspects, critical_z

if TYPE_CHECKING:
    from steamspec.plugin import Balance, Floats, Indices, Problem


def nodal_z(balance: Balance, problem: Problem) -> Floats:
    imbalance, sigma = balance.imbalance(problem)
    return np.divide(imbalance, sigma, out=np.zeros_like(sigma), where=sigma > 0)


def suggest_leaks(
    suspects: Suspects, balances: list[Balance], problem: Problem, samples: Indices, alpha: float
) -> None:
    """A node that takes in more than it gives out, with no bad stream, suggests a leak."""
    limit = critical_z(alpha, len(balances))
    for balance in balances:
        junctions = [
            row for row in sorted(balance.equations) if row < len(problem.network.junctions)
        ]
        if not junctions or len(junctions) < len(balance.equations):
            continue
        imbalance, sigma = balance.imbalance(problem)
        has_bad_stream = np.isfinite(suspects.sizes[balance.instruments][:, samples]).any(axis=0)
        leaks = np.flatnonzero((imbalance > limit * sigma) & ~has_bad_stream)
        at = np.ix_(suspects.instruments + np.array(junctions), samples[leaks])
        suspects.sizes[at] = imbalance[leaks]
        suspects.is_certain[at] = imbalance[leaks] > BEYOND_CHANCE * sigma[leaks]
        if len(junctions) > 1:
            suspects.ties[at] = suspects.instruments + junctions[0]
