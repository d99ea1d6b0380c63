import json
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from gradeline.server import free_port

GRADELINE = [sys.executable, "-m", "gradeline"]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if result := condition():
                return result
        except (httpx.TransportError, OSError):
            pass
        time.sleep(0.1)
    raise AssertionError("the condition never held")


@contextmanager
def process(*command, **options):
    with subprocess.Popen([str(part) for part in command], **options) as running:
        try:
            yield running
        finally:
            running.kill()


@contextmanager
def mosquitto(port):
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if not program:
        pytest.skip("Mosquitto is not installed")
    with process(program, "-p", port, stderr=subprocess.DEVNULL):
        wait_for(lambda: socket.create_connection(("127.0.0.1", port)).close() or True)
        yield


@contextmanager
def service(folder, line_path, tables):
    """`gradeline serve` in a process of its own, killed without warning at the end."""
    port = free_port()
    (folder / "service.toml").write_text(f"lines = ['{line_path}']\nport = {port}\nlate_wait_s = 1.5\n{tables}")
    with (
        process(*GRADELINE, "serve", folder / "service.toml"),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=30) as api,
    ):
        wait_for(lambda: api.get("/healthz"))
        yield api


@contextmanager
def receiver(refusals=0):
    """A webhook receiver that refuses its first messages; yields its URL and what it took."""
    taken, answers = [], [503] * refusals

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["content-length"])))
            if not answers:
                taken.append(body)
            self.send_response(answers.pop() if answers else 204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", taken
        finally:
            server.shutdown()
