"""Fits the model to a run: the noise, the faults and their times in turn, until they settle."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec_plugins.methods.meter_bias import dating
from steamspec_plugins.methods.meter_bias.correction import Correction
from steamspec_plugins.methods.meter_bias.delays import Delays, find_delays
from steamspec_plugins.methods.meter_bias.means import Means
from steamspec_plugins.methods.meter_bias.misfit import Misfit, is_implausible
from steamspec_plugins.methods.meter_bias.noise import LEAST_SAMPLES, Noise, learn_noise
from steamspec_plugins.methods.meter_bias.outliers import dead_meters, without_outliers
from steamspec_plugins.methods.meter_bias.region_fit import Posterior, RegionFit
from steamspec_plugins.methods.meter_bias.signals import Alignment, Signals
from steamspec_plugins.methods.meter_bias.subjects import Subjects
from steamspec_plugins.methods.meter_bias.terms import Errors, Term

if TYPE_CHECKING:
    from steamspec.plugin import Floats, History, Indices, Network, Problem
    from steamspec_plugins.methods.meter_bias.stored import Stored

#: A run with fewer samples is only corrected, by a stored calibration.
SHORTEST_RUN = 10
# The most columns that are held of a run, under linear laws and under others.
_MOST_COLUMNS = {True: 4096, False: 1024}
# Noise and delays are learnt from about this many readings.
_READINGS_TO_LEARN_FROM = 250_000
_MOST_WINDOWS, _SHORTEST_WINDOW = 128, 4
# Windows blur the load if the balances' coefficients vary this many times as much within them as
# between them, and by more than this share of their size, which noise alone does not reach.
_BLURRED, _LEAST_SWING = 2.0, 0.05
# A network with more balances gets half the windows.
_MANY_BALANCES = 40
_LEAST_ROUNDS, _MOST_ROUNDS, _CHALLENGE_ROUNDS = 2, 7, (2, 4)
# The fit has settled when no reading's correction moves by more than this share of its stated
# sigma.
_SETTLED = 0.2
# Noise of more than this share of the stated variance may be most of what an accuracy stands for.
_NOISY = 0.5


@dataclass(frozen=True)
class Diagnosis:
    subjects: Subjects
    delays: Delays
    noise: Noise
    #: Per subject: a sound instrument's calibration error, as a share of its stated sigma.
    calibration: Floats
    #: Per subject: the sigma of one usual reading by the learnt noise.
    noise_sigmas: Floats
    posterior: Posterior
    correction: Correction
    means: Means
    #: A linear problem with a sample for each window, in which every instrument reads.
    typical: Problem
    misfit: Misfit
    #: Whether so many instruments would be faulty that the spec is more likely to be wrong.
    is_implausible: bool
    #: The meters that the fit leaves out as dead, each with its gain error and the sigma of that.
    dead: dict[int, tuple[float, float]]


class Inference:
    #: The samples that noise is learnt from, and the columns that stand for the whole run.
    _consecutive: Signals
    _signals: Signals
    _typical: Problem
    _dead: dict[int, tuple[float, float]]

    def __init__(
        self, history: History, network: Network, options: Any, stored: Stored | None
    ) -> None:
        self._options, self._stored, self._network = options, stored, network
        is_linear, self._samples = len(network.balances) == 1, len(history)
        most = _MOST_COLUMNS[is_linear]
        self._bin_size = -(-self._samples // most)
        self._block = history.sample(
            int(np.clip(_READINGS_TO_LEARN_FROM // len(network.instruments), 1000, most))
        )
        self._history = history

    def run(self) -> Diagnosis | None:
        """None if no balance checks any instrument."""
        if not self._read():
            return None
        subjects = self._subjects
        self._fits = [RegionFit(region, self._options, self._stored) for region in self._regions]
        if self._samples < SHORTEST_RUN:
            self._restrict(lambda term: False)
        self._errors = Errors([], np.zeros(0), subjects.count, self._samples)
        self._production: Any = np.zeros((2, 1))
        self._settle()
        is_in_doubt = is_implausible((term for fit in self._fits for term in fit.faults), subjects)
        if is_in_doubt:
            self._restrict(lambda term: not subjects.is_instrument[term.subject])
            self._settle()
        misfit = Misfit(self._regions, self._noise, subjects)
        if misfit.is_spared.any() and not is_in_doubt and self._samples >= SHORTEST_RUN:
            self._restrict(
                lambda term: not (misfit.is_spared[term.subject] and term.stands(self._samples))
            )
        self._date_within_bins()
        self._refresh()
        posterior = _joined(
            [fit.posterior(named_only=self._history.is_reference) for fit in self._fits]
        )
        self._errors = Errors(posterior.terms, posterior.mean, subjects.count, self._samples)
        return Diagnosis(
            subjects, self._delays, self._noise, self._calibration, self._noise_sigmas, posterior,
            self._correction(), self._means, self._typical, misfit, is_in_doubt, self._dead,
        )  # fmt: skip

    def _read(self) -> bool:
        """Find the delays on a sample of the run, and then read all of it aligned."""
        history, network = self._history, self._network
        signals = Signals.of(self._block)
        self._delays = Delays.none(len(network.instruments))
        if len(network.balances) == 1:
            if not self._describe(signals):
                return False
            self._delays = find_delays(self._block, self._regions)
        if self._stored is not None:
            self._delays = self._stored.delays(self._delays, history.times, network)
        self._history = history.followed_by(Alignment(self._delays, network))
        if self._delays.reach:
            signals = Signals.of(self._history.sample(len(self._block)))
        whole = signals = signals.linearised()
        if len(signals) < self._samples:
            whole = Signals.of_run(self._history, self._bin_size).linearised()
        self._dead = dead_meters(whole.problem) if self._samples >= SHORTEST_RUN else {}
        self._take(signals, whole, load_leaps=False)
        if not self._describe(self._signals):
            return False
        if self._do_windows_blur_the_load():
            self._take(signals, whole, load_leaps=True)
            self._signals = self._signals.thinned(2 * self._most_windows)
            self._bin_size = -(-self._samples // len(self._signals))
            return self._describe(self._signals, one_by_one=True)
        return True

    def _take(self, consecutive: Signals, whole: Signals, *, load_leaps: bool) -> None:
        """Without their outliers. In a short run, the two are the same."""
        self._consecutive, self._signals = consecutive, whole
        if self._samples >= SHORTEST_RUN:
            cleaned = partial(without_outliers, dead=self._dead, load_leaps=load_leaps)
            self._consecutive = cleaned(consecutive)
            self._signals = self._consecutive if whole is consecutive else cleaned(whole)

    def _do_windows_blur_the_load(self) -> bool:
        """Under nonlinear laws the shares of the flows tell one faulty instrument from another.

        Where they change faster than the windows, single samples say more than means do.
        """
        sigmas = self._subjects.sigma * self._subjects.is_instrument
        within, between = np.hstack([region.variation(sigmas) for region in self._regions])
        return bool(within.mean() > max(_BLURRED * between.mean(), _LEAST_SWING**2))

    def _describe(self, signals: Signals, *, one_by_one: bool = False) -> bool:
        solution = signals.problem.solve()
        if not (solution.converged & (solution.dof > 0)).any():
            return False
        self._subjects = Subjects(signals, solution, self._samples, self._history.times)
        self._most_windows = _MOST_WINDOWS // (1 + int(np.median(solution.dof) > _MANY_BALANCES))
        shortest = -(-_SHORTEST_WINDOW // self._bin_size)
        columns = 1 if one_by_one else max(-(-len(signals) // self._most_windows), shortest)
        self._firsts = np.linspace(0, len(signals), -(-len(signals) // columns), False).astype(int)
        self._window = columns * self._bin_size
        self._middles = np.minimum(self._firsts + columns // 2, len(signals) - 1)
        if signals.exact is not None:
            self._middles = _fullest(solution.dof * solution.converged, self._firsts, self._middles)
        balances = self._subjects.find_balances(signals, solution, self._firsts)
        self._subjects.take_part_in(balances)
        self._regions = balances.regions()
        return bool(self._regions)

    def _restrict(self, may_fail: Any) -> None:
        for fit in self._fits:
            fit.may_fail = may_fail

    def _correction(self, errors: Errors | None = None) -> Correction:
        return Correction(errors or self._errors, self._subjects.instruments, self._production)

    def _settle(self) -> None:
        can_scan = self._samples >= SHORTEST_RUN
        for count in range(1, _MOST_ROUNDS + 1):
            before = (
                self._correction().problem(self._signals),
                {t for f in self._fits for t in f.faults},
            )
            self._learn_noise()
            self._refresh()
            for fit in self._fits:
                # The variances must be learnt with the faults in, or they would go on hiding them.
                fit.hold()
                fit.learn_variances(robustly=count < 3)
                fit.select(thoroughly=True)
                if can_scan:
                    fit.search()
                if can_scan and count in _CHALLENGE_ROUNDS:
                    fit.challenge_wander()
                fit.conclude()
            self._take_sizes()
            self._date()
            after = self._correction().problem(self._signals)
            moved = np.abs(after.readings - before[0].readings) / after.sigmas
            is_same = before[1] == {term for fit in self._fits for term in fit.faults}
            is_settled = np.nan_to_num(moved).mean(axis=1).max() < _SETTLED
            if count >= _LEAST_ROUNDS and is_settled and (is_same or count > 3):
                break
        self._learn_noise()
        self._refresh()
        for fit in self._fits:
            fit.hold()
            fit.learn_variances(robustly=False)
            fit.select()
            fit.conclude()
        self._take_sizes()

    def _take_sizes(self) -> None:
        sizes = {term: size for fit in self._fits for term, size in fit.sizes.items()}
        self._errors = Errors(
            list(sizes), np.array([*sizes.values()]), self._subjects.count, self._samples
        )

    def _linearise(self) -> None:
        """The laws were linearised at a solution that the faults distorted."""
        before, correction = self._signals, self._correction()
        if before.exact is None:
            return
        self._signals = before.linearised(correction.problem(before))
        if self._consecutive is before:
            self._consecutive = self._signals
        if self._signals is not before:
            solution = correction.problem(self._signals).solve(variances=False)
            balances = self._subjects.find_balances(self._signals, solution, self._firsts)
            pairs = list(zip(self._fits, balances.regions()))
            is_same = [
                np.array_equal(region.subjects, fit.region.subjects) for fit, region in pairs
            ]
            for fit, region in compress(pairs, is_same):
                fit.region = region
            if all(is_same):
                self._subjects.take_part_in(balances)

    def _learn_noise(self) -> None:
        self._linearise()
        subjects, signals = self._subjects, self._consecutive
        problem = self._correction().problem(signals)
        if self._stored is not None and len(signals) < self._stored.samples_to_relearn:
            self._noise = self._stored.noise(subjects)
        elif len(signals) < LEAST_SAMPLES:
            self._noise = Noise.as_stated(subjects.count)
        else:
            self._noise = learn_noise(signals, problem, subjects, self._delays.variances != 0)
        sigmas = (
            replace(self._noise, of_rate=0 * self._noise.of_rate).weighing(signals, problem).sigmas
        )
        is_live = np.isfinite(sigmas + problem.readings) & (
            signals.at_zero + signals.at_full_scale == 0
        )
        learnt, stated = (np.sum(s**2, axis=1, where=is_live) for s in (sigmas, problem.sigmas))
        multiple = np.ones(subjects.count)
        np.divide(learnt, stated, out=multiple[: len(stated)], where=stated > 0)
        self._noise_sigmas = np.maximum(subjects.sigma * np.sqrt(multiple), 1e-300)
        self._is_noisy = subjects.has_accuracy & (multiple > _NOISY)
        # The margin keeps an error in the learnt noise from passing for a calibration error.
        left_over = np.sqrt(np.maximum(1 - 1.15 * multiple, 0.0))
        self._calibration = np.where(subjects.has_accuracy, 1.0, left_over)

    def _refresh(self) -> None:
        correction, signals = self._correction(), self._signals
        # Without the scatter the flows balance exactly, so that scaling them all explains nothing.
        problem = self._noise.weighing(signals, correction.problem(signals))
        solution = problem.solve()
        self._means = Means(
            signals, self._firsts, self._subjects, correction, self._noise, (problem, solution)
        )
        edges = self._means.edges
        self._production = (edges[:-1] + edges[1:]) / 2, self._means.production
        typical = self._noise.scattering(problem.take(self._middles))
        is_read = self._subjects.is_read[:, None]
        sigmas = np.where(
            np.isnan(typical.sigmas), self._noise_sigmas[: len(is_read), None], typical.sigmas
        )
        self._typical = replace(
            typical, readings=np.where(is_read, self._means.estimates, np.nan), sigmas=sigmas
        )
        for fit in self._fits:
            fit.refresh(self._means, self._calibration, self._is_noisy)

    def _date(self) -> None:
        """A misplaced edge is patched by short steps, so the long ones are dated without those."""
        timed = {term for fit in self._fits for term in fit.timed_faults if term.shape == "step"}
        if not timed:
            return
        errors = self._errors
        is_kept = [
            not (term in timed and dating.is_short(term, self._window)) for term in errors.terms
        ]
        long = Errors(errors.terms, errors.sizes * is_kept, self._subjects.count, self._samples)
        scores = dating.Dating(self._signals, self._correction(long), self._noise, self._subjects)
        own = [term for fit in self._fits for term in fit.timed_faults if term in errors.terms]
        moved = dict(zip(own, dating.dated(scores, own, self._window)))
        for fit in self._fits:
            before = [term for term in fit.timed_faults if term in moved]
            if any(moved[term] != term for term in before):
                fit.replace_faults(moved)
                # The windows cannot tell a short step from itself as it was.
                fit.select([term for term in before if not dating.is_short(term, self._window)])
                fit.conclude()
        self._take_sizes()

    def _date_within_bins(self) -> None:
        """In a long run the columns are means, so the samples around each edge are read again."""
        correction, reach = self._correction(), 2 * self._bin_size
        for fit in self._fits if self._bin_size > 1 else ():
            moved = {}
            for term in fit.timed_faults:
                if term.shape != "step" or term not in self._errors.terms:
                    continue
                edges = []
                for edge in (term.start, term.stop):
                    if 0 < edge < self._samples:
                        near = Signals.of(self._history.read(edge - reach, edge + reach))
                        scores = dating.Dating(near, correction, self._noise, self._subjects)
                        edge = scores.edge(term, edge, reach)
                    edges.append(edge)
                moved[term] = (
                    term._replace(start=edges[0], stop=edges[1]) if edges[0] < edges[1] else term
                )
            fit.replace_faults(moved)
            fit.forget_proposals()


def _fullest(dof: Indices, firsts: Indices, middles: Indices) -> Indices:
    """Per window: the column nearest its middle among those with the most balances."""
    merits = (
        dof[first:stop] - 1e-6 * np.abs(np.arange(first, stop) - middle)
        for first, stop, middle in zip(firsts, [*firsts[1:], len(dof)], middles)
    )
    return firsts + np.array([merit.argmax() for merit in merits])


def _joined(parts: list[Posterior]) -> Posterior:
    terms: list[Term] = [term for part in parts for term in part.terms]
    return Posterior(
        terms,
        np.concatenate([part.mean for part in parts]),
        np.vstack([part.draws for part in parts]),
        [fault for part in parts for fault in part.faults],
        *(
            any(getattr(part, name) for part in parts)
            for name in ("has_loss", "has_cutoffs", "is_at_limit")
        ),
    )
