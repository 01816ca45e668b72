"""accounts.csv: metered and reconciled totals by local day and month."""

from __future__ import annotations

from datetime import date, timedelta
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from steamspec.arrays import Floats, Indices
from steamspec.network.scales import Scale
from steamspec.pipeline.block import Block, ledger_of
from steamspec.readings.sampling import microseconds, sample_durations
from steamspec.readings.stamps import SECOND
from steamspec.results import account_sums as at
from steamspec.results.account_sums import Pieces, sum_estimates, sum_readings
from steamspec.results.books import Book, Closing
from steamspec.results.collector import Collector, Outcome
from steamspec.results.metered import MeteredFlows
from steamspec.results.periods import cut_at_edges, local_days, midnight
from steamspec.results.quantities import Prices, quantity_unit
from steamspec.results.wide import header
from steamspec.spec.expressions import Linear

# A line of the accounts has the sums of its estimate, and then those of its meters.
_METERS = at.ESTIMATE_SUMS
_SUMS = at.ESTIMATE_SUMS + at.METER_SUMS
_DIGITS = 9


class Line(NamedTuple):
    #: Its place among the sums.
    line: int
    name: str
    kind: str
    price: float
    currency: str | None
    #: Turns its sums into the quantity that the table counts.
    factor: float = 1.0


class Accounts(Collector):
    """The lines are the flow variables, followed by the junctions' losses."""

    name = "accounts"
    #: Of the variables that are summed.
    kinds: tuple[str, ...] = ("flow",)

    @property
    def further_names(self) -> list[str]:
        """Of the lines that follow those of the variables."""
        return [f"{name}.loss" for name in self.network.junctions]

    @cached_property
    def further(self) -> int:
        return len(self.further_names)

    def __init__(self, *arguments: Any, closing: Closing | None = None) -> None:
        """A watch's accounts go on from the books of `closing`."""
        super().__init__(*arguments)
        network, self._closing = self.network, closing
        self._metered, rows = MeteredFlows(network, self.kinds), network.reported
        self.variables = rows[np.isin(network.kinds, self.kinds)[rows]]
        nodes = network.spec.nodes
        self._stated = {row for row, name in enumerate(network.junctions) if nodes[name].loss}
        lines = {network.variables[row]: line for line, row in enumerate(self.variables)}
        stores = network.engine.site.topology.stores if "flow" in self.kinds else ()
        self._stores = [lines[f"{name}.storage"] for name in stores]
        self._by_span: dict[int, Floats] = {}
        if self.times is None:
            return
        self._moments = microseconds(self.times)
        self._durations = sample_durations(self._moments, network.spec.accounts.max_gap)
        last = self.count - 1 if closing is None else closing.end - 1
        first = self._moments[0] if closing is None else closing.before.opened
        self._span = int(first), int(self._moments[last] + self._durations[last])
        zone = network.spec.site.timezone
        self._days, self._midnights = local_days(first, max(self._span[1] - 1, first), zone)
        #: Of the spans over which samples are summed: days, cut where the books close.
        self._edges = self._midnights
        if closing is not None:
            whole = self._moments[-1] + self._durations[-1] + 1
            cuts = closing.before.closed_until, closing.after.closed_until, self._span[1], whole
            self._edges = np.union1d(self._midnights, cuts)
        # Most lines are one instrument's readings as they stand. The others must be put together.
        self._single: dict[int, int] = {}
        self._composed: dict[int, Linear] = {}
        for line, variable in enumerate(self.variables):
            name = network.variables[variable]
            expression = network.totals.get(name) or Linear({name: 1.0})
            meters = self._metered.meters.get(name, [])
            if len(meters) == 1 and network.sensed[meters[0]] == variable:
                self._single[line] = meters[0]
            elif self._metered.covers(expression):
                self._composed[line] = expression

    def digest(self, block: Block) -> tuple[Indices, Floats] | None:
        if self.times is None or not len(self.variables) + self.further:
            return None
        estimate, flows = block.estimate, len(self.variables)
        assert estimate is not None
        days, pieces = self._cut(block)
        sums = np.zeros((len(days), flows + self.further, _SUMS))
        sums[:, :flows, :_METERS] = self.summed(
            pieces, estimate.values, estimate.variances, ledger_of(block).lasting[0], self.variables
        )
        sums[:, flows:, :_METERS] = self.further_sums(block, pieces)
        if "flow" in self.kinds and ledger_of(block).contents:
            sums[:, self._stores, :_METERS] = _changes_of_content(
                pieces, *ledger_of(block).contents
            )

        def add_readings(lines: list[int], arrays: Any, rows: Any) -> None:
            found = sum_readings(pieces, arrays, rows, estimate.values, self.variables[lines])
            is_systematic = self.network.spec.accounts.uncertainty == "systematic"
            found[..., at.VARIANCE if is_systematic else at.SPREAD] = 0.0
            sums[:, lines, _METERS:] = found

        if self._single:
            arrays = block.measured, ledger_of(block).measured_sigmas, block.flags
            add_readings(list(self._single), arrays, list(self._single.values()))
        if self._composed:
            parts = [self._metered.evaluate(block, total) for total in self._composed.values()]
            add_readings(list(self._composed), map(np.array, zip(*parts)), range(len(parts)))
        return days, sums

    def further_sums(self, block: Block, pieces: Pieces) -> Floats:
        """Of the junctions' losses."""
        estimate, ledger = block.estimate, ledger_of(block)
        assert estimate is not None
        nothing = np.where(estimate.status == 0, 0.0, np.nan)[None]
        sums = np.repeat(sum_estimates(pieces, nothing, nothing, [0]), self.further, axis=1)
        # What a junction leaves over by scatter alone is no loss.
        scattering = [*ledger.scattering - ledger.losing - self._stated]
        if len(rows := np.setdiff1d(range(len(estimate.losses)), scattering).astype(int)):
            sums[:, rows] = self.summed(
                pieces, estimate.losses, estimate.loss_variances, ledger.lasting[1], rows
            )
        return sums

    def summed(
        self, pieces: Pieces, values: Floats, variances: Floats, lasting: Floats, rows: Indices
    ) -> Floats:
        """SPREAD sums the errors that are taken as the same in every sample, VARIANCE the rest."""
        if self.network.spec.accounts.uncertainty == "systematic":
            sums = sum_estimates(pieces, values, variances + lasting, rows)
            sums[..., at.VARIANCE] = 0.0
        else:
            sums = sum_estimates(pieces, values, variances, rows)
            lasting = np.broadcast_to(lasting, values.shape).copy()
            sums[..., at.SPREAD] = sum_estimates(pieces, values, lasting, rows)[..., at.SPREAD]
        return sums

    def _cut(self, block: Block) -> tuple[Indices, Pieces]:
        durations = self._durations[block.positions]
        sample, day, length = cut_at_edges(self._moments[block.positions], durations, self._edges)
        days, firsts = np.unique(day, return_index=True)
        seconds, bounds = length / SECOND, np.append(firsts, len(day))
        squared = seconds * durations[sample] / SECOND
        return days, Pieces(
            sample[firsts].astype(np.uint64), bounds.astype(np.uint64), seconds, squared
        )

    def add(self, digest: tuple[Indices, Floats] | None) -> None:
        for span, sums in zip(*digest) if digest else ():
            self._by_span[span] = self._by_span.get(span, 0.0) + sums

    def finish(self, outcome: Outcome) -> None:
        if self.times is None:
            return
        periods, sums = self._periods(self._by_day())
        if self._span[1] > self._span[0]:
            outcome.accounted = self._span
        schema = dict(zip(Line._fields, (int, str, str, float, str, float)))
        # Of a store's content, only the errors at the two ends of a period are left.
        sums[:, self._stores, at.VARIANCE] *= 2 / np.maximum(sums[:, self._stores, at.SECONDS], 1)
        lines = pl.DataFrame(self.lines(outcome, sums), schema, orient="row")
        table = periods.join(lines, how="cross", maintain_order="left_right")
        sums = sums[:, lines["line"].to_numpy()].reshape(-1, _SUMS).T
        outcome.tables[self.name] = self._table(table, sums)
        # A watch has its totals with the next sample, so it needs no such note.
        if self.count == 1 and len(table) and "flow" in self.kinds and self._closing is None:
            outcome.summary["notes"].append(
                "One sample spans no time, so the accounts have no totals."
            )

    def _by_day(self) -> dict[date, Floats]:
        """In a watch, this also closes the books."""
        if self._closing is None:
            return {self._days[span]: sums for span, sums in self._by_span.items()}
        before, after = self._closing.before, self._closing.after
        lines = [self.network.variables[row] for row in self.variables] + self.further_names
        assumption = self.network.spec.accounts.uncertainty
        closed = _carried(before.tables.get(self.name), lines, assumption)
        closed = self._added(closed, before.closed_until, after.closed_until)
        after.tables[self.name] = Book(lines, assumption, closed)
        return self._added(closed, after.closed_until, self._span[1])

    def _added(self, closed: dict[date, Floats], since: int, until: int) -> dict[date, Floats]:
        by_day = dict(closed)
        for span, sums in self._by_span.items():
            if since <= (start := self._edges[span]) < until:
                day = self._days[np.searchsorted(self._midnights, start, "right") - 1]
                by_day[day] = by_day.get(day, 0.0) + sums
        return by_day

    def _periods(self, by_day: dict[date, Floats]) -> tuple[pl.DataFrame, Floats]:
        """The months and then the days, with the sums of each line in each."""
        zone = self.network.spec.site.timezone
        nothing = np.zeros((len(self.variables) + self.further, _SUMS))
        months: dict[date, list[int]] = {}
        for index, day in enumerate(self._days):
            months.setdefault(day.replace(day=1), []).append(index)
        rows, sums, listed_days = [], [], []
        for month, days in months.items():
            following = (month + timedelta(days=31)).replace(day=1)
            known = [by_day[self._days[day]] for day in days if self._days[day] in by_day]
            rows.append(("month", midnight(month, zone), midnight(following, zone)))
            sums.append(sum(known, nothing))
            listed_days += days if known else []
        for index in listed_days:
            rows.append(("day", int(self._midnights[index]), int(self._midnights[index + 1])))
            sums.append(by_day.get(self._days[index], nothing))
        return pl.DataFrame(rows, ["period", "start", "end"], orient="row"), np.array(sums)

    def unit(self) -> Scale:
        return quantity_unit(self.network)

    def further_columns(self, rows: pl.DataFrame, total: Floats, sigma: Floats) -> dict[str, Any]:
        return {}

    def lines(self, outcome: Outcome, sums: Floats) -> list[Line]:
        network, rows, prices = self.network, [], Prices(self.network)
        for line, variable in enumerate(self.variables):
            name = network.variables[variable]
            stream, _, kind = name.rpartition(".")
            if name in network.spec.totals:
                rows.append(Line(line, name, "total", *prices.of(name)))
            else:
                kind = "stream" if kind == "flow" else kind
                rows.append(Line(line, stream, kind, *prices.of(stream)))
        losing = {name for _, method in outcome.chain.methods for name in method.loses_at}
        for line, name in enumerate(network.junctions, len(self.variables)):
            is_stated = name in losing or network.spec.nodes[name].loss is not None
            if is_stated or sums[:, line, at.MASS].any():
                rows.append(Line(line, name, "loss", *prices.of(None)))
        return rows

    def _table(self, rows: pl.DataFrame, sums: Floats) -> pl.DataFrame:
        unit, assumption = self.unit(), self.network.spec.accounts.uncertainty
        length = (rows["end"] - rows["start"]).to_numpy() / SECOND
        factor = rows["factor"].to_numpy()
        if self.count == 1:
            length = length * np.nan

        def total(part: Floats) -> tuple[Floats, Floats]:
            sigma = np.sqrt(part[at.SPREAD] ** 2 + part[at.VARIANCE])
            scale = np.where(part[at.SECONDS] > 0, factor, np.nan)
            return part[at.MASS] * scale, sigma * scale

        meters, price = sums[_METERS:], rows["price"].to_numpy()
        (metered, metered_sigma), (reconciled, sigma) = total(meters), total(sums)
        correction = np.where(meters[at.PAIRED] > 0, meters[at.CORRECTION] * factor, np.nan)
        numbers = {
            header("metered", unit): rounded(metered / unit.factor),
            header("metered_sigma", unit): rounded(metered_sigma / unit.factor),
            "metered_coverage": rounded(meters[at.SECONDS] / length),
            "metered_flagged": rounded(meters[at.FLAGGED] / length),
            header("reconciled", unit): rounded(reconciled / unit.factor),
            header("reconciled_sigma", unit): rounded(sigma / unit.factor),
            "coverage": rounded(sums[at.SECONDS] / length),
            header("correction", unit): rounded(correction / unit.factor, metered / unit.factor),
            "cost": rounded(reconciled * price),
            "cost_sigma": rounded(sigma * np.abs(price)),
            **self.further_columns(rows, reconciled, sigma),
        }
        zone = self.network.spec.site.timezone
        return rows.select(
            "period",
            pl.col("start", "end").cast(pl.Datetime("us", "UTC")).dt.convert_time_zone(zone),
            "name",
            "kind",
            *(pl.Series(name, cells, nan_to_null=True) for name, cells in numbers.items()),
            "currency",
            pl.Series("assumption", [assumption] * len(rows), pl.String),
        )


def _carried(book: Book | None, lines: list[str], assumption: str) -> dict[date, Floats]:
    """The closed sums of these lines, as far as a change of the spec has left them valid."""
    if book is None or (book.lines, book.assumption) == (lines, assumption):
        return book.by_day if book else {}
    rows = {name: row for row, name in enumerate(book.lines)}
    chosen, by_day = [rows.get(name, -1) for name in lines], {}
    for day, sums in book.by_day.items():
        by_day[day] = np.vstack([sums, np.zeros(_SUMS)])[chosen]
        if book.assumption != assumption:
            by_day[day][:, [at.SPREAD, _METERS + at.SPREAD]] = np.nan
    return by_day


def _changes_of_content(pieces: Pieces, rates: Floats, variances: Floats, shares: Floats) -> Floats:
    """From the stores' levels themselves, since a sum of reconciled rates gathers meters' errors.

    SPREAD is the error of the capacity, and VARIANCE the content's variance times the seconds.
    """
    rows, known = range(len(rates)), variances + 0 * rates
    sums = sum_estimates(pieces, rates, 0 * rates, rows)
    sums[..., at.SPREAD] = sums[..., at.MASS] * shares[:, 0]
    sums[..., at.VARIANCE] = sum_estimates(pieces, known, 0 * rates, rows)[..., at.MASS]
    return sums


def rounded(numbers: Floats, beside: Floats | float = 0.0) -> Floats:
    """Rounded, so that the order of a sum leaves no trace of where blocks were cut.

    A small difference keeps no more decimals than the total that it stands `beside`.
    """
    size = np.fmax(np.abs(numbers), np.abs(beside))
    decimals = _DIGITS - 1 - np.floor(np.log10(np.where(size > 1e-13, size, 1.0)))
    up, down = 10.0 ** np.maximum(decimals, 0), 10.0 ** np.maximum(-decimals, 0)
    return np.round(numbers * up / down) * down / up + 0.0
