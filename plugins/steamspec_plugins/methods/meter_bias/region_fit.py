"""The search for one region's faults, and the posterior that comes of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec_plugins.methods.meter_bias import scan
from steamspec_plugins.methods.meter_bias.candidates import Candidates, FaultSet
from steamspec_plugins.methods.meter_bias.means import Means
from steamspec_plugins.methods.meter_bias.priors import Priors
from steamspec_plugins.methods.meter_bias.selection import Selection
from steamspec_plugins.methods.meter_bias.terms import Term
from steamspec_plugins.methods.meter_bias.windows import Windows

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Mask
    from steamspec_plugins.methods.meter_bias.balances import Region
    from steamspec_plugins.methods.meter_bias.stored import Stored

DRAWS = 600
# The sampler's steps in all, and its sweeps at least.
_GIBBS_STEPS, _LEAST_SWEEPS = 2400, 40
_MOST_SCANS, _MOST_CHALLENGED = 4, 2
# The odds that a subject has a variance of its own, and that it is of the size found.
_LOG_ODDS_OF_VARIANCE = np.log(0.05 / 4)
_LEAST_MAX_FAULTS = 25


@dataclass(frozen=True)
class Rival:
    """One explanation of a fault, given that all the other faults are as found."""

    term: Term
    probability: float
    #: Its size and sigma, with the subject's error at other times left out.
    size: float
    sigma: float


@dataclass(frozen=True)
class Posterior:
    terms: list[Term]
    #: The sizes that the readings are corrected by, and draws of them: a row per term.
    mean: Floats
    draws: Floats
    #: For each fault of the most probable set: its explanations, one per subject, itself first.
    faults: list[list[Rival]]
    has_loss: bool
    has_cutoffs: bool
    is_at_limit: bool


class RegionFit:
    def __init__(self, region: Region, options: Any, stored: Stored | None) -> None:
        self.region, self._options, self._stored = region, options, stored
        self.windows: Windows | None = None
        #: The most probable set so far, as terms and widths.
        self._chosen: list[tuple[Term, float]] = []
        self._sets: dict[Selection, FaultSet] = {}
        self._background: Any = None
        #: Of the terms that this region speaks for, given the most probable set.
        self.sizes: dict[Term, float] = {}
        self._proposed: list[Term] = []
        #: Which subjects may have faults.
        self.may_fail: Callable[[Term], bool] = lambda term: True

    @property
    def faults(self) -> list[Term]:
        return [term for term, _ in self._chosen]

    @property
    def timed_faults(self) -> list[Term]:
        return [term for term in self.faults if term not in self._priors.terms]

    def refresh(self, means: Means, calibration: Floats, is_noisy: Mask) -> None:
        """Take in the windows as the latest correction leaves them."""
        self.windows = Windows(means, self.region, self.windows)
        self._priors = Priors(self.windows, calibration, is_noisy, self._options, self._stored)
        instruments = int(means.subjects.is_instrument[self.region.subjects].sum())
        self._most = self._options.max_faults or max(instruments, _LEAST_MAX_FAULTS)

    def select(self, further: Sequence[Term] = (), *, thoroughly: bool = False) -> None:
        """Find the most probable set under each background, and keep the best of those."""
        assert self.windows is not None
        priors = self._priors
        timed = scan.with_rivals(
            self.windows, priors, self._proposed, [*self.timed_faults, *further]
        )
        faults = filter(self.may_fail, [*priors.standing_faults(), *timed])
        candidates = Candidates(self.windows, priors, faults)
        self._sets = {}
        for background in priors.backgrounds():
            selection = Selection(candidates, background, self._most)
            starts = [candidates.like(self._chosen)]
            starts += [(), selection.all_standing()] if thoroughly else []
            self._sets[selection] = selection.most_probable(starts, thoroughly=thoroughly)
        self._best = max(self._sets, key=lambda s: s.log_weight(self._sets[s]))
        self._chosen = [(candidates.term(m), candidates.widths[m]) for m in self._sets[self._best]]

    def hold(self) -> None:
        """Fit the sizes of the present faults, under the present background, and choose nothing."""
        assert self.windows is not None
        candidates = Candidates(self.windows, self._priors, self.faults)
        backgrounds = self._priors.backgrounds()
        backgrounds = [b for b in backgrounds if b.name == self._background] or backgrounds
        selections = (Selection(candidates, background, self._most) for background in backgrounds)
        self._best = max(selections, key=lambda selection: selection.log_posterior(()))
        self._sets = {self._best: candidates.like(self._chosen)}

    def replace_faults(self, moved: dict[Term, Term]) -> None:
        self._chosen = [*{moved.get(term, term): width for term, width in self._chosen}.items()]
        self._proposed = [moved.get(term, term) for term in self._proposed]

    def forget_proposals(self) -> None:
        self._proposed = []

    def search(self, scans: int = _MOST_SCANS) -> None:
        """Scan for faults in time until no new one is taken up."""
        assert self.windows is not None
        for _ in range(scans):
            before = set(self.faults)
            self._proposed = scan.propose(self.windows, self._best, self._sets[self._best])
            self.select()
            if not set(self.faults) - before:
                break
            # Now that they are present, the new faults get their rivals.
            self.select()

    def challenge_wander(self) -> None:
        """A weak fault passes for wander, which then hides it. So try each subject without any."""
        assert self.windows is not None
        windows = self.windows
        for row in windows.wandering()[:_MOST_CHALLENGED]:
            before = dict(vars(self)), windows.sizes(), windows.persistence, self._evidence()
            windows.restore(before[1], without=row)
            self._background = self._best.background.name
            self.hold()
            self.search(scans=1)
            if set(self.faults) - {term for term, _ in before[0]["_chosen"]}:
                self.learn_variances(robustly=False)
                self.select()
                if self._evidence() > before[3]:
                    continue
            vars(self).update(before[0])
            windows.persistence = before[2]
            windows.restore(before[1])

    def _evidence(self) -> float:
        """The log posterior of the faults and the variances together."""
        assert self.windows is not None
        candidates = Candidates(self.windows, self._priors, self.faults, confounded=False)
        selection = Selection(candidates, self._best.background, self._most)
        components = sum(np.count_nonzero(size) for size in self.windows.sizes())
        fit = selection.log_posterior(candidates.like(self._chosen))
        return float(
            fit - self.windows.covariance.log_determinant / 2 + components * _LOG_ODDS_OF_VARIANCE
        )

    def learn_variances(self, *, robustly: bool) -> None:
        assert self.windows is not None
        mean, factors = self._best.prior(self._sets[self._best])
        is_used = factors.any(axis=1) | (mean != 0)
        terms = [term for term, used in zip(self._best.candidates.terms, is_used) if used]
        model = self.windows.design(terms) @ np.column_stack([-mean, factors])[is_used]
        model[:, :, :1] += self.windows.imbalances
        self.windows.expect_hidden_flows(self._best.background.has_cutoffs)
        self.windows.learn_variances(model, robustly=robustly)

    def conclude(self) -> None:
        """Note the `sizes`, and let go of the large matrices behind them."""
        mean = self._best.posterior(self._sets[self._best])[0]
        owned = set(self.region.subjects[self.region.owns].tolist())
        terms = self._best.candidates.terms
        self.sizes = {
            t: size for t, size in zip(terms, mean.tolist()) if size and t.subject in owned
        }
        self._background, self._sets = self._best.background.name, {}
        del self._best

    def posterior(self, *, named_only: bool) -> Posterior:
        """The mean is that of the likeliest background, and the draws are of all of them.

        So a loss that the data does not show is not corrected for, but it widens the sigmas.
        With `named_only`, the draws have no faults but those found and their rivals. That is for a
        stored model, since a later run weighs the chance of any other fault again.
        """
        self.select(thoroughly=True)
        rng, best = np.random.default_rng(0), self._best
        scores = np.array([s.log_weight(members) for s, members in self._sets.items()])
        weights = np.exp(scores - scores.max())
        counts = np.diff(np.round(DRAWS * np.cumsum(weights) / weights.sum()), prepend=0).astype(
            int
        )
        mean, draws = np.zeros(len(best.candidates.terms)), []
        faults = {member: self._rivals(member) for member in self._sets[best]}
        named = {rival.term.subject for rivals in faults.values() for rival in rivals}
        for (selection, members), count in zip(self._sets.items(), counts):
            if not count:
                continue
            sweeps = max(_GIBBS_STEPS // (len(members) + 5), _LEAST_SWEEPS) * count // DRAWS + 1
            visited = selection.sample(members, sweeps, rng)
            if named_only:
                visited = [
                    tuple(m for m in one if best.candidates.subjects[m] in named) for one in visited
                ]
            for drawn, times in Counter(visited[k * sweeps // count] for k in range(count)).items():
                own, factors = selection.posterior(drawn)
                draws.append(own[:, None] + factors @ rng.normal(size=(factors.shape[1], times)))
                mean += own * times / count * (selection is best)
        sizes = rng.permutation(np.hstack(draws), axis=1)
        owned = set(self.region.subjects[self.region.owns].tolist())
        terms = best.candidates.terms
        is_kept = sizes.any(axis=1) & np.array([term.subject in owned for term in terms], bool)
        members = self._sets[best]
        posterior = Posterior(
            [term for term, kept in zip(terms, is_kept) if kept],
            mean[is_kept],
            sizes[is_kept],
            [faults[member] for member in members if best.candidates.subjects[member] in owned],
            best.background.has_loss,
            best.background.has_cutoffs,
            len(members) >= self._most,
        )
        self.conclude()
        return posterior

    def _rivals(self, member: int) -> list[Rival]:
        best, members, candidates = self._best, self._sets[self._best], self._best.candidates
        odds = best.log_odds(members, member)
        top = max(odds.max(), 0.0)
        chances = np.exp(odds - top)
        chances /= chances.sum() + np.exp(-top)
        of_subject = np.bincount(candidates.subjects, chances)
        own, rivals = int(candidates.subjects[member]), []
        others = [
            s
            for s in np.argsort(-of_subject, kind="stable").tolist()
            if s != own and of_subject[s] > 0.01
        ]
        for subject in (own, *others):
            likeliest = (
                member
                if subject == own
                else int((chances * (candidates.subjects == subject)).argmax())
            )
            swapped = tuple(sorted({*members} - {member} | {likeliest}))
            (sizes, covariance), place = best.fault_sizes(swapped), swapped.index(likeliest)
            sigma = float(np.sqrt(covariance[place, place]))
            rivals.append(
                Rival(
                    candidates.term(likeliest),
                    float(of_subject[subject]),
                    float(sizes[place]),
                    sigma,
                )
            )
        return rivals
