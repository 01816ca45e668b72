"""The net flow into a store is what its pressure or its level says: storage = rate ± σ.

The rate and its sigma are the equation's slack, which pipeline/storage.py takes from neighbouring
samples. Where there are none, as in a spec that is simulated without data, the store is steady.
"""

from steamspec.model.builder import Builder
from steamspec.network.site import Site


def add_to(model: Builder, site: Site) -> None:
    for name in site.topology.stores:
        model.linear(f"storage of {name}", {f"{name}.storage": 1.0})
