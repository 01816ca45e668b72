"""`steamspec schema`."""

import json

import steamspec


def command() -> None:
    """Print the JSON Schema of a spec, with the options of every installed plugin."""
    print(json.dumps(steamspec.schema(), indent=1))
