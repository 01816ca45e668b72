"""`steamspec plugins`."""

from itertools import groupby

import steamspec


def command() -> None:
    """List the installed methods, fluids, pipe laws and connectors."""
    installed = steamspec.plugins()
    width = max((len(plugin.name) for plugin in installed), default=0)
    for group, members in groupby(installed, lambda plugin: plugin.group):
        print(group.replace("_", " "))
        for plugin in members:
            is_built_in = plugin.distribution == "steamspec"
            origin = "" if is_built_in else f" [{plugin.distribution} {plugin.version}]"
            text = f"UNUSABLE: {plugin.error}" if plugin.error else plugin.summary
            print(f"  {plugin.name:<{width}}  {text}{origin}")
