"""Numbers, times and lists as the report writes them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from steamspec.readings.stamps import SECOND
from steamspec.report.timeline import Timeline
from steamspec.results.periods import local_time

UNKNOWN = "–"
_SPACE = "\N{NO-BREAK SPACE}"
# Not from strftime, which follows the machine's locale.
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_SPANS = ((86400, "day"), (3600, "hour"), (60, "minute"), (1, "second"))


def is_known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def number(value: float | None, digits: int = 3, *, signed: bool = False) -> str:
    """To so many significant digits."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    if value == 0:
        return "0"
    value, sign = float(f"{value:.{digits}g}"), "+" if signed else ""
    exponent = math.floor(math.log10(abs(value)))
    if -8 < exponent < 12:
        text = f"{value:{sign},.{max(0, digits - 1 - exponent)}f}"
    else:
        text = f"{value:{sign}.{digits - 1}e}"
    return text.replace("-", "\N{MINUS SIGN}")


def to_precision(value: float | None, spread: float | None, *, signed: bool = False) -> str:
    """With as many decimals as two digits of its uncertainty need."""
    if value is None or spread is None or not is_known(value) or not 1e-9 < spread < 1e12:
        return number(value, 4, signed=signed)
    decimals = max(0, 1 - math.floor(math.log10(spread)))
    rounded = round(value, decimals) + 0.0
    sign = "+" if signed and rounded else ""
    return f"{rounded:{sign},.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def with_unit(text: str, unit: str | None) -> str:
    return f"{text}{_SPACE}{unit}" if unit and text != UNKNOWN else text


def chance(probability: float | None) -> str:
    """No model earns a plain 0 or 100 %."""
    if probability is None or not is_known(probability):
        return ""
    return (
        "over 99 %"
        if probability > 0.99
        else "under 1 %"
        if probability < 0.01
        else f"{100 * probability:.0f} %"
    )


def percent(share: float | None) -> str:
    """Never 0 % or 100 % for what is only nearly so."""
    if share is None or not math.isfinite(share):
        return UNKNOWN
    size = abs(share)
    if 0 < size < 0.001 or 0.999 < share < 1 - 1e-7:
        return with_unit("<0.1" if size < 0.5 else ">99.9", "%")
    decimals = 1 if 0 < size < 0.095 or 0.99 < share < 1 - 1e-7 else 0
    return with_unit(f"{100 * share:.{decimals}f}".replace("-", "\N{MINUS SIGN}"), "%")


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def joined(names: Sequence[str], word: str = "and", most: int = 6) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else "".join(names)


def shortened(name: str, most: int) -> str:
    """Long names often differ only at their end, so the middle goes."""
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-(most // 2) :]}"


def duration(seconds: float) -> str:
    size, noun = next((span for span in _SPANS if seconds >= 2 * span[0]), _SPANS[-1])
    return plural(round(seconds / size), noun)


class Clock:
    """Says when a sample was taken."""

    def __init__(self, timeline: Timeline, zone: str) -> None:
        self._timeline, self._zone = timeline, zone

    def moment(self, sample: int) -> str:
        if self._timeline.moments is None:
            return f"sample {sample}"
        return self.at(self._timeline.moments[sample])

    def at(self, moment: int) -> str:
        time = local_time(moment, self._zone)
        return f"{time.day}{_SPACE}{_MONTHS[time.month - 1]}{_SPACE}{time.year} {time:%H:%M}"

    def period(self, start: int, stop: int) -> str:
        """The samples from `start` up to before `stop`."""
        if stop - start == 1:
            return self.moment(start)
        return f"{self.moment(start)} to {self.moment(stop - 1)}"

    def length(self, start: int, stop: int) -> str:
        moments = self._timeline.moments
        if moments is None or stop - start == 1:
            return plural(stop - start, "sample")
        last = self._timeline.weights[stop - 1]
        return duration((moments[stop - 1] - moments[start]) / SECOND + last)
