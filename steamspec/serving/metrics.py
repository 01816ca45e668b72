"""A folder's state in the text format of Prometheus, and so in SI units."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from steamspec.alerting.outbox import waiting_counts
from steamspec.results.folder import ALERTS
from steamspec.serving.folder import Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SOUND = ("ok", "uncheckable")


def metrics(snapshot: Snapshot) -> bytes:
    return generate_latest(_Metrics(snapshot))


class _Metrics(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        gauges = (*self._freshness(), *self._meters(), *self._balances(), *self._findings())
        return (gauge for gauge in gauges if gauge.samples)

    def _gauge(self, name: str, text: str, rows: Iterable[Any], *labels: str) -> Metric:
        """Each row has its labels and then its value. What is unknown is left out."""
        gauge = GaugeMetricFamily(f"steamspec_{name}", text, labels=["site", *labels])
        for *texts, value in rows:
            if value is not None and math.isfinite(value):
                own = (self._snapshot.summary["site"], *texts)
                gauge.add_metric([str(t).encode(errors="replace").decode() for t in own], value)
        return gauge

    def _freshness(self) -> Iterator[Metric]:
        health, last = self._snapshot.health(), self._snapshot.last_sample()
        for name, text, value in (
            ("last_sample_age_seconds", "Time since the last sample.", health["age_seconds"]),
            ("last_sample_timestamp_seconds", "Of the last sample.", last and last.timestamp()),
            ("stale", "1 if a live folder's data is stale.", health["status"] == "stale"),
        ):
            yield self._gauge(name, text, [[value]])

    def _meters(self) -> Iterator[Metric]:
        meters = self._snapshot.frame("meters").to_dicts()
        verdicts = [(row["instrument"], row["verdict"]) for row in meters]
        yield self._gauge(
            "meter_verdict",
            "1 for each instrument's verdict.",
            ((*own, 1) for own in verdicts),
            "instrument",
            "verdict",
        )
        yield self._gauge(
            "meter_faulty",
            "1 if the verdict is neither ok nor uncheckable.",
            ((name, verdict not in _SOUND) for name, verdict in verdicts),
            "instrument",
        )
        for name, text, column in (
            ("fault_probability", "That it is outside its accuracy.", "fault_probability"),
            ("gain_error_ratio", "The gain error of its latest fault.", "gain_error"),
            ("availability_ratio", "The share of samples with a good reading.", "availability"),
        ):
            rows = ((row["instrument"], row.get(column)) for row in meters)
            yield self._gauge(f"meter_{name}", text, rows, "instrument")

    def _balances(self) -> Iterator[Metric]:
        summary, checks = self._snapshot.summary, self._snapshot.last_checks()
        balances = summary.get("latest_imbalances", [])
        # Prometheus takes no kilo.
        yield self._gauge(
            "imbalance_grams_per_second",
            "Inflow less outflow as metered, in the last sample.",
            ((own["balance"], 1e3 * own["kg_per_s"]) for own in balances),
            "balance",
        )
        yield self._gauge(
            "imbalance_ratio",
            "The same, as a share of the balance's throughput.",
            ((own["balance"], own["share"]) for own in balances),
            "balance",
        )
        for name, text, column in (
            ("chi2", "Of the last sample written, with the findings allowed for.", "chi2"),
            ("chi2_as_metered", "Of the last sample written, as metered.", "chi2_raw"),
            ("degrees_of_freedom", "Of the last sample written.", "dof"),
            ("converged", "1 if the last sample written has a solution.", "converged"),
        ):
            yield self._gauge(name, text, [[checks.get(column)]])

    def _findings(self) -> Iterator[Metric]:
        if (findings := self._snapshot.summary.get("findings")) is not None:
            count = sum(finding["is_open"] for finding in findings)
            yield self._gauge("open_findings", "Lasting findings that have not ended.", [[count]])
        waiting = waiting_counts(self._snapshot.path(ALERTS)).items()
        yield self._gauge("alerts_waiting", "Not yet taken by the receiver.", waiting, "receiver")
