"""The contract between the run and whatever sums up its blocks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from steamspec.network.network import Network
from steamspec.pipeline.block import Block
from steamspec.pipeline.chain import Chain
from steamspec.pipeline.findings import Event


@dataclass
class Outcome:
    """What a run has found so far. Each collector adds to it in turn."""

    chain: Chain
    summary: dict[str, Any]
    events: list[Event] = field(default_factory=list)
    #: The tables that are small enough to hold whole, by name.
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    #: Other files for the result folder, by file name.
    files: dict[str, bytes] = field(default_factory=dict)


class Collector(ABC):
    """Digests each finished block where it was computed, and adds up the digests in time order."""

    def __init__(self, network: Network, times: Any, count: int) -> None:
        self.network, self.times, self.count = network, times, count

    @abstractmethod
    def digest(self, block: Block) -> Any:
        """May run in another thread or process, so it must not change the collector."""

    @abstractmethod
    def add(self, digest: Any) -> None: ...

    @abstractmethod
    def finish(self, outcome: Outcome) -> None: ...
