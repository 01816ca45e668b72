"""How a run starts from the diagnosis that `steamspec fit` kept."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec_plugins.methods.meter_bias.delays import Delays
from steamspec_plugins.methods.meter_bias.noise import Noise
from steamspec_plugins.methods.meter_bias.subjects import service_times
from steamspec_plugins.methods.meter_bias.terms import Term

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Network
    from steamspec_plugins.methods.meter_bias.subjects import Subjects

#: How many directions of the errors' joint uncertainty are kept. The rest is taken as independent.
SHARED_DIRECTIONS = 12
# What an instrument may have moved since: this share of a sound one's calibration error at once,
# and as a random walk all of it in this many days.
_MOVED_AT_ONCE, _DAYS_TO_FORGET = 0.05, 730.0
# A loss may have changed by this share of itself.
_LOSS_CHANGE = 0.2
_SAMPLES_TO_RELEARN = 500


def key_of(subjects: Subjects, subject: int) -> str:
    """An instrument and a junction may have the same name."""
    kind = "instrument" if subjects.is_instrument[subject] else "equation"
    return f"{kind} {subjects.names[subject]}"


class Stored:
    """`times` are those of the run that starts from it."""

    #: A shorter run keeps the stored noise.
    samples_to_relearn = _SAMPLES_TO_RELEARN

    def __init__(self, content: dict[str, Any], times: Any) -> None:
        self._content, self._times = content, times
        self.has_loss: bool = content["has_loss"]
        self._end = (
            None if times is None or content["end"] is None else np.datetime64(content["end"])
        )

    def knows(self, subjects: Subjects, subject: int) -> bool:
        return key_of(subjects, subject) in self._content["errors"]

    def prior(
        self, terms: Sequence[Term], sigmas: Floats, subjects: Subjects
    ) -> tuple[Floats, Floats, Floats]:
        """The terms' means, own sigmas and shared factors. `sigmas` are those without a model."""
        entries = (one for effects in self._content["errors"].values() for one in effects.values())
        directions = max([SHARED_DIRECTIONS, *(len(entry["shared"]) for entry in entries)])
        mean, sigmas = np.zeros(len(terms)), sigmas.copy()
        shared = np.zeros((len(terms), directions))
        for row, term in enumerate(terms):
            entry = self._content["errors"].get(key_of(subjects, term.subject), {}).get(term.effect)
            if (
                entry is None
                or term.effect not in ("gain", "offset")
                or self._was_serviced(term, subjects)
            ):
                continue
            days = (
                0.0
                if self._end is None
                else abs((self._times[term.stop - 1] - self._end) / np.timedelta64(1, "D"))
            )
            moved = sigmas[row] ** 2 * min(_MOVED_AT_ONCE**2 + days / _DAYS_TO_FORGET, 1.0)
            if subjects.is_junction[term.subject]:
                moved += (_LOSS_CHANGE * entry["mean"]) ** 2
            mean[row], sigmas[row] = entry["mean"], np.sqrt(entry["sigma"] ** 2 + moved)
            shared[row, : len(entry["shared"])] = entry["shared"]
        return mean, sigmas, shared

    def _was_serviced(self, term: Term, subjects: Subjects) -> bool:
        """Between the end of the stored period and this term's time, whichever came first."""
        if self._end is None or not subjects.is_instrument[term.subject]:
            return False
        services = service_times(subjects.network, subjects.names[term.subject])
        then, now = np.searchsorted(services, [self._end, self._times[term.start]], "right")
        return bool(then != now)

    def noise(self, subjects: Subjects) -> Noise:
        noise = Noise.as_stated(subjects.count)
        for subject in np.flatnonzero(subjects.is_checked).tolist():
            for part, size in self._content["noise"].get(key_of(subjects, subject), {}).items():
                getattr(noise, part)[subject] = size
        return noise

    def delays(self, found: Delays, times: Any, network: Network) -> Delays:
        """The stored ones, unless this run shows its own, or shows that there are none now."""
        stored = self._content["delays"]
        was_known = [name in stored for name in network.instruments]
        is_shown = (
            found.reach or np.isfinite(found.variances[was_known]).mean() > 0.5
            if any(was_known)
            else True
        )
        if is_shown or times is None or len(times) < 2:
            return found
        interval = float(np.median(np.diff(times) / np.timedelta64(1, "s")))
        unknown = {"seconds": 0.0, "sigma": np.nan}
        entries = [stored.get(name, unknown) for name in network.instruments]
        samples, sigmas = (
            np.array([entry[key] for entry in entries]) / interval for key in unknown
        )
        return replace(found, samples=samples, variances=sigmas**2, interval=interval)
