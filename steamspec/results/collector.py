"""The contract between the run and whatever sums up its blocks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import polars as pl

from steamspec.arrays import Floats
from steamspec.network.network import Network
from steamspec.pipeline.block import Block
from steamspec.pipeline.chain import Chain
from steamspec.pipeline.findings import Event


class Sample(NamedTuple):
    #: Each variable's estimate in SI units, and each reading in the unit of the results.
    values: Floats
    readings: Floats
    atmosphere: float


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
    latest: Sample | None = None
    #: The first moment that the accounts cover, and the one after their last, in microseconds.
    accounted: tuple[int, int] | None = None


class Collector(ABC):
    """Digests each finished block where it was computed, and adds up the digests in time order."""

    def __init__(self, network: Network, times: Any, count: int) -> None:
        self.network, self.times, self.count = network, times, count

    @property
    def needs_readings(self) -> bool:
        """Whether the folder must also hold the readings, as a table with a row per sample."""
        return False

    @abstractmethod
    def digest(self, block: Block) -> Any:
        """May run in another thread or process, so it must not change the collector."""

    @abstractmethod
    def add(self, digest: Any) -> None: ...

    @abstractmethod
    def finish(self, outcome: Outcome) -> None: ...
