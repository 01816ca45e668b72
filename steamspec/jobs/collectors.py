"""Chooses the collectors that follow the events and the meters table."""

from __future__ import annotations

from steamspec.results.accounts import Accounts
from steamspec.results.collector import Collector
from steamspec.results.energy_accounts import EnergyAccounts
from steamspec.results.latest import Latest
from steamspec.results.substations import Substations
from steamspec.results.workbook import Workbook


def extra_collectors(*, report: bool, xlsx: bool) -> list[type[Collector]]:
    """In the order in which they finish: the report and the workbook show the accounts."""
    collectors: list[type[Collector]] = [Accounts, EnergyAccounts, Substations, Latest]
    if report:
        from steamspec.report.collector import Report  # Its templates' library is slow to load.

        collectors.append(Report)
    return [*collectors, Workbook] if xlsx else collectors
