"""Web servers inside the test process: a blank page for scripts to run on, and a round-robin proxy."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

from certificate import server_context
from cluster import PATIENCE_S, POLL_INTERVAL_S

# The proxy keeps this path for an application that shares the issuer's origin.
SAME_ORIGIN_PAGE = "/application"
HOP_BY_HOP = {"connection", "keep-alive", "transfer-encoding"}


class BlankPage(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.reply(200, [("Content-Type", "text/html")], b'<!doctype html><link rel="icon" href="data:,">')

    def reply(self, status: int, headers: Sequence[tuple[str, str]], body: bytes) -> None:
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in {*HOP_BY_HOP, "content-length"}:
                self.send_header(name, value)
        self.send_header("Content-Length", str(len(body)))
        if self.close_connection:
            # Or the caller may send its next request on the connection that is about to end.
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)

    def handle(self) -> None:
        # A browser drops connections that it opened in advance.
        with suppress(OSError):
            super().handle()


def round_robin(addresses: Sequence[str]) -> type[BlankPage]:
    """Sends each request to the next of `addresses`, which may be filled in later, and names it in `X-Node`."""
    turns = itertools.count()

    class Proxy(BlankPage):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            if self.path == SAME_ORIGIN_PAGE:
                super().do_GET()
            else:
                self.forward()

        def forward(self) -> None:
            address = addresses[next(turns) % len(addresses)]
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = {name: value for name, value in self.headers.items() if name.lower() not in HOP_BY_HOP}
            with closing(HTTPConnection(address, timeout=PATIENCE_S)) as node:
                node.request(self.command, self.path, body or None, headers)
                answer = node.getresponse()
                self.reply(answer.status, [*answer.getheaders(), ("X-Node", address)], answer.read())

        do_POST = do_PUT = do_PATCH = do_DELETE = do_OPTIONS = forward

    return Proxy


@contextmanager
def serving(handler: type[BaseHTTPRequestHandler], certificate: Path | None = None) -> Iterator[str]:
    """Yields the server's origin."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        if certificate:
            # The handshake is left to the connection's own thread, where it holds up no other.
            context = server_context(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        Thread(target=server.serve_forever, args=[POLL_INTERVAL_S], daemon=True).start()
        try:
            yield f"{'https' if certificate else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
