"""Writes series to OPC UA nodes so that a second attempt doubles nothing.

A server that takes HistoryUpdate (OPC 10000-11, 6.9.2) has the values put into its history. Any
other gets them one after another as the node's value, each with its own time, and records them if
it keeps a history. What it has already is then left out.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, cast

from steamspec.plugin import ConnectorError, Series

# An account may be allowed to write a value, but not to touch its history.
_NOT_OFFERED = (
    "BadServiceUnsupported", "BadHistoryOperationUnsupported", "BadHistoryOperationInvalid",
    "BadNotImplemented", "BadNotSupported", "BadNotWritable", "BadNotReadable",
    "BadUserAccessDenied",
)  # fmt: skip
_FLOATS, _WHOLE = ("Double", "Float"), ("Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64")
_VALUES_PER_UPDATE = 1000


async def stated_unit(node: Any) -> str | None:
    from asyncua import ua

    await node.read_node_class()  # A node that does not exist fails here, with the right cause.
    try:
        unit = await (await node.get_child("0:EngineeringUnits")).read_value()
    except ua.uaerrors.BadNoMatch:
        return None
    return getattr(getattr(unit, "DisplayName", None), "Text", None) or None


@dataclass
class NodeWriter:
    series: Sequence[Series]
    is_past: bool
    node_of: Callable[[str], Any]
    #: What a tag's history holds for the period, by time.
    recorded: Callable[[str], dict[datetime, Any]]
    #: Runs a coroutine.
    wait: Callable[[Any], Any]
    #: Each node's value before the first attempt.
    _before: dict[str, Any] = field(default_factory=dict)
    _kinds: dict[str, Any] = field(default_factory=dict)

    def write(self) -> None:
        present = {own.tag: self._inspect(own) for own in self.series}
        self._before = present | self._before
        due: dict[str, set[int]] = {}
        for own in self.series:
            if not self._update_history(own):
                due[own.tag] = self._lacking(own, _time(present[own.tag]))
        for at in sorted(set().union(*due.values())):
            chosen = [own for own in self.series if at in due.get(own.tag, ())]
            self._set([(own, self._value(own, at)) for own in chosen])
        for own in self.series:
            self._leave_current(own)

    def _inspect(self, series: Series) -> Any:
        node = self.node_of(series.tag)
        kind = self._kinds[series.tag] = self.wait(node.read_data_type_as_variant_type())
        if kind.name not in (*_FLOATS, *(_WHOLE if series.is_code else ())):
            raise ConnectorError(f"{series.tag} is a node of type {kind.name}. Make it a Double.")
        return self._present(series)

    def _present(self, series: Series) -> Any:
        return self.wait(self.node_of(series.tag).read_data_value(raise_on_bad_status=False))

    def _value(self, series: Series, at: int) -> Any:
        from asyncua import ua

        value, time = series.values[at], cast(Any, series.times[at])
        if value is None:
            return ua.DataValue(
                ua.Variant(), ua.StatusCode(cast(Any, ua.StatusCodes.BadNoData)), time
            )
        kind = self._kinds[series.tag]
        number = float(value) if kind.name in _FLOATS else int(value)
        return ua.DataValue(ua.Variant(number, kind), SourceTimestamp=time)

    def _update_history(self, series: Series) -> bool:
        """Insert or replace all its values. Returns whether the server offers that."""
        from asyncua import ua

        node, samples = self.node_of(series.tag), range(len(series.times))
        for first in samples[::_VALUES_PER_UPDATE]:
            values = [self._value(series, at) for at in samples[first:][:_VALUES_PER_UPDATE]]
            details = ua.UpdateDataDetails(node.nodeid, ua.PerformUpdateType.Update, values)
            try:
                request = node.session.history_update(ua.HistoryUpdateParameters([details]))
                (result,) = self.wait(request)
                for status in (result.StatusCode, *(result.OperationResults or ())):
                    status.check()
            except ua.UaStatusCodeError as error:
                if first or type(error).__name__ not in _NOT_OFFERED:
                    raise
                return False
        return True

    def _lacking(self, series: Series, present: datetime | None) -> set[int]:
        """The samples that are still to be written as the node's value."""
        from asyncua import ua

        try:
            recorded = self.recorded(series.tag)
        except ua.UaStatusCodeError as error:
            if type(error).__name__ not in _NOT_OFFERED:
                raise
            if self.is_past:
                raise ConnectorError(f"{series.tag} keeps no history to fill in") from None
            return set()
        for time, value in zip(series.times, series.values) if self.is_past else ():
            if time in recorded and not _is_same(recorded[time], value):
                raise ConnectorError(
                    f"{series.tag} holds another value for {time.isoformat()}, and the server "
                    "does not let its history be replaced"
                )
        # The server records a little later, so the node's own time also tells how far it got.
        first = series.times.index(present) + 1 if present in series.times else 0
        return {at for at in range(first, len(series.times)) if series.times[at] not in recorded}

    def _leave_current(self, series: Series) -> None:
        """The node ends up with the last value, or in the past with its own, if that is later."""
        before, value = self._before[series.tag], self._value(series, -1)
        if self.is_past and (_time(before) or series.times[-1]) > series.times[-1]:
            value = type(before)(before.Value, before.StatusCode, before.SourceTimestamp)
        if _time(self._present(series)) != _time(value):
            self._set([(series, value)])

    def _set(self, values: list[tuple[Series, Any]]) -> None:
        from asyncua import ua

        nodes = [self.node_of(series.tag) for series, _ in values]
        writes = [
            ua.WriteValue(node.nodeid, ua.AttributeIds.Value, Value=value)
            for node, (_, value) in zip(nodes, values)
        ]
        statuses = self.wait(nodes[0].session.write(ua.WriteParameters(writes)))
        for (series, _), status in zip(values, statuses):
            if status.name == "BadWriteNotSupported":
                raise ConnectorError(
                    f"{series.tag} takes no time stamp with a value, so a result would pass for "
                    "the present one. Write to a node that does."
                )
            if status.name in ("BadUserAccessDenied", "BadNotWritable"):
                raise ConnectorError(f"{series.tag} may not be written: {status.name}")
            status.check()


def _time(value: Any) -> datetime | None:
    stamp: datetime | None = value.SourceTimestamp
    return stamp and (stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC))


def _is_same(stored: Any, value: float | None) -> bool:
    """To the digits of a Float."""
    number = stored.Value and stored.Value.Value
    if number is None or value is None:
        return number is value
    return math.isclose(number, value, rel_tol=1e-6)
