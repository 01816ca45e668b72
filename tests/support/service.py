"""What the tests of the site service share: a served folder, and receivers of alerts."""

import email
import email.policy
import json
import queue
import socket
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

import steamspec


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.02)
    return found


@contextmanager
def served(folder, serve=None, **options):
    """A client of a server on a free port."""
    stop, addresses = threading.Event(), queue.Queue()
    options |= {"port": 0, "stop": stop, "on_ready": addresses.put}
    arguments = () if serve else (folder,)
    thread = threading.Thread(target=serve or steamspec.serve, args=arguments, kwargs=options)
    thread.start()
    try:
        address = addresses.get(timeout=60)
        with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
            yield client
    finally:
        stop.set()
        thread.join()


class Webhook(ThreadingHTTPServer):
    """Keeps what is posted, unless `status` is that of a failure. None gives no answer."""

    refused = None

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            hook = self.server
            content = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            hook.attempts.append(self.path)
            wait_for(lambda: hook.status)
            if (status := 400 if content["title"] == hook.refused else hook.status) == 200:
                hook.messages.append(content)
            self.send_response(status)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    def __init__(self):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.messages, self.attempts, self.status = [], [], 200
        self.url = f"http://127.0.0.1:{self.server_port}/hook"
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    @property
    def titles(self):
        return [message["title"] for message in self.messages]

    def close(self):
        self.shutdown()
        self.server_close()


class Mailbox:
    """An SMTP server, from `start` on."""

    refused = None

    def __init__(self):
        from aiosmtpd.controller import Controller

        port, self.messages = free_port(), []
        self._server = Controller(self, hostname="127.0.0.1", port=port, ready_timeout=30)
        self.start, self.close = self._server.start, self._server.stop
        self.url = f"mailto://127.0.0.1:{port}?from=mill@plant.example&to=shift@plant.example"

    async def handle_DATA(self, server, session, envelope):
        if self.refused in envelope.rcpt_tos:
            return "550 No such mailbox"
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.messages.append(mail)
        return "250 OK"

    @property
    def titles(self):
        return [mail["Subject"] for mail in self.messages]
