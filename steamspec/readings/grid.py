"""Chooses the times of a run's samples: the data's own where the tags share them, else a grid."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from steamspec.errors import DataError
from steamspec.readings.stamps import SECOND
from steamspec.readings.zones import standard_offset, zone_named

_ROUND_STEPS = SECOND * np.array(
    [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 14400,
     21600, 28800, 43200, 86400]
)  # fmt: skip
_MOST_SAMPLES = 50_000_000


def union(stamps: Iterable[Any]) -> Any:
    """Every time that occurs, in order. One sorted array is returned as it is."""
    distinct = list({id(times): times for times in stamps}.values())
    if all(np.array_equal(times, distinct[0]) for times in distinct[1:]):
        distinct = distinct[:1]
    if len(distinct) == 1 and (np.diff(distinct[0]) > 0).all():
        return distinct[0]
    return np.unique(np.concatenate([np.zeros(0, np.int64), *distinct]))


def usual_step(times: Any) -> int:
    return int(np.quantile(np.diff(times), 0.5, method="lower")) if len(times) > 1 else 0


def step_needed(tags: list[str], times_of: Callable[[str], Any]) -> int | None:
    """The step of a grid for tags that are sampled at different instants; None for the others."""
    sizes = {tag: (len(times), usual_step(times)) for tag in tags if len(times := times_of(tag))}
    if len(sizes) < 2:
        return None
    densest = times_of(max(sizes, key=lambda tag: sizes[tag][0]))
    steps = [step for _, step in sizes.values() if step]
    if not steps:
        return None

    def keeps_time(times: Any) -> bool:
        # A tag with dropouts, or a slower one, still reads when the others do.
        if ((times - densest[0]) % min(steps) == 0).mean() > 0.9:
            return True
        within = times[(times >= densest[0]) & (times <= densest[-1])]
        return not len(within) or bool(np.isin(within, densest).mean() >= 0.5)

    if all(keeps_time(times_of(tag)) for tag in sizes):
        return None
    return int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / np.median(steps))).argmin()])


def regular(first: int, last: int, step: int, zone: str) -> Any:
    """Multiples of `step`, counted from midnight in the site's standard time."""
    first += -(first + standard_offset(zone_named(zone), first)) % step
    if (last - first) // step > _MOST_SAMPLES:
        raise DataError(
            f"a sample every {step / SECOND:g} s would make {(last - first) // step:,} samples. "
            "Set a longer data.interval, or choose a period with --start and --end."
        )
    return np.arange(first, last + 1, step)
