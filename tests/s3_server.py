"""A real S3 server on loopback, which can be told to refuse or to lose requests."""

import io
import logging
import re
import threading
from contextlib import contextmanager
from urllib.parse import unquote

import fsspec
import pytest
from moto.server import create_backend_app
from werkzeug.serving import make_server

DENIED = "<Code>AccessDenied</Code><Message>Access Denied</Message>"


class Faulty:
    """`fault(action, key)` gives None, "refuse" or "lose". The action is "write" or "remove".

    `status(environ)` gives the status with which a request fails, or None.
    """

    def __init__(self):
        self.moto = create_backend_app("s3")
        self.fault = None
        self.status = None
        self.n_faults = 0

    def __call__(self, environ, respond):
        if status := self.status and self.status(environ):
            respond(f"{status} Fault", [("Content-Length", "0")])
            return [b""]
        method = environ["REQUEST_METHOD"]
        is_bulk_removal = method == "POST" and "delete" in environ["QUERY_STRING"]
        if not self.fault or not (is_bulk_removal or method in ("PUT", "DELETE")):
            return self.moto(environ, respond)
        body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        environ["wsgi.input"] = io.BytesIO(body)
        keys = [unquote(environ["PATH_INFO"])]
        if is_bulk_removal:
            keys = re.findall("<Key>(.*?)</Key>", body.decode())
        fault = self.fault("write" if method == "PUT" else "remove", keys[0])
        if not fault:
            return self.moto(environ, respond)
        self.n_faults += 1
        status, text = "403 Forbidden", f"<Error>{DENIED}</Error>"
        if is_bulk_removal:  # as S3 does, with success for the request and an error for each key
            errors = "".join(f"<Error><Key>{key}</Key>{DENIED}</Error>" for key in keys)
            status, text = "200 OK", f"<DeleteResult>{errors}</DeleteResult>"
        elif fault == "lose":
            status, text = "200 OK", ""
        respond(status, [("Content-Length", str(len(text))), ("ETag", '"0"')])
        return [text.encode()]


@contextmanager
def s3_server():
    """The file system, with a bucket `lab`, and the server's faults."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    application = Faulty()
    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        fsspec.get_filesystem_class("s3").clear_instance_cache()  # those of an earlier server
        files = fsspec.filesystem("s3", skip_instance_cache=True)
        files.mkdirs("lab", exist_ok=True)
        yield files, application
    server.shutdown()
