"""Chooses the collectors that follow the events and the meters table."""

from __future__ import annotations

from steamspec.results.collector import Collector


def extra_collectors(*, report: bool, xlsx: bool) -> list[type[Collector]]:
    return []
