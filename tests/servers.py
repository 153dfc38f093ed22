"""An S3 server that fails some requests, and a web server. Both count the bytes that they send."""

import logging
import os
import socket
import struct
import threading
from collections import Counter
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

BUCKET = "study"


def options(address):
    """Dummy keys, and no retries but hdxr's own."""
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    keys = {"key": "dummy", "secret": "dummy", "client_kwargs": {"region_name": "us-east-1"}}
    return {"endpoint_url": f"http://{address}", **keys, "config_kwargs": {"retries": {"total_max_attempts": 1}}}


class Failing:
    """A WSGI application that answers a share of the requests with a 503, a 429 or a reset."""

    def __init__(self, application, share):
        self.application, self.share, self.answers = application, share, Counter()
        self.rng, self.lock = np.random.default_rng(0), threading.Lock()
        self.sent = Counter()  #: bytes for each path
        self.intercept = lambda request: None  #: may give the status and the body of another answer

    def __call__(self, request, respond):
        with self.lock:
            answer = self.rng.choice(["503 Slow Down", "429 Too Many Requests", "reset"])
            self.answers[answer := str(answer) if self.rng.random() < self.share else "served"] += 1
        if other := self.intercept(request):
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond(other[0], [("Content-Length", str(len(other[1])))])
            return [] if request["REQUEST_METHOD"] == "HEAD" else [other[1].encode()]
        if answer == "served":
            body = b"".join(self.application(request, respond))
            with self.lock:
                self.sent[request["PATH_INFO"]] += len(body)
            return [body]
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0) if answer != "reset" else 0)
        if answer == "reset":
            request["werkzeug.socket"].setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            request["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        respond("500 Reset" if answer == "reset" else answer, [("Content-Length", "0")])
        return []


@contextmanager
def s3_server(host="127.0.0.1", share=0.05):
    """Yield the address and the `Failing` application. There is one empty bucket."""
    from moto.server import DomainDispatcherApplication, create_backend_app
    from s3fs import S3FileSystem
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
    failing = Failing(DomainDispatcherApplication(create_backend_app), 0)
    server = make_server(host, 0, failing, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        address = f"{host}:{server.server_port}"
        S3FileSystem(**options(address)).call_s3("create_bucket", Bucket=BUCKET)
        failing.share = share
        yield address, failing
    finally:
        server.shutdown()


@contextmanager
def web_server(folder):
    """Yield the URL of the folder, and a counter of the bytes sent for each path."""
    sent, lock = Counter(), threading.Lock()

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *args):
            pass

        def copyfile(self, source, target):
            body = source.read()
            with lock:
                sent[self.path] += len(body)
            target.write(body)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", sent
        finally:
            server.shutdown()
