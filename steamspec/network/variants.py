"""Networks like a given one, but with other instruments, for asking what would be known then."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from steamspec.network.network import Network
from steamspec.spec.models import Instrument, Step

_SI_UNITS = {"flow": "kg/s", "pressure": "Pa(a)", "temperature": "K"}


def measurable(network: Network) -> list[str]:
    """The flows, pressures and temperatures: the first of `network.variables`."""
    return network.variables[
        : len(network.variables) - len(network.totals) - len(network.condensing)
    ]


def with_meters(
    network: Network, variables: Iterable[str], *, keep: bool, **changes: Any
) -> Network:
    """A meter in SI units on each of these variables, after the spec's own or instead of them."""
    own: Mapping[str, Instrument] = network.spec.instruments if keep else {}
    added = {
        f"\0{name}": Instrument.model_construct(
            measures=name, unit=_SI_UNITS[name.rpartition(".")[2]]
        )
        for name in variables
    }
    changes |= {"instruments": {**own, **added}, "chain": (Step(method="reconcile"),)}
    changes |= {"balances": tuple(network.laws)} | ({} if keep else {"correlations": ()})
    return Network(network.spec.model_copy(update=changes))
