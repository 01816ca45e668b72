"""Proposes transmitters that read the same pressure, temperature or power."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from steamspec.arrays import Floats
from steamspec.drafting.balances import least_samples
from steamspec.drafting.membership import LEAST_WINDOWS, Flows
from steamspec.drafting.signals import Signal
from steamspec.drafting.windows import interpolated, robust_sigma, window_means

_MOST_KELVIN, _MOST_SHARE = 2.5, 0.02
# The most that a difference may vary, as a share of how the readings do.
_BY_READINGS, _WITH_SHARED_WORDS, _POSSIBLE, _WITH_NAMES = 0.01, 0.03, 0.06, 0.25
_SHARED_WORDS = 0.7
_TWIN_MARK = re.compile(r"(?:(?<=\d)[a-d]|[ ._-][a-d]|(?<=\d)[._][1-4]|(?<=[a-z]{3})[a-c])$")


@dataclass(frozen=True)
class Pair:
    first: Signal
    second: Signal
    evidence: str
    #: Otherwise it is only possible.
    is_likely: bool


def named_alike(one: Signal, other: Signal) -> bool:
    """As PT-1A and PT-1B are, or TEST-P1 and P1, or two tags with one description."""
    short, long = sorted((one.tag.casefold(), other.tag.casefold()), key=len)
    stems = {_TWIN_MARK.sub("", tag) for tag in (short, long)}
    is_prefixed = re.fullmatch(rf"[a-z]+[ ._:-]{re.escape(short)}", long) is not None
    if len(stems) == 1 or is_prefixed:
        return bool(re.search(r"\d", short))
    return _shared_words(one, other) == 1


def _shared_words(one: Signal, other: Signal) -> float:
    """The share of the words in two descriptions that both have, in full or cut short."""

    def agree(a: str, b: str) -> bool:
        short, long = sorted((a, b), key=len)
        return a == b or (len(short) > 2 and long.isalpha() and long.startswith(short))

    first, second = (re.findall(r"\w+", own.description.casefold()) for own in (one, other))
    shared = sum(
        any(agree(word, own) for own in others)
        for words, others in ((first, second), (second, first))
        for word in words
    )
    # Where only the order differs, as from A to B and from B to A, the places do.
    is_reordered = shared == len(first) + len(second) and not all(map(agree, first, second))
    return (shared - is_reordered) / max(1, len(first) + len(second))


def find_duplicates(signals: list[Signal]) -> list[Pair]:
    """Pairs agree in level and move together. Unless their names agree too, each must be the
    other's closest, since a whole plant follows its load.
    """
    groups: dict[tuple[str, str, str | None], list[Signal]] = {}
    for signal in signals:
        is_long = len(signal.samples) >= least_samples(2)
        if signal.kind != "flow" and is_long and signal.is_usable and not signal.is_counter:
            unit = signal.unit
            kind = signal.unit_text.casefold() if unit.kind == "other" else unit.kind
            groups.setdefault((signal.kind, kind, unit.basis), []).append(signal)
    return [pair for group in groups.values() for pair in _pairs_in(group)]


def _pairs_in(signals: list[Signal]) -> list[Pair]:
    samples = np.array([own.samples * own.unit.factor + own.unit.offset for own in signals])
    length = Flows(samples).window
    means = window_means(samples, length)
    levels = np.median(interpolated(means), axis=1)
    is_kelvin = signals[0].unit.kind == "temperature"
    limits = np.full(len(levels), _MOST_KELVIN) if is_kelvin else _MOST_SHARE * np.abs(levels)
    found: dict[tuple[int, int], tuple[float, bool]] = {}
    for a, b in combinations(range(len(signals)), 2):
        both = (
            np.isfinite(means[a] + means[b]) if abs(levels[a] - levels[b]) < 2 * limits[a] else []
        )
        if np.sum(both) < LEAST_WINDOWS:
            continue
        apart, varied = (means[a] - means[b])[both], robust_sigma((means[a] + means[b])[both] / 2)
        if abs(np.median(apart)) > limits[a] or not varied:
            continue
        share, is_named = robust_sigma(apart) / varied, named_alike(signals[a], signals[b])
        is_close = share <= _WITH_NAMES or (is_named and _is_noise(samples[a] - samples[b], length))
        if is_close if is_named else share <= _POSSIBLE:
            found[a, b] = share, is_named
    closest: dict[int, float] = {}
    for pair, (share, _) in found.items():
        closest |= {at: min(share, closest.get(at, share)) for at in pair}

    def is_tight(a: int, b: int, share: float) -> bool:
        has_words = _shared_words(signals[a], signals[b]) >= _SHARED_WORDS
        is_small = share <= (_WITH_SHARED_WORDS if has_words else _BY_READINGS)
        is_closest = share == closest[a] == closest[b]
        return is_closest and (is_small or _is_noise(samples[a] - samples[b], length))

    return [
        Pair(
            signals[a],
            signals[b],
            _evidence(signals[a], samples[a] - samples[b], share, is_named),
            is_named or is_tight(a, b, share),
        )
        for (a, b), (share, is_named) in found.items()
    ]


def _is_noise(difference: Floats, length: int) -> bool:
    """Whether it averages out, as between two transmitters on a steady process."""
    read = difference[np.isfinite(difference)]
    return bool(window_means(read, length).var() * length < 2 * np.diff(read).var() / 2)


def _evidence(first: Signal, difference: Floats, share: float, is_named: bool) -> str:
    read = difference[np.isfinite(difference)] / first.unit.factor
    amount = f"{np.median(read):.3g} ± {robust_sigma(read):.2g} {first.unit_text}".strip()
    names = ", and their names agree" if is_named else ""
    return f"they differ by {amount}, which varies {share:.1%} as much as they do{names}"
