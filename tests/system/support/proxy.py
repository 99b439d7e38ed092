"""A loopback server in front of the test's S3 server, which records requests and injects faults."""
import http.client
import http.server
import select
import socket
import ssl
import struct
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit


@dataclass
class Answer:
    status: int
    headers: dict = field(default_factory=dict)  # with names in lower case
    body: bytes = b""
    cut_after: int = None  # bytes of the body, after which the connection closes


def s3_error(status, code, extra="", **headers):
    body = f'<?xml version="1.0"?>\n<Error><Code>{code}</Code>{extra}</Error>'.encode()
    return Answer(status, {name.replace("_", "-"): value for name, value in headers.items()}, body)


RESET = object()
HANG = object()


@dataclass
class Request:
    proxy: "Proxy"
    method: str
    target: str
    headers: dict
    body: bytes
    connection: int

    @property
    def key(self):
        """Below the bucket's prefix; empty for a request to the bucket."""
        path = unquote(self.target.partition("?")[0])
        return path[len(f"/{self.proxy.bucket.name}/{self.proxy.bucket.prefix}"):]

    @property
    def is_listing(self):
        return "list-type=" in self.target

    def forward(self, sign=False):
        """The real server's answer. A request that was changed needs signing again."""
        headers = self._signed_again() if sign else self.headers
        upstream = http.client.HTTPConnection("127.0.0.1", self.proxy.bucket.port, timeout=120)
        try:
            upstream.request(self.method, self.target, self.body or None, headers)
            answer = upstream.getresponse()
            return Answer(answer.status, {k.lower(): v for k, v in answer.getheaders()},
                          answer.read())
        finally:
            upstream.close()

    def _signed_again(self):
        from botocore.auth import S3SigV4Auth
        from botocore.awsrequest import AWSRequest
        from botocore.credentials import Credentials

        env = self.proxy.bucket.env
        kept = {name: value for name, value in self.headers.items() if name in (
            "content-md5", "if-none-match", "range", "x-amz-storage-class")}
        request = AWSRequest(self.method, self.proxy.bucket.endpoint + self.target, kept, self.body)
        keys = Credentials(env["AWS_ACCESS_KEY_ID"], env["AWS_SECRET_ACCESS_KEY"])
        S3SigV4Auth(keys, "s3", env["AWS_REGION"]).add_auth(request)
        return dict(request.headers)


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def handle(self):
        with suppress(OSError):
            super().handle()

    def serve(self):
        proxy = self.server.proxy
        length = int(self.headers.get("content-length", 0))
        target = self.path
        if not target.startswith("/"):  # It is being used as an HTTP proxy.
            target = urlsplit(target)._replace(scheme="", netloc="").geturl()
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Request(proxy, self.command, target, headers, self.rfile.read(length),
                          self.client_address[1])
        answer = RESET
        if len(request.body) == length:
            answer = (proxy.fault and proxy.fault(request)) or request.forward()
            request.body = b""
            proxy.requests.append(request)
        if answer is HANG:
            self.connection.recv(1)
        if answer in (HANG, RESET):
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.rfile.close()
            self.connection.close()
            self.close_connection = True
        else:
            self.send(answer)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = serve

    def send(self, answer):
        headers = {name: value for name, value in answer.headers.items()
                   if name not in ("connection", "transfer-encoding")}
        if self.command != "HEAD" or "content-length" not in headers:
            headers["content-length"] = len(answer.body)
        self.send_response_only(answer.status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(answer.body[:answer.cut_after])
        self.close_connection = answer.cut_after is not None

    def do_CONNECT(self):
        """Whatever host is asked for, the tunnel goes to the loopback port `tunnel_port`."""
        proxy = self.server.proxy
        proxy.tunnels.append(self.path)
        with socket.create_connection(("127.0.0.1", proxy.tunnel_port)) as upstream:
            self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            other = {self.connection: upstream, upstream: self.connection}
            while data := (end := select.select(list(other), [], [])[0][0]).recv(1 << 16):
                other[end].sendall(data)
        self.close_connection = True


class _Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64
    block_on_close = False


class Proxy:
    """
    Set `fault` to a function of a Request that returns an Answer, RESET, HANG, or None to let it
    pass. `certificate` is a PEM file with its key, for TLS. Use it in a `with` statement.
    """

    def __init__(self, bucket, certificate=None):
        self.bucket = bucket
        self.fault = None
        self.requests = []
        self.tunnels = []
        self.tunnel_port = bucket.port
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.proxy = self
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True,
                                                      do_handshake_on_connect=False)
        self.port = self._server.server_port
        self.endpoint = f"{'https' if certificate else 'http'}://127.0.0.1:{self.port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()

    def seen(self, method, under=""):
        return [r for r in self.requests if r.method == method and r.key.startswith(under)]
