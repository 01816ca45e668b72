"""Follows a live source."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from datetime import datetime, timedelta
from pathlib import Path

from steamspec.alerting.alerts import Alerts
from steamspec.alerting.receivers import receivers
from steamspec.errors import DataError, InputError, LoginError, Mistake, without_secrets
from steamspec.network.network import Network
from steamspec.pipeline.model import Model
from steamspec.readings.opening import read_period
from steamspec.readings.stamps import SECOND
from steamspec.results.folder import ALERTS
from steamspec.results.write_back import WriteBack
from steamspec.spec.fields import read_quantity
from steamspec.spec.loading import SpecSource, load
from steamspec.spec.models import Spec, document_of
from steamspec.watching.feeds import ConnectorFeed, Feed, FileFeed
from steamspec.watching.follower import Follower
from steamspec.watching.live_write_back import LiveWriteBack
from steamspec.watching.store import Store

PathLike = str | os.PathLike[str]
Span = str | timedelta


def watch(
    spec: SpecSource,
    data: PathLike | Sequence[PathLike] | None = None,
    *,
    out: PathLike,
    model: Model | PathLike | None = None,
    once: bool = False,
    poll: Span = "10 s",
    delay: Span = "1 min",
    history: Span = "14 d",
    lookahead: bool = True,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    stop: threading.Event | None = None,
    log: Callable[[str], None] | None = None,
) -> int:
    """Poll the spec's source, or the folders in `data`, and append each sample's results to `out`.

    It goes on from the checkpoint in `out`, and returns the number of samples that it wrote: with
    `once` after catching up, else at `end` or when `stop` is set. `log` gets lines of news.
    """
    network = Network(load(spec))
    site = network.spec
    stored = model if model is None or isinstance(model, Model) else Model.load(model)
    if stored is not None:
        stored.check_against(site)
    pause = _seconds(poll, "poll")
    kept, late = _seconds(history, "history"), _seconds(delay, "delay")
    period, feed = read_period(site, start, end), _feed(site, data, Path(out))
    write_back = None if site.data.write_back is None else WriteBack(network)
    told, log = receivers(site.alerts) if site.alerts else [], log or (lambda line: None)
    instruments = [[name, i.tag or name, i.unit] for name, i in site.instruments.items()]
    stop = stop or threading.Event()
    try:
        with ExitStack() as stack:
            store = stack.enter_context(closing(Store(Path(out), instruments)))
            before, alerts = store.checkpoint.samples, None
            if told:
                alerts = stack.enter_context(closing(Alerts(site, told, Path(out, ALERTS), log)))
            follower = Follower(
                network,
                stored,
                feed,
                store,
                LiveWriteBack(write_back, store) if write_back else None,
                period,
                history=round(kept * SECOND),
                delay=round(late * SECOND),
                looks_ahead=lookahead and not once,
                is_following=not once,
                log=log,
            )
            try:
                if once:
                    _poll(follower, alerts)
                else:
                    _follow(follower, alerts, pause, stop)
            except Exception as error:
                # A scheduled job may well work the next time.
                is_passing = (
                    once and isinstance(error, DataError) and not isinstance(error, LoginError)
                )
                if alerts is not None and not is_passing:
                    alerts.before_stopping(without_secrets(str(error)) or type(error).__name__)
                raise
            return store.checkpoint.samples - before
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror or error}") from None


def _poll(follower: Follower, alerts: Alerts | None) -> bool:
    """Returns whether the period is over."""
    try:
        is_over = follower.catch_up()
    except DataError as error:
        if alerts is not None:
            alerts.after_failure(follower.store.summary, str(error))
        raise
    failure = follower.write_back and follower.write_back.catch_up()
    if alerts is not None:
        newest = follower.newest_reading
        alerts.after_poll(follower.store.summary, newest and newest / SECOND, str(failure or ""))
    if failure:
        raise failure
    return is_over


def _follow(follower: Follower, alerts: Alerts | None, pause: float, stop: threading.Event) -> None:
    """A source that has worked is waited for, whatever goes wrong with it, but for a login."""
    has_worked, trouble = follower.store.checkpoint.samples > 0, ""
    while not stop.is_set():
        try:
            if _poll(follower, alerts):
                return
        except LoginError:
            raise
        except DataError as error:
            if not (has_worked or getattr(error, "is_transient", False)):
                raise
            if str(error) != trouble:
                follower.log(f"waiting: {error}")
            trouble = str(error)
        else:
            if trouble:
                follower.log("working again")
            has_worked, trouble = True, ""
        stop.wait(pause)


def _feed(spec: Spec, data: PathLike | Sequence[PathLike] | None, out: Path) -> Feed:
    if not spec.instruments:
        raise DataError("the spec has no instruments, so there is nothing to read")
    if data is None and spec.data.source is not None:
        return ConnectorFeed(spec)
    if data is None:
        data = [document_of(spec).folder / name for name in spec.data.files]
    places = [Path(data)] if isinstance(data, str | os.PathLike) else list(map(Path, data))
    if not places:
        raise DataError("there is nothing to watch. Name a folder, or set data.source.")
    if out.resolve() in [place.resolve() for place in places]:
        raise InputError(f"{out} is being watched, and cannot take the results. Choose another.")
    return FileFeed(places, out)


def _seconds(span: Span, name: str) -> float:
    text = f"{span.total_seconds()} s" if isinstance(span, timedelta) else span
    try:
        seconds = read_quantity(text, "duration", "not negative" if name == "delay" else "positive")
    except Mistake as mistake:
        raise InputError(f"{name}: {mistake}") from None
    if seconds > 3e9 or 0 < seconds < 1e-3:
        raise InputError(f"{name}: {text} is impossible here. Give a time such as 1 min.")
    return seconds
