"""A junction's mass balance: Σ inflows - Σ outflows - storage = 0.

Traps drain a steam main's condensate. The main's flow is the one half way along it, so each end
gives half of the condensate, whichever way the pipe is drawn.
"""

from steamspec.model.builder import Builder
from steamspec.network.site import Site


def add_to(model: Builder, site: Site) -> None:
    balances: dict[str | None, dict[str, float]] = {name: {} for name in site.junctions}
    for name, stream in site.spec.streams.items():
        for node, sign in ((stream.start, -1.0), (stream.end, 1.0)):
            if node in balances:
                balances[node][f"{name}.flow"] = sign
    for name in site.topology.stores:
        balances[name][f"{name}.storage"] = -1.0
    rows = {name: model.linear(str(name), terms) for name, terms in balances.items()}
    for name in site.condensing:
        for node in (site.spec.streams[name].start, site.spec.streams[name].end):
            if node in rows:
                model.extend("energy", rows[node], f"{name}.condensate", -0.5)
