"""The kinds of equation, one to a file.

Each file has a function `add_to(model, site)`, and is found by its place in this folder. It puts
each equation into one of these groups, and a problem's laws decide which groups are in force.

    conversion  always; where no other group is, it is linearised once at the readings
    formula     always; where no other group is, it is linearised once at the solution
    momentum    the pipes' pressure laws, in the order of the pipes
    energy      the balances of heat, which a step of the chain may switch off
    state       under energy balances: what ties the variables of a place or a unit together
    pressure    under momentum or energy balances
    performance the units' curves, in the order of `network.rated`
"""

from __future__ import annotations

from importlib import import_module
from pkgutil import iter_modules

from steamspec.model.arguments import Groups
from steamspec.model.builder import Builder
from steamspec.network.site import Site

#: In the order of their rows.
GROUPS = ("conversion", "formula", "momentum", "energy", "state", "pressure", "performance")
# The rows of these come first, and in this order, since `network.equations` promises it.
_FIRST = ("mass", "stated", "mixing", "condensate")


def groups_of(laws: frozenset[str]) -> Groups:
    groups = {"conversion", "formula", *(laws - {"mass"})}
    groups |= {"state"} if "energy" in laws else set()
    return frozenset(groups | ({"pressure"} if laws - {"mass"} else set()))


def add_equations(model: Builder, site: Site) -> None:
    names = sorted(module.name for module in iter_modules(__path__))
    for name in dict.fromkeys([*_FIRST, *names]):
        import_module(f"{__name__}.{name}").add_to(model, site)
