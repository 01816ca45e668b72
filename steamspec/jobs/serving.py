"""Serves a result folder over HTTP, read-only."""

from __future__ import annotations

import os
import socket
import threading
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path

from steamspec.errors import InputError, missing_extra
from steamspec.spec.secrets import is_loopback

PathLike = str | os.PathLike[str]
_SHORTEST_TOKEN = 16


def serve(
    folder: PathLike,
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    token_env: str | None = None,
    allow_hosts: Sequence[str] = (),
    certificate: PathLike | None = None,
    private_key: PathLike | None = None,
    stop: threading.Event | None = None,
    on_ready: Callable[[str], None] | None = None,
) -> None:
    """Serve the results of a `run` or a `watch` until `stop` is set, or until Ctrl-C.

    Any `host` but loopback needs a token, in the environment variable `token_env`. Port 0 takes a
    free one. `on_ready` gets the page's address once requests are accepted.
    """
    for package in ("starlette", "uvicorn", "prometheus_client"):
        if find_spec(package) is None:
            raise missing_extra(package, "serve")
    import uvicorn

    from steamspec.serving.app import application
    from steamspec.serving.folder import Folder
    from steamspec.serving.guard import Guard

    token, results = _token(token_env, host), Folder(Path(folder))
    results.check()
    own_names = [] if is_loopback(host) else [host, socket.gethostname(), socket.getfqdn()]
    hosts = {name.lower() for name in (*own_names, *allow_hosts)}
    if private_key and not certificate:
        raise InputError("a private key needs its certificate")
    config = uvicorn.Config(
        Guard(application(results), hosts, token),
        interface="asgi3",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=2,
        ssl_certfile=certificate,
        ssl_keyfile=private_key,
    )
    try:
        config.load()
    except OSError as error:
        raise InputError(f"cannot use the certificate {certificate} and its key: {error}") from None
    server, stop = uvicorn.Server(config), stop or threading.Event()
    with _listener(host, port) as listener:
        # In a thread, so that the caller's own signals and event loop are left alone.
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            if on_ready is not None:
                name = {"0.0.0.0": socket.gethostname(), "::": socket.gethostname()}.get(host, host)
                name = f"[{name}]" if ":" in name else name
                on_ready(f"http{'s' * config.is_ssl}://{name}:{listener.getsockname()[1]}/")
            while thread.is_alive() and not stop.wait(0.2):
                pass
        finally:
            server.should_exit = True
            thread.join()


def _token(name: str | None, host: str) -> str | None:
    if name is None:
        if is_loopback(host):
            return None
        raise InputError(
            f"others could read the results at {host or 'every address'}, so it needs a token. "
            "Put one in an environment variable, and name that with --token-env."
        )
    # The name is not repeated, since it may be the token itself, typed by mistake.
    if not (token := os.environ.get(name, "").strip()):
        raise InputError("the environment variable that --token-env names is not set")
    if len(token) < _SHORTEST_TOKEN:
        raise InputError(
            f"the token in {name} could be guessed. Give it {_SHORTEST_TOKEN} characters or more."
        )
    return token


def _listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=256)
    except (OSError, OverflowError) as error:
        cause = os.strerror(code) if (code := getattr(error, "errno", 0) or 0) > 0 else error
        raise InputError(
            f"cannot listen on {host}, port {port}: {cause}. Choose another --host or --port."
        ) from None
