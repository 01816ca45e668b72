"""Holds each reading that was calculated from others against what those others give."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from steamspec.errors import listing
from steamspec.pipeline.block import Block, ledger_of

# In sigmas: a difference that counts where it clusters, and one that counts on its own.
_DOUBTFUL, _CERTAIN = 3.0, 5.0


def mismatches(block: Block) -> dict[str, int]:
    """Marks them for events.csv, and returns a sentence on each with its number of samples.

    The sources count as they were read. A fault in one of them is in the derived reading too, and
    so is no mismatch.
    """
    network, stated, found = block.network, ledger_of(block).measured_sigmas, {}
    is_repeated = network.meters.repeated(block.measured)
    if not is_repeated.any():
        return {}
    is_source = np.zeros((len(stated), 1), bool)
    is_source[np.concatenate([*network.meters.sources.values()])] = True
    readings = np.where(is_source & ~is_repeated, block.measured, np.nan)
    solution = replace(block.problem(network.balances), readings=readings, sigmas=stated).solve()
    for row, sources in network.meters.sources.items():
        variable, name = network.sensed[row], network.instruments[row]
        difference = block.measured[row] - solution.values[variable]
        # Sources that check each other were adjusted, and the derived value with them.
        adjusted = (readings[sources] - solution.values[network.sensed[sources]]) / stated[sources]
        variance = solution.variances[variable] * np.maximum((adjusted**2).sum(axis=0), 1.0)
        z = np.abs(difference) / np.sqrt(variance + stated[row] ** 2)
        differs = is_repeated[row] & (z > _DOUBTFUL)
        names = listing([network.instruments[source] for source in sources])
        problem = f"differs from what {names} give, from which it is derived"
        unit, is_certain = network.instrument_units[row], z > _CERTAIN
        block.mark(
            name, "mismatch", differs, sizes=difference, unit=unit, certain=is_certain,
            detail=f"it {problem}",
        )  # fmt: skip
        found[f"{name} {problem}. Check its calculator"] = int(differs.sum())
    return found
