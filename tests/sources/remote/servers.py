"""A web server that is also a public bucket, and an FTP server, each over a folder on loopback."""

import threading
import time
from contextlib import contextmanager
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

LOGIN_PAGE = b"<!DOCTYPE html><html><form><input type=password></form></html>"


class Web(ThreadingHTTPServer):
    """`faults` maps a part of a request to a list of answers, of which the last one repeats."""

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.url = folder, f"http://127.0.0.1:{self.server_port}"
        self.requests, self.logins, self.faults = [], set(), {}
        self.on_request = lambda request, client_port: None
        self.delay_s, self.waiting, self.most_at_once = 0, [], 0

    def downloads(self):
        return [r for r in self.requests if r.startswith("GET") and r.endswith((".gz", "o", "n"))]

    def handle_error(self, request, client_address):
        """Clients that time out hang up."""


class _Handler(SimpleHTTPRequestHandler):
    def __init__(self, request, address, server):
        super().__init__(request, address, server, directory=server.folder)

    def log_message(self, *args):
        pass

    def send_head(self):
        server, request = self.server, f"{self.command} {self.path}"
        server.requests.append(request)
        server.on_request(request, self.client_address[1])
        server.logins.add(self.headers["Authorization"])
        server.waiting.append(self)
        server.most_at_once = max(server.most_at_once, len(server.waiting))
        time.sleep(server.delay_s)
        server.waiting.remove(self)
        answers = next((some for part, some in server.faults.items() if part in request), [None])
        fault = answers.pop(0) if len(answers) > 1 else answers[0]
        if isinstance(fault, int):
            return self.send_error(fault)
        if isinstance(fault, dict):
            return self._send(b"", 429, **fault)
        if fault == "login":
            return self._send(LOGIN_PAGE)
        if fault == "text":
            return self._send(b"Please sign in.")
        if fault == "cut":
            return self._send(b"\x1f\x8b", length=1000)
        if isinstance(fault, bytes):
            return self._send(fault)
        if self.path.startswith("/moved/"):
            return self._send(b"", 302, Location=self.path.removeprefix("/moved"))
        if "list-type=2" in self.path:
            return self._send(self._bucket_page(dict(parse_qsl(urlsplit(self.path).query))))
        return super().send_head()

    def _send(self, body, status=200, length=None, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": length or len(body), "ETag": "x", **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body if self.command == "GET" else b"")

    def _bucket_page(self, query, size=2):
        prefix, first = query["prefix"], int(query.get("continuation-token", 0))
        paths = sorted((self.server.folder / prefix).glob("*"))
        items = "".join(
            f"<CommonPrefixes><Prefix>{prefix}{p.name}/</Prefix></CommonPrefixes>"
            if p.is_dir()
            else f"<Contents><Key>{prefix}{p.name}</Key><ETag>{p.stat().st_mtime}</ETag></Contents>"
            for p in paths[first : first + size]
        )
        return (
            f'<ListBucketResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/">{items}'
            f"<IsTruncated>{str(first + size < len(paths)).lower()}</IsTruncated>"
            f"<NextContinuationToken>{first + size}</NextContinuationToken></ListBucketResult>"
        ).encode()


@contextmanager
def web_server(folder):
    with Web(folder) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def ftp_server(folder, password, most_clients=100):
    """Yields host and port. It admits `anonymous`, and `user` with the password."""
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.ioloop import IOLoop
    from pyftpdlib.servers import FTPServer

    users = DummyAuthorizer()
    users.add_anonymous(str(folder))
    users.add_user("user", password, str(folder))
    clients = set()

    class Handler(FTPHandler):
        authorizer, auth_failed_timeout = users, 0

        def ftp_PASS(self, line):
            if len(clients) >= most_clients:  # In ProFTPD's words.
                return self.respond("530 Sorry, the maximum number of clients are connected.")
            clients.add(self)
            return super().ftp_PASS(line)

        def on_disconnect(self):
            clients.discard(self)

    server, done = FTPServer(("127.0.0.1", 0), Handler, ioloop=IOLoop()), threading.Event()

    def serve():
        while not done.is_set():
            server.ioloop.loop(0.01, blocking=False)
        server.close_all()

    (thread := threading.Thread(target=serve, daemon=True)).start()
    try:
        yield f"127.0.0.1:{server.address[1]}"
    finally:
        done.set()
        thread.join()
