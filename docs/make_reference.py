"""Writes reference.md from the spec's models and the built-in plugins' options: `make docs`."""

import json
from pathlib import Path

import steamspec

PAGE = Path(__file__).with_name("reference.md")
SECTIONS = {
    "Site": "site",
    "ResultUnits": "units",
    "Node": "nodes.<name>",
    "Stream": "streams.<name>",
    "PipeDefaults": "pipe_defaults",
    "Unit": "equipment.<name>",
    "Instrument": "instruments.<name>",
    "Counter": "instruments.<name>.counter",
    "Correlation": "correlations",
    "DataOptions": "data",
    "QualityCodes": "data.quality",
    "AccountOptions": "accounts",
    "AlertOptions": "alerts",
    "ReferenceConditions": "site.normal_conditions, site.standard_conditions",
}
INTRODUCTION = """\
# Spec reference

Generated from the models by `make docs`. [The spec](spec.md) explains units and uncertainties, and
`steamspec schema` gives the same as JSON Schema, with the options of your own plugins too.
"""


def choices(entry):
    parts = [entry, *entry.get("anyOf", []), entry.get("items", {})]
    return [value for part in parts for value in part.get("enum", [])]


def section(heading, definition, skipped=()):
    definition = definition.get("anyOf", [definition])[-1]
    lines = [heading, "", definition.get("description", "").partition("\n")[0], ""]
    keys = {key: entry for key, entry in definition["properties"].items() if key not in skipped}
    if keys:
        lines += ["| Key | Default | Meaning |", "|---|---|---|"]
    for key, entry in keys.items():
        default = entry.get("default")
        shown = "" if default in (None, [], {}) else f"`{json.dumps(default).replace(chr(34), '')}`"
        shown = "required" if key in definition.get("required", ()) else shown
        options = ", ".join(f"`{value}`" for value in choices(entry))
        meaning = f"{options + '. ' if options else ''}{entry.get('description', '')}"
        lines.append(f"| `{key}` | {shown} | {meaning.replace('|', chr(92) + '|').strip()} |")
    return "\n".join(lines).strip() + "\n"


def reference():
    schema = steamspec.schema()
    definitions, parts = schema["$defs"], [INTRODUCTION, section("## Top level", schema)]
    parts += [section(f"## `{key}`", definitions[model]) for model, key in SECTIONS.items()]
    group = None
    for plugin in steamspec.plugins():
        if plugin.distribution != "steamspec":
            continue
        if plugin.group != group:
            parts.append(f"## {(group := plugin.group).replace('_', ' ').capitalize()}\n")
        name, naming = f"{plugin.group}.{plugin.name}", ("method", "name", "connector", "type")
        parts.append(section(f"### `{plugin.name}`", definitions[name], naming))
        nested = [key for key in definitions if key.startswith(f"{name}.")]
        parts += [section(f"#### {key.rpartition('.')[2]}", definitions[key]) for key in nested]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
