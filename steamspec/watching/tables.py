"""Reshapes results for a watch: long tables to write back, and events across polls."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import polars as pl

from steamspec.network.network import Network

_TOPIC = ("subject", "kind", "method")


def for_write_back(
    network: Network, tables: Mapping[str, pl.DataFrame]
) -> dict[str, dict[str, list[Any]]]:
    """Long tables, whose columns stay the same when a site gains a meter."""
    times = tables["values"]["time"].dt.convert_time_zone("UTC").to_list()

    def stacked(table: str, count: int) -> list[Any]:
        return [cell for column in tables[table].get_columns()[1 : count + 1] for cell in column]

    def repeated(names: Any) -> list[str]:
        return [name for name in names for _ in times]

    variables, instruments, checks = network.variables, network.instruments, tables["checks"]
    return {
        "values": {
            "time": times * len(variables),
            "variable": repeated(variables),
            "value": stacked("values", len(variables)),
            "sigma": stacked("sigmas", len(variables)),
            "unit": repeated(unit.text for unit in network.variable_units),
        },
        "flags": {
            "time": times * len(instruments),
            "instrument": repeated(instruments),
            "flag": stacked("flags", len(instruments)),
        },
        "checks": {
            "time": times,
            **{name: checks[name].to_list() for name in ("chi2", "dof", "passed", "converged")},
        },
    }


def carried_over(before: pl.DataFrame | None, now: pl.DataFrame, since: int) -> pl.DataFrame:
    """`now` has judged the samples from `since` on afresh. What began earlier is remembered."""
    if before is None:
        return now
    before = before.with_columns(pl.col("start", "end").cast(now["start"].dtype))
    events = now.to_dicts()
    for old in before.filter(pl.col("start").dt.epoch("us") < since).to_dicts():
        for new in events[: len(now)]:
            is_same = all(new[key] == old[key] for key in _TOPIC)
            if is_same and new["start"] <= old["end"] and old["start"] < new["start"]:
                # Of the samples that both cover, the old count's share is taken as even.
                earlier = (new["start"] - old["start"]) / (old["end"] - old["start"])
                new["samples"] += round((old["samples"] - 1) * earlier)
                new["start"] = old["start"]
                break
        else:
            events.append(old)
    return pl.DataFrame(events, now.schema).sort("start", "subject", "kind")
