"""A stand-in for the PI Web API, built from the vendor's reference. It is not the real server."""

import json
import threading
from bisect import bisect_left, bisect_right
from contextlib import contextmanager
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

PAGE = 1000


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.do_GET(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

    def do_GET(self, posted=None):
        server, url = self.server, urlsplit(self.path)
        server.requests += 1
        fault = server.faults(server.requests)
        if fault == "silence":
            server.is_over.wait(30)
            return
        stated, challenge = self.headers.get("Authorization"), None
        is_admitted = stated == server.login
        if callable(server.login):
            is_admitted, challenge = server.login(stated)
        if not is_admitted:
            status, content = 401, {"Message": f"Denied: {self.headers.get('Authorization')}"}
        elif isinstance(fault, int):
            status, content = fault, {"Errors": ["Try later."]}
        elif posted is not None:
            status, content = self._store(posted, dict(parse_qsl(url.query)), fault)
            if fault == "cut":
                return
        else:
            status, content = self._answer(url.path.split("/")[2:], dict(parse_qsl(url.query)))
        if fault == "errors" and posted is None and "Items" in content:
            content["Items"][5:] = [{"Errors": [{"FieldName": "Value", "Message": ["Lost."]}]}]
        body = b"" if status == 204 else json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        if challenge:
            self.send_header("WWW-Authenticate", challenge)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def _store(self, streams, query, fault):
        """A request that fails has stored the first half of each stream."""
        if "X-Requested-With" not in self.headers:
            return 403, {"Errors": ["A cross-site request forgery attack has been detected."]}
        outcomes = []
        for stream in streams:
            points = list(self.server.points.values())[int(stream["WebId"].removeprefix("F1DP"))]
            stored = len(stream["Items"]) // 2 if fault else len(stream["Items"])
            for item in stream["Items"][:stored]:
                point = datetime.fromisoformat(item["Timestamp"]), item["Value"]
                if item["Value"] == "No Data":
                    state = {"Name": "No Data", "Value": 248, "IsSystem": True}
                    point = point[0], state, {"Good": False}
                at = bisect_left(points, point[0], key=lambda point: point[0])
                is_there = at < len(points) and points[at][0] == point[0]
                points[at : at + (is_there and query["updateOption"] == "Replace")] = [point]
            lost = [{"Substatus": 502, "Message": "The archive is away."}]
            items = [{"Substatus": 204}] * stored + lost * (len(stream["Items"]) - stored)
            outcomes.append({"Items": items})
        return (207, {"Items": outcomes}) if fault else (204, {})

    def _answer(self, path, query):
        tags = list(self.server.points)
        if path == ["points"]:
            tag = query["path"].removeprefix("\\\\archive\\")
            if tag not in tags:
                return 404, {"Errors": [f"PI Point not found '{query['path']}'."]}
            return 200, {"WebId": f"F1DP{tags.index(tag)}", "EngineeringUnits": self.server.unit}
        points = self.server.points[tags[int(path[1].removeprefix("F1DP"))]]
        start, end = (datetime.fromisoformat(query[key]) for key in ("startTime", "endTime"))
        low = bisect_left(points, min(start, end), key=lambda point: point[0])
        high = bisect_right(points, max(start, end), key=lambda point: point[0])
        chosen = points[low:high][:: 1 if start <= end else -1]
        items = [
            {
                "Timestamp": time.isoformat().replace("+00:00", "Z"),
                "Value": value,
                "UnitsAbbreviation": "",
                "Good": True,
                "Questionable": False,
                "Substituted": False,
                **dict(*more),
            }
            for time, value, *more in chosen[: min(int(query.get("maxCount", PAGE)), PAGE)]
        ]
        return 200, {"Items": items, "UnitsAbbreviation": "", "Links": {}}

    def log_message(self, *arguments):
        pass


@contextmanager
def pi_server(points, faults=lambda request: None, login=None, unit="", tls=None):
    """`points` has each tag's (time, value[, other fields]) in order. Yields the spec's source.

    `login` is the Authorization header that is expected, or a function of that header which gives
    whether it is admitted, and the WWW-Authenticate header.
    """
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
    vars(server).update(points=points, faults=faults, login=login, unit=unit, requests=0)
    server.is_over = threading.Event()
    if tls is not None:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}/piwebapi"
    try:
        yield {"connector": "pi_web_api", "url": url, "server": "archive", "retry_pause": "1 ms"}
    finally:
        server.is_over.set()
        server.shutdown()
        server.server_close()
