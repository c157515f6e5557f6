"""A stand-in for the SEC's site, on loopback."""

import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

CUTS = {"cut": 100, "restart and cut": 100, "trickle": 10, "stall": 0}


@contextmanager
def serving(files):
    """Serves `files` by their whole path, or by its last part. Entries of `script` decide the first answers."""
    site = SimpleNamespace(files=files, script=[], requests=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            site.requests.append(SimpleNamespace(path=self.path, headers=self.headers, time=time.monotonic()))
            action = site.script.pop(0) if site.script else None
            body = site.files.get(self.path, site.files.get(self.path.rpartition("/")[2]))
            if isinstance(action, int) or body is None:
                return self.send_error(action or 404)
            start = (
                0 if action in ("ignore range", "restart and cut") else int(self.headers.get("Range", "bytes=0-")[6:-1])
            )
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", str(len(body) - start))
            self.end_headers()
            return self.wfile.write(body[start:][: CUTS.get(action)])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        site.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield site
        server.shutdown()
