"""What a method reports about a run as a whole."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from steamspec.errors import Diagnostic

#: The kinds of event that blame the spec, and not the plant.
SpecMistakeKind = Literal[
    "swapped", "reversed", "misplaced", "wrong_unit", "square_root", "unlisted_stream"
]
SPEC_MISTAKES = get_args(SpecMistakeKind)


@dataclass(frozen=True)
class Event:
    """An episode: a row of events.csv. It covers the samples from `start` up to before `stop`."""

    start: int
    stop: int
    subject: str
    kind: str
    #: In `unit`, as is `sigma`.
    size: float | None = None
    sigma: float | None = None
    unit: str = ""
    #: Other subjects that would explain it as well.
    alternatives: tuple[str, ...] = ()
    #: One plain sentence, where the columns do not say enough.
    detail: str = ""
    #: How many of its samples were affected, if not all.
    samples: int | None = None
    #: Filled in by the run.
    method: str = ""
    #: That this subject is the one at fault, where the method can tell.
    probability: float | None = None


@dataclass
class Findings:
    events: list[Event] = field(default_factory=list)
    #: Per instrument, cells of meters.csv: `verdict`, `gain_error`, or columns of the method's own.
    meters: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: Further result tables by name, each as columns by header. NaN and None are empty cells.
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: Further text files for the result folder, by file name.
    files: dict[str, str] = field(default_factory=dict)
    #: Sentences for the summary.
    notes: list[str] = field(default_factory=list)
    #: What the data shows to be wrong in the spec. The summary and `validate --data` give these.
    mistakes: list[Diagnostic] = field(default_factory=list)
