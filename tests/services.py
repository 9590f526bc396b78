"""A stand-in for the archives' services, on this machine. No test asks a real one."""

import io
import re
import threading
import warnings
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest
from astropy.table import Table

from scenephot._inputs.archives import client

SILENCE = object()  # as a reply: the connection stays open, and nothing comes


@dataclass
class Trickle:
    """As a reply: `start` is sent as it is, and then a byte at a time for ever."""

    start: bytes


def votable(columns, info=""):
    with warnings.catch_warnings(action="ignore"):  # of names such as APASS's g'mag
        Table(columns).write(text := io.BytesIO(), format="votable")
    return text.getvalue().replace(b"</RESOURCE>", info.encode() + b"</RESOURCE>")


def selected(adql):
    """The names that a service gives to the columns of a query."""
    names = re.match(r"SELECT TOP \d+ (.*) FROM", adql)[1].split(", ")
    return [name.strip('"').rpartition(".")[2] for name in names]


class Service(ThreadingHTTPServer):
    """Set `answer` to a function from a path and its parameters to a body, or to a status and a body."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.asked, self.closing = f"http://127.0.0.1:{self.server_port}", [], threading.Event()
        self.answer = None


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address, form = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = address.path, dict(parse_qsl(address.query) + parse_qsl(form.decode()))
        self.server.asked.append(request)
        reply = self.server.answer(*request)
        if reply is SILENCE:
            self.server.closing.wait()
            return
        if isinstance(reply, Trickle):
            self._trickle(reply)
            return
        status, body = reply if isinstance(reply, tuple) else (200, reply)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body)

    def _trickle(self, reply):
        with suppress(OSError):
            self.wfile.write(reply.start)
            while not self.server.closing.wait(0.02):
                self.wfile.write(b"x")

    do_POST = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setattr(client, "FIRST_PAUSE", 0.0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Service() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()
