"""The search for mistakes in the mass balances: the likeliest edit is made, and then the next."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from steamspec_plugins.methods.spec_check import unlisted
from steamspec_plugins.methods.spec_check.balances import Balance, Balances, Change
from steamspec_plugins.methods.spec_check.edits import Edit
from steamspec_plugins.methods.spec_check.likelihood import Fit, Likelihood
from steamspec_plugins.methods.spec_check.scale_edits import ScaleEdits
from steamspec_plugins.methods.spec_check.suspicion import Suspicion, log_sum, serious_rivals
from steamspec_plugins.methods.spec_check.wiring_edits import WiringEdits

_MOST_ROUNDS = 24
# A balance is looked into if its mean is this many tolerances off. So it is if it varies by this
# share of its tolerance, on top of so many times what noise explains.
_OFF, _VARIES, _NOISES = 2.0, 0.15, 2.5
# A balance stays open if its mean is off by this many tolerances and this share of its size.
_FAR, _FAR_SHARE = 3.0, 0.15
# An edit must leave less scatter than this share of what it changes, and less than this share of
# any imbalance that it does not close.
_MOST_LEFT, _MOST_KEPT = 0.5, 0.7
# Nor may it open a balance that closed in more than this share of the windows.
_AT_TIMES = 0.06
# An edit is weighed in full unless its rough log odds are this far below this share of the best.
_ROUGH_MARGIN, _ROUGH_SHARE = 8.0, 0.5
# The chance that a meter which stands still, or shows only noise, has failed.
_HAS_FAILED = 0.3


class _Effect(NamedTuple):
    """Of an edit on one balance."""

    number: int
    before: Balance
    after: Balance
    #: By what factor most of its flows grow.
    scale: float
    closes: bool


class _Trial(NamedTuple):
    edit: Edit
    effects: list[_Effect]
    #: Logarithms: the edit's chance with its Jacobian, and a quick estimate of its odds.
    prior_odds: float
    rough_odds: float


class _Weighed(NamedTuple):
    #: None for a fault that is no mistake in the spec.
    suspicion: Suspicion | None
    #: None for a flow that no meter reads.
    change: Change | None
    touched: set[int]
    log_odds: float
    #: Whether it closes all the balances that it touches.
    is_enough: bool = True


class FlowSearch:
    def __init__(self, balances: Balances) -> None:
        self._balances, self._proposers = balances, (ScaleEdits(balances), WiringEdits(balances))
        self._likelihood = Likelihood(balances)
        self._side = _side_that_follows(balances)
        self._fits: dict[int, Fit] = {}
        #: By the name of the edit, or the number of the balance that may lack a stream.
        self._weighed: dict[Hashable, _Weighed] = {}
        #: The balances that lack a flow, and so check nothing; and the meters that were dealt with.
        self._open: set[int] = set()
        self._edited: set[int] = set()

    def run(self) -> Iterator[list[Suspicion]]:
        """For each mistake: the edits that might mend it, the likeliest first."""
        self._weigh(range(len(self._balances)))
        for _ in range(_MOST_ROUNDS):
            everything = _without_halfway_edits([*self._weighed.values()])
            best = max(everything, key=lambda one: one.log_odds, default=None)
            if best is None or best.log_odds < 0:
                return
            rivals = _rivals(best, everything) if best.suspicion else []
            if rivals:
                yield rivals
            # What is in doubt here must not be blamed on something else instead.
            if best.change is None or (best.suspicion and len(rivals) != 1):
                self._open |= best.touched
            else:
                self._balances.make(best.change)
                self._edited |= best.change.meters
                self._likelihood, self._fits = Likelihood(self._balances), {}
            stale = [name for name, one in self._weighed.items() if one.touched & best.touched]
            self._weigh(sorted({n for name in stale for n in self._weighed.pop(name).touched}))

    def _fit(self, number: int) -> Fit:
        if number not in self._fits:
            self._fits[number] = self._likelihood.of(self._balances.each[number], [number])
        return self._fits[number]

    def _weigh(self, numbers: Iterable[int]) -> None:
        """An edit is proposed from each balance that it touches, and weighed once."""
        balances, tried = self._balances, dict[Hashable, _Trial | None]()
        for number in numbers:
            balance = balances.each[number]
            if number in self._open or not self._is_suspect(number, balance):
                continue
            edits = [edit for proposer in self._proposers for edit in proposer.of(number)]
            trials: list[_Trial] = []
            for edit in (*edits, *unlisted.read_by_spare_meters(balances, number)):
                if edit.name not in self._weighed and self._may_help(number, edit.change):
                    if edit.name not in tried:
                        tried[edit.name] = self._trial(edit)
                    trials += filter(None, [tried[edit.name]])
            best = 0.0
            for trial in sorted(trials, key=lambda trial: -trial.rough_odds):
                if trial.rough_odds < _ROUGH_SHARE * best - _ROUGH_MARGIN:
                    break
                if weighed := self._with_odds(trial):
                    self._weighed[trial.edit.name] = weighed
                    best = max(best, min(weighed.log_odds, trial.rough_odds))
                else:
                    tried[trial.edit.name] = None
            if weighed := self._unlisted(number, balance):
                self._weighed[number] = weighed

    def _is_suspect(self, number: int, balance: Balance) -> bool:
        tolerance, imbalances = self._likelihood.tolerances[number], balance.imbalances
        quiet = _VARIES * tolerance + _NOISES * balance.spread(self._balances.noise)
        return balance.windows > 1 and bool(
            abs(imbalances.mean()) >= _OFF * tolerance or imbalances.std() >= quiet
        )

    def _may_help(self, number: int, change: Change) -> bool:
        """A quick test, which spares most edits their likelihood."""
        if change.meters & self._edited:
            return False
        before, after = self._balances.each[number], self._balances.balance([number], change)
        if after.windows < before.windows / 2:
            return False
        was, now = before.imbalances / before.size, after.imbalances / after.size
        is_nearer = abs(now.mean()) < abs(was.mean()) / 2
        is_near = abs(now.mean()) <= abs(was.mean()) or self._closes(after, [number])
        return bool(is_nearer or (is_near and now.std() < was.std()))

    def _closes(self, balance: Balance, numbers: list[int]) -> bool:
        balances, loss = self._balances, self._balances.losses[numbers].sum()
        allowed = _FAR * (balance.spread(balances.accuracy) + loss)
        return bool(abs(balance.imbalances.mean()) < allowed + _FAR_SHARE * balance.size)

    def _trial(self, edit: Edit) -> _Trial | None:
        """None if the edit leaves or makes an imbalance that rules it out."""
        balances, change, likelihood = self._balances, edit.change, self._likelihood
        effects = []
        for number in balances.touched_by(change) - self._open:
            before, after = balances.before_and_after(number, change)
            if len(after.meters) < 2 or after.windows < 2:
                return None
            if _opens_at_times(before, after, likelihood.tolerances[number]):
                return None
            slopes = sorted(change.slopes.get(meter, 1.0) for meter in after.meters)
            scale = (slopes[len(slopes) // 2] * slopes[(len(slopes) - 1) // 2]) ** 0.5
            closes = self._closes(after, [number])
            # A second mistake may keep a balance open, but the edit must still take its part away.
            was, now = (abs(one.imbalances.mean()) for one in (before, after))
            if not closes and now > _MOST_KEPT * scale * was:
                return None
            effects.append(_Effect(number, before, after, scale, closes))
        if not any(effect.closes for effect in effects):
            return None
        odds = prior = np.log(edit.chance + 1e-300) + sum(
            _log_jacobian(one.before, change, self._side * bool(balances.junctions[one.number]))
            for one in effects
        )
        for number, before, after, scale, _ in effects:
            odds += likelihood.roughly(after, number, scale) - likelihood.roughly(before, number)
        return _Trial(edit, effects, float(prior), float(odds)) if np.isfinite(odds) else None

    def _with_odds(self, trial: _Trial) -> _Weighed | None:
        likelihood, log_odds, is_lasting = self._likelihood, trial.prior_odds, False
        for number, before, after, scale, closes in trial.effects:
            old, new = self._fit(number), likelihood.of(after, [number], scale)
            if after.windows != old.windows:
                old = likelihood.of(before, [number])
            log_odds += new.log_likelihood - old.with_large_leak
            moved = np.linalg.norm(after.imbalances - scale * before.imbalances)
            is_lasting |= closes and bool(new.scatter * after.windows**0.5 < _MOST_LEFT * moved)
        if not (is_lasting and np.isfinite(log_odds)):
            return None
        touched = {effect.number for effect in trial.effects}
        is_enough = all(effect.closes for effect in trial.effects)
        return _Weighed(trial.edit.suspicion, trial.edit.change, touched, log_odds, is_enough)

    def _unlisted(self, number: int, balance: Balance) -> _Weighed | None:
        balances, fit = self._balances, self._fit(number)
        # A dead or frozen meter leaves its own flow over, which is a load too.
        lifeless = {meter for meter in balances.rows[number] if balances.is_lifeless(meter)}
        chance = _HAS_FAILED if lifeless else unlisted.chance(balances)
        log_odds = fit.with_unlisted - fit.with_large_leak + np.log(chance)
        if not balances.junctions[number] or fit.with_unlisted < fit.with_large_leak:
            return None
        # The stream's other end would close another balance.
        gains: dict[int | None, float] = {None: 0.0}
        for other in set(range(len(balances))) - self._open - {number}:
            ratio = np.nanmean(balances.imbalances[other]) / balance.imbalances.mean()
            if balances.junctions[other] and ratio < -0.5:
                merged = balances.balance([number, other])
                # Beside a meter between the two, such a stream is an error of that meter.
                is_apart = balances.rows[number].keys() & balances.rows[other].keys() <= lifeless
                if is_apart and merged.windows == self._fit(other).windows:
                    gains[other] = (
                        self._likelihood.of(merged, [number, other]).log_likelihood
                        - self._fit(other).with_large_leak
                        - np.log(len(balances))
                    )
        partner = max(gains, key=lambda other: gains[other])
        touched = {number} if partner is None else {number, partner}
        is_load = not lifeless and unlisted.is_like_a_load(balances, balance)
        found = unlisted.suspicion(balances, number, partner) if is_load else None
        return _Weighed(found, None, touched, float(log_odds + gains[partner]))


def _opens_at_times(before: Balance, after: Balance, tolerance: float) -> bool:
    """A mistake is there all along. What was right for a part of the run is a fault."""
    was, now = np.abs(before.imbalances) / before.size, np.abs(after.imbalances) / after.size
    is_opened = (now > _FAR_SHARE) & (was < now / _FAR) & (now * after.size > _FAR * tolerance)
    return bool(is_opened.mean() > _AT_TIMES)


def _side_that_follows(balances: Balances) -> int:
    """1 where few supplies feed many consumers, -1 in a gathering network, and else 0."""
    outer = [row[m] for row in balances.rows for m in row if len(balances.of_meter[m]) == 1]
    feeds, consumers = sum(c > 0 for c in outer), sum(c < 0 for c in outer)
    return int(consumers > 2 * feeds) - int(feeds > 2 * consumers)


def _log_jacobian(balance: Balance, change: Change, side: int) -> float:
    """A likelihood is the density of the flows that follow, given those that set the load. Without
    this term, an edit would gain just by scaling a supply down, and its scatter with it.

    `side` is the sign of those that follow. If it is 0, they are the fewer ones.
    """
    means = balance.terms.mean(axis=1)
    follows = means * (side or (1 if (means > 0).sum() <= (means < 0).sum() else -1)) > 0
    if not (change.slopes and follows.any()):
        return 0.0
    slopes = [change.slopes.get(meter, 1.0) for meter in balance.meters[follows]]
    return float(balance.windows * np.log(np.average(slopes, weights=means[follows])))


def _without_halfway_edits(weighed: list[_Weighed]) -> list[_Weighed]:
    """Where a line between two junctions is left out, moving a stream makes up for a part of it."""
    lines = [one.touched for one in weighed if one.change is None and len(one.touched) > 1]
    return [one for one in weighed if one.is_enough or not any(one.touched & ln for ln in lines)]


def _rivals(best: _Weighed, everything: list[_Weighed]) -> list[Suspicion]:
    """The variants of one mistake add up, as do those of a line that is seen from either end."""
    variants: dict[Hashable, list[tuple[Suspicion, float]]] = {}
    faults = [0.0]
    for one in sorted(everything, key=lambda one: -one.log_odds):
        if not one.touched & best.touched:
            continue
        if one.suspicion is None:
            faults.append(one.log_odds)
        else:
            name = one.suspicion.cause if one.change else frozenset(one.touched)
            variants.setdefault(name, []).append((one.suspicion, one.log_odds))
    summed = [(own[0][0], float(log_sum([odds for _, odds in own]))) for own in variants.values()]
    return serious_rivals(summed, float(log_sum(faults)))
