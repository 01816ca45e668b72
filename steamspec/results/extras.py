"""Chooses the collectors that follow the events and the meters table."""

from __future__ import annotations

from steamspec.results.accounts import Accounts
from steamspec.results.collector import Collector
from steamspec.results.report.collector import Report
from steamspec.results.workbook import Workbook


def extra_collectors(*, report: bool, xlsx: bool) -> list[type[Collector]]:
    """In the order in which they finish: the report and the workbook show the accounts."""
    return [Accounts, *([Report] if report else []), *([Workbook] if xlsx else [])]
