"""The addresses that `serve` answers."""

from __future__ import annotations

import json
from collections.abc import Awaitable, Callable
from urllib.parse import urlencode

import anyio
import polars as pl
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from steamspec.errors import InputError, suggest
from steamspec.serving.folder import Folder, NotReadyError, Snapshot
from steamspec.serving.guard import refusal
from steamspec.serving.metrics import CONTENT_TYPE, metrics
from steamspec.serving.page import page, waiting_page
from steamspec.serving.rows import Query, TooLargeError, page_of

# Further requests queue, so memory does not grow with the number of clients. Those for tables have
# a queue of their own, and so cannot hold up the page or the metrics.
_THREADS = 2
# A run swaps its files one by one, and Windows opens none that is being replaced.
_ATTEMPTS, _PAUSE = 5, 0.05


def application(folder: Folder) -> Starlette:
    readers, others = anyio.CapacityLimiter(_THREADS), anyio.CapacityLimiter(_THREADS)

    async def answer(
        respond: Callable[[Snapshot], Response], limiter: anyio.CapacityLimiter
    ) -> Response:
        for _ in range(_ATTEMPTS):
            try:
                return await anyio.to_thread.run_sync(
                    lambda: respond(folder.snapshot()), limiter=limiter
                )
            except InputError:
                raise
            except (OSError, ValueError, pl.exceptions.PolarsError):
                await anyio.sleep(_PAUSE)
        return refusal(503, "a file of the results is missing or cannot be read")

    def route(
        path: str, respond: Callable[[Snapshot], Response], waiting: Callable[[], Response] | None
    ) -> Route:
        async def endpoint(request: Request) -> Response:
            try:
                return await answer(respond, others)
            except NotReadyError:
                if waiting is None:
                    raise
                return waiting()

        return Route(path, endpoint)

    async def table(request: Request) -> Response:
        query = Query.of(request.query_params)
        return await answer(lambda snapshot: _rows(snapshot, request, query), readers)

    return Starlette(
        routes=[
            route("/", lambda own: HTMLResponse(page(own)), lambda: HTMLResponse(waiting_page())),
            route("/health", lambda own: _json(own.health()), lambda: _json({"status": "waiting"})),
            route("/metrics", lambda own: Response(metrics(own), media_type=CONTENT_TYPE), None),
            route("/api/summary", lambda own: _json(own.summary), None),
            Route("/api/{table}", table),
        ],
        exception_handlers={
            HTTPException: _refusing(404),
            InputError: _refusing(400),
            TooLargeError: _refusing(413),
            NotReadyError: _refusing(503),
        },
    )


def _rows(snapshot: Snapshot, request: Request, query: Query) -> Response:
    if (name := request.path_params["table"]) not in snapshot.tables:
        return refusal(404, f"there is no such table. {suggest(name, snapshot.tables, 'tables')}")
    found = page_of(snapshot, name, query)
    headers = {"X-Total-Count": str(found.total)}
    if found.next_offset is not None:
        kept = [pair for pair in request.query_params.multi_items() if pair[0] != "offset"]
        following = urlencode([*kept, ("offset", found.next_offset)])
        headers["Link"] = f'<{request.url.replace(query=following)}>; rel="next"'
    return Response(found.content, headers=headers, media_type="application/json")


def _json(content: object) -> Response:
    return Response(json.dumps(content), media_type="application/json")


def _refusing(status: int) -> Callable[[Request, Exception], Awaitable[Response]]:
    async def handle(request: Request, error: Exception) -> Response:
        return refusal(status, getattr(error, "detail", None) or str(error))

    return handle
