"""Keeps messages on disk until each receiver has taken them.

A message is stored in one step with the state that says that it was raised, so a crash neither
loses it nor raises it again. Only a kill between a receiver's answer and the next write to disk
sends it twice, which no protocol of mail or HTTP can rule out.
"""

from __future__ import annotations

import json
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from steamspec.alerting.receivers import Message, Receiver
from steamspec.errors import ConnectorError, InputError
from steamspec.files import replace_whole

FORMAT_VERSION = 1
_KIND = "steamspec alerts"
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0  # s
# A receiver may refuse one message for good. After an hour, those behind it are tried too.
_PASSED_AFTER, _MOST_PASSED = 3600.0, 5


class Outbox:
    """Each receiver has a thread, so that one that hangs holds up no other, nor the watch."""

    def __init__(
        self, path: Path, receivers: Sequence[Receiver], log: Callable[[str], None]
    ) -> None:
        self._path, self._log = path, log
        self._changed, self._is_closing = threading.Condition(), False
        #: What the rules remember from one poll to the next.
        self.state, self._waiting = _load(path)
        for name in self._waiting.keys() - {receiver.name for receiver in receivers}:
            if count := len(self._waiting[name]):
                log(f"note: {count} alerts wait for {name}, which the spec no longer lists")
        self._threads = {
            receiver.name: threading.Thread(target=self._deliver, args=[receiver], daemon=True)
            for receiver in receivers
        }
        for name, thread in self._threads.items():
            self._waiting.setdefault(name, [])
            thread.start()

    def post(self, state: dict[str, Any], messages: Sequence[Message]) -> None:
        with self._changed:
            if state == self.state and not messages:
                return
            self.state = state
            for name in self._threads:
                self._waiting[name] += messages
            self._save()
            self._changed.notify_all()

    def close(self) -> None:
        """Tries once more what is waiting. What fails then waits for the next start."""
        with self._changed:
            self._is_closing = True
            self._changed.notify_all()
        for thread in self._threads.values():
            thread.join()

    def _deliver(self, receiver: Receiver) -> None:
        waiting, pause = self._waiting[receiver.name], 0.0
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._is_closing, pause)
                self._changed.wait_for(lambda: waiting or self._is_closing)
                if not waiting:
                    return
                due, is_last_try = waiting[:_MOST_PASSED], self._is_closing
            taken = self._first_taken(receiver, due, is_news=not pause)
            if taken is None:
                if is_last_try:
                    return
                pause = min(2 * pause or _FIRST_PAUSE, _LONGEST_PAUSE)
                continue
            with self._changed:
                waiting.remove(taken)
                self._save()
            self._log(f"alert to {receiver.name}: {taken.title}")
            pause = 0.0

    def _first_taken(self, receiver: Receiver, due: list[Message], is_news: bool) -> Message | None:
        for message in due:
            try:
                receiver.send(message)
            except ConnectorError as error:
                if is_news and message is due[0]:
                    self._log(f"alerts to {receiver.name} wait: {error}")
                if time.time() - message.raised < _PASSED_AFTER:
                    break
            else:
                return message
        return None

    def _save(self) -> None:
        content = {"kind": _KIND, "format_version": FORMAT_VERSION, "state": self.state}
        text = json.dumps(content | {"waiting": self._waiting}, indent=1)
        # A full disk is worth an alert too, so the messages go out from memory meanwhile.
        with suppress(OSError):
            replace_whole(self._path, text.encode(), self._path.with_suffix(".partial"))


def waiting_counts(path: Path) -> dict[str, int]:
    """How many messages each receiver has yet to take."""
    try:
        return {name: len(messages) for name, messages in _load(path)[1].items()}
    except InputError:
        return {}


def _load(path: Path) -> tuple[dict[str, Any], dict[str, list[Message]]]:
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{path}: this release reads alerts of format {FORMAT_VERSION}, not "
                f"{content['format_version']}. Upgrade steamspec."
            )
        waiting = {name: [Message(*m) for m in own] for name, own in content["waiting"].items()}
        return dict(content["state"]), waiting
    except FileNotFoundError:
        return {}, {}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path} is damaged. Delete it, and the open findings are reported once more."
        ) from None
