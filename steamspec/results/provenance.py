"""A run's summary as labelled lines of text, for the report and the workbook."""

from __future__ import annotations

import json
from typing import Any


def provenance(summary: dict[str, Any]) -> list[tuple[str, str]]:
    def file(source: dict[str, Any]) -> str:
        digest = f", SHA-256 {source['sha256']}" if source.get("sha256") else ""
        return f"{source.get('name')}{digest}"

    def step(options: dict[str, Any]) -> str:
        settings = ", ".join(
            f"{key}: {value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}"
            for key, value in options.items()
            if key != "method" and value is not None
        )
        return options["method"] + (f" ({settings})" if settings else "")

    plugins: dict[str, list[str]] = {}
    for name, origin in summary["plugins"].items():
        plugins.setdefault(origin, []).append(name.partition("/")[2])
    return [
        ("Site", summary["site"]),
        ("Made", f"{summary['created']} by steamspec {summary['steamspec']}"),
        ("Time zone", summary["timezone"]),
        ("Spec", file(summary["spec"])),
        *(("Data", file(source)) for source in summary["data"]),
        *([("Model", file(summary["model"]))] if summary["model"] else []),
        ("Balances", ", ".join(summary["balances"])),
        *((f"Step {number}", step(options)) for number, options in enumerate(summary["chain"], 1)),
        *(("Plugins", f"{origin}: {', '.join(names)}") for origin, names in plugins.items()),
    ]
