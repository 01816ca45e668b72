"""Which streams meet at which nodes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from steamspec.plugin import Network


def incidence_at(network: Network, nodes: Sequence[str]) -> Any:
    """A sparse row per node: 1 for a stream that enters it, and -1 for one that leaves."""
    from scipy.sparse import lil_array

    rows = {name: row for row, name in enumerate(nodes)}
    incidence = lil_array((len(rows), len(network.streams)))
    for column, stream in enumerate(network.spec.streams.values()):
        for node, sign in ((stream.start, -1), (stream.end, 1)):
            if node in rows:
                incidence[rows[node], column] = sign
    return incidence.tocsr()
