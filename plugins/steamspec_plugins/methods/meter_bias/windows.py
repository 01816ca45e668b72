"""One region's imbalances window by window, and the variances of all that is no lasting error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from steamspec_plugins.methods.meter_bias import variance_components as components
from steamspec_plugins.methods.meter_bias.covariance import Behaviour, Covariance
from steamspec_plugins.methods.meter_bias.terms import Term, profiles
from steamspec_plugins.methods.meter_bias.variance_components import Component, Scores

if TYPE_CHECKING:
    from steamspec.plugin import Floats
    from steamspec_plugins.methods.meter_bias.balances import Region
    from steamspec_plugins.methods.meter_bias.means import Means

#: What is left of the slow part after one window: the values that are tried.
PERSISTENCES = (0.97, 0.85, 0.5)
# A subject that is missing from more of a window is left out of it.
_MOST_MISSING = 0.9
# That is done by a variance of this many times that of its balances by the spec.
_LEFT_OUT = 1e3
# Wander that is overlooked gets meters accused, so it needs fewer standard errors to count.
_COMMON_WANDER = 1.5
# A run holds few independent values of what is slow, so its variance may well be this much larger.
_CAUTION = 1.5
# So many random directions stand for a larger fit. They are taken to leave this share at least.
_DIRECTIONS, _LEAST_LEFT = 48, 0.05
# The share of a balance's variance from which its scatter is tried as storage.
_MUCH = 0.25
# In stated sigmas: as large an error as any.
_ANY_ERROR = 10.0
# Two effects on the balances are alike if they differ by less than this share.
_ALIKE = 0.02
_LEAST_WINDOWS, _STEPS, _MOST_TRIED = 12, 14, 4


class Windows:
    """A region's share of the `means`. Its arrays have a row per subject of the region."""

    def __init__(self, means: Means, region: Region, earlier: Windows | None) -> None:
        subjects, rows = means.subjects, region.subjects
        self.subjects, self.region, self.edges = subjects, region, means.edges
        self._means = means
        self.row_of = {subject: row for row, subject in enumerate(rows.tolist())}
        self.count, self.production = len(self.edges) - 1, float(means.production.mean())
        coefficients = region.coefficients
        is_present = means.missing[rows] <= _MOST_MISSING
        self.levels = {effect: level[rows] * is_present for effect, level in means.levels.items()}
        reach = np.maximum((coefficients**2).sum(axis=1).T, 1e-300)
        # What varies behind a meter's censored readings goes with those that are not censored, so
        # a window that has both says nothing of its gain.
        self._mixed = self.levels["gain"] * (
            self.levels["at_zero"] + self.levels["at_full_scale"] > 0
        )
        self._hides_flow = means.hides_flow[rows]
        self._white = np.where(is_present, means.white[rows], _LEFT_OUT / reach)
        fitted = [
            pair
            for pair in zip(means.errors.terms, means.errors.sizes)
            if pair[0].subject in self.row_of
        ]
        errors = means.adjustments[rows].copy()
        np.add.at(
            errors,
            [self.row_of[term.subject] for term, _ in fitted],
            self._signatures([term for term, _ in fitted])
            * np.array([size for _, size in fitted])[:, None],
        )
        #: What the imbalances would be with no correction, by window and balance.
        self.imbalances = coefficients @ errors.T[:, :, None]
        if region.swings:
            self.imbalances += means.of_swings(region)[:, :, None]

        stated, is_equation = means.stated[rows], subjects.may_scatter[rows, None].astype(float)
        self._scatter = [
            Component(is_equation),
            Component(is_equation, "slow"),
            Component(is_equation, "stored"),
        ]
        self._censored = [
            Component(
                self.levels[effect],
                behaviour,
                start=subjects.hidden[effect][rows] / 4,
                most=subjects.most_hidden[effect][rows],
            )
            for effect in ("at_zero", "at_full_scale")
            for behaviour in ("white", "slow")
        ]
        self._hidden = subjects.hidden["at_zero"][rows]
        self._own_wander = Component(stated * subjects.is_distinct[rows, None], "slow")
        self._components = [
            Component(stated, common=True),
            Component(stated, "slow", common=True, enters=_COMMON_WANDER),
            Component(means.slopes[rows] ** 2, common=True),
            Component(stated * subjects.is_distinct[rows, None]),
            self._own_wander,
            *self._scatter,
            *self._censored,
        ]
        self.persistence = PERSISTENCES[0]
        if earlier is not None:
            self.persistence = earlier.persistence
            for component, before in zip(self._components, earlier._components):
                component.size = before.size
        self.covariance = self._covariance(self.persistence, _CAUTION)

    def _signatures(self, terms: Sequence[Term]) -> Floats:
        levels = [self.levels[term.level][self.row_of[term.subject]] for term in terms]
        shapes = profiles(terms, self.edges[:-1], self.edges[1:])
        signatures = np.reshape(levels, shapes.shape) * shapes
        is_partly = ((shapes > 0) & (shapes < 1)).any(axis=1)
        for number in np.flatnonzero(is_partly).tolist():
            term = terms[number]
            if term.level == "gain" and self.subjects.is_instrument[term.subject]:
                signatures[number] = self._means.of_gain_step(term) * (levels[number] != 0)
        return np.asarray(signatures)

    def design(self, terms: Sequence[Term]) -> Floats:
        """The imbalances that each term of size 1 gives, by window, balance and term."""
        rows = [self.row_of[term.subject] for term in terms]
        return self.region.coefficients[:, :, rows] * self._signatures(terms).T[:, None, :]

    def whitened(self, vectors: Floats) -> Floats:
        """A row per window and balance."""
        return self.covariance.whiten(vectors).reshape(self.imbalances.size, vectors.shape[2])

    def confounders(self, self_taught: Sequence[int], calibration: Floats) -> Floats:
        """Whitened columns, each with a standard normal size, for scatter that follows a flow.

        What a junction stores or loses unseen has come through one of its meters, so it is part
        of that meter's flow. A gain fitted to that flow is biased, by up to the scatter's variance
        over the flow's. These columns take up that much.

        Others let errors follow the load. A unit's curve was learnt from readings with their errors
        in, and no thermometer is the same at all loads. Without them, a huge offset would be fitted
        to the slight bend that nonlinear laws give its effect. A curve that this run taught says
        nothing of errors that stand throughout it, so the last columns take up what those do to it.
        """
        coefficients, columns = self.region.coefficients, []
        for subject, bends in self._means.bends.items():
            if (own := self.row_of.get(subject)) is not None:
                bends = bends * (
                    calibration[subject] if self.subjects.is_instrument[subject] else 1
                )
                shapes = (bends - bends.mean(axis=1, keepdims=True)).T[:, None, :]
                columns.append(self.whitened(coefficients[:, :, own, None] * shapes))
        columns += [self._standing_errors_in(self.row_of[curve]) for curve in self_taught]
        if len(rows := np.flatnonzero(self._mixed.any(axis=1) & self._hides_flow)):
            columns.append(
                self.whitened(coefficients[:, :, rows] * self._mixed[rows].T[:, None, :])
            )
        if not any(component.size.any() for component in self._scatter):
            return np.hstack([np.zeros((self.imbalances.size, 0)), *columns])
        information = self.covariance.information()
        explained: Any = sum(
            c.size[:, 0] * information[c.behaviour].sum(axis=1)
            for c in self._scatter
            if c.behaviour in information
        )
        touches = (coefficients != 0).any(axis=0)
        is_flow = self.subjects.is_flow[self.region.subjects]
        for row in np.flatnonzero(explained):
            flows = self.levels["gain"][is_flow & touches[touches[:, row]].any(axis=0)]
            is_running = flows != 0
            usual = flows.sum(axis=1) / np.maximum(is_running.sum(axis=1), 1)
            swings = (flows - usual[:, None]) * is_running
            whitened = self.whitened(coefficients[:, :, row, None] * swings.T[:, None, :])
            squares = (whitened**2).sum(axis=0)
            columns.append(whitened * np.minimum(explained[row] / np.maximum(squares, 1e-300), 1.0))
        return np.hstack([np.zeros((self.imbalances.size, 0)), *columns])

    def mimicked_by(self, subjects: Sequence[int]) -> set[int]:
        """The subjects whose errors look, in every window, like some of these subjects'."""
        if not subjects:
            return set()
        coefficients = self.region.coefficients
        own = coefficients[:, :, [self.row_of[subject] for subject in subjects]]
        rest = coefficients - own @ (np.linalg.pinv(own) @ coefficients)
        left, whole = ((part**2).sum(axis=(0, 1)) for part in (rest, coefficients))
        return set(self.region.subjects[left <= _ALIKE**2 * whole].tolist())

    def _standing_errors_in(self, row: int) -> Floats:
        """Whitened columns: the part of each instrument's effect that this row's own would give."""
        subjects, rows = self.subjects, self.region.subjects
        own = self.region.coefficients[:, :, row, None]
        shares = (own * self.region.coefficients).sum(axis=1) / np.maximum((own**2).sum(1), 1e-300)
        gains = self.levels["gain"] / np.maximum(subjects.level[rows, None], 1e-300)
        errors = np.where(subjects.is_flow[rows, None], gains, 1.0) * subjects.sigma[rows, None]
        near = np.flatnonzero(shares.any(axis=0) & subjects.is_instrument[rows])
        shapes, weights = (_ANY_ERROR * shares * errors.T)[:, near], (own**2).sum(axis=1)
        # Their mean is left to the curve's level, which unlike these columns is corrected for.
        shapes -= (weights * shapes).sum(axis=0) / max(weights.sum(), 1e-300)
        return self.whitened(own * shapes[:, None, :])

    def _covariance(self, persistence: float, caution: float = 1.0) -> Covariance:
        variances = {
            name: self._white * (name == "white") + components.total(self._components, name)
            for name in get_args(Behaviour)
        }
        expected = self.subjects.wander[self.region.subjects, None]
        variances["slow"] = variances["slow"] * caution + expected**2
        return Covariance(self.region.coefficients, variances, persistence)

    def scores(self, fitted: Floats) -> dict[str, Scores]:
        """Of each behaviour of errors. `fitted` holds the whitened residuals, and then columns
        that span what the fit took out of them.
        """
        found, vectors = {}, fitted.reshape(self.count, -1, fitted.shape[1])
        information = self.covariance.information()
        for name, scores in self.covariance.scores(vectors).items():
            left = information[name] - np.einsum("wsc,wsc->sw", scores[..., 1:], scores[..., 1:])
            found[name] = Scores(
                scores[..., 0].T, np.maximum(left, _LEAST_LEFT * information[name])
            )
        return found

    def expect_hidden_flows(self, are_expected: bool) -> None:
        """A flow below a cut-off wanders like any other, whether or not that is significant."""
        self._hides_flow |= are_expected
        self._censored[1].least = are_expected * self._hidden / 4

    def wandering(self) -> list[int]:
        """The rows whose own variance could be hiding faults, the one that matters most first."""
        information = self.covariance.information()
        weight: Any = sum(
            (c.size * c.shape * information[c.behaviour]).sum(axis=1)
            for c in (self._own_wander, *self._scatter[:2])
        )
        return [row for row in np.argsort(-weight, kind="stable").tolist() if weight[row] > 0]

    def sizes(self) -> list[Floats]:
        return [component.size.copy() for component in self._components]

    def restore(self, sizes: list[Floats], without: int | None = None) -> None:
        """Go back to these sizes, perhaps without any variance of this row's own."""
        for component, size in zip(self._components, sizes):
            component.size = size.copy()
            if without is not None and not component.is_common:
                component.size[without] = 0.0
        self.covariance = self._covariance(self.persistence, _CAUTION)

    def _try_storage(self, deviance: Callable[[], float]) -> bool:
        """Storage that swings slowly passes for white scatter, and small steps do not get from one
        to the other. So each junction with much of that is tried as a store.
        """
        white, _, stored = self._scatter
        if not white.size.any():
            return False
        shares = white.size[:, 0] * self.covariance.information()["white"].mean(axis=1)
        rows = [row for row in np.argsort(-shares)[:_MOST_TRIED] if shares[row] > _MUCH]
        best, is_changed = deviance() if rows else 0.0, False
        for row in rows:
            before = white.size[row, 0], stored.size[row, 0]
            white.size[row], stored.size[row] = 0.02 * before[0], before[1] + 0.8 * before[0]
            if (tried := deviance()) < best:
                best, is_changed = tried, True
            else:
                white.size[row], stored.size[row] = before
        return is_changed

    def learn_variances(self, model: Floats, *, robustly: bool) -> None:
        """`model` holds the imbalances less their prior mean, and then the columns of a linear
        model whose sizes are standard normal.
        """
        if self.count < _LEAST_WINDOWS:
            return

        def evaluate() -> dict[str, Scores]:
            self.covariance = self._covariance(self.persistence)
            return self.scores(_regression(self.covariance, model)[0])

        def deviance(persistence: float) -> float:
            return _regression(self._covariance(persistence), model)[1]

        if not robustly and any(c.behaviour == "slow" and c.size.any() for c in self._components):
            self.persistence = min(PERSISTENCES, key=deviance)
        options: Any = {"sharing": self.subjects.sharing, "largest_z": 3.0 if robustly else np.inf}
        components.learn(self._components, evaluate, steps=_STEPS, **options)
        if self._try_storage(lambda: deviance(self.persistence)):
            components.learn(self._components, evaluate, steps=_STEPS, **options)
        self.covariance = self._covariance(self.persistence, _CAUTION)


def _regression(covariance: Covariance, model: Floats) -> tuple[Floats, float]:
    """What `Windows.scores` takes, and -2 times the log of the restricted likelihood."""
    from scipy.linalg import solve_triangular

    whitened = covariance.whiten(model).reshape(-1, model.shape[2])
    data, design = whitened[:, 0], whitened[:, 1:]
    precision, size = design.T @ design, design.shape[1]
    lower = np.linalg.cholesky(precision + np.diag(1 + 1e-13 * np.diag(precision)))
    explained = solve_triangular(lower, design.T @ data, lower=True)
    directions = np.eye(size)
    if size > _DIRECTIONS:
        directions = np.random.default_rng(0).normal(size=(size, _DIRECTIONS)) / np.sqrt(
            _DIRECTIONS
        )
    fitted = design @ solve_triangular(
        lower, np.column_stack([-explained, directions]), lower=True, trans="T"
    )
    fitted[:, 0] += data
    deviance = data @ data - explained @ explained + 2 * np.log(np.diag(lower)).sum()
    return fitted, float(deviance + covariance.log_determinant)
