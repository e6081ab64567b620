"""Serves an emulator of Google Cloud Storage on loopback, and prints its port.

It needs a process of its own, since Arrow holds Python's lock in some of its requests. A file that
is named by its argument may hold a status and some words, and requests that have those are refused.
"""

import sys
from functools import partial
from http.server import ThreadingHTTPServer
from pathlib import Path

from gcp_storage_emulator.handlers.buckets import create_bucket
from gcp_storage_emulator.server import RequestHandler
from gcp_storage_emulator.storage import Storage


class Handler(RequestHandler):
    def parse_request(self):
        is_valid, (status, *words) = super().parse_request(), Path(sys.argv[1]).read_text().split()
        if is_valid and words and all(each in self.requestline for each in words):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            return self.send_error(int(status))
        return is_valid


if __name__ == "__main__":
    create_bucket("lab", storage := Storage(use_memory_fs=True))
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, storage))
    print(server.server_port, flush=True)
    server.serve_forever()
