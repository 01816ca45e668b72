"""What lasts across polls in a watch's events and in its summary."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import polars as pl

_TOPIC = ("subject", "kind", "method")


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


def lasting_types(
    before: Mapping[str, dict[str, str]],
    now: Mapping[str, dict[str, str]],
    columns: Mapping[str, Sequence[str]],
) -> dict[str, dict[str, str]]:
    """The summary's `tables` for all `columns` on disk, also those that only earlier polls gave.

    `before` is the last poll's, and `now` has the type of each column of this one.
    """
    tables = {}
    for table, names in columns.items():
        earlier = {"*": "String", "time": "Datetime"} | before.get(table, {})
        types = {n: now.get(table, {}).get(n) or earlier.get(n, earlier["*"]) for n in names}
        ((usual, _),) = Counter(sorted(types.values())).most_common(1)
        tables[table] = {"*": usual} | {name: kind for name, kind in types.items() if kind != usual}
    return tables
