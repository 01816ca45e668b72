"""What the steps have noted on a block, besides its readings. The results are made from it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from steamspec.arrays import Floats, Indices, Mask
from steamspec.solver.system import take


@dataclass(frozen=True)
class Marks:
    """The samples in which one step said one thing about one subject. Events are made of these."""

    method: str
    kind: str
    subject: str
    unit: str
    detail: str
    positions: Indices
    sizes: Floats
    certain: Mask
    #: Subjects with the same number in the same sample cannot be told apart. -1 is no tie.
    ties: Indices


@dataclass
class Ledger:
    """Arrays have a column per sample, or one column that holds for all."""

    #: The sigmas of the block's `measured`.
    measured_sigmas: Floats
    #: Per equation: the mean and variance of what it leaves over, and the same without faults.
    slack: tuple[Floats, Floats]
    stated_slack: tuple[Floats, Floats]
    #: What lasting errors add to the variances of the variables, and of the junctions' losses.
    lasting: tuple[Floats, Floats]
    #: Per store: how fast its content changes up to the next sample, the variance of that content,
    #: and the sigma of its capacity as a share of it.
    contents: tuple[Floats, ...] = ()
    #: The junctions whose balance has scatter, and those that were given a loss.
    scattering: frozenset[int] = frozenset()
    losing: frozenset[int] = frozenset()
    #: Whether `values` and `sigmas` have parted from `measured` and its sigmas.
    is_corrected: bool = False
    #: The step that is at work.
    method: str = "source"
    marks: list[Marks] = field(default_factory=list)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)

    def take(self, samples: Any) -> Ledger:
        pairs: dict[str, Any] = {
            name: tuple(take(array, samples) for array in getattr(self, name))
            for name in ("slack", "stated_slack", "lasting", "contents")
        }
        tables = {
            name: {header: cells[samples] for header, cells in columns.items()}
            for name, columns in self.tables.items()
        }
        sigmas = self.measured_sigmas[:, samples]
        return replace(self, measured_sigmas=sigmas, tables=tables, **pairs)
